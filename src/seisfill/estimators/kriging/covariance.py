"""The covariance of two traces in one cell of time and frequency, sixteen cells at a time.

    K_ij = Σ_k a_k · kin_k(i, j) · (1 + Σ_c λ_kc d_c(i, j))⁻⁴ · φ_k(i) φ_k(j)*  +  nugget · δ_ij

The d_c are squared separations. Kernel k rides on a wave, whose value at each trace is φ: the one
that the moveout flattened, or one of two plane waves. `kin` is 1 for the earth's kernels. The
others are local surface-consistent terms: it is 1 only if i and j share a source, or a receiver.
"""

import numpy as np

from seisfill.estimators.kriging.lanes import WIDTH, Lanes, add, inlined, load, phasor, splat, store
from seisfill.estimators.kriging.pairs import SEPARATIONS, Pairs, separation

WAVES = 2  # plane ones
EARTH = 4  # kernels that tie all traces; then come those of a source and of a receiver
WAVE_OF = (0, 1, 1, 2, 1, 1)
KERNELS = len(WAVE_OF)
STRIDE = 1 + SEPARATIONS  # parameters of a kernel: a, then its λs
PARAMETERS = KERNELS * STRIDE + 1  # the nugget comes last
COMPLEX = 2 * WIDTH


@inlined
def _partners(pairs: Pairs, k: int, i: int, count: int) -> int:
    """How many of the first `count` neighbours kernel k ties to trace i."""
    return count if k < EARTH else pairs.kin_before[i, k - EARTH, count]


@inlined
def _partner(pairs: Pairs, k: int, i: int, turn: int) -> int:
    return turn if k < EARTH else pairs.kin[i, k - EARTH, turn]


@inlined
def _ratio(theta: np.ndarray, k: int, pairs: Pairs, i: int, j: int) -> Lanes:
    """Kernel k holds its fourth power."""
    spread = splat(1)
    for c in range(SEPARATIONS):
        spread += load(theta, (k * STRIDE + 1 + c) * WIDTH) * separation(pairs, c, i, j)
    return splat(1) / spread


@inlined
def _kernel(theta: np.ndarray, k: int, pairs: Pairs, i: int, j: int) -> Lanes:
    """Without its phase and kinship."""
    ratio = _ratio(theta, k, pairs, i, j)
    square = ratio * ratio
    return load(theta, k * STRIDE * WIDTH) * square * square


@inlined
def lay_phases(
    points: np.ndarray, first: int, last: int, waves: np.ndarray, cell: int, phases: np.ndarray
) -> None:
    for i in range(first, last):
        for wave in range(WAVES):
            angle = splat(0)
            for axis in range(3):
                wavenumber = load(waves, (3 * wave + axis) * waves.shape[-1] + cell)
                angle += wavenumber * splat(points[i, axis] - points[0, axis])
            cosine, sine = phasor(angle)
            store(phases, (i * WAVES + wave) * COMPLEX, cosine)
            store(phases, (i * WAVES + wave) * COMPLEX + WIDTH, sine)


@inlined
def phase(phases: np.ndarray, wave: int, i: int) -> tuple[Lanes, Lanes]:
    at = (i * WAVES + wave - 1) * COMPLEX
    return load(phases, at), load(phases, at + WIDTH)


@inlined
def _between(phases: np.ndarray, wave: int, i: int, j: int) -> tuple[Lanes, Lanes]:
    """φ(i) φ(j)*"""
    (a, b), (c, d) = phase(phases, wave, i), phase(phases, wave, j)
    return a * c + b * d, b * c - a * d


@inlined
def covariances(
    theta: np.ndarray,
    phases: np.ndarray,
    pairs: Pairs,
    i: int,
    count: int,
    out: np.ndarray,
    start: int,
) -> None:
    """Of trace i with the first `count` neighbours."""
    for j in range(count):
        flattened, second = _kernel(theta, 0, pairs, i, j), _kernel(theta, 3, pairs, i, j)
        first = _kernel(theta, 1, pairs, i, j) + _kernel(theta, 2, pairs, i, j)
        (a, b), (c, d) = _between(phases, 1, i, j), _between(phases, 2, i, j)
        store(out, start + j * COMPLEX, flattened + first * a + second * c)
        store(out, start + j * COMPLEX + WIDTH, first * b + second * d)
    for k in range(EARTH, KERNELS):
        for turn in range(_partners(pairs, k, i, count)):
            j = _partner(pairs, k, i, turn)
            size, (a, b) = _kernel(theta, k, pairs, i, j), _between(phases, 1, i, j)
            add(out, start + j * COMPLEX, size * a)
            add(out, start + j * COMPLEX + WIDTH, size * b)


