"""Wanted traces that the user chooses: a list, or the centres of midpoint bins."""

from dataclasses import replace

import numpy as np
import scipy

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.grid import (
    as_xy,
    check_count,
    direction,
    long_axis,
    neighbours,
    place_in_group,
)
from seisfill.geometry.nearest import MOST_HITS, Nearest, spacing
from seisfill.geometry.options import TargetOptions
from seisfill.geometry.plans.plan import Plan
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.traces import Positions

_PASSED_ON = ("cdp", "inline", "crossline", "source-point")
_UNIT_RATIOS = (0.3048, 1 / 0.3048, 0.1, 10, 0.01, 100, 0.001, 1000)
_OTHER_MAP = 10  # times the survey's extent


def plan_list(
    layout: str, found: Acquisition, actual: Positions, listed: Acquisition, wanted: Positions
) -> Plan:
    """Exactly the `wanted` traces. One that lies where a live trace does is that trace."""
    live = np.flatnonzero(found.live)
    recorded = actual[live]
    nearest = Nearest(recorded)
    _check_same_map(nearest, recorded, wanted)
    # Rounding may part two statements of one position, but never by much of a station interval.
    step = spacing(nearest.tree) or nearest.extent or 1
    reach = np.clip(max(found.resolution, listed.resolution), 0.002 * step, 0.1 * step)

    distance = nearest(wanted)
    origins, hit = np.full(len(wanted), -1), np.flatnonzero(distance < reach)
    for rows in np.array_split(hit, 1 + len(hit) // 50_000):
        near = nearest.within(wanted[rows], reach, MOST_HITS)
        # Among repeated hits, the numbers tell which is meant.
        named = (near >= 0) & (found.records[live[near]] == listed.records[rows, None])
        origins[rows] = live[near[np.arange(len(rows)), named.argmax(axis=1)]]

    records, channels = listed.records, listed.channels
    if not records.any():
        records = _records(wanted.sources, recorded.sources, found.records[live], reach)
    if not channels.any():  # a place in the record, beyond the channels that it already has
        channels = place_in_group(records, np.arange(len(records)))
        channels += int(found.channels.max()) * np.isin(records, records[hit])
        channels[hit] = found.channels[origins[hit]]
    numbers = {name: listed.numbers[name] for name in _PASSED_ON if name in listed.numbers}
    numbers |= {"record": records, "channel": channels, "distance": distance * (origins < 0)}
    return Plan(layout, wanted, origins, origins >= 0, numbers).at_true_positions(actual)


def with_distances(plan: Plan, recorded: Positions, most: float | None = None) -> Plan:
    """The plan with each row's distance from a recorded trace, less the rows beyond `most`."""
    new = ~plan.recorded
    if (distance := plan.numbers.get("distance")) is None:
        distance = np.zeros(len(plan), np.float32)
        distance[new] = Nearest(recorded)(plan.positions[new]) if new.any() else 0
    if most and new.any() and (least := distance[new].min()) > most:
        raise SeisfillError(
            f"--max-distance {most:g} drops every new trace: none lies nearer than {least:.4g} to "
            "a recorded one. Raise it."
        )
    plan = replace(plan, numbers={**plan.numbers, "distance": distance})
    return plan[distance <= most] if most else plan


def _check_same_map(nearest: Nearest, recorded: Positions, wanted: Positions) -> None:
    some = wanted[:: 1 + len(wanted) // 1000]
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


def _records(
    sources: np.ndarray, shots: np.ndarray, numbers: np.ndarray, reach: float
) -> np.ndarray:
    """A recorded shot keeps its number. New ones count on from the highest, in their order."""
    highest = int(numbers.max())
    shots, first = np.unique(shots, return_index=True)
    places, listed_at, which = np.unique(sources, return_index=True, return_inverse=True)
    apart, shot = (found[:, 0] for found in neighbours(shots, places))
    records, new = numbers[first[shot]].astype(np.int64), apart >= reach
    records[new] = highest + 1 + np.argsort(np.argsort(listed_at[new]))
    return records[which]


def bin_centres(found: Acquisition, options: TargetOptions, bearing: float | None) -> Acquisition:
    """Bin after bin, over all that the recorded midpoints cover or enclose."""
    recorded = Positions.of(found.sources, found.receivers)[found.live]
    numbers = np.array([found.records, found.channels])[:, found.live]
    axis = _inline(recorded, numbers) if bearing is None else direction(bearing)
    centre = recorded.midpoints.mean()
    midpoints = as_xy((recorded.midpoints - centre) / axis)
    size = np.resize(np.array(options.bins, float), 2)
    length, width = np.ptp(midpoints, axis=0)
    binned = np.array([True, width >= 0.05 * length or len(options.bins or ()) == 2])  # by axis
    # Where the midpoints already cluster, the bins are centred on the clusters.
    phasors = np.exp(2j * np.pi * midpoints / size).mean(axis=0)
    origin = np.angle(phasors) / (2 * np.pi) * size * (binned & (np.abs(phasors) > 0.1))
    index = np.rint((midpoints - origin) / size) * binned
    first = index.min(axis=0)
    check_count(int(np.prod(np.ptp(index, axis=0) + 1)), len(recorded))
    covered = np.zeros(np.ptp(index, axis=0).astype(int)[::-1] + 1, bool)
    covered[tuple((index - first).astype(int).T[::-1])] = True
    closed = scipy.ndimage.binary_closing(np.pad(covered, 4), np.ones((3, 3)), iterations=3)
    inline, crossline = np.nonzero(scipy.ndimage.binary_fill_holes(closed)[4:-4, 4:-4])
    bins = centre + axis * ((origin + size * (first + np.c_[crossline, inline])) @ [1, 1j])

    offsets = axis * _offsets((recorded.receivers - recorded.sources) / axis, options)
    check_count(len(bins) * len(offsets), len(recorded))
    sources, receivers = (np.add.outer(bins, side * offsets / 2).ravel() for side in (-1, 1))
    if options.offset_classes:  # a sector holds both directions, so take the better recorded one
        nearest = Nearest(recorded)
        forth, back = Positions.of(sources, receivers), Positions.of(receivers, sources)
        swap = nearest(back) < 0.999 * nearest(forth)
        sources, receivers = np.where(swap, receivers, sources), np.where(swap, sources, receivers)
    named = {"inline": inline, "crossline": crossline, "cdp": inline * covered.shape[1] + crossline}
    named = {name: (1 + values).repeat(len(offsets)) for name, values in named.items()}
    classes = np.tile(1 + np.arange(len(offsets)), len(bins))
    return replace(Acquisition.of(sources, receivers, named["cdp"], classes), numbers=named)


def _inline(recorded: Positions, numbers: np.ndarray) -> complex:
    """The direction of the receiver lines or cables: that from one channel to the next."""
    order = np.lexsort(numbers[::-1])
    steps = np.diff(recorded.receivers[order])[np.diff(numbers[0, order]) == 0]
    if (steps := steps[steps != 0]).size:
        steps = steps[np.abs(steps) < 1.5 * np.median(np.abs(steps))]
    spread = recorded.midpoints - recorded.midpoints.mean()
    axis = long_axis(spread)
    if steps.size and (spread / axis).imag.std() > 0.1 * (spread / axis).real.std():
        axis = long_axis(steps)
    return axis if (steps / axis).real.sum() >= 0 else -axis


def _offsets(recorded: np.ndarray, options: TargetOptions) -> np.ndarray:
    """The centres of the classes that were recorded anywhere, as inline + i crossline."""
    if width := options.offset_classes:
        sector = np.pi / (count := options.azimuth_sectors or 1)
        sectors = np.rint(np.angle(recorded) / sector) % count
        classes = np.unique(np.abs(recorded) // width + 1j * sectors)
        centres = width * (classes.real + 0.5) * np.exp(1j * sector * classes.imag)
    else:
        size = np.resize(np.array(options.offset_tiles, float), 2)
        centres = as_xy(np.unique(np.rint(as_xy(recorded) / size) @ [1, 1j])) * size @ [1, 1j]
    if not (near := np.abs(centres) <= (options.max_offset or np.inf) * (1 + 1e-9)).any():
        raise SeisfillError("No offset class has its centre within --max-offset. Raise it.")
    return centres[near]
