"""Blocks made ready for kriging: their neighbours flattened, levelled, steered and described."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.conditioning_data import Table
from seisfill.estimators.kriging.covariance import Systems, Term, plane_wave_count
from seisfill.estimators.kriging.points import MIDPOINT_AND_OFFSET, OFFSET, log_offset
from seisfill.estimators.kriging.transforms.beams import beam_weights
from seisfill.estimators.kriging.transforms.dips import window_dips
from seisfill.estimators.kriging.transforms.plane_waves import PlaneWaves, find_plane_waves
from seisfill.estimators.kriging.transforms.steering import steered, unsteered
from seisfill.estimators.kriging.transforms.transform import Transform

_TINY = 1e-20


class Bands(NamedTuple):
    """The cells of some blocks that are to be solved, in bands that share their kriging weights.

    Attributes:
        cells: (blocks, frequencies in a band, bands). Cells are numbered window by window. The
            first frequency of a band sets its weights.
        neighbour_counts: (blocks, bands), as `Systems` takes them.
    """

    cells: np.ndarray
    neighbour_counts: np.ndarray


class Patches:
    """The data of some blocks in the domain where they are kriged, and the way back from it.

    Attributes:
        energy: (blocks, windows, frequencies), the neighbours' mean in each cell.
        extrapolation: (blocks, targets), from 0 for a target among the neighbours' offsets to 1 for
            one that lies well below them.
    """

    def __init__(
        self,
        transform: Transform,
        samples: np.ndarray,
        rows: np.ndarray,
        table: Table,
        neighbours: int,
        centres: np.ndarray,
    ) -> None:
        """Transform the traces of each block.

        Args:
            samples: Recorded traces, divided by the transform's amplitude.
            rows: (blocks, traces), the rows of `samples` for each block's neighbours. In training,
                the hidden trace follows them.
            table: (blocks, traces), describing each block's neighbours and then its targets.
            neighbours: How many neighbours each block has.
            centres: The point of each block's centre. NMO moves its traces to that offset.
        """
        self._transform, self._table, self._neighbours = transform, table, neighbours
        self._nmo, stft = transform.nmo(centres), transform.stft
        # The traces that have samples are the neighbours and, in training, the hidden trace.
        with_samples, of_neighbours = np.s_[:, : rows.shape[1]], np.s_[:, :neighbours]
        offsets = table.points[..., OFFSET]
        flat = self._nmo.flatten(samples, rows, offsets[with_samples], table.delays[with_samples])
        self._spectra = stft.spectra(flat)

        squares, gains = (
            np.square(self._spectra[of_neighbours].view(np.float32)),
            table.gains[..., None],
        )
        by_window = squares @ np.ones(squares.shape[-1], np.float32) / gains[of_neighbours] ** 2
        self._levels = gains * offset_trend(by_window, log_offset(offsets, transform.radius))
        weights = beam_weights(neighbours) / self._levels[of_neighbours].mT ** 2
        energy = (weights[:, :, None] @ squares.swapaxes(1, 2))[:, :, 0]
        self.energy = energy[..., ::2] + energy[..., 1::2] + _TINY

        self._points, self.extrapolation = _towards_zero_offset(
            table.points, neighbours, transform.radius
        )
        places = (self._points - centres[:, None])[..., MIDPOINT_AND_OFFSET].astype(np.float32)
        slopes, self._semblance = window_dips(
            self._spectra[of_neighbours], self._levels[of_neighbours], places[of_neighbours], stft
        )
        self._slopes = slopes if transform.steers else np.zeros_like(slopes)
        self._lags = places @ self._slopes

    def cells(self, bands: Bands) -> np.ndarray:
        """Return the traces that were read, steered and scaled to unit energy in each band."""
        with_samples, step = np.s_[:, : self._spectra.shape[1]], self._transform.stft.step
        cells = steered(
            self._spectra, self._levels[with_samples], self._lags[with_samples], step, bands.cells
        )
        cells *= (1 / self._band_rms(bands))[:, None, None]
        return cells

    def systems(
        self, terms: Sequence[Term], bands: Bands, data: np.ndarray, target_counts: np.ndarray
    ) -> tuple[Systems, np.ndarray]:
        """Return the kriging systems for the neighbours' `cells`, and the features of each band."""
        stft, places = (
            self._transform.stft,
            self._points[:, : self._neighbours, MIDPOINT_AND_OFFSET],
        )
        window, frequency = np.divmod(bands.cells[:, :1], stft.frequencies)
        # Steering tilts an event that was flat after NMO alone, by just this wavenumber.
        unsteered = np.take_along_axis(self._slopes, window, 2) * (stft.step * frequency).astype(
            "f4"
        )
        waves = find_plane_waves(data[:, 0], places, unsteered, plane_wave_count(terms))
        geometry, counts = (
            (self._points, self._table.stations),
            (target_counts, bands.neighbour_counts),
        )
        return Systems(*geometry, data, waves.wavenumbers, *counts), self._features(bands, waves)

    def traces(
        self, values: np.ndarray, bands: Bands, target_counts: np.ndarray, length: int
    ) -> np.ndarray:
        """Turn the kriged values into traces of `length` samples, leaving out the padding."""
        stft, targets = self._transform.stft, np.s_[:, self._neighbours :]
        values *= self._band_rms(bands)[:, None, None]
        levels, lags = self._levels[targets], self._lags[targets]
        spectra = unsteered(values, levels, lags, stft.step, bands.cells, stft.frequencies)
        real = np.arange(levels.shape[1]) < target_counts[:, None]
        offsets = self._table.points[targets][real, OFFSET]
        delays = self._table.delays[targets][real]
        return self._nmo.restore(
            stft.traces(spectra[real]), real.nonzero()[0], offsets, delays, length
        )

    def band_energy(self, bands: Bands) -> np.ndarray:
        """Return the energy at the first frequency of each band, as (blocks, bands)."""
        return np.take_along_axis(self.energy.reshape(len(self.energy), -1), bands.cells[:, 0], 1)

    def _band_rms(self, bands: Bands) -> np.ndarray:
        return np.sqrt(self.band_energy(bands))

    def _features(self, bands: Bands, waves: PlaneWaves) -> np.ndarray:
        """Describe each band to the hyperparameter network, as (blocks, features, bands)."""
        stft = self._transform.stft
        window, frequency = np.divmod(bands.cells[:, 0], stft.frequencies)
        by_window = self.energy.sum(axis=2)
        whole = by_window.sum(axis=1, keepdims=True)
        dip = self._lags[:, : self._neighbours].std(axis=1) * stft.dominant
        in_window, so_far, semblance, dip = (
            np.take_along_axis(column, window, 1)
            for column in (by_window, by_window.cumsum(axis=1), self._semblance, dip)
        )
        coherence = np.array([*waves.beam_powers, semblance]).clip(max=1)
        features = np.broadcast_arrays(
            # How like pure noise the cell is. The network expects this feature first.
            np.square((1 - coherence.max(axis=0) / settings.NOISE_COHERENCE).clip(0)),
            np.log((frequency + 0.5) / (2 * stft.hop * stft.dominant)),
            frequency / stft.frequencies,
            np.log(window + 1.0),
            log_offset(self._nmo.references, self._transform.radius)[:, None],
            np.log(self.band_energy(bands) / in_window + 1e-6),  # the band's share of its window
            np.log(in_window / whole + 1e-7),  # the window's share of the trace
            (so_far - in_window) / whole,  # the share that arrived before the window
            *np.log((coherence + 0.03) / (1.003 - coherence)),
            np.log(waves.steepness + 0.3),
            np.log(dip + 0.02),
        )
        return np.stack(features, axis=1, dtype=np.float32)


