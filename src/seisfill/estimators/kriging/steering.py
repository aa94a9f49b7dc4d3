"""Between spectra and the lanes that kriging works on, by way of each window's level and lag.

Spectra are (patches, traces, windows, frequencies), levels and lags (patches, traces, windows), and
lanes (patches, members, traces, 2, bands). `chosen` numbers the cell of each member of each band.
"""

import numpy as np

from seisfill.estimators.kriging.lanes import WIDTH, compiled, load, phasor, store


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
    scratch = np.empty((4, WIDTH), np.float32)
    windows, frequencies = np.empty((2, WIDTH), np.uint32)
    for n, member in np.ndindex(*chosen.shape[:2]):
        for first in range(0, counts[n, 1], WIDTH):
            for k in range(WIDTH):
                windows[k], frequencies[k] = divmod(chosen[n, member, first + k], spectra.shape[3])
            size = load(sizes, n * sizes.shape[1] + first)
            for trace in range(counts[n, 0]):
                cells, lane = spectra[n, trace], lanes[n, member, trace]
                for k in range(WIDTH):
                    scratch[0, k] = lags[n, trace, windows[k]] * np.float32(step * frequencies[k])
                    scratch[1, k] = levels[n, trace, windows[k]]
                (c, s), level = phasor(load(scratch, 0)), size * load(scratch, WIDTH)
                if back:
                    a, b = load(lane, first) * level, load(lane, lane.shape[1] + first) * level
                    store(scratch, 2 * WIDTH, a * c + b * s)
                    store(scratch, 3 * WIDTH, b * c - a * s)
                    for k in range(WIDTH):
                        cells[windows[k], frequencies[k]] = complex(scratch[2, k], scratch[3, k])
                else:
                    for k in range(WIDTH):
                        value = cells[windows[k], frequencies[k]]
                        scratch[2, k], scratch[3, k] = value.real, -value.imag
                    a, b = load(scratch, 2 * WIDTH) / level, load(scratch, 3 * WIDTH) / level
                    store(lane, first, a * c + b * s)
                    store(lane, lane.shape[1] + first, b * c - a * s)
