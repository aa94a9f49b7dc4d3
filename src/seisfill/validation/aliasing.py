"""Catching an alias that fits the recorded lattice.

An event that moves by a whole period from one recorded trace to the next looks almost flat, and a
model that takes it so predicts every blind trace well, since those lie on the same lattice. Between
the lattice's points it has the wrong sign. Only the event's envelope shows the true slope. So a few
new traces are compared with a witness: their two neighbours, shifted by the delay that makes the
whole wavelets match.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import KDTree

from seisfill.snr import energy
from seisfill.traces import Positions, Traces
from seisfill.validation.moveout import dominant_period

_MOST_TRACES, _FEWEST_TRACES, _MOST_SAMPLES = 48, 4, 12_000
_CANDIDATES, _IN_LINE = 24, 0.9  # neighbours; and the cosine within which they are in one line
_DELAYS = np.linspace(-3, 3, 145)  # between the two neighbours, in dominant periods
_WINDOW = 8  # dominant periods
# The witness counts where its two halves differ by less than this share of their energy, and by
# less than half as much as under any delay that is not aliased.
_CLOSE_MATCH = 0.05


@dataclass(frozen=True, eq=False)
class Probes:
    """A few wanted traces that lie off the recorded lattice, each between two recorded ones.

    Attributes:
        neighbours: (probe, 2), the rows of those recorded traces.
        fractions: How far each lies along the way from its first neighbour to its second.
        share: The share of all the wanted traces that lie off the lattice.
    """

    positions: Positions
    neighbours: np.ndarray
    fractions: np.ndarray
    share: float

    @classmethod
    def among(cls, wanted: Positions, tree: KDTree, sample_count: int) -> "Probes":
        """`tree` holds the coordinates of the recorded traces."""
        some = wanted[
            np.unique(np.linspace(0, len(wanted), 500, endpoint=False).astype(int))[: len(wanted)]
        ]
        if not len(some) or tree.n < 3:
            return cls(some[:0], np.zeros((0, 2), int), np.zeros(0), 0.0)
        points, ranks = some.coordinates(), list(range(1, min(_CANDIDATES, tree.n) + 1))
        distances, rows = tree.query(points, ranks)
        towards = (tree.data[rows[:, 0]] - points) / np.maximum(distances[:, :1], 1e-30)
        is_opposite = np.vecdot(tree.data[rows] - points[:, None], towards[:, None]) < (
            -_IN_LINE * distances
        )
        opposite = np.arange(len(points)), is_opposite.argmax(axis=1)
        near, span = distances[:, 0], distances[:, 0] + distances[opposite]

        # The lattice's step is the least distance between recorded traces in that direction.
        apart, beside = tree.query(tree.data[rows[:, 0]], ranks)
        along = np.vecdot(tree.data[beside] - tree.data[rows[:, :1]], towards[:, None])
        steps = np.where(np.abs(along) > _IN_LINE * apart, apart, span[:, None]).min(axis=1)
        step = np.quantile(steps, 0.1)
        is_off = (near > 0.1 * step) & (near < 0.75 * step)
        usable = np.flatnonzero(is_off & is_opposite.any(axis=1) & (span < 1.3 * step))
        most = int(np.clip(_MOST_SAMPLES // sample_count, _FEWEST_TRACES, _MOST_TRACES))
        usable = usable[:: len(usable) // most + 1]
        neighbours = np.column_stack([rows[:, 0], rows[opposite]])[usable]
        return cls(some[usable], neighbours, near[usable] / span[usable], float(is_off.mean()))

    def error_share(self, recorded: Traces, predicted: np.ndarray) -> float:
        """The energy by which the `predicted` probes contradict a credible witness, as a share of
        the energy of all the wanted traces."""
        if not len(predicted) or recorded.sample_count < _WINDOW:
            return 0.0
        first, second = (_centred(recorded.read(rows)) for rows in self.neighbours.T)
        period, predicted = dominant_period(first), _centred(predicted)
        witness, is_credible = _witness(first, second, self.fractions[:, None], period)
        wrong, own, theirs = _smoothed(np.array([predicted - witness, predicted, witness]), period)
        is_wrong = is_credible & (wrong > theirs) & (theirs > own / 4)
        whole = (energy(first) + energy(second)) / 2
        return float(self.share * energy((predicted - witness)[is_wrong]) / (whole or 1))


def _witness(
    first: np.ndarray, second: np.ndarray, fractions: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """The traces between two others, along the slope that matches those best at each time; and
    where that slope is both aliased and beyond doubt."""
    count = first.shape[1]
    length = fft.next_fast_len(count + int(_DELAYS[-1] * period) + 1, real=True)
    cycles, spectra = fft.rfftfreq(length), fft.rfft(np.array([first, second]), length)
    witness, (least, least_unaliased) = np.zeros_like(first), np.full((2, *first.shape), np.inf)
    for delay in _DELAYS:
        shifts = delay * period * np.array([fractions, fractions - 1])
        one, other = fft.irfft(spectra * np.exp(-2j * np.pi * cycles * shifts), length)[..., :count]
        apart, together = _smoothed(np.array([one - other, one + other]), period)
        misfit = (2 * apart + 1e-200) / (apart + together + 1e-200)
        witness = np.where(misfit < least, (1 - fractions) * one + fractions * other, witness)
        least = np.minimum(least, misfit)
        if abs(delay) <= 0.5:
            least_unaliased = np.minimum(least_unaliased, misfit)
    return witness, least < np.minimum(_CLOSE_MATCH, least_unaliased / 2)


def _centred(samples: np.ndarray) -> np.ndarray:
    return samples - samples.mean(axis=1, keepdims=True, dtype=float)


def _smoothed(traces: np.ndarray, period: float) -> np.ndarray:
    """The mean square in a sliding window."""
    return ndimage.uniform_filter1d(traces**2, int(_WINDOW * period) + 1, mode="constant").clip(0)
