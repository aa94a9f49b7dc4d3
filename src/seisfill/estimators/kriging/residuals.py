"""Leave-one-out residuals: what kriging fails to predict of each recorded trace from the others.

A trace is left out of the kriging solve. It is still one of the 64 from which its block's dips and
levels are measured, and so has a slight say in its own prediction.

The residuals hold the noise, and also the signal that kriging took for noise. They are worked out
one district of midpoints at a time. The latest districts are kept, since adjacent tiles of targets
need the same ones.
"""

import threading
from collections import OrderedDict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.conditioning_data import ConditioningData, Table
from seisfill.estimators.kriging.neighbours.blocks import Blocking
from seisfill.estimators.kriging.neighbours.lattice import Lattice, box_numbers
from seisfill.estimators.kriging.neighbours.selection import TypicalCovariance
from seisfill.estimators.kriging.points import MIDPOINT
from seisfill.estimators.kriging.prediction import Kriging, Plan
from seisfill.geometry.canonical import PRECISION
from seisfill.geometry.grids.grid import as_xy
from seisfill.threads import in_parallel

_CACHE_BYTES = 40e6


class Residuals(NamedTuple):
    """Some recorded traces, and how they came back when each was left out.

    Attributes:
        shapes, peaks: The residuals in half precision, each over its own peak, to save memory.
        variance: The normalised kriging variance of each prediction.
    """

    table: Table
    shapes: np.ndarray
    peaks: np.ndarray
    variance: np.ndarray

    @property
    def samples(self) -> np.ndarray:
        """Each trace less its prediction, divided by the transform's amplitude."""
        return self.shapes * self.peaks

    def take(self, rows: np.ndarray) -> "Residuals":
        return Residuals(
            self.table.take(rows), self.shapes[rows], self.peaks[rows], self.variance[rows]
        )

    def of(self, points: np.ndarray) -> "Residuals":
        """Return those of the recorded traces at these points."""
        return self.take(
            KDTree(self.table.points).query(points)[1] if len(points) else np.arange(0)
        )


class ResidualCache:
    """The residuals of the districts that were last used. Threads may share it."""

    def __init__(self) -> None:
        self._districts: OrderedDict[int, Residuals] = OrderedDict()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return ResidualCache, ()

    def get(self, district: int) -> Residuals | None:
        with self._lock:
            if district in self._districts:
                self._districts.move_to_end(district)
            return self._districts.get(district)

    def put(self, district: int, residuals: Residuals) -> None:
        with self._lock:
            self._districts[district] = residuals
            while sum(kept.shapes.nbytes for kept in self._districts.values()) > _CACHE_BYTES:
                self._districts.popitem(last=False)


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """How recorded traces are grouped to be predicted without themselves.

    Attributes:
        district_boxes: A district is a square of so many boxes a side, at all offsets.
    """

    blocking: Blocking
    district_boxes: int

    @classmethod
    def suited_to(
        cls, points: np.ndarray, radius: float, covariance: TypicalCovariance
    ) -> "LeaveOneOut":
        """Size the blocks and the districts for the recorded `points`."""
        lattice = Lattice.shaped_by(covariance, radius).holding(
            settings.LEFT_OUT_PER_BLOCK, points, settings.WIDEST_LEFT_OUT_BOX * radius
        )
        columns, side = lattice.boxes(points)[:, :2], 1
        most = max(len(points) / settings.DISTRICT_TRACES, 4)
        while len(np.unique(box_numbers(columns // side))) > most:
            side += 1 + side // 4
        blocking = Blocking(
            lattice,
            covariance,
            settings.LEFT_OUT_NEIGHBOURS,
            settings.LEFT_OUT_PROBES,
            settings.WIDE_BAND_WIDTH,
        )
        return cls(blocking, side)

    @property
    def district_size(self) -> float:
        """The length of a district's diagonal."""
        return float(np.sqrt(2) * self.district_boxes * self.blocking.lattice.side)

    def residuals(
        self,
        data: ConditioningData,
        kriging: Kriging,
        cache: ResidualCache,
        midpoints: np.ndarray,
        reach: float,
    ) -> Residuals | None:
        """Return the residuals of the traces within `reach` of some midpoints, if there are any.

        `data` must hold their districts whole, with the neighbours of their traces.
        """
        if not len(midpoints):
            return None
        owners = self._districts(data.positions.midpoints)
        steps = np.linspace(-reach, reach, 2 + int(3 * reach / self.district_size))
        around = np.unique(midpoints)[:, None, None] + steps[:, None] + 1j * steps

        nearest = KDTree(as_xy(midpoints))

        def of_district(district: int) -> Residuals:
            if (found := cache.get(district)) is None:
                found = self._leave_out(np.flatnonzero(owners == district), data, kriging)
                cache.put(district, found)
            return found.take(
                nearest.query(found.table.points[:, MIDPOINT])[0] <= reach + PRECISION
            )

        districts = np.intersect1d(self._districts(around.ravel()), owners).tolist()
        parts = [part for part in in_parallel(of_district, districts) if len(part.peaks)]
        if not parts:
            return None
        tables, *columns = zip(*parts, strict=True)
        table = Table(*map(np.concatenate, zip(*tables, strict=True)))
        return Residuals(table, *map(np.concatenate, columns))

    def _districts(self, midpoints: np.ndarray) -> np.ndarray:
        """Return the number of the district that each midpoint lies in."""
        columns = np.rint((as_xy(midpoints) / self.blocking.lattice.side).clip(-(2**40), 2**40))
        return box_numbers(columns.astype(np.int64) // self.district_boxes)

    def _leave_out(self, rows: np.ndarray, data: ConditioningData, kriging: Kriging) -> Residuals:
        table = data.table(data.positions[rows])
        plan = Plan.of(table, self.blocking.of_recorded(rows, data.search), data)
        samples = data.traces.read(plan.rows) / np.float32(kriging.transform.amplitude)
        predicted = kriging.predict(plan, samples, self.blocking.band_width, left_out=True)
        left = samples[plan.rows.searchsorted(rows)] - predicted.samples
        peaks = np.abs(left).max(axis=1, keepdims=True) + np.float32(1e-30)
        return Residuals(table, (left / peaks).astype(np.float16), peaks, predicted.variance)
