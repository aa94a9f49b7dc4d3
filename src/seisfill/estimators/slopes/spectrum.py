"""The covariance of nearby traces as a sum of plane waves, and how it is learnt from them.

In one window of time and at frequency f, two traces Δx apart have the covariance

    C(Δx) = Σₚ P(f, p) exp(−2πi f p·Δx) + Σₗ Q(f, l) exp(−|Δx| / l),

and each has a nugget of its own. The first sum is over slopes p. The second, over a few ranges l,
is a local mean: it carries flat events across gaps too wide for the slopes to be resolved. The
powers P and Q and the nugget climb the likelihood of the traces. Each step is averaged over
frequency, so that the low frequencies unalias the high ones.

Several patches are solved at once. A "cell" is one patch's window at one frequency, and arrays
over cells end in the axes (patch, frequency, window), so that NumPy's loops are long. The
constants were measured on ten field gathers, where the SNR is flat around them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

FIRST_NUGGET, LEAST_NUGGET = 0.2, 0.002  # as shares of the variance
SLOPE_BAND, NUGGET_BAND = 0.7, 0.3  # the widths of the averages, in dominant frequencies
WINDOW_WIDTH, SLOPE_WIDTH = 0.6, 0.45  # and of those over time and slope, in steps
MEAN_RANGES = (5.0, 50.0)  # in trace spacings
# The first guess at the power is a bell over slope, which falls to a half at this share of the
# steepest. It gained 0.2 to 0.5 dB over a flat guess on two sparse marine gathers.
BELL_WIDTH, FIRST_MEAN = 0.25, 0.3  # the second is the power of each mean, beside the bell's top
_MOST_TO_ELIMINATE = 24  # rows
_CACHED_ENTRIES = 50_000  # of the matrices that are inverted at once


@dataclass(frozen=True)
class Windows:
    """How a patch is cut up in time, and which slopes are sought in it.

    Attributes:
        period: The dominant period, in samples.
        highest: The highest frequency to predict, in cycles a sample.
        steepest: The steepest slope, in periods for a unit of distance.
        length: Of a window, in periods.
        fineness: How much finer the steps between slopes are than a patch can just resolve.
        most_slopes: The limit on their number.
        passes: The steps that the spectrum takes up the likelihood.
    """

    period: float
    highest: float
    steepest: float
    length: float
    fineness: float = 1.0
    most_slopes: int = 300
    passes: int = 3

    def hop(self, sample_count: int) -> int:
        """Return half the length of a window, in samples."""
        return max(round(min(self.length * self.period / 2, sample_count)), 4)

    def cycles(self, sample_count: int) -> np.ndarray:
        """Return the frequencies to predict."""
        width = 2 * self.hop(sample_count)
        return fft.rfftfreq(width)[: int(self.highest * width) + 2].astype("f4")


class SlopeGrid(NamedTuple):
    """The slopes to try, in samples for each unit of distance.

    They run `half` steps either way along a `direction`, or fill a disc if that is 0.
    """

    step: float
    half: int
    direction: complex

    @classmethod
    def for_points(cls, points: np.ndarray, windows: Windows) -> "SlopeGrid":
        """Choose steps that are fine enough for the aperture of these points."""
        apart = points[:, None] - points
        stretch = complex(np.sum(apart**2))
        in_line = abs(stretch) >= 0.8 * np.sum(np.abs(apart) ** 2)
        resolved = max(1.5 * np.abs(apart).max() * windows.steepest + 0.618, 2)
        most = windows.most_slopes / 2 if in_line else np.sqrt(windows.most_slopes / np.pi)
        half = int(min(windows.fineness * resolved, most))
        direction = np.exp(0.5j * round(np.angle(stretch), 4)) if in_line else 0
        return cls(windows.steepest * windows.period / half, half, complex(direction))

    def slopes(self) -> np.ndarray:
        """Return the slopes as complex numbers x + iy."""
        steps = np.arange(-self.half, self.half + 1)
        if self.direction:
            return self.step * steps * self.direction
        square = (steps + 1j * steps[:, None]).ravel()
        return self.step * square[np.abs(square) < self.half + 0.3]

    def correlations(self, cycles: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """Return the terms of the covariance as (frequency, term, lag), the slopes first.

        The real and imaginary parts alternate along the last axis, so that a product with real
        powers is a real one.
        """
        slopes, distances = self.slopes(), np.abs(lags).astype("f4")
        delays = np.outer(slopes.conj(), lags).real.astype("f4")
        angles = np.multiply.outer(np.float32(-2 * np.pi) * cycles, delays)
        # Each slope stands for those around it, which drift apart with distance.
        spread = np.outer(cycles, np.float32(self.step) * distances).clip(0, 4)
        blur = np.exp(-2 * spread**2)[:, None]
        terms = np.zeros((len(cycles), len(slopes) + len(MEAN_RANGES), len(lags), 2), "f4")
        np.multiply(np.cos(angles), blur, out=terms[:, : len(slopes), :, 0])
        np.multiply(np.sin(angles), blur, out=terms[:, : len(slopes), :, 1])
        terms[:, len(slopes) :, :, 0] = np.exp(-np.outer(np.reciprocal(MEAN_RANGES), distances))
        return terms.reshape(*terms.shape[:2], -1)


def distinct_lags(lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct separations, of which a regular grid has few, and each one's index."""
    distinct, index = np.unique(lags.round(6), return_inverse=True)
    return distinct, index.reshape(lags.shape)


