"""How good the new traces are, in figures and in a few plain sentences."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from seisfill.validation.scores import Row

JSON_VERSION = 1  # fields may be added under one version, but none changes its meaning


@dataclass(frozen=True, eq=False)
class Quality:
    """An estimate of the new traces' quality, from recorded traces that no fit or tuning saw.

    SNRs are in dB. A figure that could not be measured is None.

    Attributes:
        expected_snr: Over all the new traces.
        median_trace_snr: The same for the median trace.
        blind_snr: As measured, before any allowance for real gaps that are harder or easier.
        blind_traces: How many held-out traces were scored.
        held_out: What they were: "shots", "receivers", "traces", "lines" or "near offsets", or
            several of these joined by "and".
        unrecovered_traces: How many traces the method had no way to predict.
        predictors: Each predictor's weight in the result.
        frequencies: For each frequency, `hz`, `expected_snr`, `energy_share`, and in `windows`
            what a method on frequency slices chose.
        source_snr: The expected SNR at each source station, NaN where no trace is missing. With no
            grid, it lists the sources of the new traces as they first occur.
        warnings: Reasons not to trust the result, in plain words.
        gain_over_mean: By how many dB the blind traces beat the plain mean of their neighbours.
        times: For each time window, `start` and `end` in seconds, `expected_snr`,
            `amplitude_kept` and `stack_gain`.
        offsets: For each offset class, `nearest` and `farthest`, and the same three figures.
        learnt: What the fit found, such as velocities, in words.
        screened_traces: How many recorded traces were too wild to draw on.
        amplitude_kept: The share of the signal's amplitude that the new traces have; 1 is right.
            Where nothing can be stacked, noise counts as signal, and this is a lower limit.
        weak_amplitude_kept: The same for events that are too weak to see on a single trace.
        stack_snr: Of the stack of the new traces, against the signal alone.
        recorded_stack_snr: The same for the stack of the recorded traces, in the same bins.
        stack_gain: The first less the second.
        stack_correlation: Between the stack of the blind traces and that of their predictions.
        recorded_stack_correlation: Between that first stack and that of the other recorded traces.
    """

    method: str
    expected_snr: float | None
    median_trace_snr: float | None
    blind_snr: float | None
    blind_traces: int
    held_out: str | None
    unrecovered_traces: int
    predictors: dict[str, float]
    frequencies: list[dict[str, Any]] = field(repr=False)
    source_snr: np.ndarray = field(repr=False)
    warnings: list[str]
    gain_over_mean: float | None = None
    times: list[Row] = field(default_factory=list, repr=False)
    offsets: list[Row] = field(default_factory=list, repr=False)
    learnt: dict[str, str] = field(default_factory=dict, repr=False)
    screened_traces: int = 0
    amplitude_kept: float | None = None
    weak_amplitude_kept: float | None = None
    stack_snr: float | None = None
    recorded_stack_snr: float | None = None
    stack_gain: float | None = None
    stack_correlation: float | None = None
    recorded_stack_correlation: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The same in plain types, ready for `json.dumps`."""
        source_snr = np.ma.masked_invalid(self.source_snr.round(2))
        return {"version": JSON_VERSION, **asdict(self), "source_snr": source_snr.tolist()}

    def summary(self) -> str:
        """The chief figures, in a few sentences on one line."""
        if self.expected_snr is None:
            return "Expected SNR: unknown."
        blind = "blind traces" if self.held_out == "traces" else f"traces of blind {self.held_out}"
        sentences = [
            f"Expected SNR: {self.expected_snr:z.1f} dB, "
            f"median trace {self.median_trace_snr:z.1f} dB (on {self.blind_traces:,} {blind}).",
            f"Gain over the plain mean: {self.gain_over_mean or 0:+z.1f} dB.",
            self._amplitude_in_words(),
            self._stack_in_words(),
        ]
        return " ".join(filter(None, sentences))

    def _amplitude_in_words(self) -> str | None:
        if self.amplitude_kept is None:
            return None
        if self.stack_snr is None:
            return f"Amplitude kept: {self.amplitude_kept:z.2f}, or more if the records are noisy."
        if self.weak_amplitude_kept is None:
            return f"Amplitude kept: {self.amplitude_kept:z.2f}."
        return (
            f"Amplitude kept: {self.amplitude_kept:z.2f}, "
            f"and {self.weak_amplitude_kept:z.2f} of events under the noise."
        )

    def _stack_in_words(self) -> str | None:
        if self.stack_gain is not None:
            return (
                f"Stack: {self.stack_snr:z.1f} dB, "
                f"a gain of {self.stack_gain:+z.1f} dB on that of the recorded traces."
            )
        if self.stack_correlation is not None:
            return (
                f"Stack: a correlation of {self.stack_correlation:z.2f} with the blind traces', "
                f"against {self.recorded_stack_correlation:z.2f} for the recorded traces."
            )
        return None
