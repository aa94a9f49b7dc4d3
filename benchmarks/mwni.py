"""An open peer for prestack data: minimum weighted norm interpolation (MWNI), built from PyLops.

The traces are corrected for NMO, binned on a grid of up to four axes, and cut into overlapping
windows of time and space. Each frequency is then inverted for the wavenumber spectrum of least
weighted norm. Its weights start from the solution at the frequency below, stretched so that each
dip keeps its power, which is what lets the method pass the spatial Nyquist frequency.
"""

from itertools import product

import numpy as np
from scipy import fft, ndimage, signal

DOMAINS = {
    "midpoint-offset": lambda at: (at.midpoints, at.receivers - at.sources),
    "source-offset": lambda at: (at.sources, at.receivers - at.sources),
    "source-receiver": lambda at: (at.sources, at.receivers),
}


def mwni(samples, recorded, wanted, dt, *, domain, bins, window, velocity=None, **solver):
    """Return the traces at the `wanted` positions.

    Args:
        samples: The traces at the `recorded` positions, as (trace, time).
        domain: A key of `DOMAINS`, which names the two vectors that are binned.
        bins: The size of a bin in x and y of the first vector, and then of the second.
        window: The samples in a window, and its bins along each of those four axes.
        velocity: For NMO, or None for none.
        solver: The settings of `_solve`.
    """
    known, new, shape = _cells(recorded, wanted, DOMAINS[domain], bins)
    grid, fold = np.zeros((*shape, samples.shape[1]), np.float32), np.zeros(shape, np.float32)
    np.add.at(grid, known, _moved(samples, recorded.offsets, velocity, dt))
    np.add.at(fold, known, 1)
    grid /= np.maximum(fold, 1)[..., None]

    length, *sizes = window
    transform = signal.ShortTimeFFT(
        np.sqrt(signal.windows.hann(length, False)), length // 2, 1 / dt
    )
    spectra = transform.stft(grid).astype("c8")  # (four axes, frequency, window)
    patches, taper = _patches(shape, sizes)
    patches = [patch for patch in patches if fold[patch].any()]
    pieces = np.moveaxis([spectra[patch] for patch in patches], (5, 6), (0, 1))
    masks = np.array([fold[patch] > 0 for patch in patches])
    solved = np.moveaxis(_solve(pieces, masks, transform.f, **solver), (0, 1), (5, 6))

    spectra, cover = np.zeros_like(spectra), np.full(shape, 1e-9, np.float32)
    for patch, piece in zip(patches, solved, strict=True):
        spectra[patch] += piece * taper[..., None, None]
        cover[patch] += taper
    made = transform.istft(spectra[new] / cover[new][:, None, None], k1=samples.shape[1])
    return _moved(made, wanted.offsets, velocity, dt, back=True).astype(np.float32)


def _cells(recorded, wanted, vectors, bins):
    """Return the indices of the recorded and the wanted traces on a grid, and its shape."""
    both = np.concatenate([np.column_stack(vectors(at)).view(float) for at in (recorded, wanted)])
    steps = both / bins
    steps -= np.angle(np.exp(2j * np.pi * steps).mean(axis=0)) / (2 * np.pi)  # centres the bins
    cells = np.rint(steps).astype(int)
    cells -= cells.min(axis=0)
    return tuple(cells[: len(recorded)].T), tuple(cells[len(recorded) :].T), cells.max(axis=0) + 1


def _moved(samples, offsets, velocity, dt, back=False):
    """Apply NMO, or undo it."""
    if velocity is None:
        return samples
    times, delays = np.arange(samples.shape[1]), offsets[:, None] / velocity / dt
    places = np.sqrt((times**2 - delays**2).clip(0)) if back else np.hypot(times, delays)
    rows = np.broadcast_to(np.arange(len(samples))[:, None], places.shape)
    return ndimage.map_coordinates(samples, [rows, places], order=3) * (places > 0)


def _patches(shape, sizes):
    """Return the slices of patches that overlap by half, and the taper of one."""
    axes, taper = [], np.ones((), np.float32)
    for count, size in zip(shape, np.minimum(shape, sizes), strict=True):
        starts = np.linspace(0, count - size, 1 + -(-(count - size) // max(size // 2, 1)))
        axes.append([slice(start, start + size) for start in starts.round().astype(int)])
        taper = np.multiply.outer(taper, np.hanning(size + 2)[1:-1].astype(np.float32))
    return list(product(*axes)), taper


def _solve(pieces, masks, hertz, highest_hz, damping, padding=1.5, rounds=2, iterations=8):
    """Fill (frequency, window, patch, four axes), of which `masks` marks what was recorded."""
    from pylops import Diagonal, Restriction
    from pylops.optimization.basic import cgls
    from pylops.signalprocessing import FFTND

    sizes = pieces.shape[3:]
    padded = [fft.next_fast_len(int(padding * size)) if size > 1 else 1 for size in sizes]
    axes = tuple(axis for axis in range(-4, 0) if sizes[axis] > 1)
    fourier = FFTND(pieces.shape[1:], axes, [padded[n] for n in axes], engine="scipy", dtype="c8")
    live = np.flatnonzero(np.broadcast_to(masks, pieces.shape[1:]))
    sampling = Restriction(pieces[0].size, live, dtype="c8") @ fourier.H

    filled, power = np.zeros_like(pieces), np.ones(fourier.dimsd, np.float32)
    for number in np.flatnonzero((hertz > 0) & (hertz <= highest_hz)):
        for axis in axes:
            wavenumbers = fft.fftfreq(padded[axis])
            if number == 1:  # the lowest frequency is taken to be unaliased
                bell = np.exp(-((wavenumbers / 0.15) ** 2)).astype(np.float32)
                power = power * bell.reshape(-1, *[1] * (-1 - axis))
            else:
                below = wavenumbers[:, None] * (number - 1) / number
                stretch = (1 - abs(below - wavenumbers) * padded[axis]).clip(0).astype(np.float32)
                power = np.moveaxis(np.moveaxis(power, axis, -1) @ stretch.T, -1, axis)
        level = np.sqrt(np.mean(abs(pieces[number]) ** 2, axes, keepdims=True)) + 1e-20
        data = (pieces[number] / level).ravel()[live]
        for _ in range(rounds):
            weights = np.sqrt(power / (power.mean(axes, keepdims=True) + 1e-20) + 1e-4).ravel()
            operator = sampling @ Diagonal(weights, dtype="c8")
            start = np.zeros(weights.size, "c8")
            spectrum = weights * cgls(operator, data, start, niter=iterations, damp=damping)[0]
            spectrum = spectrum.reshape(fourier.dimsd).astype("c8")
            power = ndimage.gaussian_filter(abs(spectrum) ** 2, 0.6, mode="wrap", axes=axes)
        filled[number] = (fourier.H @ spectrum).reshape(level.shape[:2] + sizes) * level
    return filled
