"""The training set: hidden traces with their kriging systems, in a few cells each."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.conditioning_data import ConditioningData
from seisfill.estimators.kriging.covariance import Systems, Term
from seisfill.estimators.kriging.hiding import Hidden, examples_per_trace
from seisfill.estimators.kriging.patches import Bands, Patches
from seisfill.estimators.kriging.transforms.transform import Transform
from seisfill.threads import in_parallel
from seisfill.traces import batches


class TrainingSet(NamedTuple):
    """One block for each example, whose only target is a hidden trace.

    Attributes:
        points, stations, data, wavenumbers: As in `covariance.Systems`.
        features: (examples, features, cells), the input of the hyperparameter network.
        truth: (examples, cells), the hidden trace.
    """

    points: np.ndarray
    stations: np.ndarray
    data: np.ndarray
    wavenumbers: np.ndarray
    features: np.ndarray
    truth: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "TrainingSet":
        return TrainingSet(*(column[rows] for column in self))

    @property
    def systems(self) -> Systems:
        """The kriging systems, in which every cell draws on all the neighbours."""
        counts = np.ones(len(self.truth), int), np.full(self.truth.shape, self.data.shape[2])
        return Systems(self.points, self.stations, self.data, self.wavenumbers, *counts)


def training_set(
    terms: Sequence[Term], transform: Transform, data: ConditioningData, hidden: Hidden
) -> TrainingSet:
    """Transform the hidden traces and their neighbours just as targets' blocks are transformed."""
    samples_each = hidden.rows.shape[1] * data.traces.sample_count // 2
    parts = map(hidden.take, batches(np.arange(len(hidden.rows)), samples_each))
    made = in_parallel(partial(_examples, terms, transform, data), parts)
    return TrainingSet(*map(np.concatenate, zip(*made, strict=True)))


def _examples(
    terms: Sequence[Term], transform: Transform, data: ConditioningData, hidden: Hidden
) -> TrainingSet:
    count, neighbours = len(hidden.rows), hidden.rows.shape[1] - 1
    used, local = np.unique(hidden.rows, return_inverse=True)
    own = data.table(data.positions[hidden.rows[:, -1]], hidden.ends)
    table = data.table(data.positions[used]).take(local[:, :-1])
    table = table.beside(own.take(np.arange(count)[:, None]))
    samples = data.traces.read(used) / np.float32(transform.amplitude)
    patches = Patches(transform, samples, local, table, neighbours, own.points)

    each = examples_per_trace(data.traces.sample_count)
    drawn = _draw_cells(patches.energy, hidden.draws, each * settings.CELLS_PER_EXAMPLE)
    bands = Bands(drawn[:, None], np.full(drawn.shape, neighbours))
    cells = patches.cells(bands)
    systems, features = patches.systems(terms, bands, cells[:, :, :-1], np.ones(count, int))

    def dealt(array: np.ndarray) -> np.ndarray:
        """Deal the cells of each trace, which run along the last axis, among its examples."""
        array = np.moveaxis(array.reshape(*array.shape[:-1], -1, each), -1, 1)
        return array.reshape(count * each, *array.shape[2:])

    geometry = (column.repeat(each, axis=0) for column in (systems.points, systems.stations))
    by_cell = systems.data, systems.wavenumbers, features, cells[:, 0, -1]
    return TrainingSet(*geometry, *map(dealt, by_cell))


def cell_chances(energy: np.ndarray) -> np.ndarray:
    """Return how much each cell counts, from its energy as (traces, windows, frequencies).

    Loud cells count for more, but a weak late window is not lost beside a loud one.
    """
    by_window = energy.sum(axis=2, keepdims=True)
    share = by_window / by_window.sum(axis=1, keepdims=True)
    return (energy / by_window) ** settings.CELL_POWER * share**settings.WINDOW_POWER


def _draw_cells(energy: np.ndarray, draws: np.ndarray, count: int) -> np.ndarray:
    """Draw cells from each block by their chances, evenly spread from one random number."""
    chance = np.cumsum(cell_chances(energy).reshape(len(draws), -1), axis=1)
    marks = (np.arange(count) + draws[:, None]) / count * chance[:, -1:]
    return np.array(list(map(np.searchsorted, chance, marks))).clip(max=chance.shape[1] - 1)
