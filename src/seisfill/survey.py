"""A survey's recorded traces, and the plan of the traces that are wanted from them."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.acquisition import Acquisition, screen
from seisfill.geometry.binned import Binned, bin_traces
from seisfill.geometry.grid import Geometry, Grid
from seisfill.geometry.locating import locate_grids
from seisfill.geometry.nominal import Placed, place, place_array
from seisfill.geometry.options import AS_SHOT, GridFlags, Target, TargetOptions
from seisfill.geometry.plan import Plan, interleaved
from seisfill.geometry.planning import plan_component
from seisfill.geometry.targets import with_distances
from seisfill.io.contents import Contents, open_contents, read_targets
from seisfill.io.options import NO_OVERRIDES, ReadOptions
from seisfill.io.scan import Kind, Run, Scan
from seisfill.traces import Positions, Traces

__all__ = ["Part", "Survey", "TargetOptions", "open_survey", "plan_contents"]

_PATCH = 30_000  # traces


@dataclass(frozen=True, eq=False)
class Part:
    """One component."""

    recorded: Traces
    rows: np.ndarray  # of the plan
    acquisition: Acquisition  # of all input traces, with only this component's counting
    grids: Geometry | None  # if the plan was made on them


@dataclass(frozen=True, eq=False)
class Survey:
    contents: Contents
    plan: Plan
    parts: list[Part]
    kinds: np.ndarray  # of each input trace
    dt: float
    delay: float
    unit: str
    listed: bool  # whether the user chose the traces, rather than the layout

    @property
    def paths(self) -> list[Path]:
        return self.contents.paths

    @property
    def sample_count(self) -> int:
        return self.contents.store.sample_count

    def binned(self, part: Part) -> Binned:
        """The part on grids: those of the plan, those of its recorded traces, or finer ones that
        hold the wanted traces too. Its `cells` run parallel to `part.rows`."""
        wanted, new = self.plan.positions[part.rows], ~self.plan.recorded[part.rows]
        if part.grids:
            return bin_traces(part.grids, part.recorded, wanted, new)
        flags, live = _grid_flags(self.contents.options), part.recorded.stored_as
        found = part.acquisition
        if wanted.depths.any() or _is_one_gather(part.recorded.positions):
            raise SeisfillError(
                "This method needs several shots into several receivers at the surface. "
                "Leave out --method."
            )

        def on_grids_of(at: Positions, records: np.ndarray, channels: np.ndarray) -> Binned:
            stations = Acquisition.of(at.sources, at.receivers, records, channels)
            try:
                with warnings.catch_warnings(action="ignore"):
                    grids = locate_grids(
                        screen(stations, flags.targets), flags.targets, flags.bearing
                    )
            except SeisfillError as error:
                raise SeisfillError(f"This method works on grids. {error}") from None
            return bin_traces(grids, part.recorded, wanted, new)

        numbers = found.records[live], found.channels[live]
        with suppress(SeisfillError):
            binned = on_grids_of(part.recorded.positions, *numbers)
            if not np.isin(binned.cells[new], binned.layout.recorded).any():
                return binned
        more = (self.plan.numbers[name][part.rows[new]] for name in ("record", "channel"))
        both = Positions.joined(part.recorded.positions, wanted[new])
        return on_grids_of(both, *map(np.append, numbers, more))

    @cached_property
    def on_grid(self) -> bool:
        """Whether the stations lie so close to grids that binning costs next to nothing."""
        part = self.parts[0]
        if not (self.listed or part.grids):
            return False
        trials = [part]
        if not part.grids and len(part.recorded) > 2 * _PATCH:  # a patch says no more quickly
            sources = part.recorded.positions.sources
            patch = np.argpartition(np.abs(sources - sources.mean()), _PATCH)[:_PATCH]
            trials.insert(0, replace(part, recorded=part.recorded[patch], rows=part.rows[:0]))
        try:
            return all(self.binned(trial).is_close for trial in trials)
        except SeisfillError:
            return False

    @property
    def missing_share(self) -> float:
        return float(np.mean(~self.plan.recorded))

    def counts(self) -> dict[str, int]:
        """How many traces of the files go unused, by cause."""
        kinds = np.bincount(self.kinds, minlength=len(Kind)).tolist()
        drawn_on = sum(len(part.recorded) for part in self.parts)
        return {
            "dead": kinds[Kind.DEAD] if isinstance(self.contents, Scan) else 0,
            "not_finite": kinds[Kind.NOT_FINITE],
            "auxiliary": kinds[Kind.AUXILIARY],
            "duplicate": kinds[Kind.LIVE] - drawn_on,
            "off_grid": 0 if self.listed else drawn_on - int(self.plan.recorded.sum()),
        }

    def left_out(self) -> list[str]:
        """The traces that an output does not hold, as phrases."""
        counts, rule = self.counts(), self.contents.options.duplicates
        phrases = {
            "auxiliary": "auxiliary",
            "duplicate": f"duplicate (the {rule} of each cell is kept)",
            "off_grid": "off the grids",
        }
        return [f"{counts[cause]:,} {phrase}" for cause, phrase in phrases.items() if counts[cause]]

    def summary(self) -> list[str]:
        plan, first = self.plan, self.parts[0]
        components = f", {len(self.parts)} components" if len(self.parts) > 1 else ""
        lines, new = [f"layout: {plan.layout}{components}"], np.count_nonzero(~plan.recorded)
        if first.grids:
            lines += [
                f"{end}s: {self._describe(g, first.grids.mapped)}"
                for end, g in first.grids.grids.items()
            ]
        elif not _is_one_gather(first.recorded.positions):
            shots = np.unique(first.recorded.positions.sources)
            fresh = np.setdiff1d(plan.positions.sources[~plan.recorded], shots)
            lines.append(f"sources: {len(shots):,} recorded, {len(fresh):,} new")
        if self.listed:
            lines.append(f"targets: {len(plan):,} ({new:,} new, {len(plan) - new:,} recorded)")
        else:
            among = f"{len(plan):,} traces{' within the recorded offsets' * self.rolls}"
            lines.append(f"missing: {100 * self.missing_share:.1f} % ({new:,} of {among})")
        if first.grids and isinstance(self.contents, Scan):
            with suppress(SeisfillError):
                lines.append(self.binned(first).describe(self.unit))
        if new and self.listed:
            median, most = np.quantile(plan.numbers["distance"][~plan.recorded], [0.5, 1])
            lines.append(
                f"nearest recorded trace ({self.unit}): median {median:.4g}, {most:.4g} at most"
            )
        counts = self.counts()
        causes = {"dead": "dead", "not_finite": "with NaN or infinity"}
        if spoilt := [f"{counts[c]:,} {words}" for c, words in causes.items() if counts[c]]:
            lines.append(f"counted as missing: {', '.join(spoilt)}")
        if left_out := self.left_out():
            lines.append(f"left out: {', '.join(left_out)}")
        return lines

    @property
    def rolls(self) -> bool:
        """Whether a survey on grids has fewer traces than every source into every receiver."""
        grids, rows = self.parts[0].grids, self.parts[0].rows
        return grids is not None and not self.listed and len(rows) < math.prod(grids.shape)

    def _describe(self, grid: Grid, mapped: bool) -> str:
        text = " × ".join(map(str, grid.shape))
        if self.unit != "cells":
            text += f" at {' × '.join(f'{length:.4g}' for length in grid.spacing)} {self.unit}"
        if mapped and self.plan.coordinates != "none":
            text += f", from ({grid.origin.real:z.2f}, {grid.origin.imag:z.2f})"
            text += f", bearing {grid.bearing:.2f}°"
        return text


def open_survey(
    paths: Sequence[Path],
    reading: ReadOptions = NO_OVERRIDES,
    wanted: TargetOptions = AS_SHOT,
    run: Run = map,
) -> Survey:
    """Scan one file, several or a folder of them, and plan the output."""
    contents = open_contents(paths, reading, run)
    return plan_contents(contents, wanted, contents.dt(), distances=True)


def plan_contents(
    contents: Contents,
    wanted: TargetOptions = AS_SHOT,
    dt: float = math.nan,
    *,
    distances: bool = False,
) -> Survey:
    """Describing a survey can do without `dt`, and the new traces' `distances` from the others."""
    kinds = contents.kinds
    _check_live(contents, kinds)
    delay, unit, flags = contents.delay(), contents.unit(), _grid_flags(contents.options)
    listed = read_targets(wanted.targets, contents) if wanted.targets else None
    plans, parts, store = [], [], contents.store
    for placed in _components(contents, kinds, wanted.densify):
        plan, acquisition, grids = plan_component(placed, flags, wanted, listed)
        live = np.flatnonzero(acquisition.live)
        recorded = Traces(placed.positions[live], plan.samples(store), live, dt, delay)
        if distances or wanted.max_distance:
            plan = with_distances(plan, recorded.positions, wanted.max_distance)
        plans.append(plan)
        parts.append(Part(recorded, np.arange(len(plan)), acquisition, grids))
        unit = "cells" if placed.counted else unit
    if len(plans) > 1:
        codes = [p.acquisition.numbers["trace-code"][p.recorded.stored_as[0]] for p in parts]
        plan, rows = interleaved(plans, codes)
        parts = [replace(part, rows=own) for part, own in zip(parts, rows, strict=True)]
    return Survey(contents, plan, parts, kinds, dt, delay, unit, bool(listed or wanted.bins))


