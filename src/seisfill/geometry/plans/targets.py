"""Wanted traces that the user lists, and how far any wanted trace lies from the recorded ones."""

from dataclasses import replace

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.grid import neighbours, place_in_group
from seisfill.geometry.nearest import MOST_HITS, Nearest, spacing
from seisfill.geometry.plans.plan import Plan
from seisfill.geometry.plans.restricting import EmptyAreaError
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.geometry.stations.placement import Placed, place
from seisfill.traces import Positions

_PASSED_ON = (  # from a list to the headers
    *("cdp", "inline", "crossline", "source-point", "offset"),
    *("source-elevation", "receiver-elevation", "source-depth"),
)
_UNIT_RATIOS = (0.3048, 1 / 0.3048, 0.1, 10, 0.01, 100, 0.001, 1000)
_OTHER_MAP = 10  # times the survey's extent
_BATCH = 50_000  # targets whose candidate traces are held at once


def place_targets(listed: Acquisition, survey: Placed) -> Positions:
    """Return where the listed traces lie, in the same terms as the survey's own."""
    at = Positions.of(listed.sources.copy(), listed.receivers.copy())
    if np.isnan(at.sources).any() or np.isnan(at.receivers).any():
        at = _with_other_end(at, survey)
    elif not (at.sources.any() or at.receivers.any()):
        at = place(listed).positions[np.arange(len(at))]
    if survey.positions.depths.any():
        heights = listed.numbers.get("receiver-elevation")
        if heights is None or np.isnan(heights).any():
            raise SeisfillError("Targets in a borehole need their receiver_elevation. Add it.")
        own = survey.acquisition.numbers["receiver-elevation"]
        at.depths[:] = own[0] + survey.positions.depths[0] - heights
    return at


def _with_other_end(at: Positions, survey: Placed) -> Positions:
    """Complete targets that give only a source or only a receiver, as one gather's may."""
    recorded = survey.positions[survey.acquisition.live]
    ends = {"source": at.sources, "receiver": at.receivers}
    for name, other in ("source", "receiver"), ("receiver", "source"):
        lacking, own = np.isnan(ends[name]), getattr(recorded, f"{name}s")
        if not lacking.any():
            continue
        if not recorded.offsets.any():
            ends[name][lacking] = ends[other][lacking]
        elif (own == own[0]).all():
            ends[name][lacking] = own[0]
        elif survey.kind == "midpoint gather":
            ends[name][lacking] = 2 * recorded.midpoints.mean() - ends[other][lacking]
        else:
            raise SeisfillError(
                f"The input has several {name}s, so each target must name its own. Add the "
                f"columns {name}_x and {name}_y to --targets."
            )
    return at


