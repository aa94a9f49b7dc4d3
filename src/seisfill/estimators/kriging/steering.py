"""Between spectra and the lanes that kriging works on, by way of each window's level and lag.

Spectra are (patches, traces, windows, real and imaginary parts by frequency), levels and lags
(patches, traces, windows), and lanes (patches, members, traces, 2, bands). `chosen` numbers the
cell of each member of each band.
"""

import numpy as np

from seisfill.estimators.kriging.lanes import WIDTH, compiled, load, phasor, pick, splat, store


@compiled
def steer(
    spectra: np.ndarray,
    levels: np.ndarray,
    lags: np.ndarray,
    step: float,
    chosen: np.ndarray,
    sizes: np.ndarray,
    counts: np.ndarray,
    lanes: np.ndarray,
    back: bool,
) -> None:
    """Fill the lanes with conjugates, levelled, advanced by their lags and over their bands' sizes.
    Or go `back`, from lanes that are not conjugated.

    `step` is between frequencies, in radians a sample. `counts` are of each patch's traces and
    bands in use.
    """
    _, traces, windows, parts = spectra.shape
    _, members, rows, _, bands = lanes.shape
    flat, scratch = spectra.reshape(-1), np.empty(2 * WIDTH, np.float32)
    window, cell = np.empty(WIDTH, np.int64), np.empty(WIDTH, np.int64)
    for n, member in np.ndindex(len(chosen), members):
        for first in range(0, counts[n, 1], WIDTH):
            for k in range(WIDTH):
                cell[k] = 2 * chosen[n, member, first + k]
                window[k], scratch[k] = cell[k] // parts, cell[k] % parts // 2 * step
            size, angular = load(sizes, n * bands + first), load(scratch, 0)
            for trace in range(counts[n, 0]):
                start = (n * traces + trace) * windows * parts
                lane = ((n * members + member) * rows + trace) * 2 * bands + first
                own = (n * lags.shape[1] + trace) * windows
                c, s = phasor(pick(lags, own, window) * angular)
                level = size * pick(levels, own, window)
                if back:
                    a, b = load(lanes, lane) * level, load(lanes, lane + bands) * level
                    store(scratch, 0, a * c + b * s)
                    store(scratch, WIDTH, b * c - a * s)
                    for k in range(WIDTH):
                        at = np.uint64(start + cell[k])  # spares the check for a negative index
                        flat[at], flat[at + np.uint64(1)] = scratch[k], scratch[WIDTH + k]
                else:
                    a, b = pick(flat, start, cell), splat(0) - pick(flat, start + 1, cell)
                    store(lanes, lane, (a * c + b * s) / level)
                    store(lanes, lane + bands, (b * c - a * s) / level)
