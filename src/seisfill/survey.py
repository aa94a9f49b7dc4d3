"""A survey's recorded traces, and the plan of the traces that are wanted from them."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.binned import Binned
from seisfill.geometry.grids.grid import Geometry
from seisfill.geometry.grids.locating import locate_grids
from seisfill.geometry.options import AS_SHOT, GridFlags, Target, TargetOptions
from seisfill.geometry.plans.dispatch import plan_component
from seisfill.geometry.plans.plan import interleaved
from seisfill.geometry.plans.targets import with_distances
from seisfill.geometry.stations.acquisition import Acquisition, screen
from seisfill.geometry.stations.placement import Placed, place, place_array
from seisfill.io.contents import Contents, open_contents, read_targets
from seisfill.io.options import NO_OVERRIDES, ReadOptions
from seisfill.io.samples import Kind
from seisfill.io.scan import Scan
from seisfill.threads import Keeper, kept_by
from seisfill.traces import Positions, Traces

_PATCH = 30_000  # traces


@dataclass(frozen=True, eq=False)
class Part:
    """One component."""

    recorded: Traces
    rows: np.ndarray  # of the plan
    acquisition: Acquisition  # of all input traces, with only this component's counting
    grids: Geometry | None  # if the plan was made on them


class Survey:
    def __init__(
        self, contents: Contents, wanted: TargetOptions = AS_SHOT, *, distances: bool = False
    ) -> None:
        """Describing a survey can do without the new traces' `distances` from the others."""
        _check_live(contents)
        self.contents, self.paths, options = contents, contents.paths, contents.options
        self.sample_count, self.dt = contents.store.sample_count, math.nan
        with suppress(SeisfillError):  # only filling needs it
            self.dt = contents.dt()
        self.delay, self.unit = contents.delay(), contents.unit()
        self.listed = bool(wanted.targets or wanted.bins)  # by the user, rather than the layout
        source = Target.parse(options.source_spacing, options.source_grid)
        receiver = Target.parse(options.receiver_spacing, options.receiver_grid)
        self._flags = GridFlags(source, receiver, options.bearing, options.duplicates)
        targets = read_targets(wanted.targets, contents) if wanted.targets else None
        plans, parts = [], []
        for placed in _components(contents, wanted.densify):
            plan, acquisition, grids = plan_component(placed, self._flags, wanted, targets)
            live, store = np.flatnonzero(acquisition.live), plan.samples(contents.store)
            recorded = Traces(placed.positions[live], store, live, self.dt, self.delay)
            if distances or wanted.max_distance:
                plan = with_distances(plan, recorded.positions, wanted.max_distance)
            plans.append(plan)
            parts.append(Part(recorded, np.arange(len(plan)), acquisition, grids))
            self.unit = "cells" if placed.counted else self.unit
        if len(plans) > 1:
            codes = [p.acquisition.numbers["trace-code"][p.recorded.stored_as[0]] for p in parts]
            plan, rows = interleaved(plans, codes)
            parts = [replace(part, rows=own) for part, own in zip(parts, rows, strict=True)]
        self.plan, self.parts, self.missing_share = plan, parts, float(np.mean(~plan.recorded))

    def binned(self, part: Part) -> Binned:
        """The part on grids: those of the plan, those of its recorded traces, or finer ones that
        hold the wanted traces too. Its `cells` run parallel to `part.rows`."""
        wanted, new = self.plan.positions[part.rows], ~self.plan.recorded[part.rows]
        recorded, found, targets = part.recorded, part.acquisition, self._flags.targets
        if part.grids:
            return Binned(part.grids, recorded, wanted, new)
        if wanted.depths.any() or _is_one_gather(recorded.positions):
            raise SeisfillError(
                "This method needs several shots into several receivers at the surface. "
                "Leave out --method."
            )

        def on_grids_of(at: Positions, records: np.ndarray, channels: np.ndarray) -> Binned:
            stations = Acquisition.of(at.sources, at.receivers, records, channels)
            try:
                with warnings.catch_warnings(action="ignore"):
                    grids = locate_grids(screen(stations, targets), targets, self._flags.bearing)
            except SeisfillError as error:
                raise SeisfillError(f"This method works on grids. {error}") from None
            return Binned(grids, recorded, wanted, new)

        numbers = found.records[recorded.stored_as], found.channels[recorded.stored_as]
        with suppress(SeisfillError):
            binned = on_grids_of(recorded.positions, *numbers)
            if not np.isin(binned.cells[new], binned.layout.recorded).any():
                return binned
        more = (self.plan.numbers[name][part.rows[new]] for name in ("record", "channel"))
        both = Positions.joined(recorded.positions, wanted[new])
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
    def rolls(self) -> bool:
        """Whether a survey on grids has fewer traces than every source into every receiver."""
        grids, rows = self.parts[0].grids, self.parts[0].rows
        return grids is not None and not self.listed and len(rows) < math.prod(grids.shape)

    def counts(self) -> dict[str, int]:
        """How many traces of the files go unused, by cause."""
        kinds = np.bincount(self.contents.kinds, minlength=len(Kind)).tolist()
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
        duplicate = f"duplicate (the {self._flags.duplicates} of each cell is kept)"
        return self._counted(auxiliary="auxiliary", duplicate=duplicate, off_grid="off the grids")

    def summary(self) -> list[str]:
        plan, first, new = self.plan, self.parts[0], ~self.plan.recorded
        components = f", {len(self.parts)} components" * (len(self.parts) > 1)
        lines, count = [f"layout: {plan.layout}{components}"], new.sum()
        if first.grids:
            lines += self._describe(first.grids)
        elif not _is_one_gather(first.recorded.positions):
            shots = np.unique(first.recorded.positions.sources)
            fresh = np.setdiff1d(plan.positions.sources[new], shots)
            lines.append(f"sources: {len(shots):,} recorded, {len(fresh):,} new")
        if self.listed:
            lines.append(f"targets: {len(plan):,} ({count:,} new, {len(plan) - count:,} recorded)")
        else:
            among = f"{len(plan):,} traces{' within the recorded offsets' * self.rolls}"
            lines.append(f"missing: {100 * self.missing_share:.1f} % ({count:,} of {among})")
        if first.grids and isinstance(self.contents, Scan):
            with suppress(SeisfillError):
                lines.append(self.binned(first).describe(self.unit))
        if count and self.listed:
            apart = plan.numbers["distance"][new]
            spread = f"median {np.median(apart):.4g}, {apart.max():.4g} at most"
            lines.append(f"nearest recorded trace ({self.unit}): {spread}")
        missing = self._counted(dead="dead", not_finite="with NaN or infinity")
        unused = {"counted as missing": missing, "left out": self.left_out()}
        return lines + [f"{fate}: {', '.join(what)}" for fate, what in unused.items() if what]

    def _counted(self, **phrases: str) -> list[str]:
        counts = self.counts()
        return [f"{counts[cause]:,} {phrase}" for cause, phrase in phrases.items() if counts[cause]]

    def _describe(self, grids: Geometry) -> Iterator[str]:
        for end, grid in grids.grids.items():
            text = f"{end}s: {' × '.join(map(str, grid.shape))}"
            if self.unit != "cells":
                text += f" at {' × '.join(f'{length:.4g}' for length in grid.spacing)} {self.unit}"
            if grids.mapped and self.plan.coordinates != "none":
                text += f", from ({grid.origin.real:z.2f}, {grid.origin.imag:z.2f})"
                text += f", bearing {grid.bearing:.2f}°"
            yield text


