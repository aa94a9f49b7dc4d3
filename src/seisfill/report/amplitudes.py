"""The made traces' amplitudes and spectra, beside those of recorded traces like them."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from seisfill.report.pools import Pool, Pools
from seisfill.traces import Positions

_OFFSET_WEIGHT = 4  # amplitudes change faster with offset than with midpoint
_MOST_TRACES, _MOST_SAMPLES = 6000, 2_000_000


class Likes:
    """Finds the recorded trace that is nearest to a place in midpoint and, above all, in offset."""

    def __init__(self, recorded: Pool) -> None:
        self._recorded, self._tree = recorded, KDTree(_points(recorded.positions), 64)

    def read(self, positions: Positions) -> np.ndarray:
        return self._recorded.read(self._tree.query(_points(positions))[1])


def _points(positions: Positions) -> np.ndarray:
    midpoints = positions.midpoints
    return np.column_stack([midpoints.real, midpoints.imag, _OFFSET_WEIGHT * positions.offsets])


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """A sample of the made traces, each set against the recorded trace that is most like it.

    Attributes:
        ratios: The rms amplitude of each, over that of its recorded trace.
        spectra: (2, frequency), the mean power of those recorded traces and of the made ones. Both
            traces of a pair are divided by the recorded one's energy, so that no loud trace rules.
    """

    positions: Positions
    ratios: np.ndarray
    spectra: np.ndarray

    @classmethod
    def of(cls, pools: Pools, likes: Likes) -> "Amplitudes":
        count = min(len(pools.made), _MOST_TRACES, _MOST_SAMPLES // len(pools.times) + 1)
        rows = np.sort(np.random.default_rng(0).choice(len(pools.made), count, replace=False))
        positions = pools.made.positions[rows]
        both = np.array([likes.read(positions), pools.made.read(rows)], float)
        both -= both.mean(axis=2, keepdims=True)
        sizes = both.std(axis=2)
        live = sizes[0] > 0
        spectra = np.abs(fft.rfft(both[:, live] / sizes[0, live, None])) ** 2
        return cls(positions[live], sizes[1, live] / sizes[0, live], spectra.sum(axis=1) / count)
