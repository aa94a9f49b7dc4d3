"""The kriging systems of neighbourhoods: a target's value is K_t· K⁻¹ d.

Arrays hold cells along their last axis, in multiples of `WIDTH`, with real and imaginary parts
along the one before. The neighbours come first among the traces, and then the targets.
"""

import numpy as np

from seisfill.estimators.kriging.cholesky import solve, start_of, whiten, whiten_two
from seisfill.estimators.kriging.covariance import (
    COMPLEX,
    EARTH,
    PARAMETERS,
    STRIDE,
    WAVES,
    covariances,
    differentiate,
    dot,
    lay_phases,
)
from seisfill.estimators.kriging.lanes import (
    WIDTH,
    compiled,
    first_halves,
    if_above,
    inlined,
    load,
    splat,
    sqrt,
    store,
    take,
)
from seisfill.estimators.kriging.pairs import SEPARATIONS, Pairs, describe_pairs

NOTHING = np.zeros((0, 0, 0), np.float32)


@inlined
def _factorise(
    theta: np.ndarray, phases: np.ndarray, pairs: Pairs, count: int, factor: np.ndarray
) -> None:
    """The covariances of the first `count` neighbours, two rows at a time."""
    nugget = load(theta, (PARAMETERS - 1) * WIDTH)
    for done in range(0, count, 2):
        last = min(done + 2, count)
        for i in range(done, last):
            covariances(theta, phases, pairs, i, i + 1, factor, start_of(i))
        energies = whiten_two(factor, done, factor, start_of(done), start_of(done + 1), False)
        for i in range(done, last):
            diagonal = start_of(i) + i * COMPLEX
            left = load(factor, diagonal) - energies[i - done]
            left -= whiten(factor, done, i, factor, start_of(i))
            # Where rounding has eaten half the nugget, the trace adds nothing and is passed over.
            pivot = if_above(left, splat(-0.5) * nugget, splat(1) / sqrt(left + nugget), splat(0))
            store(factor, diagonal, pivot)


@inlined
def _doubt(
    theta: np.ndarray, factor: np.ndarray, count: int, rows: np.ndarray, out: np.ndarray
) -> None:
    """From four targets' covariances, what is unexplained of each in the first half of the cells.
    For all of them it would take longer than the factorisation."""
    length, prior = rows.shape[1], splat(0)
    for k in range(EARTH):
        prior += load(theta, k * STRIDE * WIDTH)
    for start in range(0, rows.size, 2 * length):
        for at in range(start, start + count * COMPLEX, WIDTH):
            store(rows, at, first_halves(load(rows, at), load(rows, at + length)))
    for k, explained in enumerate(whiten_two(factor, count, rows, 0, 2 * length, True)):
        store(out, k * WIDTH, splat(1) - explained / first_halves(prior, prior))


