"""Leave-one-out residuals: what kriging fails to predict of each recorded trace from the others.

A trace is left out of the kriging solve. It is still one of the 64 from which its block's dips and
levels are measured, and so has a slight say in its own prediction.

The residuals hold the noise, and also the signal that kriging took for noise. They are worked out
one district of midpoints at a time. The latest districts are kept, since adjacent tiles of targets
need the same ones.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.conditioning_data import ConditioningData, Table
from seisfill.estimators.kriging.neighbours.blocks import Blocking
from seisfill.estimators.kriging.neighbours.lattice import box_numbers
from seisfill.estimators.kriging.prediction import Kriging, Plan
from seisfill.geometry.grids.grid import as_xy
from seisfill.threads import in_parallel

_CACHE_BYTES = 40e6

Result = TypeVar("Result")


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
    def suited_to(cls, points: np.ndarray, of_targets: Blocking) -> "LeaveOneOut":
        """Size the blocks and the districts for the recorded `points`.

        The residuals should hold what the new traces lose, so the blocks follow those of targets.
        """
        shape = of_targets.lattice
        each = len(points) / len(np.unique(box_numbers(shape.boxes(points))))
        each = min(settings.LEFT_OUT_BLOCK_RATIO * each, settings.LEFT_OUT_PER_BLOCK)
        lattice = shape.holding(each, points, settings.WIDEST_LEFT_OUT_BOX * shape.radius)
        columns, side = lattice.boxes(points)[:, :2], 1
        most = max(len(points) / settings.DISTRICT_TRACES, 4)
        while len(np.unique(box_numbers(columns // side))) > most:
            side += 1 + side // 4
        blocking = replace(
            of_targets,
            lattice=lattice,
            neighbours=settings.LEFT_OUT_NEIGHBOURS,
            probes=settings.LEFT_OUT_PROBES,
        )
        return cls(blocking, side)

    @property
    def district_size(self) -> float:
        """The length of a district's diagonal."""
        return float(np.sqrt(2) * self.district_boxes * self.blocking.lattice.side)

    def districts(self, midpoints: np.ndarray) -> np.ndarray:
        """Return the number of the district that each midpoint lies in."""
        columns = np.rint((as_xy(midpoints) / self.blocking.lattice.side).clip(-(2**40), 2**40))
        return box_numbers(columns.astype(np.int64) // self.district_boxes)


@dataclass(frozen=True, eq=False)
class ResidualSource:
    """The residuals of some conditioning data, which are worked out as they are asked for.

    The `data` must hold the districts that are asked for whole, with their traces' neighbours.
    """

    data: ConditioningData
    kriging: Kriging
    leave_one_out: LeaveOneOut
    cache: ResidualCache

    def by_district(
        self, rows: np.ndarray, use: Callable[[np.ndarray, Residuals], Result]
    ) -> Iterator[Result]:
        """Call `use` for each district that holds some of these rows of the data.

        It is given the places in `rows` of those that lie in the district, and their residuals.
        """
        if not len(rows):
            return iter(())
        owners = self._owners

        def of_district(district: int) -> Result:
            members = np.flatnonzero(owners == district)
            if (residuals := held.pop(district)) is None:
                residuals = self._leave_out(members)
                self.cache.put(district, residuals)
            places = np.flatnonzero(owners[rows] == district)
            return use(places, residuals.take(members.searchsorted(rows[places])))

        districts = np.unique(owners[rows]).tolist()
        # Working out the others would push these out of the cache before their turn.
        held = {district: self.cache.get(district) for district in districts}
        return in_parallel(of_district, districts)

    @cached_property
    def _owners(self) -> np.ndarray:
        return self.leave_one_out.districts(self.data.positions.midpoints)

    def _leave_out(self, rows: np.ndarray) -> Residuals:
        data, blocking = self.data, self.leave_one_out.blocking
        table = data.table(data.positions[rows])
        plan = Plan.of(table, blocking.of_recorded(rows, data.search), data)
        samples = data.traces.read(plan.rows) / np.float32(self.kriging.transform.amplitude)
        predicted = self.kriging.predict(plan, samples, blocking.band_width, left_out=True)
        left = samples[plan.rows.searchsorted(rows)] - predicted.samples
        peaks = np.abs(left).max(axis=1, keepdims=True) + np.float32(1e-30)
        return Residuals(table, (left / peaks).astype(np.float16), peaks, predicted.variance)