def _towards_zero_offset(
    points: np.ndarray, neighbours: int, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Draw in the targets that lie below their neighbours' offsets, and say how far out they were.

    Reflections vary with the square of the offset, so they level off towards the source. A slope
    that was carried on in a straight line would overshoot them. So below the nearest offset n,
    the offset h is replaced by (h² + n²) / 2n.
    """
    nearest = points[:, :neighbours, OFFSET].min(axis=1, keepdims=True)
    short = (nearest - points[:, neighbours:, OFFSET]).clip(0)
    points = points.copy()
    points[:, neighbours:, OFFSET] += short**2 / (2 * nearest + _TINY)
    return points, np.clip(short / (settings.UNIT_GAIN_REACH * radius), 0, 1).astype(np.float32)


def offset_trend(energy: np.ndarray, log_offsets: np.ndarray) -> np.ndarray:
    """Fit the amplitude of each window as a power of offset, and return it at every trace.

    `energy` is (blocks, neighbours, windows). The trend is not carried beyond their offsets.
    """
    neighbours = energy.shape[1]
    weights = beam_weights(neighbours)
    energy = np.log(energy + 1e-2 * (weights @ energy)[:, None] + _TINY)
    centred = (log_offsets - (log_offsets[:, :neighbours] @ weights)[:, None]).astype(np.float32)
    known = centred[:, :neighbours]
    slope = (known * weights)[:, None] @ energy / ((known**2 @ weights)[:, None, None] + 0.003)
    centred = centred.clip(known.min(axis=1, keepdims=True), known.max(axis=1, keepdims=True))
    return np.exp(np.clip(0.5 * slope * centred[..., None], -4, 4))
