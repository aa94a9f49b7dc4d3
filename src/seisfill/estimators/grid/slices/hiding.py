"""Hiding recorded traces of a slice, so that their gaps are like the real ones.

`seisfill.holdout` makes the choice, from positions. This module turns masks into positions for it.
Every mask here has the slice's axes, and is broadcast to its shape.
"""

import numpy as np

from seisfill.geometry.grids.binned import grids_of_array
from seisfill.holdout import hold_out
from seisfill.lowrank.problem import Problem
from seisfill.traces import Positions

_LEAST_LINES = 4  # recorded grid lines, for one to be spared
_MOST_TRACES = 100_000  # to choose single traces among; a large slice offers those near its gaps


def lost_stations(mask: np.ndarray, gaps: np.ndarray) -> dict[str, tuple[int, ...]]:
    """Say whether whole "shots", whole "receivers" or both make up over a third of the gaps. Each
    answer comes with the axes along which such a station's gather runs."""
    mask, gaps = np.broadcast_arrays(mask, gaps)
    axes, half = tuple(range(mask.ndim)), mask.ndim // 2
    return {
        kind: gather
        for kind, gather in (("shots", axes[half:]), ("receivers", axes[:half]))
        if np.count_nonzero(gaps & ~mask.any(gather, keepdims=True)) > np.count_nonzero(gaps) / 3
    }


def hidden_traces(problem: Problem, gaps: np.ndarray, seed: int) -> np.ndarray:
    """Return a mask of recorded traces to hide. It depends on the masks and the seed alone."""
    kinds = lost_stations(problem.mask, gaps)
    if not kinds:
        return _hidden_single_traces(problem, gaps, seed)
    hidden = np.zeros(1, bool)
    for gather in kinds.values():
        grid = [1 if axis in gather else length for axis, length in enumerate(problem.shape)]
        live = np.broadcast_to(problem.mask.any(gather, keepdims=True), grid)
        lost = np.broadcast_to(gaps.any(gather, keepdims=True), grid) & ~live
        hidden = hidden | _hidden_stations(live, lost, seed)
    return hidden & problem.mask


def _hidden_stations(live: np.ndarray, lost: np.ndarray, seed: int) -> np.ndarray:
    """Choose among the live sources, or receivers. Where most of the lost ones make up whole grid
    lines, whole lines are hidden."""
    axes = [axis for axis, length in enumerate(live.shape) if length > 1]
    for axis in axes:
        lines, lost_lines = live.max(axis, keepdims=True), lost.max(axis, keepdims=True)
        if (lost & ~lines).sum() > lost.sum() / 2 and lines.sum() >= _LEAST_LINES:
            return _hidden_stations(lines, lost_lines & ~lines, seed)

    def as_stack(stations: np.ndarray) -> Positions:
        """A station stands for its whole gather, as a stacked trace does."""
        places = np.argwhere(stations)[:, axes] @ np.array([1, 1j])[: len(axes)]
        return Positions.of(places, places)

    hidden = np.zeros(live.shape, bool)
    hidden[live] = hold_out(as_stack(live), as_stack(lost), seed).mask
    return hidden


def _hidden_single_traces(problem: Problem, gaps: np.ndarray, seed: int) -> np.ndarray:
    """Choose among the traces themselves, for gaps such as dead channels or a missing block."""
    recorded = np.flatnonzero(np.broadcast_to(problem.mask, problem.shape))
    wanted = np.flatnonzero(np.broadcast_to(gaps, problem.shape))
    if len(recorded) > _MOST_TRACES:
        middle = recorded.searchsorted(wanted[len(wanted) // 2]) if len(wanted) else 0
        first = np.clip(middle - _MOST_TRACES // 2, 0, len(recorded) - _MOST_TRACES)
        recorded = recorded[first : first + _MOST_TRACES]
        wanted = wanted[(wanted > recorded[0]) & (wanted < recorded[-1])]
    grids = grids_of_array(problem.shape, problem.spacing)
    sources, receivers = grids.source.positions(), grids.receiver.positions()

    def positions(cells: np.ndarray) -> Positions:
        source, receiver = grids.stations(cells)
        return Positions.of(sources[source], receivers[receiver])

    hidden = np.zeros(problem.shape, bool)
    hidden.flat[recorded] = hold_out(positions(recorded), positions(wanted), seed).mask
    return hidden
