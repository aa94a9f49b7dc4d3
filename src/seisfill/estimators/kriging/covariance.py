"""The covariance of two traces in one cell of time and frequency, sixteen cells at a time.

    K_ij = Σ_k a_k · kin_k(i, j) · (1 + Σ_c λ_kc d_c(i, j))⁻⁴ · φ_k(i) φ_k(j)*  +  nugget · δ_ij

The d_c are squared separations. Kernel k rides on a wave, whose value at each trace is φ: the one
that the moveout flattened, or one of two plane waves. `kin` is 1 for the earth's kernels. The
others are local surface-consistent terms: it is 1 only if i and j share a source, or a receiver.
"""

import numpy as np

from seisfill.estimators.kriging.lanes import (
    WIDTH,
    Lanes,
    inlined,
    item,
    load,
    phasor,
    splat,
    store,
)

# The columns of a point that make each separation: midpoint, offset length, offset vector, offset
# with its azimuth doubled (which is blind to reciprocity), source and receiver.
EDGES = (0, 2, 3, 6, 8, 10, 13)
SEPARATIONS = 6
WAVES = 2  # plane ones
EARTH = 4  # kernels that tie all traces; then come those of a source and of a receiver
WAVE_OF = (0, 1, 1, 2, 1, 1)
KERNELS = len(WAVE_OF)
STRIDE = 1 + SEPARATIONS  # parameters of a kernel: a, then its λs
PARAMETERS = KERNELS * STRIDE + 1  # the nugget comes last
PAIR = SEPARATIONS + KERNELS - EARTH
COMPLEX = 2 * WIDTH


@inlined
def describe_pairs(
    points: np.ndarray, sites: np.ndarray, known: int, count: int, pairs: np.ndarray
) -> None:
    """The separations and kinships of each trace with the neighbours up to itself."""
    for i in range(count):
        for j in range(min(i + 1, known)):
            for c in range(SEPARATIONS):
                square = 0.0
                for axis in range(EDGES[c], EDGES[c + 1]):
                    square += (points[i, axis] - points[j, axis]) ** 2
                pairs[i, j, c] = square
            for end in range(2):
                pairs[i, j, SEPARATIONS + end] = sites[i, end] == sites[j, end]


@inlined
def _kernel(theta: np.ndarray, k: int, pairs: np.ndarray, pair: int) -> tuple[Lanes, Lanes]:
    """Kernel k without its phase and kinship, and the ratio whose fourth power it holds."""
    spread = splat(1)
    for c in range(SEPARATIONS):
        spread += load(theta, (k * STRIDE + 1 + c) * WIDTH) * splat(item(pairs, pair + c))
    ratio = splat(1) / spread
    square = ratio * ratio
    return load(theta, k * STRIDE * WIDTH) * square * square, ratio


@inlined
def lay_phases(
    points: np.ndarray, count: int, waves: np.ndarray, cell: int, phases: np.ndarray
) -> None:
    for i in range(count):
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
def covariances(
    theta: np.ndarray,
    phases: np.ndarray,
    pairs: np.ndarray,
    i: int,
    count: int,
    out: np.ndarray,
    start: int,
) -> None:
    """Of trace i with the first `count` neighbours."""
    for j in range(count):
        pair = (i * pairs.shape[1] + j) * PAIR
        real, imag = _kernel(theta, 0, pairs, pair)[0], splat(0)  # the moveout has flattened it
        first = _kernel(theta, 1, pairs, pair)[0] + _kernel(theta, 2, pairs, pair)[0]
        second = _kernel(theta, 3, pairs, pair)[0]
        for k in range(EARTH, KERNELS):
            if item(pairs, pair + SEPARATIONS + k - EARTH):
                first += _kernel(theta, k, pairs, pair)[0]
        for wave in range(1, WAVES + 1):
            size = first if wave == 1 else second
            (a, b), (c, d) = phase(phases, wave, i), phase(phases, wave, j)
            real += size * (a * c + b * d)
            imag += size * (b * c - a * d)
        store(out, start + j * COMPLEX, real)
        store(out, start + j * COMPLEX + WIDTH, imag)


@inlined
def differentiate(
    theta: np.ndarray,
    phases: np.ndarray,
    pairs: np.ndarray,
    known: int,
    left: np.ndarray,
    right: np.ndarray,
    turned: np.ndarray,
    out: np.ndarray,
) -> None:
    """out ← Re(left · dK · right*) for each parameter's logarithm. Trace `known` is the target."""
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
            for j in range(min(i + 1, known)):
                pair = (i * known + j) * PAIR
                if k >= EARTH and not item(pairs, pair + SEPARATIONS + k - EARTH):
                    continue
                pull = splat(0)
                for part in range(4):
                    mine = load(turned, (4 * i + part) * WIDTH)
                    pull += mine * load(turned, (4 * j + (part ^ 2)) * WIDTH)
                size, ratio = _kernel(theta, k, pairs, pair)
                pull *= size * splat(1 if j < i else 0.5)
                at = k * STRIDE * WIDTH
                store(out, at, load(out, at) + pull)
                pull *= ratio
                for c in range(SEPARATIONS):
                    at += WIDTH
                    store(out, at, load(out, at) + pull * splat(item(pairs, pair + c)))
        for at in range((k * STRIDE + 1) * WIDTH, (k + 1) * STRIDE * WIDTH, WIDTH):
            store(out, at, splat(-4) * load(theta, at) * load(out, at))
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
