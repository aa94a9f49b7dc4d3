"""The formula of covariance.py and its derivatives, for sixteen bands at a time."""

from typing import NamedTuple

import numpy as np

from seisfill.estimators.kriging._simd.lanes import (
    COMPLEX,
    WIDTH,
    Lanes,
    add,
    dot,
    load,
    phasor,
    splat,
    store,
)
from seisfill.estimators.kriging._simd.pairs import Pairs, partner, partner_count, separation
from seisfill.estimators.kriging.compiling import inlined
from seisfill.estimators.kriging.points import SEPARATIONS


class Kernels(NamedTuple):
    """The table of terms, with the numbers that it takes in sixteen bands.

    Attributes:
        waves: The wave of each term.
        ends: The station that each term needs two traces to share, as `partner_count` takes it.
        values: The lanes of the stacked hyperparameters.
        phases: (waves, traces, COMPLEX), the phase of each wave at each trace. Wave 0 is flat.
        scratch: Room for one set of lanes for each trace.
    """

    waves: np.ndarray
    ends: np.ndarray
    values: np.ndarray
    phases: np.ndarray
    scratch: np.ndarray


@inlined
def variance_of(kernels: Kernels, term: int) -> Lanes:
    return load(kernels.values, term * WIDTH)


@inlined
def nugget_of(kernels: Kernels) -> Lanes:
    return load(kernels.values, len(kernels.values) - WIDTH)


@inlined
def _decay_index(kernels: Kernels, term: int, c: int) -> int:
    return (len(kernels.waves) + term * SEPARATIONS + c) * WIDTH


@inlined
def _kernel_root(kernels: Kernels, term: int, pairs: Pairs, i: int, j: int) -> Lanes:
    """Return 1 / (1 + Σ λ δ²), whose fourth power is the rational quadratic kernel."""
    spread = splat(1)
    for c in range(SEPARATIONS):
        spread += load(kernels.values, _decay_index(kernels, term, c)) * separation(pairs, c, i, j)
    return splat(1) / spread


@inlined
def _phase(kernels: Kernels, wave: int, i: int) -> tuple[Lanes, Lanes]:
    at = (wave * kernels.phases.shape[1] + i) * COMPLEX
    return load(kernels.phases, at), load(kernels.phases, at + WIDTH)


@inlined
def lay_phases(
    kernels: Kernels, points: np.ndarray, first: int, last: int, wavenumbers: np.ndarray
) -> None:
    """Work out the phases of the plane waves at the traces from `first` up to `last`."""
    for wave in range(1, len(kernels.phases)):
        for i in range(first, last):
            angle = splat(0)
            for axis in range(3):
                wavenumber = load(wavenumbers, (3 * (wave - 1) + axis) * WIDTH)
                angle += wavenumber * splat(points[i, axis] - points[0, axis])
            cosine, sine = phasor(angle)
            at = (wave * kernels.phases.shape[1] + i) * COMPLEX
            store(kernels.phases, at, cosine)
            store(kernels.phases, at + WIDTH, sine)


@inlined
def covariances(
    kernels: Kernels, pairs: Pairs, i: int, count: int, out: np.ndarray, start: int
) -> None:
    """Write the covariances of trace i with the first `count` neighbours, from `start` on."""
    sums = kernels.scratch
    for wave in range(len(kernels.phases)):
        for j in range(count):
            store(sums, j * WIDTH, splat(0))
        for term in range(len(kernels.waves)):
            if kernels.waves[term] == wave:
                end, variance = kernels.ends[term], variance_of(kernels, term)
                for turn in range(partner_count(pairs, end, i, count)):
                    j = partner(pairs, end, i, turn)
                    root = _kernel_root(kernels, term, pairs, i, j)
                    add(sums, j * WIDTH, variance * (root * root) * (root * root))
        if wave == 0:
            for j in range(count):
                store(out, start + j * COMPLEX, load(sums, j * WIDTH))
                store(out, start + j * COMPLEX + WIDTH, splat(0))
        else:
            a, b = _phase(kernels, wave, i)
            for j in range(count):
                size, (c, d) = load(sums, j * WIDTH), _phase(kernels, wave, j)
                add(out, start + j * COMPLEX, size * (a * c + b * d))
                add(out, start + j * COMPLEX + WIDTH, size * (b * c - a * d))


@inlined
def differentiate(
    kernels: Kernels,
    pairs: Pairs,
    left: np.ndarray,
    right: np.ndarray,
    turned: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write Re(left · dK · right*) for the logarithm of each hyperparameter.

    Both rows run over the neighbours and then one target. `turned` is room for two such rows.
    """
    neighbours, terms = pairs.sharers.shape[2], len(kernels.waves)
    for at in range(0, len(out), WIDTH):
        store(out, at, splat(0))
    for term in range(terms):
        # Multiplying both rows by the term's phases leaves a real kernel between them.
        for i in range(neighbours + 1):
            c, d = _phase(kernels, kernels.waves[term], i)
            for side in range(2):
                row = right if side else left
                a, b = load(row, i * COMPLEX), load(row, i * COMPLEX + WIDTH)
                store(turned, (2 * i + side) * COMPLEX, a * c - b * d)
                store(turned, (2 * i + side) * COMPLEX + WIDTH, a * d + b * c)
        for i in range(neighbours + 1):
            _add_pairs_of(kernels, term, pairs, i, turned, out)
        variance = variance_of(kernels, term)
        store(out, term * WIDTH, variance * load(out, term * WIDTH))
        for c in range(SEPARATIONS):
            at = _decay_index(kernels, term, c)
            store(out, at, splat(-4) * variance * load(kernels.values, at) * load(out, at))
    store(out, len(out) - WIDTH, nugget_of(kernels) * dot(left, right, neighbours)[0])


@inlined
def _add_pairs_of(
    kernels: Kernels, term: int, pairs: Pairs, i: int, turned: np.ndarray, out: np.ndarray
) -> None:
    """Add the pairs of trace i to one term's derivatives.

    It takes several loops, since one loop for all the sums would run out of registers.
    """
    neighbours, end, shares = pairs.sharers.shape[2], kernels.ends[term], kernels.scratch
    count = partner_count(pairs, end, i, min(i + 1, neighbours))
    for turn in range(count):
        j = partner(pairs, end, i, turn)
        store(shares, turn * WIDTH, _kernel_root(kernels, term, pairs, i, j))
    total = share = splat(0)
    for turn in range(count):
        j, root, share = partner(pairs, end, i, turn), load(shares, turn * WIDTH), splat(0)
        for part in range(4):  # left at i meets right at j, and right at i meets left at j
            opposite = (part + 2) % 4
            share += load(turned, (4 * i + part) * WIDTH) * load(turned, (4 * j + opposite) * WIDTH)
        share *= (root * root) * (root * root)
        total += share
        store(shares, turn * WIDTH, share * root)
    # A neighbour's last pair is with itself, and has been counted both ways round.
    add(out, term * WIDTH, total - share * splat(0.5 * (i < neighbours)))
    for c in range(0, SEPARATIONS, 3):
        x = y = z = splat(0)
        for turn in range(count):
            j, share = partner(pairs, end, i, turn), load(shares, turn * WIDTH)
            x += share * separation(pairs, c, i, j)
            y += share * separation(pairs, c + 1, i, j)
            z += share * separation(pairs, c + 2, i, j)
        add(out, _decay_index(kernels, term, c), x)
        add(out, _decay_index(kernels, term, c + 1), y)
        add(out, _decay_index(kernels, term, c + 2), z)
