"""How good the new traces are, in figures and in plain words."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from seisfill.estimators.base import Learnt
from seisfill.snr import decibels
from seisfill.validation.forecast import Forecast
from seisfill.validation.scores import Row, Scores

NOTHING_DB, DOUBTFUL_DB = 1.0, 10.0
_NOTICEABLE, _MUCH = 0.01, 0.1  # shares


@dataclass(frozen=True, eq=False)
class Quality:
    """An estimate of the new traces' quality, from recorded traces that no fit or tuning saw.

    Attributes:
        expected_snr: In dB, over all the new traces; None if too few were recorded to hold any out.
        median_trace_snr: The same for the median trace.
        blind_snr: As measured, before any allowance for real gaps that are harder or easier.
        blind_traces: How many held-out traces were scored.
        held_out: What they were: "shots", "receivers", "traces" or "near offsets", or several of
            these joined by "and".
        unrecovered_traces: How many traces the method had no way to predict.
        predictors: Each predictor's weight in the result.
        frequencies: For each frequency, `hz`, `expected_snr`, `energy_share`, and in `windows`
            what a method on frequency slices chose.
        source_snr: The expected SNR at each source station, NaN where no trace is missing. With no
            grid, it lists the sources of the new traces as they first occur.
        warnings: Reasons not to trust the result, in plain words.
        gain_over_mean: By how many dB the blind traces beat the plain mean of their neighbours.
        times: For each time window, `start` and `end` in seconds, and `expected_snr`.
        offsets: For each offset class, `nearest`, `farthest` and `expected_snr`.
        learnt: What the fit found, such as velocities, in words.
        screened_traces: How many recorded traces were too wild to draw on.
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

    def to_dict(self) -> dict[str, Any]:
        """The same in plain types, ready for `json.dumps`."""
        source_snr = np.ma.masked_invalid(self.source_snr.round(2))
        return {"version": 1, **asdict(self), "source_snr": source_snr.tolist()}

    def summary(self) -> str:
        if self.expected_snr is None:
            return "Expected SNR: unknown."
        blind = f"traces of blind {self.held_out}".replace("traces of blind traces", "blind traces")
        return (
            f"Expected SNR: {self.expected_snr:z.1f} dB, "
            f"median trace {self.median_trace_snr:z.1f} dB (on {self.blind_traces:,} {blind}). "
            f"Gain over the plain mean: {self.gain_over_mean or 0:+z.1f} dB."
        )