def open_survey(
    paths: Sequence[Path],
    reading: ReadOptions = NO_OVERRIDES,
    wanted: TargetOptions = AS_SHOT,
    keeper: Keeper | None = None,
) -> Survey:
    """Scan one file, several or a folder of them, and plan the output."""
    with kept_by(keeper):
        contents = open_contents(paths, reading)
    contents.dt()  # refuses a survey that has none, before the work of planning
    return Survey(contents, wanted, distances=True)


def _components(contents: Contents, densify: int) -> list[Placed]:
    if (found := contents.acquisition) is None:
        assert not isinstance(contents, Scan)
        live = contents.kinds == Kind.LIVE
        return [place_array(contents.stations(), densify, live, contents.locate)]
    codes = found.numbers.get("trace-code", np.ones(len(found.live), np.int8)).clip(1)
    masks = [codes == code for code in np.unique(codes[found.live])]
    ones = [replace(found, live=found.live & m, seismic=found.seismic & m) for m in masks]
    return list(map(place, ones if len(ones) > 1 else [found]))


def _check_live(contents: Contents) -> None:
    if (contents.kinds == Kind.AUXILIARY).all():
        raise SeisfillError(
            f"{contents.name} has only auxiliary traces, by their identification codes. "
            "Give the code of its seismic traces with --trace-code."
        )
    if Kind.LIVE not in contents.kinds:
        cure = "Check the data" + " and --mask" * (not isinstance(contents, Scan))
        raise SeisfillError(
            f"{contents.name} has no live trace: each is dead or not finite. {cure}."
        )


def _is_one_gather(at: Positions) -> bool:
    ends = (at.sources, at.receivers, at.receivers - at.sources, at.midpoints.round(6))
    return any((places == places[0]).all() for places in ends)
