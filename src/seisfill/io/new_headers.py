"""Headers for traces that the input lacks, following the habits of those it has."""

from collections.abc import Callable, KeysView, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from seisfill.geometry.grid import as_xy
from seisfill.geometry.plan import Plan
from seisfill.io.contents import Contents
from seisfill.io.habits import Habits
from seisfill.io.headers import LIVE_CODE, Fields, apply_scalar, remove_scalar
from seisfill.io.scan import Scan
from seisfill.io.time_headers import put_delay
from seisfill.traces import Positions

_SCALARS = (-10000, -1000, -100, -10, 1, 10, 100, 1000, 10000)  # finest first
_CHOSEN = ("listed targets", "midpoint bins")
_BINS = ("cdp", "inline", "crossline")
_PLANNED = ("record", "channel", "source-point", "offset", *_BINS)


class NewHeaders:
    def __init__(self, contents: Contents, plan: Plan, fields: Fields) -> None:
        self.plan, self.fields, self.delay = plan, fields, contents.delay()
        self._scan = contents if isinstance(contents, Scan) else None
        self._moved = contents.options.header_bytes
        self._as_stored: Callable[[np.ndarray], np.ndarray] = (
            self._scan.as_stored if self._scan else np.asarray
        )
        self._habits = Habits(self._scan, plan, fields)
        self.examples = self._habits.examples

    def make(self, rows: np.ndarray) -> np.ndarray:
        """The headers of live traces in some rows of the plan."""
        habits, places = self._habits, self.plan.positions[rows]
        values = {name: rule(places) for name, rule in habits.bin_rules.items()}
        levels = {
            name: self.plan.numbers[name][rows] for name in {"receiver-elevation"} & self._given
        }
        for name, heights in (habits.heights(places) | levels).items():
            values[name] = remove_scalar(heights, self._elevation_scalar)
        if self.plan.coordinates != "none":
            values |= self._coordinates(places) | habits.offsets(places)
        values |= {name: self.plan.numbers[name][rows] for name in _PLANNED & self._given}
        if habits.cdp_rule is not None and "cdp" not in self._given and "inline" in values:
            bins = np.rint([values["inline"], values.get("crossline", np.zeros(len(rows)))])
            values["cdp"] = habits.cdp_rule[:-1] @ bins + habits.cdp_rule[-1]
        values["trace-code"] = self.trace_codes(rows)
        values["elevation-scalar"] = np.array(self._elevation_scalar)

        headers = np.tile(habits.template, (len(rows), 1))
        put_delay(headers, self.delay)
        for name, times in habits.mutes(places).items():
            stored = remove_scalar(times, self.fields.get(headers, "time-scalar"))
            values[name] = stored.clip(1 - 2**15, 2**15 - 1)
        self.put(headers, values)
        return headers

    def revive(self, headers: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """A dead trace keeps its header, unless that was left with no position."""
        ends = [self.fields.measure(headers, end) for end in ("source", "receiver", "midpoint")]
        places = self.plan.positions[rows]
        unplaced = ~np.any(ends, axis=0) & ((places.sources != 0) | (places.receivers != 0))
        if self.plan.coordinates != "none" and unplaced.any():
            made = self.make(rows[unplaced])
            for name in _PLANNED:
                own = self.fields.get(headers[unplaced], name)
                self.fields.put(made, name, np.where(own, own, self.fields.get(made, name)))
            headers[unplaced] = made
        put_delay(headers, self.delay)  # a dead trace's delay was never checked
        return headers

    def put_bins(self, headers: np.ndarray, rows: np.ndarray) -> None:
        """A recorded trace that the user's list puts in a bin goes under that bin's numbers."""
        self.put(headers, {name: self.plan.numbers[name][rows] for name in self.plan.renumbered})
        if self.plan.layout not in _CHOSEN or not (names := _BINS & self._given):
            return
        values = {name: self.plan.numbers[name][rows] for name in names}
        stored = self._as_stored(self.plan.positions[rows].midpoints)
        scalars = self.fields.get(headers, "coordinate-scalar")
        values["midpoint-x"] = remove_scalar(stored.real, scalars)
        values["midpoint-y"] = remove_scalar(stored.imag, scalars)
        self.put(headers, values)

    def put(self, headers: np.ndarray, values: Mapping[str, ArrayLike]) -> None:
        """Store values, except in bytes to which the user has moved another field."""
        for name, value in values.items():
            if name in self._moved or not any(self.fields.overlap(name, m) for m in self._moved):
                self.fields.put(headers, name, value)

    def trace_codes(self, rows: np.ndarray) -> np.ndarray:
        if "trace-code" in self._given:
            return self.plan.numbers["trace-code"][rows]
        return self.fields.get(self.examples, "trace-code").max(initial=LIVE_CODE)

    @property
    def _given(self) -> KeysView[str]:
        return self.plan.numbers.keys()

    def _coordinates(self, places: Positions) -> dict[str, np.ndarray]:
        values = {
            "coordinate-scalar": np.array(self._coordinate_scalar),
            "coordinate-code": np.array(self._coordinate_code),
        }
        ends = {"source": places.sources, "receiver": places.receivers}
        for name, place in {"midpoint": places.midpoints, **ends}.items():
            if name == "midpoint" or self._habits.states(name):
                stored = self._as_stored(place)
                values[f"{name}-x"] = remove_scalar(stored.real, self._coordinate_scalar)
                values[f"{name}-y"] = remove_scalar(stored.imag, self._coordinate_scalar)
        return values

    @cached_property
    def _coordinate_code(self) -> int:
        """1 for lengths; otherwise the kind of angle that the recorded traces have."""
        if self._scan is None or self._scan.projection is None:
            return 1
        return int(self.fields.get(self.examples, "coordinate-code").max())

    @cached_property
    def _coordinate_scalar(self) -> int:
        """The input's finest, unless it is too coarse for the stations or would overflow."""
        plan, recorded = self.plan, self.fields.get(self.examples, "coordinate-scalar")
        ends = (plan.positions.sources, plan.positions.receivers)
        far = [end[np.abs(part).argmax()] for end in ends for part in (end.real, end.imag)]
        largest = np.abs(as_xy(self._as_stored(np.array(far)))).max()
        if self._scan and self._scan.projection is not None:
            return _choose_scalar(recorded, np.inf, largest)
        if plan.grids:
            cell = min(plan.grids.source.spacing + plan.grids.receiver.spacing)
        else:
            cell = min(map(_station_interval, ends))
        coarsest = cell / 10 if self._scan else cell / 1000
        if plan.layout in _CHOSEN and any((end != end.round()).any() for end in ends):
            coarsest = min(coarsest, 0.1)  # targets are written where they were asked for
        return _choose_scalar(recorded, coarsest, largest)

    @cached_property
    def _elevation_scalar(self) -> int:
        recorded = self.fields.get(self.examples, "elevation-scalar")
        depths = self.plan.positions.depths
        coarsest = 1.0 if (depths == depths.round()).all() else 0.1
        return _choose_scalar(recorded, coarsest, self._habits.greatest_height + depths.max())


def _station_interval(places: np.ndarray) -> float:
    """The usual distance between neighbouring stations, judged on the first of them."""
    points = as_xy(np.unique(places[:5000]))
    return float(np.median(KDTree(points).query(points, 2)[0][:, 1]))


def _choose_scalar(recorded: np.ndarray, coarsest: float, largest: float) -> int:
    """Of the recorded scalars and then the standard ones, the first that is fit for the values."""
    habits = sorted(np.unique(recorded).tolist(), key=lambda scalar: float(apply_scalar(1, scalar)))
    roomy = [s for s in (*habits, *_SCALARS[::-1]) if remove_scalar(largest, s) < 2**31 - 1]
    fine = [scalar for scalar in roomy if apply_scalar(1, scalar) <= coarsest]
    return fine[0] if fine else roomy[-1] if roomy else _SCALARS[-1]