def assess(
    forecasts: Sequence[Forecast],
    *,
    method: str,
    learnt: Learnt,
    bins: np.ndarray | None = None,
    windows: Sequence[list[dict[str, Any]]] | None = None,
    stations: tuple[np.ndarray, tuple[int, ...]] | None = None,
    unrecovered: int = 0,
    denoised: float = 0.0,
    warnings: Sequence[str] = (),
) -> Quality:
    """
    Args:
        forecasts: One for each component.
        bins: The frequencies that the new traces hold, if not all, with the `windows` of each.
        stations: The cell of each wanted trace's source, and the shape of their grid.
        denoised: The share of the recorded energy that denoising took.
        warnings: The method's own.
    """
    blind = forecasts[0].evidence.blind
    scores = Scores(blind.times, blind.dt, np.concatenate([part.offsets for part in forecasts]))
    bins = np.arange(blind.sample_count // 2 + 1) if bins is None else bins
    for part in forecasts:
        scores.in_time += part.in_time
        scores.in_frequency += part.in_frequency
        scores.add_offsets(part.energies, part.offsets)
    measured = np.sum([part.measured for part in forecasts], axis=0)
    snrs, say = np.hstack([[part.blind_snrs, part.say] for part in forecasts])
    snrs, say = snrs[np.isfinite(snrs)], say[np.isfinite(snrs)]
    spectrum = scores.by_frequency()
    if not snrs.size:
        spectrum = [{**row, "energy_share": 1 / len(spectrum)} for row in spectrum]
    in_band = sum(spectrum[number]["energy_share"] or 0 for number in bins) or 1
    quality = Quality(
        method=method,
        expected_snr=None,
        median_trace_snr=None,
        blind_snr=None,
        blind_traces=len(snrs),
        held_out=next((part.evidence.kind for part in forecasts if part.evidence.kind), None),
        unrecovered_traces=unrecovered,
        predictors=dict(sorted(learnt.weights.items(), key=lambda item: -item[1])),
        frequencies=[
            {**row, "energy_share": (row["energy_share"] or 0) / in_band, "windows": notes}
            for row, notes in zip(
                _expected([spectrum[number] for number in bins]),
                windows or [[] for _ in bins],
                strict=True,
            )
        ],
        source_snr=_by_source(forecasts, stations),
        warnings=[],
        learnt=dict(learnt.facts),
        screened_traces=len(learnt.screened or ()),
    )
    if snrs.size:
        quality = replace(
            quality,
            expected_snr=scores.total(),
            median_trace_snr=float(np.quantile(snrs, 0.5, weights=say, method="inverted_cdf")),
            blind_snr=float(decibels(measured[0], measured[1])),
            gain_over_mean=float(decibels(measured[2], measured[1])),
            times=_expected(scores.by_time()),
            offsets=_expected(scores.by_offset()),
        )
    new = sum(len(part.evidence.wanted) for part in forecasts)
    doubts = [*_verdict(quality, scores, bins, new), *_exceptions(forecasts, new, denoised)]
    return replace(quality, warnings=[*doubts, *warnings])


def _expected(rows: list[Row]) -> list[Row]:
    return [{"expected_snr" if key == "snr" else key: row[key] for key in row} for row in rows]


def _by_source(
    forecasts: Sequence[Forecast], stations: tuple[np.ndarray, tuple[int, ...]] | None
) -> np.ndarray:
    if stations is None:
        sources = np.concatenate([part.evidence.wanted.sources for part in forecasts])
        _, first, station = np.unique(sources, return_index=True, return_inverse=True)
        stations = np.argsort(np.argsort(first))[station], first.shape
    cells, shape = stations
    energies = np.hstack([part.energies[:, : len(part.evidence.wanted)] for part in forecasts])
    signal, error = (np.bincount(cells, values, int(np.prod(shape))) for values in energies)
    return np.where(signal > 0, decibels(signal, error), np.nan).reshape(shape)


def _verdict(quality: Quality, scores: Scores, bins: np.ndarray, new: int) -> Iterator[str]:
    expected, median = quality.expected_snr, quality.median_trace_snr
    signal, error = scores.in_frequency[:, bins].sum(axis=1)
    outside = scores.in_frequency[0].sum() - signal
    if expected is None or median is None:
        yield (
            "Too little was recorded to hold any out, so the result is unchecked."
            if new
            else "No trace is missing, so none was added. For more, give --densify, or a finer "
            "--source-spacing."
        )
        return
    if outside > max(error, _NOTICEABLE * signal):
        yield (
            f"The band leaves out {outside / (outside + signal):.0%} of the energy, and that is "
            f"most of the error: within it the expected SNR is {decibels(signal, error):.1f} dB. "
            "Widen the band."
        )
        return
    if max(expected, median) < NOTHING_DB:
        yield (
            "Nothing was recovered: the blind traces are predicted no better than by silence. "
            "Do not use the new traces."
        )
    elif min(expected, median) < DOUBTFUL_DB:
        worse = "for the median trace" if median < expected else "in total"
        yield (
            "Do not trust the new traces in detail: the blind ones promise only "
            f"{min(expected, median):z.1f} dB {worse}. The gaps are too wide for these data, or "
            "the records are noisy, which the blind traces count as error."
        )
    gain = quality.gain_over_mean or 0
    if gain < 0.05 and not quality.method.endswith("mean") and expected < 60:
        yield (
            f"This run does not beat the plain mean of neighbouring traces ({gain:+z.1f} dB on the "
            "blind ones), which --method mean gives."
        )


def _exceptions(forecasts: Sequence[Forecast], new: int, denoised: float) -> Iterator[str]:
    checked = sum(part.say.sum() for part in forecasts)
    if 0 < checked < (1 - _NOTICEABLE) * new:
        yield (
            f"{1 - checked / new:.0%} of the new traces are unchecked: too few shots were "
            "recorded around them to hold any out."
        )
    if stranded := sum(np.count_nonzero(part.stranded) for part in forecasts):
        yield (
            f"{stranded:,} of the {new:,} new traces lie too far from any recorded trace to be "
            "predicted, and come out faint. Check their positions, or leave them out."
        )
    if denoised > _MUCH:
        yield (
            f"Denoising took {denoised:.0%} of the recorded energy. Signal that is aliased along "
            "both sources and receivers counts as noise too, so look at the difference."
        )