@compiled
def _aligned(space: np.ndarray, start: int, size: int) -> tuple[np.ndarray, int]:
    """A piece of the workspace that starts on a cache line, and where the next may start."""
    start += -(space.ctypes.data // 4 + start) % WIDTH
    return space[int(start) : int(start) + size], int(start) + size


@compiled
def solve_neighbourhoods(
    points: np.ndarray,
    sites: np.ndarray,
    counts: np.ndarray,
    depths: np.ndarray,
    parameters: np.ndarray,
    waves: np.ndarray,
    conjugates: np.ndarray,
    values: np.ndarray,
    unexplained: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Krige the targets of some neighbourhoods.

    Args:
        points: (neighbourhoods, traces, 13), the coordinates that `EDGES` cuts up.
        sites: (neighbourhoods, traces, 2), the number of each source's and receiver's station.
        counts: (neighbourhoods,), how many of the targets are in use.
        depths: (neighbourhoods, cells / WIDTH), how many of the neighbours each set of cells draws
            on. The last sets may draw on none, and are passed over.
        parameters: (neighbourhoods, PARAMETERS, cells).
        waves: (neighbourhoods, 2, 3, cells), wavenumbers along the midpoint and the offset.
        conjugates: (neighbourhoods, members, neighbours, 2, cells), the data's complex conjugates.
            The members of a cell are frequencies that share its weights.
        values: (neighbourhoods, members, targets, 2, cells). The predictions are added to it.
        unexplained: (neighbourhoods, targets to a multiple of four, HALF). Unless empty, it gets
            the share of the earth's variance that is left at the targets, in the first cells.
        gradient: Like `parameters`. Unless empty, it gets the gradient of |values|² at the first
            target, for the parameters' logarithms. `unexplained` must then be empty, and all the
            neighbours in use.
    """
    traces, known, cells = points.shape[1], conjugates.shape[2], parameters.shape[2]
    members = conjugates.shape[1]
    axes = np.zeros((points.shape[2], traces + WIDTH), np.float32)
    pairs = Pairs(
        np.empty((traces, SEPARATIONS, -(-known // WIDTH) * WIDTH), np.float32),
        np.empty((traces, 2, known), np.int32),
        np.zeros((traces, 2, known + 1), np.int32),
    )
    length, triangle = (known + 1) * COMPLEX, start_of(known + 1)
    size = triangle + (7 + members + WAVES) * traces * COMPLEX + 3 * PARAMETERS * WIDTH
    space = np.zeros(size, np.float32)
    factor, end = _aligned(space, 0, triangle)
    phases, end = _aligned(space, end, traces * WAVES * COMPLEX)
    theta, end = _aligned(space, end, PARAMETERS * WIDTH)
    slopes, end = _aligned(space, end, PARAMETERS * WIDTH)
    four, end = _aligned(space, end, 4 * length)
    room, end = _aligned(space, end, 3 * length)
    alphas = _aligned(space, end, members * length)[0].reshape(members, length)
    rows = four.reshape(4, length)
    for n in range(len(points)):
        targets = counts[n]
        describe_pairs(points[n], sites[n], known + targets, axes, pairs)
        for group in range(np.count_nonzero(depths[n])):
            cell, depth = group * WIDTH, depths[n, group]
            take(parameters[n], PARAMETERS, cell, theta)
            for member in range(members):
                take(conjugates[n, member], 2 * depth, cell, alphas[member])
            lay_phases(points[n], 0, depth, waves[n], cell, phases)
            lay_phases(points[n], known, known + targets, waves[n], cell, phases)
            _factorise(theta, phases, pairs, depth, factor)
            for member in range(members):
                solve(factor, depth, alphas[member])
            for t in range(targets):
                row = rows[t % 4]
                covariances(theta, phases, pairs, known + t, depth, row, 0)
                for member in range(members):
                    real, imag = dot(row, alphas[member], depth)
                    at = ((n * members + member) * values.shape[2] + t) * 2 * cells + cell
                    real, imag = real + load(values, at), imag + load(values, at + cells)
                    store(values, at, real)
                    store(values, at + cells, imag)
                if unexplained.size and cell == 0 and (t % 4 == 3 or t == targets - 1):
                    _doubt(theta, factor, depth, rows, unexplained[n, t - t % 4 :])
                if gradient.size:
                    # d|e|² = 2 Re(e* · [−weights, 1] · dK · α)
                    solve(factor, known, row)
                    store(row, known * COMPLEX, splat(-1))
                    store(row, known * COMPLEX + WIDTH, splat(0))
                    for k in range(0, length, COMPLEX):
                        a, b = splat(-2) * load(row, k), splat(-2) * load(row, k + WIDTH)
                        store(row, k, a * real + b * imag)
                        store(row, k + WIDTH, b * real - a * imag)
                    differentiate(theta, phases, pairs, row, alphas[0], room, slopes)
                    for p in range(PARAMETERS):
                        at = (n * PARAMETERS + p) * cells + cell
                        store(gradient, at, load(slopes, p * WIDTH))
