"""The loop over blocks and bands: build K, factorise it, and predict each target as k K⁻¹ d."""

import numpy as np

from seisfill.estimators.kriging._simd.cholesky import (
    factorise_rows,
    inverse_diagonal,
    solve,
    start_of,
    whiten_two,
)
from seisfill.estimators.kriging._simd.kernels import (
    Kernels,
    covariances,
    differentiate,
    lay_phases,
    nugget_of,
    variance_of,
)
from seisfill.estimators.kriging._simd.lanes import (
    COMPLEX,
    HALF,
    WIDTH,
    Lanes,
    aligned,
    dot,
    first_halves,
    load,
    splat,
    store,
)
from seisfill.estimators.kriging._simd.pairs import Pairs, describe_pairs
from seisfill.estimators.kriging.compiling import compiled, inlined
from seisfill.estimators.kriging.points import SEPARATIONS


@compiled
def solve_systems(
    waves: np.ndarray,
    ends: np.ndarray,
    hyperparameters: np.ndarray,
    points: np.ndarray,
    stations: np.ndarray,
    data: np.ndarray,
    wavenumbers: np.ndarray,
    target_counts: np.ndarray,
    band_counts: np.ndarray,
    neighbour_counts: np.ndarray,
    left_out: bool,
    values: np.ndarray,
    unexplained: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Krige the targets of some blocks. Most arguments are those of `covariance.Systems`.

    Args:
        waves, ends: The table of terms, as `Kernels` holds it.
        band_counts: (blocks, sets of WIDTH bands), how many bands of each set are to be solved.
        neighbour_counts: Of the same shape, how many neighbours each set draws on.
        values: The predictions are added to it.
        unexplained: (blocks, targets padded to four, HALF). Unless it is empty, it receives the
            normalised kriging variance in the first bands.
        gradient: Unless it is empty, it receives the gradient of |values|² at the first target.
    """
    traces, (frequencies, neighbours) = points.shape[1], data.shape[1:3]
    wave_count, row_length = 1 + wavenumbers.shape[1] // 3, (neighbours + 1) * COMPLEX
    axes = np.zeros((points.shape[2], traces + WIDTH), np.float32)
    pairs = Pairs(
        np.empty((traces, SEPARATIONS, -(-neighbours // WIDTH) * WIDTH), np.float32),
        np.empty((traces, 2, neighbours), np.int32),
        np.zeros((traces, 2, neighbours + 1), np.int32),
    )
    phases = aligned(wave_count * traces * COMPLEX).reshape(wave_count, traces, COMPLEX)
    for i in range(traces):
        store(phases, i * COMPLEX, splat(1))
    stacked = hyperparameters.shape[1] * WIDTH
    kernels = Kernels(waves, ends, aligned(stacked), phases, aligned(row_length))
    factor, derivatives = aligned(start_of(neighbours + 1)), aligned(stacked)
    wavenumber_lanes, scratch = aligned(wavenumbers.shape[1] * WIDTH), aligned(2 * row_length)
    rows = aligned(4 * row_length).reshape(4, row_length)
    alphas = aligned(frequencies * row_length).reshape(frequencies, row_length)

    for block in range(len(points)):
        targets = target_counts[block]
        last = neighbours if left_out else neighbours + targets
        describe_pairs(points[block], stations[block], last, axes, pairs)
        for group in range(band_counts.shape[1]):
            first, bands = group * WIDTH, band_counts[block, group]
            count = neighbour_counts[block, group]
            if not bands:
                break
            _into_lanes(hyperparameters[block], first, bands, kernels.values)
            _into_lanes(wavenumbers[block], first, bands, wavenumber_lanes)
            lay_phases(kernels, points[block], 0, count, wavenumber_lanes)
            lay_phases(kernels, points[block], neighbours, last, wavenumber_lanes)
            _factorise(kernels, pairs, count, factor)
            for frequency in range(frequencies):
                _conjugates_into_lanes(
                    data[block, frequency], count, first, bands, alphas[frequency]
                )
                solve(factor, count, alphas[frequency])  # it now holds the conjugate of K⁻¹ d
            wants_variance = unexplained.size > 0 and group == 0

            for target in range(targets):
                row, precision = rows[target % 4], splat(0)
                if left_out:
                    precision = inverse_diagonal(factor, count, target, row) + splat(1e-20)
                else:
                    covariances(kernels, pairs, neighbours + target, count, row, 0)
                for frequency in range(frequencies):
                    out, alpha = values[block, frequency, target], alphas[frequency]
                    if left_out:  # Dubrule's formula: the residual is (K⁻¹ d)ᵢ / (K⁻¹)ᵢᵢ
                        real = splat(0) - load(alpha, target * COMPLEX) / precision
                        imag = load(alpha, target * COMPLEX + WIDTH) / precision
                        for lane in range(bands):
                            out[first + lane] += data[block, frequency, target, first + lane]
                    else:
                        real, imag = dot(row, alpha, count)
                    _add_from_lanes(real, imag, scratch, out, first, bands)
                if wants_variance and left_out:
                    _left_out_variance(kernels, precision, scratch, unexplained[block, target])
                elif wants_variance and (target % 4 == 3 or target == targets - 1):
                    four = unexplained[block, target - target % 4 :]
                    _variances_of_four(kernels, factor, count, rows, four)

            if gradient.size:
                _conjugates_into_lanes(values[block, 0], 1, first, bands, scratch)
                _error_row(factor, neighbours, scratch, rows[0])
                differentiate(kernels, pairs, rows[0], alphas[0], scratch, derivatives)
                for p in range(gradient.shape[1]):
                    for lane in range(bands):
                        gradient[block, p, first + lane] = derivatives[p * WIDTH + lane]


@inlined
def _into_lanes(array: np.ndarray, first: int, bands: int, out: np.ndarray) -> None:
    """Copy some bands of each row. Spare lanes repeat the last, so that they stay finite."""
    for row in range(len(array)):
        for lane in range(WIDTH):
            out[row * WIDTH + lane] = array[row, first + min(lane, bands - 1)]


@inlined
def _conjugates_into_lanes(
    array: np.ndarray, rows: int, first: int, bands: int, out: np.ndarray
) -> None:
    for row in range(rows):
        store(out, row * COMPLEX, splat(0))
        store(out, row * COMPLEX + WIDTH, splat(0))
        for lane in range(bands):
            value = array[row, np.uint64(first + lane)]
            out[np.uint64(row * COMPLEX + lane)] = value.real
            out[np.uint64(row * COMPLEX + WIDTH + lane)] = -value.imag


@inlined
def _add_from_lanes(
    real: Lanes, imag: Lanes, scratch: np.ndarray, out: np.ndarray, first: int, bands: int
) -> None:
    store(scratch, 0, real)
    store(scratch, WIDTH, imag)
    for lane in range(bands):
        out[np.uint64(first + lane)] += complex(scratch[lane], scratch[WIDTH + lane])


@inlined
def _factorise(kernels: Kernels, pairs: Pairs, count: int, factor: np.ndarray) -> None:
    """Build and factorise the covariance of the first `count` neighbours, two rows at a time."""
    nugget = nugget_of(kernels)
    for done in range(0, count, 2):
        last = min(done + 2, count)
        for i in range(done, last):
            covariances(kernels, pairs, i, i + 1, factor, start_of(i))
        factorise_rows(factor, done, last, nugget)


@inlined
def _prior_variance(kernels: Kernels, with_stations: bool) -> Lanes:
    total = splat(0)
    for term in range(len(kernels.ends)):
        if with_stations or kernels.ends[term] < 0:
            total += variance_of(kernels, term)
    return total


@inlined
def _variances_of_four(
    kernels: Kernels, factor: np.ndarray, count: int, rows: np.ndarray, out: np.ndarray
) -> None:
    """Work out the kriging variances of four targets from their covariances with the neighbours.

    Only half the bands are done, two targets to a set of lanes. Doing all would take longer than
    the factorisation.
    """
    length, prior = rows.shape[1], _prior_variance(kernels, False)
    for start in range(0, rows.size, 2 * length):
        for at in range(start, start + count * COMPLEX, WIDTH):
            store(rows, at, first_halves(load(rows, at), load(rows, at + length)))
    for k, explained in enumerate(whiten_two(factor, count, rows, 0, 2 * length, True)):
        store(out, k * WIDTH, splat(1) - explained / first_halves(prior, prior))


@inlined
def _left_out_variance(
    kernels: Kernels, precision: Lanes, scratch: np.ndarray, out: np.ndarray
) -> None:
    """Work out the kriging variance of a trace that was left out, from its (K⁻¹)ᵢᵢ."""
    explained = _prior_variance(kernels, True) + nugget_of(kernels) - splat(1) / precision
    store(scratch, 0, splat(1) - explained / _prior_variance(kernels, False))
    for lane in range(HALF):
        out[lane] = scratch[lane]


@inlined
def _error_row(factor: np.ndarray, count: int, error: np.ndarray, row: np.ndarray) -> None:
    """Turn a target's covariances k into the left row of d|e|² = Re(2 e* [−k K⁻¹, 1] · dK · α).

    `error` holds the conjugate of the target's error e.
    """
    solve(factor, count, row)
    store(row, count * COMPLEX, splat(-1))
    store(row, count * COMPLEX + WIDTH, splat(0))
    c, d = splat(-2) * load(error, 0), splat(-2) * load(error, WIDTH)
    for at in range(0, len(row), COMPLEX):
        a, b = load(row, at), load(row, at + WIDTH)
        store(row, at, a * c - b * d)
        store(row, at + WIDTH, a * d + b * c)
