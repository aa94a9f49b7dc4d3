"""A survey's recorded traces, and the plan of the traces that are wanted from them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.binned import Binned, find_grids
from seisfill.geometry.grids.grid import Geometry
from seisfill.geometry.options import AS_SHOT, GridFlags, Target, TargetOptions
from seisfill.geometry.plans.dispatch import plan_component
from seisfill.geometry.plans.plan import Plan, interleaved
from seisfill.geometry.plans.targets import with_distances
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.io.alignment import Alignment, find_alignment
from seisfill.io.components import place_components
from seisfill.io.contents import Contents, open_contents
from seisfill.io.lists.targets import read_targets
from seisfill.io.options import NO_OVERRIDES, ReadOptions
from seisfill.io.samples import Kind
from seisfill.traces import Traces


@dataclass(frozen=True, eq=False)
class Part:
    """One component of a survey, which is fitted and filled by itself."""

    recorded: Traces
    rows: np.ndarray  # of the plan
    acquisition: Acquisition  # of all input traces, with only this component's counting
    grids: Geometry | None  # if the plan was made on them


class Survey:
    """An input together with the plan of its output.

    Attributes:
        parts: The components, each with the recorded traces that it draws on.
        missing: Which rows of the plan are to be made whole. The other rows that are not recorded
            are incomplete traces, of which only the bad samples are.
        alignment: How statics or mixed delays are taken out of the recorded traces, if they are.
        sample_count: The length of the traces to be made, which an alignment makes longer than
            the input's. `delay` is the time of their first sample.
        listed: Whether the user chose the wanted traces, rather than the layout showing them.
    """

    def __init__(
        self, contents: Contents, wanted: TargetOptions = AS_SHOT, *, distances: bool = False
    ) -> None:
        """Plan the output. A description can do without the new traces' `distances`."""
        components, options = place_components(contents, wanted.densify), contents.options
        self.contents, self.paths, self._wanted = contents, contents.paths, wanted
        self.sample_count, self.delay, self.dt = contents.sample_count, contents.delay(), math.nan
        with suppress(SeisfillError):  # only filling needs it
            self.dt = contents.dt()
        unit = contents.unit()
        self.unit = "cells" if any(placed.counted for placed in components) else unit
        self.listed = bool(wanted.targets or wanted.bins)
        source = Target.parse(options.source_spacing, options.source_grid)
        receiver = Target.parse(options.receiver_spacing, options.receiver_grid)
        flags = GridFlags(source, receiver, options.bearing, options.duplicates)
        targets = read_targets(wanted.targets, contents) if wanted.targets else None

        plans, self.parts = [], []
        for placed in components:
            found = placed.acquisition
            found = replace(found, damaged=contents.incomplete & found.seismic & ~found.live)
            placed = replace(placed, acquisition=found)
            plan, acquisition, grids = plan_component(placed, flags, wanted, targets)
            live, store = np.flatnonzero(acquisition.live), plan.samples(contents.store)
            recorded = Traces(placed.positions[live], store, live, self.dt, self.delay)
            if distances or wanted.max_distance:
                plan = with_distances(plan, recorded.positions, wanted.max_distance)
            plans.append(plan)
            self.parts.append(Part(recorded, np.arange(len(plan)), acquisition, grids))
        self.alignment: Alignment | None = None
        if contents.timing and not math.isnan(self.dt):
            plans = self._align(plans)
        plan = plans[0] if len(plans) == 1 else self._interleave(plans)

        is_incomplete = (plan.origins >= 0) & contents.incomplete[plan.origins]
        self.missing = ~plan.recorded & ~is_incomplete
        self.missing_share = float(np.mean(self.missing))
        self.plan = replace(
            plan, recorded=plan.recorded & ~is_incomplete, carried=self._carried(plan)
        )

    def _align(self, plans: list[Plan]) -> list[Plan]:
        """Put every component on one time axis, if the headers' times call for that."""
        self.alignment = alignment = find_alignment(self.contents, self.parts[0].recorded)
        if alignment is None:
            return plans
        self.sample_count, self.delay = alignment.sample_count, alignment.delay
        for k, part in enumerate(self.parts):
            store = alignment.store(part.recorded.store)
            recorded = replace(part.recorded, store=store, delay=self.delay)
            self.parts[k] = replace(part, recorded=recorded)
        return [
            alignment.planned(p, part.recorded) for p, part in zip(plans, self.parts, strict=True)
        ]

    def _interleave(self, plans: list[Plan]) -> Plan:
        """Join the components' plans, and tell each part its rows."""
        parts = self.parts
        codes = [
            part.acquisition.numbers["trace-code"][part.recorded.stored_as[0]] for part in parts
        ]
        plan, rows = interleaved(plans, codes)
        self.parts = [replace(part, rows=own) for part, own in zip(parts, rows, strict=True)]
        return plan

    def _carried(self, plan: Plan) -> np.ndarray | None:
        """List the input traces that are in no row, unless the user's flags leave them out."""
        contents, options = self.contents, self.contents.options
        if self.listed or self._wanted.area or not contents.files:
            return None
        is_auxiliary = contents.kinds == Kind.AUXILIARY
        is_carried = contents.kinds != Kind.LIVE
        is_carried[plan.origins[plan.origins >= 0]] = False
        if options.trace_code is not None:
            is_carried &= ~is_auxiliary
        if options.source_grid or options.receiver_grid or options.duplicates:
            is_carried &= is_auxiliary  # a dead trace is off the grids, or is a duplicate
        return np.flatnonzero(is_carried)

    def binned(self, part: Part) -> Binned:
        """Move a part's traces to the nodes of its grids, which are sought if it has none."""
        wanted, new = self.plan.positions[part.rows], ~self.plan.recorded[part.rows]
        grids = part.grids or find_grids(part.recorded.positions, wanted[new])
        return Binned(grids, part.recorded, wanted, new)

    @property
    def rolls(self) -> bool:
        """Whether a survey on grids has fewer traces than every source into every receiver."""
        grids, rows = self.parts[0].grids, self.parts[0].rows
        return grids is not None and not self.listed and len(rows) < math.prod(grids.shape)

    def counts(self) -> dict[str, int]:
        """Count the input traces that are not plain recorded ones, by cause."""
        contents, plan = self.contents, self.plan
        kinds = np.bincount(contents.kinds, minlength=len(Kind)).tolist()
        drawn_on = sum(len(part.recorded) for part in self.parts)
        held = np.sum(contents.kinds[plan.origins[plan.origins >= 0]] == Kind.LIVE)
        return {
            "dead": kinds[Kind.DEAD] if contents.files else 0,
            "not_finite": int(np.sum((contents.kinds == Kind.NOT_FINITE) & ~contents.incomplete)),
            "incomplete": int(contents.incomplete.sum()),
            "auxiliary": kinds[Kind.AUXILIARY],
            "duplicate": kinds[Kind.LIVE] - drawn_on,
            "off_grid": 0 if self.listed or self._wanted.area else drawn_on - int(held),
        }


def open_survey(
    paths: Sequence[Path],
    reading: ReadOptions = NO_OVERRIDES,
    wanted: TargetOptions = AS_SHOT,
) -> Survey:
    """Scan one file, several or a folder of them, and plan the output."""
    contents = open_contents(paths, reading)
    contents.dt()  # refuses a survey that has none, before the work of planning
    return Survey(contents, wanted, distances=True)
