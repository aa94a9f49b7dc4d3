"""From what the files say of one component, and what the user asks for, to a plan."""

from dataclasses import replace

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.bins.binning import plan_bins
from seisfill.geometry.grids.grid import Geometry, distinct_points
from seisfill.geometry.options import GridFlags, TargetOptions
from seisfill.geometry.plans.binned_gathers import design_binned_gathers
from seisfill.geometry.plans.gathers import design_gather
from seisfill.geometry.plans.plan import Design, Plan
from seisfill.geometry.plans.prestack import design_prestack
from seisfill.geometry.plans.restricting import inside_area, within_area
from seisfill.geometry.plans.targets import check_same_map, place_targets, plan_list
from seisfill.geometry.stations.acquisition import Acquisition, screen
from seisfill.geometry.stations.pegs import OFF_THE_GRIDS
from seisfill.geometry.stations.placement import BINNED_GATHERS, Placed
from seisfill.traces import Positions


def plan_component(
    placed: Placed, flags: GridFlags, options: TargetOptions, listed: Acquisition | None = None
) -> tuple[Plan, Acquisition, Geometry | None]:
    """Plan the output for one component: the `listed` targets, bins, or the survey as designed.

    Returns the plan; the acquisition, in which duplicates that gave way are no longer live; and
    the station grids, if there are any.
    """
    found, actual, rule = placed.acquisition, placed.positions, flags.duplicates
    design = placed.design
    if listed or options.bins:
        repeats = _exact_repeats(found, actual, rule) if rule else None
        found = _without(found, repeats)
        if listed:
            wanted = place_targets(listed, placed)
            # With --area the input may be just a piece of the survey that the list is for.
            local = inside_area(wanted.midpoints, options.area) if options.area else slice(None)
            check_same_map(actual[found.live], wanted[local])
            plan = plan_list("listed targets", found, actual, listed, wanted)
        else:
            plan = plan_bins(screen(found, flags.targets), actual, options, flags.bearing)
    else:
        design = _design(placed, flags, options)
        plan = design.completed(_cropped(found, design, flags), actual, rule)
        repeats = plan.repeats
        found = _without(found, repeats)
    if options.area and not options.bins:  # bins are chosen by their centres, before being filled
        plan = within_area(plan, options.area)
    plan = replace(plan, coordinates=placed.coordinates, repeats=repeats, stacked=rule == "stack")
    return plan, found, design.grids if design else None


def _design(placed: Placed, flags: GridFlags, options: TargetOptions) -> Design:
    """Work out the survey as it was meant to be, with whatever the flags add to it."""
    has_spreads = placed.kind in ("prestack", "shot gather") and not placed.counted
    if options.spread_flag and not has_spreads:
        raise SeisfillError(
            f"{options.spread_flag} needs shot records with the coordinates of their sources and "
            "receivers. Give --densify or --targets."
        )
    if placed.design:
        return placed.design
    found = screen(placed.acquisition, flags.targets)
    if placed.kind == "prestack" or options.spread_flag:
        return design_prestack(found, placed.positions.depths, flags, options)
    target = flags.receiver if flags.receiver.spacing else flags.source
    if placed.kind == BINNED_GATHERS:
        return design_binned_gathers(found, target, options.densify)
    return design_gather(placed.kind, found, target, options.densify)


def _cropped(found: Acquisition, design: Design, flags: GridFlags) -> Acquisition:
    """Leave out the traces beyond a grid whose extent the user has fixed."""
    if all(target.origin is None for target in flags.targets):
        return found
    inside = found.live & (design.rows >= 0)
    if not inside.any():
        raise SeisfillError(OFF_THE_GRIDS)
    return replace(found, live=inside)


def _exact_repeats(found: Acquisition, actual: Positions, rule: str) -> np.ndarray | None:
    """Apply `--duplicates` where there are no cells, to the traces in the very same place."""
    rows = distinct_points(actual.coordinates())[1]
    places = actual[np.unique(rows, return_index=True)[1]]
    return Design("", rows, places, {}).completed(found, actual, rule).repeats


def _without(found: Acquisition, repeats: np.ndarray | None) -> Acquisition:
    """Return the acquisition with the traces that gave way to others no longer live."""
    if repeats is None:
        return found
    live = found.live.copy()
    live[repeats[1]] = False
    return replace(found, live=live)
