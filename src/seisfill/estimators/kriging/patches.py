"""Neighbourhoods made ready for kriging: flattened, levelled, cut into cells and described."""

from typing import NamedTuple

import numpy as np

from seisfill.estimators.kriging.cells import turns
from seisfill.estimators.kriging.dips import window_lags
from seisfill.estimators.kriging.neighbours import OFFSET, near_field
from seisfill.estimators.kriging.waveform import Waveform
from seisfill.estimators.kriging.waves import beam_weights, local_waves

_TINY = 1e-20


class Table(NamedTuple):
    """What kriging needs to know of some traces, one row each; or of rows of such traces."""

    points: np.ndarray
    sites: np.ndarray
    delays: np.ndarray  # static, in samples
    gains: np.ndarray

    def take(self, rows: np.ndarray) -> "Table":
        return Table(*(column[rows] for column in self))

    def beside(self, other: "Table") -> "Table":
        return Table(*(np.concatenate(pair, axis=1) for pair in zip(self, other, strict=True)))


class Patches:
    """Neighbourhoods of one size. In `table`, the targets follow the `known` neighbours.

    `rows` are those of `samples` for the first traces of each, which are moved to its `reference`
    offset. Then each window is levelled, and steered along its dip.
    """

    def __init__(
        self,
        waveform: Waveform,
        samples: np.ndarray,
        rows: np.ndarray,
        table: Table,
        known: int,
        reference: np.ndarray,
    ) -> None:
        self.waveform, self.table, self.known, self.reference = waveform, table, known, reference
        cells, moveout = waveform.cells, waveform.moveout
        read, offsets = np.s_[:, : rows.shape[1]], table.points[..., OFFSET]
        flat = moveout.flatten(samples, rows, reference[:, None], offsets[read], table.delays[read])
        self.spectra = cells.spectra(flat)  # (patches, traces read, windows, frequencies)
        parts, gains = self.spectra[:, :known].view(np.float32), table.gains[..., None]
        by_window = np.vecdot(parts, parts) / gains[:, :known] ** 2
        self.levels = gains * _levels(by_window, near_field(offsets, waveform.unit))
        self.spectra.view(np.float32)[:] *= 1 / self.levels[read][..., None]
        energy = beam_weights(known) @ np.square(parts.reshape(len(rows), known, -1))
        self.energy = (energy[:, ::2] + energy[:, 1::2] + _TINY).reshape(self.spectra[:, 0].shape)
        places = table.points[..., :3] - table.points[:, known:, :3].mean(axis=1, keepdims=True)
        self.lags, self.semblance = window_lags(self.spectra[:, :known], places, cells)
        self.lags *= waveform.steers
        self.spectra *= turns(self.lags[read][..., None] * cells.angular)

    def traces(self, spectra: np.ndarray, real: np.ndarray, length: int) -> np.ndarray:
        """The way back, for the spectra of those targets that are `real`."""
        cells, moveout = self.waveform.cells, self.waveform.moveout
        levels, lags, offsets, delays = (
            column[:, self.known :][real]
            for column in (
                self.levels,
                self.lags,
                self.table.points[..., OFFSET],
                self.table.delays,
            )
        )
        flat = cells.traces(spectra * levels[..., None] * turns(-lags[..., None] * cells.angular))
        return moveout.restore(flat, self.reference.repeat(real.sum(1)), offsets, delays, length)

    def gather(self, chosen: np.ndarray, traces: slice) -> np.ndarray:
        """Conjugates in the cells (patches, members, bands), over the first member's amplitude:
        (patches, members, traces, 2, bands)."""
        spectra = self.spectra[:, traces].reshape(len(chosen), -1, self.energy[0].size)
        out = np.empty((*chosen.shape[:2], spectra.shape[1], 2, chosen.shape[2]), np.float32)
        for parts, patch, cells, size in zip(
            out, spectra, chosen, self.sizes(chosen[:, 0]), strict=True
        ):
            values = patch.take(cells, axis=1).swapaxes(0, 1)
            np.multiply(values.real, 1 / size, out=parts[:, :, 0])
            np.multiply(values.imag, -1 / size, out=parts[:, :, 1])
        return out

    def sizes(self, chosen: np.ndarray) -> np.ndarray:
        return np.sqrt(np.take_along_axis(self.energy.reshape(len(chosen), -1), chosen, 1))

    def describe(self, chosen: np.ndarray, live: np.ndarray) -> tuple[np.ndarray, ...]:
        """The chosen cells' conjugates, plane waves and features, with cells along the last axis.
        The features are all that the kernels' parameters may depend on."""
        cells, conjugates = self.waveform.cells, self.gather(chosen, np.s_[: self.known])
        waves, clues = local_waves(conjugates[:, 0], self.table.points, live)
        chosen = chosen[:, 0]
        window, frequency = np.divmod(chosen, cells.frequencies)
        by_window = self.energy.sum(axis=2)
        whole = by_window.sum(axis=1, keepdims=True)
        steepness = self.lags[:, : self.known].std(axis=1) * cells.dominant
        in_window, so_far, semblance, steepness = (
            np.take_along_axis(column, window, 1)
            for column in (by_window, by_window.cumsum(axis=1), self.semblance, steepness)
        )
        shares = np.array([*clues[:, :3].swapaxes(0, 1), semblance]).clip(max=1)
        features = np.broadcast_arrays(
            np.log((frequency + 0.5) / (2 * cells.hop * cells.dominant)),
            frequency / cells.frequencies,
            np.log(window + 1.0),
            near_field(self.reference, self.waveform.unit)[:, None],
            np.log(self.sizes(chosen) ** 2 / in_window + 1e-6),
            np.log(in_window / whole + 1e-7),
            (so_far - in_window) / whole,
            *np.log((shares + 0.03) / (1.003 - shares)),
            np.log(clues[:, 3] + 0.3),
            np.log(steepness + 0.02),
        )
        return conjugates, waves, np.stack(features, axis=1, dtype=np.float32)


def _levels(energy: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Each window's amplitude at each trace, as a power of offset fitted to the neighbours."""
    known = energy.shape[1]
    weights = beam_weights(known)
    energy = np.log(energy + 1e-2 * (weights @ energy)[:, None] + _TINY)
    reach = (reach - (reach[:, :known] @ weights)[:, None]).astype(np.float32)
    near = reach[:, :known]
    slope = (near * weights)[:, None] @ energy / ((near**2 @ weights)[:, None, None] + 0.003)
    reach = reach.clip(near.min(axis=1, keepdims=True), near.max(axis=1, keepdims=True))
    return np.exp(np.clip(0.5 * slope * reach[..., None], -4, 4))