def _components(contents: Contents, kinds: np.ndarray, densify: int) -> list[Placed]:
    if (found := contents.acquisition) is not None:
        codes = found.numbers.get("trace-code", np.ones(len(kinds), np.int8)).clip(1)
        masks = [codes == code for code in np.unique(codes[found.live])]
        ones = [replace(found, live=found.live & m, seismic=found.seismic & m) for m in masks]
        return list(map(place, ones if len(ones) > 1 else [found]))
    assert not isinstance(contents, Scan)
    shape = contents.shape
    stations = (
        contents.geometry()
        if contents.prestack
        else Grid(0j, (1, 1j)[: len(shape)], contents.spacing(), shape)
    )
    return [place_array(stations, densify, kinds == Kind.LIVE, contents.locate)]


def _check_live(contents: Contents, kinds: np.ndarray) -> None:
    if (kinds == Kind.LIVE).any():
        return
    if not isinstance(contents, Scan):
        raise SeisfillError(f"{contents.name} has no live trace. Check the data and --mask.")
    if (kinds == Kind.AUXILIARY).all():
        raise SeisfillError(
            f"{contents.name} has only auxiliary traces, by their identification codes. "
            "Give the code of its seismic traces with --trace-code."
        )
    raise SeisfillError(f"Every trace of {contents.name} is dead, all zero or not finite.")


def _grid_flags(options: ReadOptions) -> GridFlags:
    return GridFlags(
        Target.parse(options.source_spacing, options.source_grid),
        Target.parse(options.receiver_spacing, options.receiver_grid),
        options.bearing,
        options.duplicates,
    )


def _is_one_gather(at: Positions) -> bool:
    ends = (at.sources, at.receivers, at.receivers - at.sources, at.midpoints.round(6))
    return any((places == places[0]).all() for places in ends)