@inlined
def _add_slopes(
    theta: np.ndarray,
    k: int,
    pairs: Pairs,
    i: int,
    turned: np.ndarray,
    pulls: np.ndarray,
    out: np.ndarray,
) -> None:
    """Trace i's share of the sums for kernel k. One loop for all would run out of registers."""
    count, at = _partners(pairs, k, i, min(i + 1, pairs.kin.shape[2])), k * STRIDE * WIDTH
    for turn in range(count):
        store(pulls, turn * WIDTH, _ratio(theta, k, pairs, i, _partner(pairs, k, i, turn)))
    whole = pull = splat(0)
    for turn in range(count):
        j, ratio, pull = _partner(pairs, k, i, turn), load(pulls, turn * WIDTH), splat(0)
        for part in range(4):
            mine = load(turned, (4 * i + part) * WIDTH)
            pull += mine * load(turned, (4 * j + (part ^ 2)) * WIDTH)
        pull *= (ratio * ratio) * (ratio * ratio)
        whole += pull
        store(pulls, turn * WIDTH, pull * ratio)
    # A neighbour's last pair is with itself, and has been counted both ways round.
    add(out, at, whole - pull * splat(0.5 * (i < pairs.kin.shape[2])))
    for c in range(0, SEPARATIONS, 3):
        x = y = z = splat(0)
        for turn in range(count):
            j, pull = _partner(pairs, k, i, turn), load(pulls, turn * WIDTH)
            x += pull * separation(pairs, c, i, j)
            y += pull * separation(pairs, c + 1, i, j)
            z += pull * separation(pairs, c + 2, i, j)
        for step, slope in enumerate((x, y, z)):
            add(out, at + (1 + c + step) * WIDTH, slope)


@inlined
def differentiate(
    theta: np.ndarray,
    phases: np.ndarray,
    pairs: Pairs,
    left: np.ndarray,
    right: np.ndarray,
    room: np.ndarray,
    out: np.ndarray,
) -> None:
    """out ← Re(left · dK · right*) for each parameter's logarithm. The target follows the
    neighbours, and `room` is three times as long as `left`."""
    known, pulls, turned = pairs.kin.shape[2], room[: len(left)], room[len(left) :]
    for p in range(PARAMETERS):
        store(out, p * WIDTH, splat(0))
    for k in range(KERNELS):
        for i in range(known + 1):
            c, d = phase(phases, WAVE_OF[k], i) if WAVE_OF[k] else (splat(1), splat(0))
            for side in range(2):
                row = right if side else left
                a, b = load(row, i * COMPLEX), load(row, i * COMPLEX + WIDTH)
                store(turned, (2 * i + side) * COMPLEX, a * c - b * d)
                store(turned, (2 * i + side) * COMPLEX + WIDTH, a * d + b * c)
        for i in range(known + 1):
            _add_slopes(theta, k, pairs, i, turned, pulls, out)
        first = k * STRIDE * WIDTH
        for at in range(first, first + STRIDE * WIDTH, WIDTH):
            inner = splat(-4) * load(theta, at) if at > first else splat(1)
            store(out, at, inner * load(theta, first) * load(out, at))
    at = (PARAMETERS - 1) * WIDTH
    store(out, at, load(theta, at) * dot(left, right, known)[0])


@inlined
def dot(row: np.ndarray, conjugate: np.ndarray, count: int) -> tuple[Lanes, Lanes]:
    real, imag = splat(0), splat(0)
    for k in range(0, count * COMPLEX, COMPLEX):
        a, b = load(row, k), load(row, k + WIDTH)
        c, d = load(conjugate, k), load(conjugate, k + WIDTH)
        real, imag = real + a * c + b * d, imag + b * c - a * d
    return real, imag
