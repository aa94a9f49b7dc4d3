"""Neighbourhoods made ready for kriging: flattened, levelled, cut into cells and described."""

from typing import NamedTuple

import numpy as np

from seisfill.estimators.kriging.dips import dip_cells, window_lags
from seisfill.estimators.kriging.neighbours import OFFSET, near_field
from seisfill.estimators.kriging.steering import steer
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
        squares, gains = np.square(self.spectra[:, :known].view(np.float32)), table.gains[..., None]
        by_window = squares @ np.ones(squares.shape[-1], np.float32) / gains[:, :known] ** 2
        self.levels = gains * _levels(by_window, near_field(offsets, waveform.unit))
        weights = beam_weights(known) / self.levels[:, :known].mT ** 2
        energy = (weights[:, :, None] @ squares.swapaxes(1, 2))[:, :, 0]
        self.energy = energy[..., ::2] + energy[..., 1::2] + _TINY
        self.lags = np.zeros_like(self.levels)
        chosen = dip_cells(cells)[None].repeat(len(rows), axis=0)
        level = self.gather(chosen, np.ones(chosen[:, 0].shape, np.float32), known)
        places = table.points[..., :3] - table.points[:, known:, :3].mean(axis=1, keepdims=True)
        self.lags, self.semblance = window_lags(level, places, cells)
        self.lags *= waveform.steers

    def gather(self, chosen: np.ndarray, sizes: np.ndarray, traces: int) -> np.ndarray:
        """The first traces' conjugates in the cells (patches, members, bands), over the bands'
        sizes: (patches, members, traces, 2, bands)."""
        lanes = np.empty((*chosen.shape[:2], traces, 2, chosen.shape[2]), np.float32)
        step, counts = self.waveform.cells.step, np.tile([traces, sizes.shape[1]], (len(sizes), 1))
        parts = self.spectra.view(np.float32)
        steer(parts, self.levels, self.lags, step, chosen, sizes, counts, lanes, False)
        return lanes

    def traces(
        self,
        values: np.ndarray,
        chosen: np.ndarray,
        sizes: np.ndarray,
        counts: np.ndarray,
        length: int,
    ) -> np.ndarray:
        """The way back, for as many of each patch's targets and bands as `counts` says."""
        cells, moveout, new = self.waveform.cells, self.waveform.moveout, np.s_[:, self.known :]
        levels, lags = (np.ascontiguousarray(column[new]) for column in (self.levels, self.lags))
        spectra = np.zeros((*levels.shape, cells.frequencies), np.complex64)
        steer(
            spectra.view(np.float32), levels, lags, cells.step, chosen, sizes, counts, values, True
        )
        real = np.arange(levels.shape[1]) < counts[:, :1]
        offsets, delays = self.table.points[new][real, OFFSET], self.table.delays[new][real]
        reference = self.reference.repeat(counts[:, 0])
        return moveout.restore(cells.traces(spectra[real]), reference, offsets, delays, length)

    def sizes(self, chosen: np.ndarray) -> np.ndarray:
        """The amplitude of each band's first member."""
        return np.sqrt(self.energy.take(chosen[:, 0] + self.energy[0].size * np.c_[: len(chosen)]))

    def describe(
        self, chosen: np.ndarray, sizes: np.ndarray, conjugates: np.ndarray, live: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The chosen cells' plane waves and features, with cells along the last axis. The features
        are all that the kernels' parameters may depend on."""
        cells = self.waveform.cells
        waves, clues = local_waves(conjugates[:, 0], self.table.points, live)
        window, frequency = np.divmod(chosen[:, 0], cells.frequencies)
        by_window = self.energy.sum(axis=2)
        whole = by_window.sum(axis=1, keepdims=True)
        steepness = self.lags[:, : self.known].std(axis=1) * cells.dominant
        columns = np.array([by_window, by_window.cumsum(axis=1), self.semblance, steepness])
        in_window, so_far, semblance, steepness = columns[:, np.c_[: len(chosen)], window]
        shares = np.array([*clues[:, :3].swapaxes(0, 1), semblance]).clip(max=1)
        features = np.broadcast_arrays(
            np.log((frequency + 0.5) / (2 * cells.hop * cells.dominant)),
            frequency / cells.frequencies,
            np.log(window + 1.0),
            near_field(self.reference, self.waveform.unit)[:, None],
            np.log(sizes**2 / in_window + 1e-6),
            np.log(in_window / whole + 1e-7),
            (so_far - in_window) / whole,
            *np.log((shares + 0.03) / (1.003 - shares)),
            np.log(clues[:, 3] + 0.3),
            np.log(steepness + 0.02),
        )
        return waves, np.stack(features, axis=1, dtype=np.float32)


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