def covariances(power: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    """Weigh the correlations by the power, and return (lag, patch, frequency, window)."""
    by_lag = (power.reshape(len(power), -1, power.shape[-1]) @ correlations).view("c8")
    return np.ascontiguousarray(by_lag.reshape(*power.shape[:-1], -1).transpose(3, 1, 0, 2))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The parameters of the covariance in every cell.

    Attributes:
        power: Of each term, as (frequency, patch, window, term).
        nugget: As (patch, frequency, window). With the powers it sums to one.
        noisiness: Each trace's multiple of the nugget, as (trace, patch, 1, window).
    """

    power: np.ndarray
    nugget: np.ndarray
    noisiness: np.ndarray

    def at_every_frequency(self, step: int, count: int) -> "Spectrum":
        """Interpolate one that was learnt at every `step`-th of `count` frequencies."""
        places = np.minimum(np.arange(count) / step, len(self.power) - 1)
        between = (1 - np.abs(places[:, None] - np.arange(len(self.power)))).clip(0).astype("f4")
        return Spectrum(np.tensordot(between, self.power, 1), between @ self.nugget, self.noisiness)


@dataclass(frozen=True, eq=False)
class Systems:
    """The kriging systems of some patches that have the same number of traces.

    Attributes:
        points: The places x + iy of the traces, as (trace, patch), from each patch's centre.
        cycles: The frequencies, in cycles a sample.
        period: The dominant period, in samples.
    """

    points: np.ndarray
    grid: SlopeGrid
    cycles: np.ndarray
    period: float
    window_count: int

    def first_spectrum(self) -> Spectrum:
        """Return the first guess. Plane waves fit far traces less well, so those
        start out the noisier."""
        cells = (len(self.cycles), self.points.shape[1], self.window_count)
        steps = np.abs(self.grid.slopes()) / self.grid.step / self.grid.half
        power = np.r_[1 / (1 + (steps / BELL_WIDTH) ** 2), [FIRST_MEAN] * len(MEAN_RANGES)]
        reach = np.abs(self.points) / (np.abs(self.points).max(axis=0) + 1e-30)
        return Spectrum(
            np.tile((power / power.sum()).astype("f4"), (*cells, 1)),
            np.full(cells, FIRST_NUGGET, "f4").swapaxes(0, 1),
            (1 + 1.5 * reach**2).astype("f4")[..., None, None],
        )

    def precision(self, spectrum: Spectrum) -> np.ndarray:
        """Return the inverse of each cell's covariance matrix, as (trace, trace, cells...)."""
        (count, patches), (first, second) = self.points.shape, self._pairs
        upper = covariances(spectrum.power, self._correlations)[self._lags[1], np.arange(patches)]
        nuggets = (spectrum.nugget + LEAST_NUGGET) * spectrum.noisiness
        matrices = np.empty((count, *nuggets.shape), "c8")
        matrices[first, second], matrices[second, first] = upper, upper.conj()
        matrices[range(count), range(count)] = spectrum.power.sum(-1).swapaxes(0, 1) + nuggets
        return inverse(matrices)

    def improved(
        self, spectrum: Spectrum, precision: np.ndarray, solved: np.ndarray, weight: np.ndarray
    ) -> Spectrum:
        """Take one step up the likelihood.

        The gradient for a term with the correlation matrix W is uᴴWu − trace(C⁻¹W), where u is
        `solved`, which is C⁻¹ times the data at unit variance. The step multiplies each power by
        the squared ratio of those two parts, each averaged over nearby cells by their `weight`.
        """
        first, second = self._pairs
        own = np.abs(solved) ** 2 * weight, np.einsum("ii...->i...", precision).real * weight
        shared = solved[first] * solved.conj()[second], precision[first, second]
        found, expected = (
            2 * self._by_term(pairs, weight) + alone.sum(axis=0).swapaxes(0, 1)[..., None]
            for pairs, alone in zip(shared, own, strict=True)
        )
        in_time, in_slope, wide, narrow = self._smoothers
        found, expected = (in_time @ np.tensordot(wide, part, 1) for part in (found, expected))
        power = spectrum.power * _ratio(found, expected) ** 2
        power = (power.reshape(-1, len(in_slope)) @ in_slope.T).reshape(power.shape)

        found, expected = (part * spectrum.noisiness for part in own)
        growth = _ratio(*(narrow @ part.sum(axis=0) @ in_time.T for part in (found, expected)))
        nugget = spectrum.nugget * growth**2
        misfit = _ratio(*(part.sum(axis=2) @ in_time.T for part in (found, expected)))[:, :, None]
        noisiness = spectrum.noisiness * (misfit / misfit.mean(axis=0)) ** 0.25
        total = power.sum(-1) + nugget.swapaxes(0, 1)
        return Spectrum(power / total[..., None], nugget / total.swapaxes(0, 1), noisiness)

    def _by_term(self, pairs: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Correlate a value for each pair of traces with every term, giving the power's shape."""
        by_lag = self._adder @ pairs.reshape(self._adder.shape[1], weight[0].size).view("f4")
        by_lag = by_lag.view("c8").reshape(-1, *weight.shape) * weight
        by_lag = np.ascontiguousarray(by_lag.transpose(2, 1, 3, 0)).view("f4")
        rows = by_lag.reshape(len(self.cycles), weight[:, 0].size, -1)
        return (rows @ self._correlations.mT).reshape(*by_lag.shape[:3], -1)

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return np.triu_indices(len(self.points), 1)

    @cached_property
    def _lags(self) -> tuple[np.ndarray, np.ndarray]:
        return distinct_lags(self.points[self._pairs[0]] - self.points[self._pairs[1]])

    @cached_property
    def _correlations(self) -> np.ndarray:
        return self.grid.correlations(self.cycles, self._lags[0])

    @cached_property
    def _adder(self) -> sparse.csc_array:
        """The matrix that adds up the pairs of each patch that have the same lag."""
        (lags, index), patches = self._lags, self.points.shape[1]
        rows = (index * patches + np.arange(patches)).ravel()
        entries = np.ones(index.size, "f4"), rows, np.arange(index.size + 1)
        return sparse.csc_array(entries, (len(lags) * patches, index.size))

    @cached_property
    def _smoothers(self) -> tuple[np.ndarray, ...]:
        """The averages over time and over slope, and the wide and narrow ones over frequency."""
        places = self.grid.slopes() / self.grid.step / SLOPE_WIDTH
        means = 1e4 * (1 + np.arange(len(MEAN_RANGES)))  # far from all, so they are left alone
        return (
            smoother(np.arange(self.window_count) / WINDOW_WIDTH),
            smoother(np.r_[places, means]),
            *(smoother(self.cycles * self.period / band) for band in (SLOPE_BAND, NUGGET_BAND)),
        )


def _ratio(found: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return np.maximum(found, 0) / np.maximum(expected, 1e-12) + 1e-3


def smoother(places: np.ndarray) -> np.ndarray:
    """Return the matrix that averages values at these places under a Gaussian of unit width."""
    apart = np.abs(places[:, None] - places).astype("f4")
    bell = np.exp(-0.5 * np.minimum(apart, 5) ** 2) * (apart < 4.6)
    return bell / bell.sum(axis=1, keepdims=True)


def inverse(matrices: np.ndarray) -> np.ndarray:
    """Invert positive definite matrices of shape (row, column, ...), in place.

    Small ones are eliminated many at a time, which is up to five times as quick as LAPACK.
    """
    count = len(matrices)
    flat = matrices.reshape(count, count, -1)
    if count > _MOST_TO_ELIMINATE:
        flat[...] = np.linalg.inv(flat.transpose(2, 0, 1)).transpose(1, 2, 0)
        return matrices
    parts = 1 + flat.size // _CACHED_ENTRIES
    for part in np.array_split(flat, parts, axis=2):
        block, product = part.copy(), np.empty(part.shape, part.dtype)
        for pivot in range(count):
            column = block[:, pivot].copy()
            block[:, pivot], block[pivot, pivot] = 0, 1
            row = block[pivot] * (1 / column[pivot].real)
            block -= np.multiply(column[:, None], row, out=product)
            block[pivot] = row
        part[...] = block
    return matrices
