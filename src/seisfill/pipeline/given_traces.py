"""Traces that are given in memory, which may have bad samples and any scale."""

from dataclasses import dataclass

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.incomplete import bridged, is_sound
from seisfill.traces import batches

# Peaks between these powers of two leave single precision room for sums and for faint arrivals.
_SAFE_EXPONENTS = range(-60, 61)


@dataclass(frozen=True, eq=False)
class GivenTraces:
    """A store that gives them as the estimators need them: finite, and in single precision.

    Attributes:
        samples: The traces as they were given, (traces, time).
        whole: A mask of those that have no bad sample.
        sound: A mask of those that may be drawn on, which includes the whole ones.
        exponent: The traces are read divided by this power of two, which loses nothing.
    """

    samples: np.ndarray
    whole: np.ndarray
    sound: np.ndarray
    exponent: int

    @classmethod
    def of(cls, samples: np.ndarray, rows: np.ndarray) -> "GivenTraces":
        """Look at the traces in these rows. The others count as missing, whatever they hold."""
        whole, sound = np.zeros((2, len(samples)), bool)
        peak = 0.0
        for batch in batches(rows, samples.shape[1]):
            some = samples[batch]
            bad = ~np.isfinite(some)
            whole[batch], sound[batch] = ~bad.any(axis=1), is_sound(bad)
            peak = max(peak, np.abs(some).max(initial=0, where=~bad))
        if not sound.any():
            raise SeisfillError(
                "Every recorded trace has a long gap, or many samples that are masked, NaN or "
                "infinite, so there is none to draw on. Cut off the times that they all lack."
            )
        exponent = int(np.frexp(peak)[1])
        return cls(samples, whole, sound, 0 if exponent in _SAFE_EXPONENTS else exponent)

    @property
    def sample_count(self) -> int:
        return self.samples.shape[1]

    def read_samples(self, traces: np.ndarray) -> np.ndarray:
        samples = self.samples[traces]
        if self.exponent:
            samples = np.ldexp(samples, -self.exponent)
        if not self.whole[traces].all():
            samples = bridged(samples)
        return samples.astype(np.float32, copy=False)

    def as_given(self, made: np.ndarray) -> np.ndarray:
        """Return traces that were made from these, in their scale and precision."""
        made = made.astype(self.samples.dtype, copy=False)
        return np.ldexp(made, self.exponent) if self.exponent else made
