"""Telling signal from noise by stacking, with no knowledge of the truth.

Take the NMO-corrected traces of one midpoint bin, and split their shots into two halves. The two
half-stacks have the same signal and independent noise, so their product is the signal's energy
alone. Averaged over every way to split them, it is the sum of the products of traces of different
shots, which is what is added up here. With d for the recorded traces and p for their predictions:

    amplitude kept   = (p · d) / (d · d)
    SNR of the stack = ρ² / (1 − ρ²),  where ρ² = (p · d)² / ((p · p) (d · d))

The predictions must not have drawn on any of these recorded traces. Then the noise that predictions
share with each other, from their common neighbours, meets nothing in d: it adds only to p · p,
where it rightly counts as noise of the stack. The stack of the other recorded traces is judged by
the same formula, which gives the SNR before interpolation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from seisfill.snr import decibels
from seisfill.traces import Positions, Traces, batches
from seisfill.validation.moveout import Bins, Moveout, stacker
from seisfill.validation.scores import window_starts

ACTUAL, PREDICTED, RECORDED = range(3)  # the rows and columns of the products
_FEWEST_BINS = 8  # with two or more shots; from fewer, no standard error can be had
_MOST_SAMPLES, _FULLEST = 4_000_000, 96  # of the other recorded traces; and of those in one bin
# An event is weak if it peaks below so many times the rms noise around it, in the prediction and in
# the recorded traces' stack. On known geology that takes in diffractions and a steep event, and
# leaves out the layers, also at offsets where AVO dims them.
_WEAK, _WEAK_IN_THE_STACK = 1.5, 2.5
_NOISE_WINDOW = 8  # dominant periods
_SIGNIFICANT = 4  # standard errors, by which the signal must stand out for a figure to be given
_ROUGHEST = 0.2  # the standard error beyond which an amplitude is not worth giving
_LEAST_STACKING = 0.5  # the share of the weak events that must stack, for a figure to be given
_FAINTEST = 0.01  # the least ρ² that is told from none: an SNR of −20 dB


@dataclass(frozen=True)
class StackFigures:
    """Each is None if too little signal stacks to measure it. SNRs are in dB."""

    amplitude: float | None = None
    snr: float | None = None
    recorded_snr: float | None = None

    @property
    def gain(self) -> float | None:
        if self.snr is None or self.recorded_snr is None:
            return None
        return self.snr - self.recorded_snr


@dataclass(frozen=True, eq=False)
class HalfStacks:
    """The products of some traces with the other shots' traces in their bins.

    Attributes:
        offsets: Of each trace.
        bins: The bin of each trace, counted from zero.
        products: (trace, time window, 3, 3), between the actual trace, its prediction and the
            stack of the other recorded traces.
        noise: (trace, time window, 2), the noise that is left in the stack of the predictions and
            in that of the recorded traces, because their folds are finite.
        weak: (trace, 5), away from events that stand above the noise: d · d, p · d, and then p · d,
            d · d and p · p of each trace with itself.
        correlations: Of the stack of the actual traces with that of their predictions, and with
            that of the other recorded traces.
        moveout: What the traces were stacked with.
    """

    offsets: np.ndarray
    bins: np.ndarray
    products: np.ndarray
    noise: np.ndarray
    weak: np.ndarray
    correlations: np.ndarray
    moveout: Moveout

    @classmethod
    def joined(cls, parts: Sequence[tuple["HalfStacks | None", float]]) -> "HalfStacks | None":
        """Several together, each given with the unit of its energies."""
        known = [(stacks, unit) for stacks, unit in parts if stacks]
        if not known:
            return None
        return replace(
            known[0][0],
            offsets=np.concatenate([stacks.offsets for stacks, _ in known]),
            bins=np.concatenate([stacks.bins for stacks, _ in known]),
            products=np.concatenate([stacks.products / unit for stacks, unit in known]),
            noise=np.concatenate([stacks.noise / unit for stacks, unit in known]),
            weak=np.concatenate([stacks.weak / unit for stacks, unit in known]),
            correlations=np.mean([stacks.correlations for stacks, _ in known], axis=0),
        )

    def figures(self, traces: np.ndarray | None = None, window: int | None = None) -> StackFigures:
        """Over a mask of the traces and one time window, or over all of either."""
        rows = slice(None) if traces is None else traces
        windows = slice(None) if window is None else slice(window, window + 1)
        sums = self._by_bin(self.products[rows, windows].sum(axis=1), self.bins[rows])
        unshared, scatter = self.noise[rows, windows].sum(axis=(0, 1)).clip(0)
        if not _stands_out(sums[:, ACTUAL, ACTUAL]):
            return StackFigures()
        amplitude = _ratio(sums[:, PREDICTED, ACTUAL], sums[:, ACTUAL, ACTUAL])
        has_recorded = sums[:, RECORDED, RECORDED].any()
        before = _stack_snr(sums, RECORDED, at_least=scatter) if has_recorded else None
        return StackFigures(amplitude, _stack_snr(sums, PREDICTED, unshared), before)

    def weak_amplitude(self) -> float | None:
        """The amplitude kept of the events that are too weak to see on a single trace.

        Part of a steep or a diffracted event differs within a bin, and does not stack. How much of
        that part the predictions have can be measured, but not how much there was. It is taken to
        be kept half as well as the rest, which is midway between the two extremes.
        """
        signal, kept, kept_in_all, with_noise, own = self._by_bin(self.weak, self.bins).T
        amplitude = _ratio(kept, signal) if _stands_out(signal) else None
        if amplitude is None or self.figures().snr is None or not with_noise.any():
            return None
        most = np.inf
        if kept_in_all.sum() > _SIGNIFICANT * _standard_error(kept_in_all):
            stacking = kept.sum() / kept_in_all.sum()
            if stacking < _LEAST_STACKING:
                return None
            amplitude /= 2 - min(stacking, 1)
            most = own.sum() / kept_in_all.sum()
        # The signal has no more energy than the traces, and no less than the predictions explain.
        # Those two limits settle the figure where the traces are quiet.
        return float(np.clip(amplitude, kept_in_all.sum() / with_noise.sum(), most))

    @staticmethod
    def _by_bin(values: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """Bins are independent of each other, which the traces of one bin are not."""
        distinct, of_trace = np.unique(bins, return_inverse=True)
        sums = np.zeros((len(distinct), *values.shape[1:]))
        np.add.at(sums, of_trace, values)
        return sums


def _standard_error(values: np.ndarray) -> float:
    """Of the sum of independent values."""
    return float(np.std(values) * np.sqrt(len(values)))


def _stands_out(signal: np.ndarray) -> bool:
    if np.count_nonzero(signal) < _FEWEST_BINS:
        return False
    return bool(signal.sum() > _SIGNIFICANT * _standard_error(signal))


def _ratio(kept: np.ndarray, signal: np.ndarray) -> float | None:
    ratio = float(kept.sum() / signal.sum())
    return ratio if _standard_error(kept - ratio * signal) < _ROUGHEST * signal.sum() else None


def _stack_snr(sums: np.ndarray, of: int, unshared: float = 0.0, at_least: float = 0.0) -> float:
    """The SNR of one of the stacks, whose error is what its best multiple leaves of the signal.

    The products miss the noise that is `unshared` between its traces, so that is added. The error
    is never taken to be less than can be measured, nor than the noise that it holds `at_least`.
    """
    signal, own = sums[:, ACTUAL, ACTUAL], sums[:, of, of]
    shared = (sums[:, ACTUAL, of] + sums[:, of, ACTUAL]) / 2
    scale = max(shared.sum(), 0) / own.sum() if own.sum() > 0 else 0.0
    errors = signal - 2 * scale * shared + scale**2 * own
    error = max(errors.sum(), _standard_error(errors), scale**2 * at_least) + scale**2 * unshared
    share = float(np.clip(error / signal.sum(), 1e-10, 1 - _FAINTEST))
    return float(decibels(1 - share, share))


def half_stacks(
    actual: Traces, predicted: np.ndarray, others: Traces, bins: Bins, new: Positions
) -> HalfStacks | None:
    """Compare traces with their predictions, bin by bin. None if too few bins have two shots.

    `others` are the recorded traces that the predictions drew on. There may be none. The
    predictions stand for the `new` traces, whose fold their stack is taken to have.
    """
    # Which traces share a bin is partly chance, so they are binned twice.
    scanned, moveout, parts = others if len(others) > len(actual) else actual, None, []
    for grid in (bins, bins.shifted()):
        shared = _bins_to_stack(
            actual, grid.numbers(actual.positions), grid.numbers(others.positions)
        )
        if len(shared) >= _FEWEST_BINS:
            moveout = moveout or Moveout.scanned(scanned, grid.numbers(scanned.positions))
            parts.append((_on_grid(actual, predicted, others, new, grid, shared, moveout), 1.0))
    return HalfStacks.joined(parts)


def _on_grid(
    actual: Traces,
    predicted: np.ndarray,
    others: Traces,
    new: Positions,
    bins: Bins,
    shared: np.ndarray,
    moveout: Moveout,
) -> HalfStacks:
    """The products in the `shared` bins of one grid, worked out a few bins at a time."""
    numbers, other_numbers = bins.numbers(actual.positions), bins.numbers(others.positions)
    other_rows = _thinned(others.positions, other_numbers, shared)
    folds = _folds(bins.numbers(new), shared)
    parts, whole = [], np.zeros((3, 3))
    samples_a_bin = actual.sample_count * (len(other_rows) + 4 * len(actual)) // len(shared)
    for some in batches(shared, samples_a_bin):
        rows = np.flatnonzero(np.isin(numbers, some))
        beside = other_rows[np.isin(other_numbers[other_rows], some)]
        stack = _stack(others[beside], other_numbers[beside], some, moveout)
        gathers = _Gathers(actual[rows], predicted[rows], numbers[rows], stack, moveout)
        parts.append(
            (
                rows,
                gathers.products(),
                gathers.noise(folds[shared.searchsorted(some)]),
                gathers.weak(),
            )
        )
        whole += gathers.stack_products()
    rows, *sums = map(np.concatenate, zip(*parts, strict=True))
    sizes = np.sqrt(np.diag(whole)) + 1e-150
    correlations = (whole[ACTUAL] / sizes / sizes[ACTUAL])[[PREDICTED, RECORDED]]
    offsets, of_trace = actual.positions.offsets[rows], shared.searchsorted(numbers[rows])
    return HalfStacks(offsets, of_trace, sums[0], sums[1], sums[2], correlations, moveout)


def _shots_in_bins(positions: Positions, numbers: np.ndarray) -> np.ndarray:
    """A number for each trace, which is the same for those of one shot in one bin."""
    shots, bins = (np.unique(key, return_inverse=True)[1] for key in (positions.sources, numbers))
    return np.unique(bins * (shots.max(initial=0) + 1) + shots, return_inverse=True)[1]


def _bins_to_stack(actual: Traces, numbers: np.ndarray, other_numbers: np.ndarray) -> np.ndarray:
    """The bins that hold traces of two or more shots; of very many, an even sample."""
    first = np.unique(_shots_in_bins(actual.positions, numbers), return_index=True)[1]
    bins, shots = np.unique(numbers[first], return_counts=True)
    bins = bins[shots > 1]
    to_read = min(np.isin(other_numbers, bins).sum(), _FULLEST * len(bins)) * actual.sample_count
    return bins[:: to_read // _MOST_SAMPLES + 1]


def _folds(numbers: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """The number of traces in each of these bins; for an empty one, that of the usual bin."""
    filled, folds = np.unique(numbers, return_counts=True)
    if not len(filled):
        return np.ones(len(bins))
    nearest = filled.searchsorted(bins).clip(max=len(filled) - 1)
    return np.where(filled[nearest] == bins, folds[nearest], np.median(folds))


def _thinned(positions: Positions, numbers: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """The rows of the traces in these bins; of a very full bin, an even sample of its offsets."""
    rows = np.flatnonzero(np.isin(numbers, bins))
    rows = rows[np.lexsort((positions[rows].offsets, numbers[rows]))]
    _, starts, folds = np.unique(numbers[rows], return_index=True, return_counts=True)
    ranks = np.arange(len(rows)) - starts.repeat(folds)
    return rows[ranks % -(-folds // _FULLEST).repeat(folds) == 0]


def _corrected(
    samples: np.ndarray, offsets: np.ndarray, moveout: Moveout
) -> tuple[np.ndarray, np.ndarray]:
    """A constant bias would stack as well as any signal, so it is taken out first."""
    return moveout.correct(samples - samples.mean(axis=1, keepdims=True, dtype=float), offsets)


class _Stack(NamedTuple):
    """Each is (bin, time). The scatter is the variance of the traces about their mean."""

    mean: np.ndarray
    scatter: np.ndarray
    fold: np.ndarray


def _stack(traces: Traces, numbers: np.ndarray, bins: np.ndarray, moveout: Moveout) -> _Stack:
    samples = traces.read() if len(traces) else np.zeros((0, len(moveout.times)))
    flat, live = _corrected(samples, traces.positions.offsets, moveout)
    sums = stacker(numbers, bins)
    fold = sums @ live
    mean = sums @ flat / np.maximum(fold, 1)
    return _Stack(mean, (sums @ flat**2 - fold * mean**2).clip(0) / np.maximum(fold - 1, 1), fold)


class _Gathers:
    """The NMO-corrected gathers of a few bins: actual, predicted, and the stack of the others."""

    def __init__(
        self,
        actual: Traces,
        predicted: np.ndarray,
        numbers: np.ndarray,
        stack: _Stack,
        moveout: Moveout,
    ) -> None:
        offsets, self.period, self.stack = actual.positions.offsets, moveout.period, stack
        bins, self.bin = np.unique(numbers, return_inverse=True)
        shot = _shots_in_bins(actual.positions, numbers)
        flat, self.live = _corrected(actual.read(), offsets, moveout)
        guess = _corrected(predicted, offsets, moveout)[0]
        self.traces = np.array([flat, guess, stack.mean[self.bin] * self.live])
        self.by_bin, by_shot = stacker(numbers, bins), stacker(shot, np.unique(shot))

        def of_other_shots(values: np.ndarray) -> np.ndarray:
            return (self.by_bin @ values)[self.bin] - (by_shot @ values)[shot]

        fold = of_other_shots(self.live)
        self.is_paired = self.live & (fold > 0)
        weights = self.is_paired / np.maximum(fold, 1)
        self.other_half = np.array([of_other_shots(values) * weights for values in self.traces])

    def products(self) -> np.ndarray:
        products = np.einsum("int,jnt->ntij", self.traces, self.other_half)
        return np.add.reduceat(products, window_starts(products.shape[1]), axis=1)

    def noise(self, new_folds: np.ndarray) -> np.ndarray:
        """What a prediction shares neither with its actual trace nor with the other predictions is
        its own noise. That of the recorded traces is their scatter."""
        actual, predicted, _ = self.traces
        unshared = (predicted - actual) - (self.other_half[PREDICTED] - self.other_half[ACTUAL])
        of_new = predicted * unshared / new_folds[self.bin, None]
        of_recorded = (self.stack.scatter / np.maximum(self.stack.fold, 1))[self.bin]
        both = np.stack([of_new, of_recorded], axis=2) * self.is_paired[..., None]
        return np.add.reduceat(both, window_starts(both.shape[1]), axis=1)

    def weak(self) -> np.ndarray:
        """The energy of the signal, and its products with the prediction, away from strong events.

        Under the noise, a few actual traces tell the signal's energy poorly. The other recorded
        traces are many, and their stack serves as the second half-stack for it.
        """
        actual, predicted, others = self.traces
        scatter, fold = self.stack.scatter[self.bin], self.stack.fold[self.bin]
        powers = np.array([(actual - predicted) ** 2, scatter])
        window = int(_NOISE_WINDOW * self.period) + 1
        noise = np.sqrt(ndimage.uniform_filter1d(powers, window).max(axis=0).clip(0))
        sizes = np.maximum(np.abs(predicted) / _WEAK, np.abs(others) / _WEAK_IN_THE_STACK)
        peaks = ndimage.maximum_filter1d(sizes, 2 * int(self.period) + 1)
        is_weak = self.is_paired & (peaks < noise)

        by_others = (actual * others + others**2 - scatter / np.maximum(fold, 1)) / 2
        signal = np.where(fold > 1, by_others, actual * self.other_half[ACTUAL])
        products = predicted * self.other_half[ACTUAL], predicted * actual, actual**2, predicted**2
        return np.sum([signal, *products], axis=2, where=is_weak).T

    def stack_products(self) -> np.ndarray:
        """(3, 3), between the three whole stacks. Each sample counts by its fold."""
        weights = 1 / np.sqrt(np.maximum(self.by_bin @ self.live, 1))
        stacks = np.array([self.by_bin @ values * weights for values in self.traces])
        return np.einsum("ibt,jbt->ij", stacks, stacks)
