"""The trace headers of an output: the input's own, and new ones that follow their habits."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from seisfill.geometry.grids.grid import as_xy
from seisfill.geometry.plans.plan import Plan
from seisfill.io.contents import Contents
from seisfill.io.merging import Block
from seisfill.io.scan import Scan
from seisfill.io.segy import habits
from seisfill.io.segy import headers as segy
from seisfill.io.segy.headers import TRACE_HEADER_BYTES, Fields, apply_scalar, remove_scalar
from seisfill.io.segy.time_headers import put_delay
from seisfill.traces import Positions

_CHOSEN = ("listed targets", "midpoint bins")
_BINS = ("cdp", "inline", "crossline")
_PLANNED = ("record", "channel", "source-point", "offset", *_BINS)
_EXAMPLES = 2000
_MOST_STATIONS = 50_000  # a streamer has a new one for every trace
_HIGHEST = 40_000  # feet, to the deepest sea floor


class NewHeaders:
    def __init__(self, contents: Contents, plan: Plan, fields: Fields) -> None:
        self.plan, self.fields, self.delay = plan, fields, contents.delay()
        self._scan = contents if isinstance(contents, Scan) else None
        self._as_stored = contents.projection.to_file if contents.projection else np.asarray
        live = self._placed_traces()[0]
        picked = np.random.default_rng(0).choice(live, min(len(live), _EXAMPLES), replace=False)
        self.examples, self._at = self._read(picked), self._locate(picked)  # of recorded traces

    def of(self, block: Block, renumber: bool) -> np.ndarray:
        """A block's headers, completed and marked."""
        headers, rows, bare, plan = block.headers, block.rows, ~block.has_header, self.plan
        if bare.any():
            headers[bare] = self.make(rows[bare])
        if (revived := block.has_header & ~block.recorded).any():
            headers[revived] = self._revive(headers[revived], rows[revived])
        self._put(headers, self._planned(rows, *plan.renumbered))
        if plan.layout in _CHOSEN and (bins := self._planned(rows, *_BINS)):
            # A recorded trace that the user's list puts in a bin goes under that bin's numbers.
            self._put(headers, bins | self._coordinates(plan.positions[rows], "midpoint"))
        if renumber:
            self._put(headers, dict.fromkeys(("line-sequence", "file-sequence"), rows + 1))
        made = ~block.recorded & (block.filled | bare)
        changes: list[tuple[str, np.ndarray, ArrayLike]] = [
            ("trace-code", block.filled & ~block.recorded, self._trace_codes(rows)),
            ("trace-code", block.dead, segy.DEAD_CODE),
            ("flag", made, segy.NEW_FLAG),
            ("flag", block.filled & block.recorded, segy.DENOISED_FLAG),
        ]
        for name, distances in self._planned(rows, "distance").items():
            changes.append((name, made, np.fmin(100 * distances.astype(float), 2**31 - 1)))
        for name, where, value in changes:
            self._put(headers, {name: np.where(where, value, self.fields.get(headers, name))})
        return headers

    def make(self, rows: np.ndarray) -> np.ndarray:
        """The headers of live traces in some rows of the plan."""
        at = self.plan.positions[rows]
        values = {name: rule(at) for name, rule in self._rules.items()}
        for (end, name), (heights, _) in self._heights.items():
            values[name] = heights(getattr(at, f"{end}s"))
        if self._well_head is not None:
            values["receiver-elevation"] = self._well_head - at.depths
        if self.plan.coordinates != "none":
            values |= self._coordinates(at, "midpoint", *filter(self._is_stated, segy.HEIGHTS))
        values |= self._planned(rows, *_PLANNED, "receiver-elevation")
        if self._cdp_plane is not None and "cdp" not in self.plan.numbers and "inline" in values:
            bins = np.rint([values["inline"], values.get("crossline", np.zeros(len(rows)))])
            values["cdp"] = self._cdp_plane[:-1] @ bins + self._cdp_plane[-1]
        headers = np.tile(self._template, (len(rows), 1))
        self._put(headers, values | {"trace-code": self._trace_codes(rows)})
        return headers

    def _revive(self, headers: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """A dead trace keeps its header, unless that was left with no position."""
        points = [self.fields.measure(headers, point) for point in segy.POINTS]
        at = self.plan.positions[rows]
        unplaced = ~np.any(points, axis=0) & ((at.sources != 0) | (at.receivers != 0))
        if self.plan.coordinates != "none" and unplaced.any():
            made = self.make(rows[unplaced])
            for name in _PLANNED:
                own = self.fields.get(headers[unplaced], name)
                self.fields.put(made, name, np.where(own, own, self.fields.get(made, name)))
            headers[unplaced] = made
        put_delay(headers, self.delay)  # a dead trace's delay was never checked
        return headers

    def _put(self, headers: np.ndarray, values: Mapping[str, ArrayLike]) -> None:
        """Store values under the headers' scalars, but not where the user has put another field."""
        for name, value in values.items():
            if name in segy.SCALAR_OF:
                value = remove_scalar(value, self.fields.get(headers, segy.SCALAR_OF[name]))
                value = value.clip(1 - 2**15, 2**15 - 1) if name.startswith("mute") else value
            if name in self.fields.moves or not self.fields.is_moved[self.fields.span(name)].any():
                self.fields.put(headers, name, value)

    def _planned(self, rows: np.ndarray, *names: str) -> dict[str, np.ndarray]:
        return {name: self.plan.numbers[name][rows] for name in names if name in self.plan.numbers}

    def _trace_codes(self, rows: np.ndarray) -> np.ndarray:
        usual = self._recorded("trace-code").max(initial=segy.LIVE_CODE)
        return self._planned(rows, "trace-code").get("trace-code", usual)

    def _coordinates(self, at: Positions, *points: str) -> dict[str, np.ndarray]:
        return segy.by_axis({p: self._as_stored(getattr(at, f"{p}s")) for p in points})

    def _is_stated(self, end: str) -> bool:
        """Whether headers give this end's position: a stack's or a line's may leave it blank."""
        is_at_zero = self.plan.coordinates == "stations" and not getattr(self._at, f"{end}s").any()
        return is_at_zero or bool(self._recorded(end).any())

    @cached_property
    def _template(self) -> np.ndarray:
        """The fields that all recorded headers share, the scalars, and zero in the others."""
        header, widths = np.zeros((1, TRACE_HEADER_BYTES), np.uint8), segy.SEGY_WIDTHS
        if len(self.examples):
            same = (self.examples == self.examples[0]).all(axis=0)
            shared = np.logical_and.reduceat(same, np.cumsum([0, *widths[:-1]]))
            header[0] = self.examples[0] * np.repeat(shared, widths)
        put_delay(header, self.delay)
        depths = self.plan.positions.depths
        highest = max(most for _, most in self._heights.values()) + depths.max()
        step = 1.0 if (depths == depths.round()).all() else 0.1
        self._put(header, self._scalar("elevation-scalar", step, highest))
        if self.plan.coordinates != "none":
            self._put(header, self._coordinate_form())
        return header

    def _coordinate_form(self) -> dict[str, int]:
        """Their unit, and the input's finest scalar unless that is too coarse for the stations."""
        plan, ends = self.plan, (self.plan.positions.sources, self.plan.positions.receivers)
        far = [end[np.abs(part).argmax()] for end in ends for part in (end.real, end.imag)]
        largest = np.abs(as_xy(self._as_stored(np.array(far)))).max()
        if self._scan and self._scan.projection:
            code, step = int(self._recorded("coordinate-code").max()), np.inf
        else:
            spacings = plan.grids and plan.grids.source.spacing + plan.grids.receiver.spacing
            code, cell = segy.LENGTHS, min(spacings or map(_station_interval, ends))
            step = cell / (10 if self._scan else 1000)
            if plan.layout in _CHOSEN and any((end != end.round()).any() for end in ends):
                step = min(step, 0.1)  # targets are written where they were asked for
        return {"coordinate-code": code} | self._scalar("coordinate-scalar", step, largest)

    def _scalar(self, name: str, coarsest: float, largest: float) -> dict[str, int]:
        """Of the recorded scalars and then the standard ones, the first that suits the values."""
        own = sorted(np.unique(self._recorded(name)), key=lambda s: float(apply_scalar(1, s)))
        roomy = [s for s in (*own, *segy.SCALARS[::-1]) if remove_scalar(largest, s) < 2**31 - 1]
        fine = [scalar for scalar in roomy if apply_scalar(1, scalar) <= coarsest]
        return {name: fine[0] if fine else roomy[-1] if roomy else segy.SCALARS[-1]}

    @cached_property
    def _rules(self) -> dict[str, habits.Rule]:
        """For the bin numbers, the offset and the mutes, where the recorded ones have a habit."""
        at, grids, scan = self._at, self.plan.grids, self._scan
        bins = {name: numbers for name in _BINS if (numbers := self._recorded(name)).any()}
        rules = {name: rule for name in bins if (rule := habits.bin_rule(at, bins[name], grids))}
        # A stack keeps whatever offset its traces share.
        if self.plan.coordinates != "none" and (at.offsets.any() or not scan):
            rules["offset"] = habits.offset_rule(at, self._recorded("offset"), grids)
        for name in ("mute-start", "mute-end"):
            if scan and len(np.unique(times := self._recorded(name))) > 1:
                end = self.delay + scan.store.sample_count * scan.dt()
                if np.abs(times).max() < 1e4 * abs(end):  # ten times the record is junk
                    rules[name] = habits.mute_rule(at, times)
        return rules

    @cached_property
    def _cdp_plane(self) -> np.ndarray | None:
        """What gives the CDP from inline and crossline, if it counts their bins off."""
        cdp, *bins = map(self._recorded, _BINS)
        return habits.plane_through(np.transpose(bins), cdp) if np.any(bins) and cdp.any() else None

    @cached_property
    def _heights(self) -> dict[tuple[str, str], tuple[habits.Surface, float]]:
        """Each end's elevations and depths over the map, and the greatest of each."""
        live, dead = self._placed_traces()
        heights, traces = {}, np.concatenate([live, dead])  # a station's live traces come first
        for end, names in segy.HEIGHTS.items():
            places = getattr(self._locate(traces), f"{end}s")
            grid = self.plan.grids.grids[end] if self.plan.grids else None
            first = np.unique(grid.nearest(places)[0] if grid else places, return_index=True)[1]
            headers = self._read(traces[first := first[:: 1 + len(first) // _MOST_STATIONS]])
            for name in names:
                values = self.fields.measure(headers, name)
                stated = (first < len(live)) | (values != 0)  # a dead station's zero is a blank
                stated &= np.abs(values).max(initial=0) < _HIGHEST  # or the field holds junk
                known = habits.surface(places[first[stated]], values[stated], grid)
                heights[end, name] = known, np.abs(values[stated]).max(initial=0)
        return heights

    @cached_property
    def _well_head(self) -> float | None:
        """The elevation from which depths are counted, if the plan has any."""
        if not (depths := self.plan.positions.depths).any():
            return None
        rows = np.flatnonzero(self.plan.recorded)[: _EXAMPLES if self._scan else 0]
        levels = self.fields.measure(self._read(self.plan.origins[rows]), "receiver-elevation")
        return float(np.median(levels + depths[rows])) if rows.size else 0.0

    def _recorded(self, name: str) -> np.ndarray:
        return self.fields.measure(self.examples, name)

    def _read(self, traces: np.ndarray) -> np.ndarray:
        none = np.zeros((0, TRACE_HEADER_BYTES), np.uint8)
        return self._scan.read_headers(traces) if self._scan else none

    def _placed_traces(self) -> tuple[np.ndarray, np.ndarray]:
        """The live and the dead input traces whose headers can be trusted for their places."""
        traces = self.plan.origins[self.plan.origins >= 0]
        if self._scan is None:
            return traces[:0], traces[:0]
        is_live = self._scan.acquisition.live
        on_grids = self.plan.grids and traces.size  # where a live trace may lie off them
        live = traces[is_live[traces]] if on_grids else np.flatnonzero(is_live)
        return live, traces[~is_live[traces]]

    def _locate(self, traces: np.ndarray) -> Positions:
        """Where input traces lie: by the plan, which knows best, or by the files."""
        if self._scan is None:
            return self.plan.positions[:0]
        plan, found = self.plan, self._scan.acquisition
        ends, rows = np.array([found.sources, found.receivers]), np.flatnonzero(plan.origins >= 0)
        if plan.coordinates == "midpoints":
            ends[:] = found.numbers.get("midpoint", ends)
        ends[:, plan.origins[rows]] = plan.positions.sources[rows], plan.positions.receivers[rows]
        return Positions.of(*ends[:, traces])


def _station_interval(places: np.ndarray) -> float:
    """The usual distance between neighbouring stations, judged on the first of them."""
    points = as_xy(np.unique(places[:5000]))
    return float(np.median(KDTree(points).query(points, 2)[0][:, 1]))
