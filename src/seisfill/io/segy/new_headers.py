"""The trace headers of an output: the input's own, and new ones that follow their habits."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from seisfill.geometry.grids.grid import as_xy
from seisfill.geometry.options import ENDS
from seisfill.geometry.plans.plan import Plan
from seisfill.io.contents import Contents
from seisfill.io.lists.tables import HEIGHTS
from seisfill.io.merging import Block, Fate
from seisfill.io.placing import METRES_IN_A_FOOT
from seisfill.io.segy import habits
from seisfill.io.segy import headers as segy
from seisfill.io.segy.carried import numbers_of_rows
from seisfill.io.segy.examples import HIGHEST, Examples
from seisfill.io.segy.headers import TRACE_HEADER_BYTES, apply_scalar, remove_scalar
from seisfill.io.segy.time_headers import put_delay, void_impossible_dates
from seisfill.traces import Positions

_CHOSEN = ("listed targets", "midpoint bins")  # the layouts whose positions the user chose
_BINS = ("cdp", "inline", "crossline")
_PLANNED = ("record", "channel", "source-point", "offset", *_BINS)
_STATICS = ("source-static", "receiver-static")
# The header field for each of the numbers that describe a trace's class in its bin.
_CLASS_FIELDS = {
    "cdp-trace": "cdp-trace",
    "bin-fold": "bin-fold",
    "offset-class": "first-class",
    "tile-inline": "first-class",
    "azimuth-sector": "second-class",
    "tile-crossline": "second-class",
    "azimuth": "azimuth",
}
_MARKS = {
    Fate.COMPLETED: segy.COMPLETED_FLAG,
    Fate.DENOISED: segy.DENOISED_FLAG,
    Fate.FILLED: segy.NEW_FLAG,
}
_LARGEST, _LARGEST_SHORT = 2**31 - 1, 2**15 - 1
_ROWS_AT_ONCE = 200_000


class NewHeaders:
    """Makes the headers for the rows of a plan."""

    def __init__(self, contents: Contents, plan: Plan) -> None:
        self.contents, self.plan = contents, plan
        self.examples = Examples(contents, plan)
        self.fields = self.examples.fields

    def of(self, block: Block) -> np.ndarray:
        """Complete and mark a block's headers, in place."""
        headers, rows, fates, is_bare = block.headers, block.rows, block.fates, ~block.has_header
        if is_bare.any():
            headers[is_bare] = self.make(rows[is_bare])
        was_missing = np.isin(fates, (Fate.FILLED, Fate.DEAD))
        if (is_revived := block.has_header & was_missing).any():
            headers[is_revived] = self._revive(headers[is_revived], rows[is_revived])
        self.put(headers, self._planned(rows, *self.plan.renumbered))
        if self.plan.layout in _CHOSEN:
            self._put_bins(headers, rows)

        is_new = (fates == Fate.FILLED) | (is_bare & was_missing)
        self._put_where(headers, fates == Fate.FILLED, "trace-code", self._trace_codes(rows))
        self._put_where(headers, fates == Fate.DEAD, "trace-code", segy.DEAD_CODE)
        self._put_where(headers, is_new, "flag", segy.NEW_FLAG)
        for fate, mark in _MARKS.items():
            self._put_where(headers, fates == fate, "flag", mark)
        for distances in self._planned(rows, "distance").values():
            hundredths = np.fmin(100 * distances.astype(float), _LARGEST)
            self._put_where(headers, is_new, "distance", hundredths)
        return headers

    def make(self, rows: np.ndarray) -> np.ndarray:
        """Make the headers of live traces in some rows of the plan."""
        at, examples = self.plan.positions[rows], self.examples
        values = {name: rule(at) for name, rule in self._rules.items()}
        values |= examples.of_stations(at)
        if examples.well_head is not None:
            values["receiver-elevation"] = examples.well_head - at.depths
        for name, given in self._planned(rows, *HEIGHTS).items():
            values[name] = np.where(np.abs(given) < HIGHEST, given, values[name])
        if self.plan.coordinates != "none":
            values |= self._coordinates(at, "midpoint", *filter(self._is_stated, ENDS))
        values |= self._planned(rows, *_PLANNED, *_STATICS)
        values |= self._cdp_from_bins(values)
        if self.plan.bins and self.plan.bins.keeps_recorded and "offset" in self._rules:
            values["offset"] = np.copysign(values["offset"], self._rules["offset"](at))
        if "offset" in values:
            values["offset"] = self._in_header_unit(values["offset"])
        for name, numbering in self.contents.numbering.items():
            if name not in values and numbering.highest is not None:  # stay clear of those in use
                values[name] = np.minimum(numbering.highest + 1 + rows, _LARGEST)

        headers = np.tile(self._template, (len(rows), 1))
        put_delay(headers, self.delays(rows))
        self.put(headers, values | {"trace-code": self._trace_codes(rows)})
        if self._sums_statics:
            self.put(
                headers, {"total-static": sum(self.fields.measure(headers, n) for n in _STATICS)}
            )
        return headers

    def delays(self, rows: np.ndarray) -> ArrayLike:
        """Return the time of the first sample in some rows, in seconds."""
        if "delay" in self.plan.numbers:
            return self.plan.numbers["delay"][rows] / 1e3
        return self.contents.delay()

    def cdps(self) -> np.ndarray:
        """Return the CDP number that every row has in the output, or zeros."""
        cdps = numbers_of_rows(self.plan, self.contents.acquisition, "cdp").astype(np.int64)
        new = np.flatnonzero(self.plan.origins < 0)
        rules = {name: rule for name, rule in self._rules.items() if name in _BINS}
        if rules and new.size and "cdp" not in self.plan.numbers:
            for rows in np.array_split(new, 1 + len(new) // _ROWS_AT_ONCE):
                values = {name: rule(self.plan.positions[rows]) for name, rule in rules.items()}
                values |= self._planned(rows, *_BINS)
                cdps[rows] = np.rint((values | self._cdp_from_bins(values)).get("cdp", 0))
        return cdps

    def put(self, headers: np.ndarray, values: Mapping[str, ArrayLike]) -> None:
        """Store values under the headers' scalars, but not where the user has put another field."""
        for name, value in values.items():
            if scalar := segy.SCALAR_OF.get(name):
                value = remove_scalar(value, self.fields.get(headers, scalar))
                if scalar == "time-scalar":
                    value = value.clip(-_LARGEST_SHORT, _LARGEST_SHORT)
            if name in self.fields.moves or not self.fields.is_moved[self.fields.span(name)].any():
                self.fields.put(headers, name, value)

    def _put_where(self, headers: np.ndarray, where: np.ndarray, name: str, new: ArrayLike) -> None:
        if where.any():
            self.put(headers, {name: np.where(where, new, self.fields.get(headers, name))})

    def _revive(self, headers: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the headers for dead traces: their own, unless those have no position."""
        points = [self.fields.measure(headers, point) for point in segy.POINTS]
        at = self.plan.positions[rows]
        unplaced = ~np.any(points, axis=0) & ((at.sources != 0) | (at.receivers != 0))
        if self.plan.coordinates != "none" and unplaced.any():
            made = self.make(rows[unplaced])
            for name in (*segy.SEQUENCES, *_PLANNED):
                own = self.fields.get(headers[unplaced], name)
                self.fields.put(made, name, np.where(own, own, self.fields.get(made, name)))
            headers[unplaced] = made
        # A dead trace's times were never checked, and its new samples follow the planned ones.
        put_delay(headers, self.delays(rows))
        self.put(headers, self._planned(rows, *_STATICS))
        return headers

    def _put_bins(self, headers: np.ndarray, rows: np.ndarray) -> None:
        """Give all traces, recorded ones too, the numbers of the bins that the user put them in."""
        plan, values = self.plan, self._planned(rows, *_BINS)
        if values and plan.coordinates != "none":
            centres = plan.positions[rows].midpoints
            # A stack's traces have no other position, so one that was recorded keeps its own.
            if plan.bins and plan.coordinates != "midpoints":
                centres = plan.numbers["midpoint-x"][rows] + 1j * plan.numbers["midpoint-y"][rows]
            values |= segy.by_axis({"midpoint": self.contents.as_stored(centres)})
        if plan.bins:
            classes = self._planned(rows, *_CLASS_FIELDS)
            values |= {_CLASS_FIELDS[name]: numbers for name, numbers in classes.items()}
        if plan.bins and not plan.bins.keeps_recorded:
            # A recorded trace at the centre of its class must not differ from it by a sign.
            own = self.fields.get(headers, "offset")
            centre = self._in_header_unit(plan.numbers["offset"][rows])
            values["offset"] = np.where(np.abs(np.abs(own) - centre) <= 1, centre, own)
        self.put(headers, values)

    def _planned(self, rows: np.ndarray, *names: str) -> dict[str, np.ndarray]:
        return {name: self.plan.numbers[name][rows] for name in names if name in self.plan.numbers}

    def _trace_codes(self, rows: np.ndarray) -> ArrayLike:
        return self._planned(rows, "trace-code").get("trace-code", self.contents.trace_code)

    def _coordinates(self, at: Positions, *points: str) -> dict[str, np.ndarray]:
        return segy.by_axis({p: self.contents.as_stored(getattr(at, f"{p}s")) for p in points})

    def _in_header_unit(self, lengths: np.ndarray) -> np.ndarray:
        """Convert lengths on the map, which is in metres if the coordinates are angles."""
        in_feet = self.contents.projection and self.contents.stated_unit() == "ft"
        return lengths / METRES_IN_A_FOOT if in_feet else lengths

    def _is_stated(self, end: str) -> bool:
        """Say whether headers give this end's position, which a stack's may leave blank."""
        places = getattr(self.examples.at, f"{end}s")
        is_at_zero = self.plan.coordinates == "stations" and not places.any()
        return is_at_zero or bool(self.examples.values(end).any())

    def _cdp_from_bins(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return the CDP numbers that go with inlines and crosslines, if there is such a rule."""
        plane = self._cdp_plane
        if plane is None or "cdp" in self.plan.numbers or "inline" not in values:
            return {}
        bins = np.rint([values["inline"], values.get("crossline", 0 * values["inline"])])
        return {"cdp": plane[:-1] @ bins + plane[-1]}

    @cached_property
    def _template(self) -> np.ndarray:
        """The fields that all recorded headers share, the scalars, and zero in the others."""
        header, widths = np.zeros((1, TRACE_HEADER_BYTES), np.uint8), segy.SEGY_WIDTHS
        if len(examples := self.examples.headers):
            same = (examples == examples[0]).all(axis=0)
            shared = np.logical_and.reduceat(same, np.cumsum([0, *widths[:-1]]))
            header[0] = examples[0] * np.repeat(shared, widths)
        if not segy.is_standard_scalar(self.fields.get(header, "time-scalar")).all():
            self.put(header, {"time-scalar": 0} if header[:, segy.TIMES].any() else {})
        void_impossible_dates(header)
        self.put(header, self._elevation_scalar())
        if self.plan.coordinates != "none":
            self.put(header, self._coordinate_form())
        return header

    def _elevation_scalar(self) -> dict[str, int]:
        """Choose the input's finest, unless that is too coarse for depths and listed heights."""
        depths = self.plan.positions.depths
        highest = self.examples.highest + depths.max()
        step = 1.0 if (depths == depths.round()).all() else 0.1
        for name in self.plan.numbers.keys() & HEIGHTS:
            given = self.plan.numbers[name][np.abs(self.plan.numbers[name]) < HIGHEST]
            decimals = next((n for n in (0, 1) if np.allclose(given, given.round(n), 0, 1e-6)), 2)
            step, highest = min(step, 1 / 10**decimals), np.abs(given).max(initial=highest)
        return self._scalar("elevation-scalar", step, highest)

    def _coordinate_form(self) -> dict[str, int]:
        """Choose the coordinates' unit, and the input's finest scalar unless that is too coarse."""
        plan, ends = self.plan, (self.plan.positions.sources, self.plan.positions.receivers)
        far = [end[np.abs(part).argmax()] for end in ends for part in (end.real, end.imag)]
        largest = np.abs(as_xy(self.contents.as_stored(np.array(far)))).max()
        if self.contents.projection:
            code, step = int(self.examples.values("coordinate-code").max()), np.inf
        else:
            spacings = plan.grids and plan.grids.source.spacing + plan.grids.receiver.spacing
            code, cell = segy.LENGTHS, min(spacings or map(_station_interval, ends))
            # The stations of a well have no interval on the map, and an array no scalar to go by.
            step = cell / 10 if self.contents.files else min(cell / 1000, 0.1)
            if plan.layout in _CHOSEN and any((end != end.round()).any() for end in ends):
                step = min(step, 0.1)  # targets are written where they were asked for
        return {"coordinate-code": code} | self._scalar("coordinate-scalar", step, largest)

    def _scalar(self, name: str, coarsest: float, largest: float) -> dict[str, int]:
        """Of the recorded scalars and then the standard ones, take the first that suits."""
        own = sorted(np.unique(self.examples.values(name)), key=lambda s: float(apply_scalar(1, s)))
        roomy = [s for s in (*own, *segy.SCALARS[::-1]) if remove_scalar(largest, s) < _LARGEST]
        fine = [scalar for scalar in roomy if apply_scalar(1, scalar) <= coarsest]
        return {name: fine[0] if fine else roomy[-1] if roomy else segy.SCALARS[-1]}

    @cached_property
    def _rules(self) -> dict[str, habits.Rule]:
        """The rules for bin numbers, the offset and the mutes, where recorded ones have a habit."""
        contents, examples, grids = self.contents, self.examples, self.plan.grids
        at, rules = examples.at, {}
        # Many programs keep bin numbers in other words than the standard's.
        others = [
            name for name, numbering in contents.numbering.items() if not numbering.counts_traces
        ]
        others = list(filter(examples.varies, [*others, *segy.SPARE_WORDS]))
        for name in (*_BINS, *others):
            numbers = examples.values(name)
            if numbers.any() and (rule := habits.bin_rule(at, numbers, grids)):
                rules[name] = rule
        # A stack keeps whatever offset its traces share.
        if self.plan.coordinates != "none" and (at.offsets.any() or not contents.files):
            rules["offset"] = habits.offset_rule(at, examples.values("offset"), grids)
        for name in filter(examples.varies, ("mute-start", "mute-end")):
            times, end = (
                examples.values(name),
                contents.delay() + contents.sample_count * contents.dt(),
            )
            if np.abs(times).max() < 1e4 * abs(end):  # ten times the record is junk
                rules[name] = habits.mute_rule(at, times)
        return rules

    @cached_property
    def _cdp_plane(self) -> np.ndarray | None:
        """What gives the CDP from inline and crossline, if it counts their bins off."""
        cdp, *bins = map(self.examples.values, _BINS)
        return habits.plane_through(np.transpose(bins), cdp) if np.any(bins) and cdp.any() else None

    @cached_property
    def _sums_statics(self) -> bool:
        """Whether the recorded total statics are the sums of their sources' and receivers'."""
        totals = self.examples.values("total-static")
        return bool(totals.any()) and np.allclose(totals, sum(map(self.examples.values, _STATICS)))


def _station_interval(places: np.ndarray) -> float:
    """Return the usual distance between neighbouring stations, judged on the first of them."""
    points = as_xy(np.unique(places[:5000]))
    return float(np.median(KDTree(points).query(points, 2)[0][:, 1]))
