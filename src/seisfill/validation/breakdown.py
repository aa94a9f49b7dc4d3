"""The amplitude kept and the SNR of the stack: overall, and by time and offset."""

from dataclasses import dataclass, replace

import numpy as np

from seisfill.validation.scores import KEPT, SIGNAL, Scores
from seisfill.validation.stacks import HalfStacks, StackFigures


@dataclass(frozen=True)
class Breakdown:
    """Figures for the time windows and the offset classes of some `Scores`.

    If no signal stacks, there are only amplitudes, and those count the noise as signal.
    """

    whole: StackFigures
    by_time: list[StackFigures]
    by_offset: list[StackFigures]

    @classmethod
    def of(cls, stacks: HalfStacks | None, scores: Scores) -> "Breakdown":
        if stacks and (whole := stacks.figures()).snr is not None:
            windows, classes = range(scores.in_time.shape[1]), range(scores.in_offset.shape[1])
            of_trace = scores.offset_classes(stacks.offsets)
            return cls(
                whole,
                [stacks.figures(window=number) for number in windows],
                [stacks.figures(traces=of_trace == number) for number in classes],
            )
        return cls(
            _trace_by_trace(scores.in_offset.sum(axis=1)),
            [_trace_by_trace(energies) for energies in scores.in_time.T],
            [_trace_by_trace(energies) for energies in scores.in_offset.T],
        )

    def at_most(self, snr: float) -> "Breakdown":
        """The same, with no stack's SNR above so many dB."""

        def capped(figures: StackFigures) -> StackFigures:
            both = figures.snr, figures.recorded_snr
            new, recorded = (None if value is None else min(value, snr) for value in both)
            return replace(figures, snr=new, recorded_snr=recorded)

        by_time, by_offset = (list(map(capped, rows)) for rows in (self.by_time, self.by_offset))
        return Breakdown(capped(self.whole), by_time, by_offset)


def _trace_by_trace(energies: np.ndarray) -> StackFigures:
    signal, kept = energies[SIGNAL], energies[KEPT]
    return StackFigures(amplitude=float(kept / signal) if signal > 0 else None)
