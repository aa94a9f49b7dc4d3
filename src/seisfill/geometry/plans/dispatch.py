"""From what the files say of one component, and what the user asks for, to a plan."""

from dataclasses import replace

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.grid import Geometry, distinct_points
from seisfill.geometry.options import GridFlags, TargetOptions
from seisfill.geometry.plans.gathers import design_gather
from seisfill.geometry.plans.plan import Design, Plan
from seisfill.geometry.plans.prestack import design_prestack
from seisfill.geometry.plans.targets import bin_centres, plan_list
from seisfill.geometry.stations.acquisition import Acquisition, screen
from seisfill.geometry.stations.pegs import OFF_THE_GRIDS
from seisfill.geometry.stations.placement import Placed, place_targets
from seisfill.traces import Positions


def plan_component(
    placed: Placed, flags: GridFlags, options: TargetOptions, listed: Acquisition | None = None
) -> tuple[Plan, Acquisition, Geometry | None]:
    """The plan, the acquisition less the duplicates that give way, and the grids, if any."""
    found, actual, rule = placed.acquisition, placed.positions, flags.duplicates
    design, repeats = placed.design, None
    if not (listed or options.bins):
        design, inside = _design(placed, flags, options), found
        if any(target.origin is not None for target in flags.targets):  # a grid that may crop
            inside = replace(found, live=found.live & (design.rows >= 0))
            if not inside.live.any():
                raise SeisfillError(OFF_THE_GRIDS)
        plan = design.completed(inside, actual, rule)
        repeats = plan.repeats
    elif rule:  # it applies to the traces in the very same place
        rows = distinct_points(actual.coordinates())[1]
        places = actual[np.unique(rows, return_index=True)[1]]
        repeats = Design("", rows, places, {}).completed(found, actual, rule).repeats
    if repeats is not None:
        found = replace(found, live=found.live.copy())
        found.live[repeats[1]] = False
    if listed:
        plan = plan_list("listed targets", found, actual, listed, place_targets(listed, placed))
    elif options.bins:
        bins = bin_centres(found, options, flags.bearing)
        at = Positions.of(bins.sources, bins.receivers)
        plan = plan_list("midpoint bins", found, actual, bins, at)
    plan = replace(plan, coordinates=placed.coordinates, repeats=repeats, stacked=rule == "stack")
    return plan, found, design.grids if design else None


def _design(placed: Placed, flags: GridFlags, options: TargetOptions) -> Design:
    if placed.design:
        if options.near_offsets:
            raise SeisfillError("--near-offsets needs the traces' coordinates. Give --targets.")
        return placed.design
    found = screen(placed.acquisition, flags.targets)
    if placed.kind == "prestack" or options.near_offsets:
        return design_prestack(found, placed.positions.depths, flags, options)
    target = flags.receiver if flags.receiver.spacing else flags.source
    return design_gather(placed.kind, found, target, options.densify)
