"""The kriging systems of covariance.py, solved with vector instructions.

A survey has millions of small systems, and LAPACK would spend its time on overheads. So sixteen
frequency bands are solved side by side, one in each lane of a vector. Nothing outside this package
sees a lane, and nothing in it needs to change when the table of terms does.
"""

from collections.abc import Sequence

import numpy as np

from seisfill.estimators.kriging import compiling
from seisfill.estimators.kriging._simd.hermitian import solve_packed
from seisfill.estimators.kriging._simd.lanes import HALF, WIDTH
from seisfill.estimators.kriging._simd.systems import solve_systems
from seisfill.estimators.kriging.covariance import ENDS, Hyperparameters, Systems, Term

_NOTHING = np.zeros((0, 0, 0), np.float32)


def krige(
    terms: Sequence[Term], hyperparameters: Hyperparameters, systems: Systems
) -> tuple[np.ndarray, np.ndarray]:
    """Return what `covariance.krige` does, with two savings.

    Kriging variances are given for the first few bands only. And bands that are solved side by
    side all draw on the mean of their neighbour counts.
    """
    blocks, frequencies, neighbours, bands = systems.data.shape
    targets = systems.points.shape[1] - neighbours
    values = np.zeros((blocks, frequencies, targets, bands), np.complex64)
    unexplained = np.ones((blocks, targets + -targets % 4, HALF), np.float32)
    _solve(terms, hyperparameters, systems, values, unexplained, _NOTHING)
    return values, unexplained[:, :targets, :bands]


def errors_and_gradient(
    terms: Sequence[Term],
    hyperparameters: Hyperparameters,
    systems: Systems,
    truth: np.ndarray,
    with_gradient: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """Krige one target in each block, whose `truth` is known as (blocks, bands).

    Returns its squared errors, and their gradient with respect to the logarithms of the stacked
    hyperparameters. Each band must have one frequency, and draw on all the neighbours.
    """
    errors = -truth[:, None, None].astype(np.complex64)
    gradient = np.empty_like(hyperparameters.stacked(), np.float32) if with_gradient else _NOTHING
    _solve(terms, hyperparameters, systems, errors, _NOTHING, gradient)
    return np.abs(errors[:, 0, 0]) ** 2, gradient


def solve_hermitian(real: np.ndarray, imag: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Return K⁻¹ d for each row d of the complex `data`.

    `real` and `imag` hold the lower triangles of the matrices K, as (entries row by row, systems).
    """
    vectors = np.stack([data.real.T, -data.imag.T], axis=1)
    arrays = [np.ascontiguousarray(array, np.float32) for array in (real, imag, vectors)]
    if spare := -len(data) % WIDTH:
        arrays = [np.concatenate([a, a[..., -1:].repeat(spare, axis=-1)], axis=-1) for a in arrays]
    solve_packed(*arrays)
    solved = arrays[2][..., : len(data)]
    return (solved[:, 0] - 1j * solved[:, 1]).T


def is_compiled() -> bool:
    """Return whether the solver can start without compiling."""
    return compiling.is_compiled(solve_systems)


def _solve(
    terms: Sequence[Term], hyperparameters: Hyperparameters, systems: Systems, *outputs: np.ndarray
) -> None:
    """Call the compiled solver, always with the same types, so that it is compiled only once."""
    waves = np.array([term.wave for term in terms], np.int64)
    shared = np.array([ENDS.index(term.shares) if term.shares else -1 for term in terms], np.int64)
    counts = systems.neighbour_counts
    starts = np.arange(0, counts.shape[1], WIDTH)
    solved = np.add.reduceat(counts > 0, starts, axis=1, dtype=np.int64)
    mean_counts = -(-np.add.reduceat(counts, starts, axis=1) // solved.clip(1))
    solve_systems(
        waves,
        shared,
        np.ascontiguousarray(hyperparameters.stacked(), np.float32),
        np.ascontiguousarray(systems.points, float),
        np.ascontiguousarray(systems.stations, np.int32),
        np.ascontiguousarray(systems.data, np.complex64),
        np.ascontiguousarray(systems.wavenumbers, np.float32).reshape(
            len(counts), -1, counts.shape[1]
        ),
        np.ascontiguousarray(systems.target_counts, np.int64),
        solved,
        mean_counts.astype(np.int64),
        bool(systems.left_out),
        *outputs,
    )