def plan_list(
    layout: str, found: Acquisition, actual: Positions, listed: Acquisition, wanted: Positions
) -> Plan:
    """Plan exactly the `wanted` traces. One that lies where a trace with samples does is that one.

    `found` and `actual` describe the input's traces, and `listed` gives the wanted ones' numbers.
    """
    live = np.flatnonzero(found.live | found.damaged)
    recorded = actual[live]
    nearest = Nearest(recorded)
    # Rounding may part two statements of one position, but never by much of a station interval.
    step = spacing(nearest.tree) or nearest.extent or 1
    reach = np.clip(max(found.resolution, listed.resolution), 0.002 * step, 0.1 * step)

    distance = nearest(wanted)
    origins, hit = np.full(len(wanted), -1), np.flatnonzero(distance < reach)
    for rows in np.array_split(hit, 1 + len(hit) // _BATCH):
        near = nearest.within(wanted[rows], reach, MOST_HITS)
        # Among repeated shots, the record number tells which is meant.
        named = (near >= 0) & (found.records[live[near]] == listed.records[rows, None])
        origins[rows] = live[near[np.arange(len(rows)), named.argmax(axis=1)]]

    records, channels = listed.records, listed.channels
    if not records.any():
        records = _record_numbers(wanted.sources, recorded.sources, found.records[live], reach)
    if not channels.any():  # a place in the record, beyond the channels that it already has
        channels = place_in_group(records, np.arange(len(records)))
        channels += int(found.channels.max()) * np.isin(records, records[hit])
        channels[hit] = found.channels[origins[hit]]
    numbers = {name: listed.numbers[name] for name in _PASSED_ON if name in listed.numbers}
    numbers |= {"record": records, "channel": channels, "distance": distance * (origins < 0)}
    is_recorded = (origins >= 0) & found.live[origins]
    return Plan(layout, wanted, origins, is_recorded, numbers).at_true_positions(actual)


def with_distances(plan: Plan, recorded: Positions, most: float | None = None) -> Plan:
    """Add each row's distance from a recorded trace to a plan, and drop the rows beyond `most`."""
    new = ~plan.recorded
    if (distance := plan.numbers.get("distance")) is None:
        distance = np.zeros(len(plan), np.float32)
        distance[new] = Nearest(recorded)(plan.positions[new]) if new.any() else 0
    keeps_bins = plan.bins is not None and plan.recorded.any()  # which is worth writing
    if most and new.any() and not keeps_bins and (least := distance[new].min()) > most:
        error = SeisfillError if plan.recorded.any() else EmptyAreaError
        raise error(
            f"--max-distance {most:g} drops every new trace: none lies nearer than {least:.4g} to "
            "a recorded one. Raise it."
        )
    plan = replace(plan, numbers={**plan.numbers, "distance": distance})
    return _recounted(plan[distance <= most]) if most else plan


def _recounted(plan: Plan) -> Plan:
    """Give the bins of a plan the folds and the trace numbers of the rows that are left in them."""
    if not plan.bins:
        return plan
    _, bins, folds = np.unique(plan.numbers["cdp"], return_inverse=True, return_counts=True)
    counts = {"bin-fold": folds[bins], "cdp-trace": place_in_group(bins, plan.numbers["cdp-trace"])}
    return replace(plan, numbers={**plan.numbers, **counts})


def check_same_map(recorded: Positions, wanted: Positions) -> None:
    """Refuse targets that mostly lie far from the survey, or would fit it in another unit."""
    some, nearest = (
        wanted[:: 1 + len(wanted) // 1000],
        Nearest(recorded[:: 1 + len(recorded) // _BATCH]),
    )
    extent, apart = nearest.extent, float(np.median(nearest(some)))
    if apart <= 0.2 * extent:
        return
    cause = "on another map" if apart > _OTHER_MAP * extent else None
    for ratio in _UNIT_RATIOS:
        scaled = replace(some, sources=some.sources * ratio, receivers=some.receivers * ratio)
        spans = np.linalg.norm(np.ptp(scaled.coordinates(), axis=0)) > 0.3 * extent
        if (cause or spans) and np.median(nearest(scaled)) < 0.05 * extent:
            cause = f"in another unit: multiplied by {ratio:.5g} they would fit"
            break
    if cause:
        there, here = (at.midpoints.mean() for at in (some, recorded))
        raise SeisfillError(
            f"The targets lie around ({there.real:.8g}, {there.imag:.8g}) and the survey around "
            f"({here.real:.8g}, {here.imag:.8g}), so they seem to be {cause}. Give --targets in "
            "the survey's own coordinates and unit."
        )


def _record_numbers(
    sources: np.ndarray, shots: np.ndarray, numbers: np.ndarray, reach: float
) -> np.ndarray:
    """Number the wanted `sources`, given the recorded `shots` and their `numbers`.

    A recorded shot keeps its number. New ones count on from the highest, in their order.
    """
    highest = int(numbers.max())
    shots, first = np.unique(shots, return_index=True)
    places, listed_at, which = np.unique(sources, return_index=True, return_inverse=True)
    apart, shot = (found[:, 0] for found in neighbours(shots, places))
    records, new = numbers[first[shot]].astype(np.int64), apart >= reach
    records[new] = highest + 1 + np.argsort(np.argsort(listed_at[new]))
    return records[which]
