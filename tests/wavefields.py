"""Small test data with known answers, independent of the product's synthetic."""

import numpy as np

from seisfill.snr import snr

DT = 0.004


def ricker(arrivals, count, hertz=28):
    lag = (np.pi * hertz * (DT * np.arange(count) - arrivals[:, None])) ** 2
    return ((1 - 2 * lag) * np.exp(-lag)).astype("f4")


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def low_rank(shape, rank, seed=0):
    """A slice of exactly this rank in the (sx, rx) × (sy, ry) matricization."""
    rng = np.random.default_rng(seed)
    sx, sy, rx, ry = shape
    return np.einsum("ack,bdk->abcd", gaussian(rng, sx, rx, rank), gaussian(rng, sy, ry, rank))


def _arrivals(shape, source_step, receiver_step):
    """The path length in metres and the strength of a direct wave and some diffractions."""
    axes = len(shape) // 2

    def stations(lengths, step):
        centred = [(np.arange(n) - (n - 1) / 2) * step for n in lengths]
        return centred[0] if axes == 1 else centred[0][:, None] + 1j * centred[1]

    sources = stations(shape[:axes], source_step).reshape(shape[:axes] + (1,) * axes)
    receivers = stations(shape[axes:], receiver_step)
    direct = np.hypot(np.abs(sources - receivers), 150)
    yield direct, 150 / direct
    rng = np.random.default_rng(5)
    for x, y, depth, strength in rng.uniform(
        [-200, -200, 300, -0.03], [200, 200, 450, 0.03], (8, 4)
    ):
        down, up = (np.hypot(np.abs(end - (x + 1j * y)), depth) for end in (sources, receivers))
        yield down + up, strength * depth**2 / (down * up)


def wavefield(shape, hz=15, source_step=25, receiver_step=25):
    """One frequency of a reciprocal wavefield in water."""
    arrivals = _arrivals(shape, source_step, receiver_step)
    return sum(strength * np.exp(-2j * np.pi * hz * path / 1500) for path, strength in arrivals)


def traces(shape, samples=64, dt=0.016, hz=9, step=25):
    """The same wavefield in time, with a Ricker wavelet."""
    total = 0
    for path, strength in _arrivals(shape, step, step):
        phase = (np.pi * hz * (np.arange(samples) * dt - 0.05 - path[..., None] / 1500)) ** 2
        total = total + strength[..., None] * (1 - 2 * phase) * np.exp(-phase)
    return total.astype(np.float32)


def everywhere(mask, shape):
    return np.broadcast_to(mask.reshape(mask.shape + (1,) * (len(shape) - mask.ndim)), shape)


def blanked(truth, mask):
    """NaN at the removed traces: a method that looks at one cannot pass."""
    return np.where(everywhere(mask, truth.shape), truth, np.nan)


def removed_snr(truth, mask, result):
    removed = ~everywhere(mask, truth.shape)
    return snr(truth[removed], result.to_array()[removed])
