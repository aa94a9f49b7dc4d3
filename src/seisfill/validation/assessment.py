"""Adding up the forecasts of a run's components into one `Quality`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from seisfill.estimators.base import Learnt
from seisfill.snr import decibels
from seisfill.traces import Rows
from seisfill.validation.breakdown import Breakdown
from seisfill.validation.cautions import cautions
from seisfill.validation.forecast import Forecast
from seisfill.validation.quality import Quality
from seisfill.validation.scores import ERROR, SIGNAL, Row, Scores
from seisfill.validation.stacks import HalfStacks, StackFigures

Stations = tuple[np.ndarray, tuple[int, ...]]  # the cell of each trace's source; the grid's shape
# Past this SNR a stack is limited by the real gaps and not by noise, so it is promised no more than
# the traces are.
_NOISELESS_DB = 30.0
_MOST_UNCHECKED = 0.5  # the share of the new traces beyond which no figure is given


def assess(
    forecasts: Sequence[Forecast],
    *,
    method: str,
    learnt: Learnt,
    bins: np.ndarray | None = None,
    stations: Stations | None = None,
    unrecovered: int = 0,
    denoised: float = 0.0,
    warnings: Sequence[str] = (),
) -> Quality:
    """Give the verdict on a run.

    Args:
        forecasts: One for each component.
        method: The name of the method.
        learnt: What its fit found.
        bins: The bins of the real FFT that the new traces hold, if not all.
        stations: Where the wanted traces' sources lie, if they have a grid.
        unrecovered: How many traces the method had no way to predict.
        denoised: The share of the recorded energy that denoising took.
        warnings: The method's own.
    """
    first = forecasts[0].evidence
    scores = Scores(first.times, first.dt, np.concatenate([part.offsets for part in forecasts]))
    bins = np.arange(len(first.times) // 2 + 1) if bins is None else bins
    for part in forecasts:
        scores.in_time += part.in_time
        scores.in_frequency += part.in_frequency
        scores.add_offsets(part.energies, part.offsets)
    snrs, weights = np.hstack([[part.blind_snrs, part.weights] for part in forecasts])
    snrs, weights = snrs[np.isfinite(snrs)], weights[np.isfinite(snrs)]
    unchecked = np.concatenate([part.unchecked for part in forecasts])
    is_checked = bool(snrs.size and unchecked.mean() <= _MOST_UNCHECKED)

    quality = Quality(
        method=method,
        expected_snr=None,
        median_trace_snr=None,
        blind_snr=None,
        blind_traces=len(snrs),
        held_out=next((part.evidence.kind for part in forecasts if part.evidence.kind), None),
        unrecovered_traces=unrecovered,
        predictors=dict(sorted(learnt.weights.items(), key=lambda item: -item[1])),
        frequencies=_by_frequency(scores, bins, learnt, is_checked),
        source_snr=_by_source(forecasts, stations),
        warnings=[],
        learnt=dict(learnt.facts),
        screened_traces=len(learnt.screened or ()),
    )
    if is_checked:
        signal, error, plain_error = np.sum([part.measured for part in forecasts], axis=0)
        quality = replace(
            quality,
            expected_snr=scores.total(),
            median_trace_snr=float(np.quantile(snrs, 0.5, weights=weights, method="inverted_cdf")),
            blind_snr=float(decibels(signal, error)),
            gain_over_mean=float(decibels(plain_error, error)),
            **_amplitudes_and_stacks(forecasts, scores),
        )
    found = cautions(quality, forecasts, scores.in_frequency, bins, denoised)
    return replace(quality, warnings=[*found, *warnings])


def _amplitudes_and_stacks(forecasts: Sequence[Forecast], scores: Scores) -> dict[str, Any]:
    """The fields of `Quality` on amplitude and on the stack, with its rows by time and offset.

    The half-stacks are those of the blind traces as they lie. Their amplitudes are lowered by as
    much as the wanted traces fade in their own gaps.
    """
    stacks = HalfStacks.joined([(part.evidence.stacks, part.unit) for part in forecasts])
    figures = Breakdown.of(stacks, scores).at_most(max(_NOISELESS_DB, scores.total()))
    signal = np.concatenate([part.energies[SIGNAL] for part in forecasts])
    fading = np.concatenate([part.fading for part in forecasts])
    classes = scores.offset_classes(np.concatenate([part.offsets for part in forecasts]))

    def faded(amplitude: float | None, rows: Rows = slice(None)) -> float | None:
        if amplitude is None or figures.whole.snr is None:  # the forecast has faded those itself
            return amplitude
        return float(amplitude * (signal[rows] @ fading[rows]) / (signal[rows].sum() or 1))

    def row(old: Row, new: StackFigures, rows: Rows = slice(None)) -> Row:
        kept = faded(new.amplitude, rows)
        return {**_expected(old), "amplitude_kept": kept, "stack_gain": new.gain}

    by_offset = enumerate(zip(scores.by_offset(), figures.by_offset, strict=True))
    return {
        "times": list(map(row, scores.by_time(), figures.by_time)),
        "offsets": [row(old, new, classes == number) for number, (old, new) in by_offset],
        "amplitude_kept": faded(figures.whole.amplitude),
        "weak_amplitude_kept": faded(stacks.weak_amplitude()) if stacks else None,
        "stack_snr": figures.whole.snr,
        "recorded_stack_snr": figures.whole.recorded_snr,
        "stack_gain": figures.whole.gain,
        "stack_correlation": float(stacks.correlations[0]) if stacks else None,
        "recorded_stack_correlation": float(stacks.correlations[1]) if stacks else None,
    }


def _expected(row: Row) -> Row:
    return {"expected_snr" if key == "snr" else key: value for key, value in row.items()}


def _by_frequency(
    scores: Scores, bins: np.ndarray, learnt: Learnt, is_checked: bool
) -> list[dict[str, Any]]:
    spectrum = scores.by_frequency()
    spectrum[0]["snr"] = None  # a constant bias does not count as signal
    rows = [spectrum[number] for number in bins]
    if not is_checked:
        rows = [{**row, "snr": None, "energy_share": 1} for row in rows]
    in_band = sum(row["energy_share"] or 0 for row in rows) or 1
    return [
        {**_expected(row), "energy_share": (row["energy_share"] or 0) / in_band, "windows": notes}
        for row, notes in zip(rows, learnt.windows or [[] for _ in bins], strict=True)
    ]


def _by_source(forecasts: Sequence[Forecast], stations: Stations | None) -> np.ndarray:
    if stations is None:
        sources = np.concatenate([part.evidence.wanted.sources for part in forecasts])
        _, first, station = np.unique(sources, return_index=True, return_inverse=True)
        stations = np.argsort(np.argsort(first))[station], first.shape
    cells, shape = stations
    known = [
        (part.energies * ~part.unchecked)[:, : len(part.evidence.wanted)] for part in forecasts
    ]
    energies, size = np.hstack(known), int(np.prod(shape))
    signal, error = (np.bincount(cells, energies[which], size) for which in (SIGNAL, ERROR))
    return np.where(signal > 0, decibels(signal, error), np.nan).reshape(shape)
