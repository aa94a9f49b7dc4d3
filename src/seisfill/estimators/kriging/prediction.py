"""Kriging blocks of targets with what was learnt."""

from dataclasses import dataclass

import numpy as np

from seisfill.estimators.kriging.lanes import HALF, WIDTH
from seisfill.estimators.kriging.learning import Kernels
from seisfill.estimators.kriging.neighbours import OFFSET, Blocks
from seisfill.estimators.kriging.patches import Patches, Table
from seisfill.estimators.kriging.site_terms import Witnesses
from seisfill.estimators.kriging.statics import Sizes
from seisfill.estimators.kriging.systems import NOTHING, solve_neighbourhoods
from seisfill.estimators.kriging.waveform import Waveform
from seisfill.geometry.canonical import Frame
from seisfill.traces import Positions

# A cell is left silent if its share of its window, plus so many times its share of the trace, is
# this far below the error. Judged by the window alone, wave-equation nodes lost 5 dB.
_LOUD, _NEGLECTED = 30, 0.02
# Cells whose share equals the error get so many neighbours, and others by this power of theirs.
# Twelve surveys and lines took a third less time than with all neighbours, and lost about 0.1 dB.
_DEPTH, _DEEPENING = 42, 0.25
_LARGEST_ERROR = 0.03  # noise swells it past that of the loud cells; with 0.1, land lost 0.2 dB


@dataclass(frozen=True, eq=False)
class Parameters:
    frame: Frame
    waveform: Waveform
    has_statics: bool
    sizes: Sizes
    site_terms: float  # the share of them to apply
    kernels: Kernels
    typical: np.ndarray  # their parameters in a typical cell
    error: float  # the mean share of a hidden trace's cell that was not predicted


@dataclass(frozen=True, eq=False)
class Tile:
    """Some targets, and which of a model's traces each block of them draws on."""

    positions: Positions
    targets: Table
    neighbours: Table
    blocks: list[Blocks]
    members: int  # frequencies that share their weights
    gaps: np.ndarray
    witnesses: Witnesses | None


def krige_blocks(
    learnt: Parameters, samples: np.ndarray, tile: Tile, blocks: Blocks
) -> tuple[np.ndarray, np.ndarray]:
    (count, known), size = blocks.neighbours.shape, blocks.targets.shape[1]
    targets, real = tile.targets.take(blocks.targets), blocks.real
    reference = targets.points[..., OFFSET].mean(axis=1, where=real)
    table = tile.neighbours.take(blocks.neighbours).beside(targets)
    patches = Patches(learnt.waveform, samples, blocks.neighbours, table, known, reference)
    chosen, depths = _worth_solving(patches.energy, learnt.error, tile.members)
    live = WIDTH * np.count_nonzero(depths, axis=1)
    conjugates = patches.gather(chosen, sizes := patches.sizes(chosen), known)
    waves, features = patches.describe(chosen, sizes, conjugates, live)
    values = np.zeros((count, chosen.shape[1], size, 2, chosen.shape[2]), np.float32)
    unexplained = np.zeros((count, size + -size % 4, HALF), np.float32)
    theta, counts = learnt.kernels.parameters(features), np.column_stack([blocks.counts, live])
    given = table.points, table.sites, blocks.counts, depths.clip(max=known), theta, waves
    solve_neighbourhoods(*given, conjugates, values, unexplained, NOTHING)
    traces = patches.traces(values, chosen, sizes, counts, samples.shape[1])
    energies = np.square(sizes[:, :HALF]).repeat(blocks.counts, axis=0)
    return traces, np.average(unexplained[:, :size][real], 1, energies).clip(0, 1)


def _worth_solving(energy: np.ndarray, error: float, members: int) -> tuple[np.ndarray, np.ndarray]:
    """Each patch's bands of cells, the weightiest first; and how many neighbours each set of them
    is worth, which may be none.

    The bands are (patches, members, bands). The middle frequency comes first, and sets the weights.
    """
    count, windows, frequencies = energy.shape
    steps = np.roll(np.arange(members), -(members // 2))[:, None, None]
    bands = (steps + np.arange(0, frequencies, members)).clip(max=frequencies - 1)
    bands = (bands + frequencies * np.arange(windows)[:, None]).reshape(members, -1)
    by_window = energy.sum(axis=2, keepdims=True)
    whole = by_window.sum(axis=1, keepdims=True)
    shares = energy * (1 / (by_window + 1e-5 * whole) + _LOUD / whole)
    worth = shares.reshape(count, -1)[:, bands].sum(axis=1) / min(error, _LARGEST_ERROR)
    sets = np.maximum(-(-(worth > _NEGLECTED).sum(axis=1) // WIDTH), 1)
    # The last set is filled up with the least band: a repeat of any other would overwrite it.
    order = np.argsort(-worth, kind="stable").take(range(WIDTH * sets.max()), 1, mode="clip")
    worth = np.take_along_axis(worth, order, 1).reshape(count, -1, WIDTH).mean(axis=2) / members
    depths = np.ceil(_DEPTH * worth**_DEEPENING).astype(int)
    depths *= np.arange(sets.max()) < sets[:, None]
    return np.ascontiguousarray(bands[:, order].swapaxes(0, 1)), depths


def carry_mutes(samples: np.ndarray, tile: Tile, new: np.ndarray) -> None:
    """Silence the start and the end of each new trace as far as its neighbours' are silent."""
    for known, made in ((samples, new), (samples[:, ::-1], new[:, ::-1])):
        if known[:, 0].all():
            continue
        mutes = (known != 0).argmax(axis=1)
        for targets, _, rows in tile.blocks:
            near, wanted = tile.neighbours.points[rows, :3], tile.targets.points[targets, :3]
            offsets = near[..., OFFSET] - near[..., OFFSET].mean(axis=1, keepdims=True)
            slope = np.vecdot(offsets, mutes[rows]) / (np.vecdot(offsets, offsets) + 1e-9)
            apart = wanted[:, :, None] - near[:, None]
            weights = (np.square(apart) @ [0.1, 0.1, 1] + 1e-6) ** -2
            votes = mutes[rows][:, None] + slope[:, None, None] * apart[..., OFFSET]
            ends = np.rint(np.average(votes, axis=2, weights=weights)).ravel()
            made[targets.ravel()] *= np.arange(new.shape[1]) >= ends[:, None]
