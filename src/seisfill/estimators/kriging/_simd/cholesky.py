"""Triangular solves with a Cholesky factor, K = L Lᴴ, in sixteen bands at a time.

L is packed by rows, with 1 / L_jj on its diagonal. The vectors that it acts on are rows of
complex lanes, each known by the flat index of its start.
"""

import numpy as np

from seisfill.estimators.kriging._simd.lanes import (
    COMPLEX,
    WIDTH,
    Lanes,
    first_halves,
    if_above,
    load,
    splat,
    sqrt,
    store,
)
from seisfill.estimators.kriging.compiling import inlined


@inlined
def start_of(row: int) -> int:
    """Return the flat index at which a row of the packed factor starts."""
    return row * (row + 1) // 2 * COMPLEX


@inlined
def _settle(rows: np.ndarray, at: int, real: Lanes, imag: Lanes, pivot: Lanes) -> Lanes:
    """Finish one entry of a forward substitution, and return its squared size."""
    real, imag = (load(rows, at) - real) * pivot, (load(rows, at + WIDTH) - imag) * pivot
    store(rows, at, real)
    store(rows, at + WIDTH, imag)
    return real * real + imag * imag


@inlined
def whiten(factor: np.ndarray, first: int, last: int, rows: np.ndarray, start: int) -> Lanes:
    """Replace a row by row L⁻ᴴ in the columns from `first` up to `last`, and return their energy.

    The columns before `first` must be done already.
    """
    energy = splat(0)
    for j in range(first, last):
        base, here = start_of(j), j * COMPLEX
        ac, bd, bc, ad = splat(0), splat(0), splat(0), splat(0)
        for k in range(0, here, COMPLEX):
            a, b = load(rows, start + k), load(rows, start + k + WIDTH)
            c, d = load(factor, base + k), load(factor, base + k + WIDTH)
            ac, bd, bc, ad = ac + a * c, bd + b * d, bc + b * c, ad + a * d
        energy += _settle(rows, start + here, ac + bd, bc - ad, load(factor, base + here))
    return energy


@inlined
def _entry(factor: np.ndarray, at: int, halved: bool) -> Lanes:
    entry = load(factor, at)
    return first_halves(entry, entry) if halved else entry


@inlined
def whiten_two(
    factor: np.ndarray, count: int, rows: np.ndarray, one: int, other: int, halved: bool
) -> tuple[Lanes, Lanes]:
    """Whiten two rows in one pass over the factor, which may outgrow the cache.

    If `halved`, each row is itself two rows side by side, each in the first half of the bands.
    """
    first, second = splat(0), splat(0)
    for j in range(count):
        base, here = start_of(j), j * COMPLEX
        p, q, r, s = splat(0), splat(0), splat(0), splat(0)
        for k in range(0, here, COMPLEX):
            c, d = _entry(factor, base + k, halved), _entry(factor, base + k + WIDTH, halved)
            a, b = load(rows, one + k), load(rows, one + k + WIDTH)
            p, q = p + a * c + b * d, q + b * c - a * d
            a, b = load(rows, other + k), load(rows, other + k + WIDTH)
            r, s = r + a * c + b * d, s + b * c - a * d
        pivot = _entry(factor, base + here, halved)
        first += _settle(rows, one + here, p, q, pivot)
        second += _settle(rows, other + here, r, s, pivot)
    return first, second


@inlined
def factorise_rows(factor: np.ndarray, first: int, last: int, nugget: Lanes) -> None:
    """Turn one or two rows of K into those of L, with a nugget added to the diagonal.

    The rows above them must be done already.
    """
    energies = whiten_two(factor, first, factor, start_of(first), start_of(first + 1), False)
    for i in range(first, last):
        diagonal = start_of(i) + i * COMPLEX
        left = load(factor, diagonal) - energies[i - first]
        left -= whiten(factor, first, i, factor, start_of(i))
        # Where rounding has eaten half the nugget, the trace adds nothing and is passed over.
        pivot = if_above(left, splat(-0.5) * nugget, splat(1) / sqrt(left + nugget), splat(0))
        store(factor, diagonal, pivot)


@inlined
def solve(factor: np.ndarray, count: int, row: np.ndarray) -> None:
    """Replace a row by row K⁻¹."""
    whiten(factor, 0, count, row, 0)
    for j in range(count - 1, -1, -1):
        base, here = start_of(j), j * COMPLEX
        pivot = load(factor, base + here)
        a, b = load(row, here) * pivot, load(row, here + WIDTH) * pivot
        store(row, here, a)
        store(row, here + WIDTH, b)
        for k in range(0, here, COMPLEX):
            c, d = load(factor, base + k), load(factor, base + k + WIDTH)
            store(row, k, load(row, k) - a * c + b * d)
            store(row, k + WIDTH, load(row, k + WIDTH) - a * d - b * c)


@inlined
def inverse_diagonal(factor: np.ndarray, count: int, i: int, scratch: np.ndarray) -> Lanes:
    """Return (K⁻¹)ᵢᵢ, which is the energy of column i of L⁻¹."""
    energy = splat(0)
    for j in range(i, count):
        base, here = start_of(j), j * COMPLEX
        ac, bd, bc, ad = splat(0), splat(0), splat(0), splat(0)
        for k in range(i * COMPLEX, here, COMPLEX):
            a, b = load(scratch, k), load(scratch, k + WIDTH)
            c, d = load(factor, base + k), load(factor, base + k + WIDTH)
            ac, bd, bc, ad = ac + a * c, bd + b * d, bc + b * c, ad + a * d
        store(scratch, here, splat(j == i))
        store(scratch, here + WIDTH, splat(0))
        energy += _settle(scratch, here, ac + bd, bc - ad, load(factor, base + here))
    return energy
