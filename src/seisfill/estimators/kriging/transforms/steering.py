"""Steering: levelling each time window of each trace, and shifting it by its lag.

Spectra are (blocks, traces, windows, frequencies), and levels and lags (blocks, traces, windows).
Kriging works on some chosen cells of them, held as (blocks, frequencies in a band, traces, bands).
`chosen` is (blocks, frequencies in a band, bands), and numbers those cells window by window.
"""

import numpy as np

from seisfill.estimators.kriging.compiling import inlined, vectorised
from seisfill.estimators.kriging.transforms.beams import phasors


def steered(
    spectra: np.ndarray, levels: np.ndarray, lags: np.ndarray, step: float, chosen: np.ndarray
) -> np.ndarray:
    """Return the chosen cells, divided by their levels and advanced by their lags.

    `step` is the step between frequencies, in radians a sample.
    """
    cells = np.empty((*chosen.shape[:2], spectra.shape[1], chosen.shape[2]), np.complex64)
    _steer(spectra, np.ascontiguousarray(1 / levels), phasors(step * lags), chosen, cells, False)
    return cells


def unsteered(
    cells: np.ndarray,
    levels: np.ndarray,
    lags: np.ndarray,
    step: float,
    chosen: np.ndarray,
    frequencies: int,
) -> np.ndarray:
    """Undo `steered`. The cells that were not chosen come out as zero."""
    spectra = np.zeros((*levels.shape, frequencies), np.complex64)
    _steer(spectra, np.ascontiguousarray(levels), phasors(-step * lags), chosen, cells, True)
    return spectra


@vectorised
def _steer(
    spectra: np.ndarray,
    gains: np.ndarray,
    turns: np.ndarray,
    chosen: np.ndarray,
    cells: np.ndarray,
    inverse: bool,
) -> None:
    """Copy the chosen cells from the spectra, or back, multiplied by gain · turn ^ frequency."""
    blocks, traces, windows, frequencies = spectra.shape
    factors, flat = (
        np.empty(windows * frequencies, np.complex64),
        spectra.reshape(blocks, traces, -1),
    )
    for block in range(blocks):
        for trace in range(traces):
            _fill_factors(gains[block, trace], turns[block, trace], frequencies, factors)
            spectrum = flat[block, trace]
            for member in range(chosen.shape[1]):
                numbers, values = chosen[block, member], cells[block, member, trace]
                for band in range(len(numbers)):
                    cell = np.uint64(numbers[band])
                    if inverse:
                        spectrum[cell] = values[band] * factors[cell]
                    else:
                        values[band] = spectrum[cell] * factors[cell]


@inlined
def _fill_factors(gains: np.ndarray, turns: np.ndarray, frequencies: int, out: np.ndarray) -> None:
    """Work out gain · turn ^ frequency by repeated products, with all windows side by side."""
    for window in range(len(gains)):
        out[window * frequencies] = gains[window]
    for frequency in range(1, frequencies):
        for window in range(len(gains)):
            cell = np.uint64(window * frequencies + frequency)
            out[cell] = out[cell - np.uint64(1)] * turns[window]
