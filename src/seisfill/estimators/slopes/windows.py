"""Kriges patches of a few traces in short windows of time that follow the local dip."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from seisfill.estimators.slopes.spectrum import (
    WINDOW_WIDTH,
    SlopeGrid,
    Spectrum,
    Systems,
    Windows,
    covariances,
    distinct_lags,
    smoother,
)

FREQUENCY_STEP = 2  # learning at every frequency gains 0.03 dB on the field gathers
STEERED_AFTER = 2  # so many passes, the windows are moved to follow the dips found
LOUD = 4  # times the median energy of a window, to which louder traces are scaled down
REVERSED = 1.1  # a trace is turned over if the others miss it by this share of its own size
_MOST_SHIFT, _PADDING = 3, 6  # in half windows
_MOST_ENTRIES = 1_000_000  # of the covariances with the targets that are held at once


class Targets(NamedTuple):
    """The traces to make: for each its patch, and its place x + iy from that patch's centre."""

    patches: np.ndarray
    places: np.ndarray


def krige(
    samples: np.ndarray, points: np.ndarray, targets: Targets, windows: Windows, grid: SlopeGrid
) -> tuple[np.ndarray, np.ndarray]:
    """Predict the targets of several patches, each from its own traces.

    Args:
        samples: The recorded traces, as (trace, patch, time).
        points: Their places x + iy from the centres of the patches, as (trace, patch).

    Returns:
        The new traces, and the normalised kriging variance of each.
    """
    scales = np.abs(samples).max(axis=(0, 2))
    scales[scales == 0] = 1
    length = samples.shape[2]
    transform = _Transform(length, windows.hop(length), windows.cycles(length))
    systems = Systems(points, grid, transform.cycles, windows.period, transform.count)
    cells, spectrum = _learn(
        transform.padded(samples / scales[:, None]), transform, systems, windows
    )
    precision = systems.precision(spectrum)
    solved = _times(precision, cells.data)

    traces = np.empty((len(targets.places), length), np.float32)
    variance = np.empty(len(traces))
    size = max(_MOST_ENTRIES // solved[:, 0].size // len(scales), 8)
    for start in range(0, len(traces), size):
        some = slice(start, start + size)
        patches, places = targets.patches[some], targets.places[some]
        lags, index = distinct_lags(places - points[:, patches])
        cross = covariances(spectrum.power, grid.correlations(transform.cycles, lags))
        cross, energy = cross[index, patches], cells.energy[patches]
        spectra = (cross * solved[:, patches]).sum(axis=0) * np.sqrt(energy)
        traces[some] = transform.inverse(spectra, cells.dips[patches], places)
        variance[some] = _variance(cross, precision, patches, energy)
    return traces * scales[targets.patches, None], variance


@dataclass(frozen=True, eq=False)
class _Transform:
    """A short-time Fourier transform whose windows each follow a dip from trace to trace."""

    sample_count: int
    hop: int
    cycles: np.ndarray

    @property
    def count(self) -> int:
        """The number of windows, which overlap by half."""
        return 1 + -(-self.sample_count // self.hop)

    def padded(self, samples: np.ndarray) -> np.ndarray:
        """Add room at both ends for the windows to move in."""
        return np.pad(samples, ((0, 0), (0, 0), (_PADDING * self.hop,) * 2))

    def forward(self, padded: np.ndarray, dips: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the spectra as (trace, patch, frequency, window), given (patch, window) dips."""
        starts, phase = self._steering(dips, points)
        traces, patches = np.indices(points.shape)[..., None]
        pieces = sliding_window_view(padded, 2 * self.hop, axis=2)[traces, patches, starts]
        spectra = fft.rfft(pieces * self._taper())[..., : len(self.cycles)] * phase
        return np.ascontiguousarray(spectra.swapaxes(2, 3))

    def inverse(self, spectra: np.ndarray, dips: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return the traces at these places from their (trace, frequency, window) spectra."""
        starts, phase = self._steering(dips, places)
        taper, margin = self._taper(), _PADDING * self.hop
        pieces = fft.irfft(spectra.swapaxes(1, 2) * phase.conj(), 2 * self.hop) * taper
        length = self.sample_count + 2 * margin
        starts = starts + length * np.arange(len(places))[:, None]
        indices = (starts[..., None] + np.arange(2 * self.hop)).ravel()
        added, overlap = (
            np.bincount(indices, values.ravel(), len(places) * length).reshape(len(places), -1)
            for values in (pieces, np.broadcast_to(taper**2, pieces.shape))
        )
        return added[:, margin:-margin] / overlap[:, margin:-margin].clip(0.05)

    def _taper(self) -> np.ndarray:
        return np.sin(np.pi * (np.arange(2 * self.hop, dtype="f4") + 0.5) / (2 * self.hop))

    def _steering(self, dips: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return where each window starts, and the phase that undoes its shift."""
        most = _MOST_SHIFT * self.hop
        shifts = np.rint((dips.conj() * places[..., None]).real).clip(-most, most).astype(int)
        distinct, index = np.unique(shifts, return_inverse=True)
        phase = np.exp(-2j * np.pi * np.outer(distinct.astype("f4"), self.cycles))
        starts = self.hop * (_PADDING - 1 + np.arange(self.count)) + shifts
        return starts, phase[index.reshape(shifts.shape)]


class _Cells(NamedTuple):
    """The transformed traces of some patches.

    Attributes:
        data: The spectra, scaled to unit variance in each cell.
        energy: That variance before the scaling.
        excess: By how much each trace was scaled down in each window for being loud.
        dips: What the windows follow, as (patch, window).
    """

    data: np.ndarray
    energy: np.ndarray
    excess: np.ndarray
    dips: np.ndarray

    @classmethod
    def of(cls, spectra: np.ndarray, dips: np.ndarray) -> "_Cells":
        power = np.abs(spectra) ** 2
        in_time = smoother(np.arange(dips.shape[1]) / WINDOW_WIDTH)
        loudness = power.sum(axis=2) @ in_time.T + 1e-12
        excess = np.sqrt(loudness / (LOUD * np.median(loudness, axis=0))).clip(1)[:, :, None]
        energy = np.mean(power / excess**2, axis=0) + 1e-20
        return cls(spectra * (1 / (excess * np.sqrt(energy))), energy, excess, dips)

    def weight(self, step: int) -> np.ndarray:
        """Return the say that the cells of every `step`-th frequency have in learning."""
        return (self.energy / self.energy.sum(axis=1, keepdims=True))[:, ::step] ** 0.3


def _learn(
    padded: np.ndarray, transform: _Transform, systems: Systems, windows: Windows
) -> tuple[_Cells, Spectrum]:
    """Learn the spectrum of each patch, and return it with the traces in their final windows."""
    step, slopes = FREQUENCY_STEP, systems.grid.slopes()
    systems = replace(systems, cycles=systems.cycles[::step])
    spectrum = systems.first_spectrum()
    dips = np.zeros((padded.shape[1], transform.count), complex)
    for done in range(windows.passes + 1):
        if done in (0, STEERED_AFTER):
            cells = _Cells.of(transform.forward(padded, dips, systems.points), dips)
            data, weight = np.ascontiguousarray(cells.data[:, :, ::step]), cells.weight(step)
            spectrum = replace(
                spectrum, noisiness=spectrum.noisiness * cells.excess.clip(1, 9) ** 0.5
            )
        if done == windows.passes:
            break
        precision = systems.precision(spectrum)
        solved = _times(precision, data)
        fit = (solved * data.conj()).real
        unit = solved * (1 / np.sqrt(fit.mean(axis=0).clip(1e-12)))
        spectrum = systems.improved(spectrum, precision, unit, weight)
        if done == STEERED_AFTER - 1:
            _turn_reversed_over(
                padded, data, fit / np.einsum("ii...->i...", precision).real, weight
            )
            peaks = np.einsum("fpwt,pfw->pwt", spectrum.power, weight) ** 2
            dips = peaks[..., : len(slopes)] @ slopes / peaks.sum(axis=-1)
    return cells, spectrum.at_every_frequency(step, len(transform.cycles))


def _turn_reversed_over(
    padded: np.ndarray, data: np.ndarray, missed: np.ndarray, weight: np.ndarray
) -> None:
    """Mend the one trace of each patch, if any, that the others predict upside down. `missed` is
    the product of each trace's data with its leave-one-out residual."""
    share = np.sum(missed * weight, axis=(2, 3))
    share /= np.sum(np.abs(data) ** 2 * weight + 1e-12, axis=(2, 3))
    patches = np.flatnonzero(share.max(axis=0) > REVERSED)
    padded[share.argmax(axis=0)[patches], patches] *= -1


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Multiply the vector of each cell by its matrix."""
    product = matrices[:, 0] * vectors[0]
    for column in range(1, len(vectors)):
        product += matrices[:, column] * vectors[column]
    return product


def _variance(
    cross: np.ndarray, precision: np.ndarray, patches: np.ndarray, energy: np.ndarray
) -> np.ndarray:
    """Return each target's kriging variance as a share of its energy, from a third of the
    frequencies. `cross` holds its covariances with the recorded traces."""
    cross, energy = cross[:, :, 1::3], energy[:, 1::3]
    weights = _times(precision[:, :, :, 1::3][:, :, patches], cross.conj())
    error = (1 - (weights * cross).real.sum(axis=0)).clip(0, 1)
    return np.sum(error * energy, axis=(1, 2)) / energy.sum(axis=(1, 2))
