"""Traces that are given in memory, which may have bad samples and any scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.estimators.base import Model
from seisfill.estimators.optional import anchors
from seisfill.incomplete import bridged, in_long_gaps, is_sound
from seisfill.pipeline.tiles import cut_tiles
from seisfill.threads import in_parallel
from seisfill.traces import Positions, Traces, batches

# Peaks between these powers of two leave single precision room for sums and for faint arrivals.
_SAFE_EXPONENTS = range(-60, 61)
_LEAST_GOOD = 0.25  # the share of a trace's samples, for it to tell its neighbours anything
# Long gaps are predicted again from the mended traces, until they change by under this share of
# the traces' amplitude.
_MOST_ROUNDS, _SETTLED = 8, 0.02


@dataclass(frozen=True, eq=False)
class GivenTraces:
    """A store that gives them as the estimators need them: finite, and in single precision.

    Attributes:
        samples: The traces as they were given, (traces, time).
        whole: A mask of those that have no bad sample.
        sound: A mask of those that a fit may draw on, which includes the whole ones.
        gapped: The rows of those that have gaps to be predicted before they are of full use.
        exponent: The traces are read divided by this power of two, which loses nothing.
        patches: The predictions of the gapped traces, once there are any.
    """

    samples: np.ndarray
    whole: np.ndarray
    sound: np.ndarray
    gapped: np.ndarray
    exponent: int
    patches: np.ndarray | None = None

    @classmethod
    def of(cls, samples: np.ndarray, rows: np.ndarray) -> "GivenTraces":
        """Look at the traces in these rows. The others count as missing, whatever they hold."""
        whole, sound, useful = np.zeros((3, len(samples)), bool)
        peak, is_lacking = 0.0, np.ones(samples.shape[1], bool)
        for batch in batches(rows, samples.shape[1]):
            some = samples[batch]
            bad = ~np.isfinite(some)
            whole[batch], sound[batch] = ~bad.any(axis=1), is_sound(bad)
            useful[batch] = 1 - bad.mean(axis=1) >= _LEAST_GOOD
            is_lacking &= in_long_gaps(bad[useful[batch]]).all(axis=0)
            peak = max(peak, np.abs(some).max(initial=0, where=~bad))
        if is_lacking.any():
            first, last = np.flatnonzero(is_lacking)[[0, -1]]
            raise SeisfillError(
                f"Between samples {first} and {last} there are times at which the traces are all "
                "masked, NaN or infinite, so nothing can be drawn on there. Cut off the times that "
                "they all lack, or set them to zero."
            )
        gapped, exponent = np.flatnonzero(useful & ~sound), int(np.frexp(peak)[1])
        if len(gapped) > sound.sum():  # too few are left to learn from, so the gaps start as zeros
            sound = useful
        return cls(samples, whole, sound, gapped, 0 if exponent in _SAFE_EXPONENTS else exponent)

    @property
    def sample_count(self) -> int:
        return self.samples.shape[1]

    def read_samples(self, traces: np.ndarray) -> np.ndarray:
        samples = self.samples[traces]
        if self.exponent:
            samples = np.ldexp(samples, -self.exponent)
        if self.patches is not None:
            rows = np.flatnonzero(np.isin(traces, self.gapped))
            patches, some = self.patches[self.gapped.searchsorted(traces[rows])], samples[rows]
            samples[rows] = np.where(in_long_gaps(~np.isfinite(some)), patches, some)
        if not self.whole[traces].all():
            samples = bridged(samples)
        return samples.astype(np.float32, copy=False)

    def as_given(self, made: np.ndarray) -> np.ndarray:
        """Return traces that were made from these, in their scale and precision."""
        made = made.astype(self.samples.dtype, copy=False)
        return np.ldexp(made, self.exponent) if self.exponent else made

    def mended(
        self, place: Callable[[np.ndarray], Positions], model: Model, recorded: Traces
    ) -> Traces:
        """Return the recorded traces and the gapped ones, with their gaps filled by the model.

        Their good samples then serve their neighbours too. `place` gives the positions of rows.
        """
        if not self.gapped.size:
            return recorded
        rows, gapped = np.union1d(recorded.stored_as, self.gapped), place(self.gapped)
        everything = replace(recorded, positions=place(rows), stored_as=rows)
        in_gaps = in_long_gaps(~np.isfinite(self.samples[self.gapped]))
        if not in_gaps.any():
            return everything
        needy, before = np.flatnonzero(in_gaps.any(axis=1)), np.zeros(np.count_nonzero(in_gaps))
        for _ in range(_MOST_ROUNDS):
            made = _predicted(model.with_traces(recorded), gapped[needy], self.sample_count)
            patches = np.zeros(in_gaps.shape, np.float32)
            patches[needy] = made
            recorded = replace(everything, store=replace(self, patches=patches))
            after = patches[in_gaps].astype(float)
            if np.sqrt(np.mean((after - before) ** 2)) <= _SETTLED * made.std(dtype=float):
                break
            before = after
        return recorded


def _predicted(model: Model, targets: Positions, sample_count: int) -> np.ndarray:
    samples = np.empty((len(targets), sample_count), np.float32)

    def predict(rows: np.ndarray) -> None:
        samples[rows] = model.near(targets[rows]).predict(targets[rows]).samples

    list(in_parallel(predict, cut_tiles(anchors(model, targets), sample_count)))
    return samples
