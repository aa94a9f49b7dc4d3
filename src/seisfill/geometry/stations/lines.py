"""The lines that stations were laid along, straight or winding.

Each station takes the direction in which most of its neighbours lie. Stations that point at one
another are linked, and the chains joined across gaps. What stays unlinked was skidded. Only ratios
of distances matter, so no map or unit is preferred.
"""

import numpy as np
import scipy

from seisfill.geometry.grids.grid import long_axis, neighbours, unit

_NEIGHBOURS = 24
_SHORTEST = 7  # stations in a chain; well-spread random points reach 5


def find_lines(points: np.ndarray, usual: float) -> list[np.ndarray]:
    """Return the indices of each line's points, in order along it; none if few lie on lines.

    `usual` is the distance from a point to its nearest neighbour.
    """
    straight = points / long_axis(points - points.mean())
    steps = np.diff(straight[order := np.argsort(straight.real)])
    if np.mean(np.abs(steps.imag) < 0.3 * steps.real) > 0.95:  # in single file, whatever the gaps
        return [order]
    near = neighbours(points, points, _NEIGHBOURS + 1)[1][:, 1:]
    chords = points[near] - points[:, None]
    widths = 0.1 * usual + 0.04 * np.abs(chords)
    nearness = 1 / (2 + np.abs(chords) / usual)  # a road may bend away further on
    votes = np.zeros((2, *chords.shape))
    for k, chord in enumerate(chords.T):
        aligned = np.exp(-0.5 * ((chords / unit(chord[:, None])).imag / widths) ** 2)
        votes[:, :, k] = (aligned * nearness).sum(axis=1), aligned.sum(axis=1)
    best = votes[0].round(4).argmax(axis=1)
    axes = unit(chords[np.arange(len(points)), best])

    chains = _join(points, list(np.arange(len(points))[:, None]), usual, axes)
    # Random points fall into chains too, but into short ones, and few line up with any one.
    if max(_typical(chains), np.median(votes[1].max(axis=1))) < min(_SHORTEST, len(points) / 3):
        return []
    for share in (0, 0.25):
        least = max(min(3, _typical(chains)), share * _typical(chains))
        chains = _join(points, [chain for chain in chains if len(chain) >= least], usual)

    # Skidded stations may line up beside their own line, which is longer and fuller.
    weights = np.zeros(len(points))
    for chain in chains:
        weights[chain] = len(chain) ** 2 / (usual + np.abs(np.diff(points[chain])).sum())
    beside = (weights[near] * (np.abs(chords) < 2 * usual)).max(axis=1)
    return [chain for chain in chains if np.median(beside[chain]) < 4 * weights[chain[0]]]


def _typical(chains: list[np.ndarray]) -> float:
    """Return the length of the chain that the median point is in."""
    sizes = list(map(len, chains))
    return float(np.median(np.repeat(sizes, sizes)))


def _join(
    points: np.ndarray, chains: list[np.ndarray], usual: float, axes: np.ndarray | None = None
) -> list[np.ndarray]:
    """Make longer chains by linking the ends that face each other, the closest first.

    Chain c has the ends 2c and 2c + 1. If `axes` is given, each chain is a lone point with that
    direction, and links must line up well. Longer chains may also meet at a corner.
    """
    ends = points[[chain[k] for chain in chains for k in (0, -1)]]
    if axes is None:
        inner = points[[at for c in chains for at in (c[:4][-1], c[-4:][0])]]
        outward, slack, bend = unit(ends - inner), usual, 0.35
        reach = 1.5 * usual * np.repeat(list(map(len, chains)), 2)
    else:
        outward, slack, bend = np.outer(axes, [-1, 1]).ravel(), 0.5 * usual, 0.2
        reach = np.full(len(ends), 2.75 * usual)
    near = neighbours(ends, ends, 2 * _NEIGHBOURS)[1]
    one, two = np.repeat(np.arange(len(ends)), near.shape[1]), near.ravel()
    chord = ends[two] - ends[one]
    leaving, arriving = chord / outward[one], -chord / outward[two]
    aside, length = np.maximum(abs(leaving.imag), abs(arriving.imag)), np.abs(chord)
    leeway = np.minimum(bend * length, 2 * usual + 0.03 * length)
    facing = (leaving.real > 0) & (arriving.real > 0) & (aside < slack + leeway)
    pairs = np.flatnonzero(facing & (length < reach[one] + reach[two]))
    pairs = pairs[np.argsort(np.hypot(length, 2.5 * aside)[pairs], kind="stable")]

    partner, joined = [-1] * len(ends), scipy.cluster.hierarchy.DisjointSet(range(len(chains)))
    for a, b in zip(one[pairs].tolist(), two[pairs].tolist(), strict=True):
        if partner[a] < 0 and partner[b] < 0 and joined.merge(a // 2, b // 2):
            partner[a], partner[b] = b, a
    longer, finishes = [], set()
    for end in range(len(ends)):
        if partner[end] < 0 and end not in finishes:
            pieces = []
            while end >= 0:
                pieces.append(chains[end // 2][:: -1 if end % 2 else 1])
                finishes.add(end ^ 1)
                end = partner[end ^ 1]
            longer.append(np.concatenate(pieces))
    return longer
