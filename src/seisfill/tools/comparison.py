"""Scoring an interpolated survey against the truth, or one vintage against another.

Traces are compared one by one, at the same positions.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.estimators.mean import PlainMean
from seisfill.geometry.nearest import Nearest, spacing
from seisfill.io.arrays.writing import NUMPY_SUFFIXES
from seisfill.io.contents import Contents, open_contents
from seisfill.io.options import ReadOptions
from seisfill.snr import decibels, energy
from seisfill.tools.matching import Listing, comparable, match
from seisfill.traces import Traces, batches
from seisfill.validation.breakdown import Breakdown
from seisfill.validation.moveout import Bins
from seisfill.validation.scores import ERROR, SIGNAL, Row, Scores
from seisfill.validation.stacks import HalfStacks, StackFigures, half_stacks

_MOST_STACKED = 2_000_000  # samples of the truth; of a larger survey, a sample of the bins


@dataclass(frozen=True, eq=False)
class _Pairs:
    """The traces of the truth, each with its twin in the result or -1, by the positions `key`."""

    truth: Listing
    result: Listing
    twins: np.ndarray
    key: str

    @property
    def live(self) -> np.ndarray:
        """Which traces of the truth have a live twin."""
        return (self.twins >= 0) & self.result.live[self.twins]

    def made(self, traces: np.ndarray) -> np.ndarray:
        """The twins of some traces of the truth. A dead one is all zeros."""
        samples = np.zeros((len(traces), self.truth.store.sample_count), np.float32)
        live = self.result.live[self.twins[traces]]
        samples[live] = self.result.store.read_samples(self.twins[traces[live]])
        return samples

    def blocks(self, traces: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """A few of these traces at a time: their numbers, their samples and their twins'."""
        for part in batches(traces, self.truth.store.sample_count) if len(traces) else []:
            yield part, self.truth.store.read_samples(part), self.made(part)


def compare(
    truth_path: Path,
    result_path: Path,
    input_path: Path | None,
    options: ReadOptions,
    vintages: bool = False,
) -> dict[str, Any]:
    """Score the traces that the input lacked: by that file, by a mask, or by seisfill's mark.

    Between `vintages`, every trace that is live in both files is scored.
    """
    truth = Listing(open_contents([truth_path], replace(options, mask=None)))
    result = Listing(_open_other(result_path, options), truth)
    dt, delay = _common_times(truth.contents, result.contents)
    twins, key, slack = match(truth, result)
    pairs, present = _Pairs(truth, result, twins, key), twins >= 0
    if not present.any():
        raise SeisfillError(
            f"No trace of {result_path} lies where the truth has one. Are they the same survey?"
        )
    if vintages:
        given, recorded, removed = result, np.zeros_like(result.live), truth.live
        scored = np.flatnonzero(truth.live & pairs.live)
    else:
        given, recorded, removed = _recorded(pairs, slack, truth_path, input_path, options)
        scored = _without_copies(pairs, np.flatnonzero(removed & present))
    if not scored.size:
        raise SeisfillError(
            f"{truth_path} has no live trace where {result_path} has a "
            f"{'live' if vintages else 'new'} one. Give the complete survey first, then the "
            "interpolated one."
        )

    times = delay + dt * np.arange(truth.store.sample_count)
    offsets = np.abs(truth.keys[key].receivers - truth.keys[key].sources)
    scores = Scores(times, dt, offsets[scored])
    energies = np.hstack(
        [scores.add(actual, made, offsets[part]) for part, actual, made in pairs.blocks(scored)]
    )
    has_offsets = key in ("map", "offset") and truth.contents.unit() != "cells" and offsets.any()
    stacks = None
    if has_offsets and key == "map":
        stacks = _half_stacks(pairs, scored, given, recorded, dt, delay)
    figures, total = Breakdown.of(stacks, scores), scores.total()
    missed = _missed_by_mean(truth, scored, given, recorded, key)
    baseline = None if missed is None else float(decibels(energies[SIGNAL].sum(), missed))
    by_offset = _rows(scores.by_offset(), scores.in_offset, figures.by_offset)
    return {
        "snr_db": total,
        "median_trace_snr_db": float(np.median(decibels(energies[SIGNAL], energies[ERROR]))),
        "traces": len(scored),
        "dead": int(np.count_nonzero(~pairs.live[scored])),  # they count as zeros
        "absent": int(np.count_nonzero(removed & ~(pairs.live if vintages else present))),
        "plain_mean_snr_db": baseline,
        "gain_over_mean_db": None if baseline is None else total - baseline,
        "nrms_percent": float(nrms(energies.sum(axis=1))),
        "median_trace_nrms_percent": float(np.median(nrms(energies))),
        "amplitude_kept": figures.whole.amplitude,
        "weak_amplitude_kept": stacks.weak_amplitude() if stacks else None,
        "stack_snr_db": figures.whole.snr,
        "recorded_stack_snr_db": figures.whole.recorded_snr,
        "stack_gain_db": figures.whole.gain,
        "stack_correlation": float(stacks.correlations[0]) if stacks else None,
        "recorded_stack_correlation": (
            float(stacks.correlations[1]) if stacks and recorded.any() else None
        ),
        # Times are in samples if neither file has an interval.
        "by_time": _rows(scores.by_time(), scores.in_time, figures.by_time),
        "by_offset": by_offset if has_offsets else [],
    }


def nrms(energies: np.ndarray) -> np.ndarray:
    """200 rms(a − b) / (rms a + rms b), in percent, from the three energies of `scores`."""
    first, difference, product = energies
    sizes = np.sqrt(first) + np.sqrt(np.maximum(difference - first + 2 * product, 0))
    return 200 * np.sqrt(difference) / np.where(sizes > 0, sizes, 1)


def _rows(rows: list[Row], energies: np.ndarray, figures: list[StackFigures]) -> list[Row]:
    return [
        {**row, "nrms_percent": percent, "amplitude_kept": one.amplitude, "stack_gain_db": one.gain}
        for row, percent, one in zip(rows, nrms(energies).tolist(), figures, strict=True)
    ]


def _recorded(
    pairs: _Pairs,
    slack: np.ndarray,
    truth_path: Path,
    input_path: Path | None,
    options: ReadOptions,
) -> tuple[Listing, np.ndarray, np.ndarray]:
    """The file that holds the recorded traces, which of its traces those are, and which live
    traces of the truth are not among them."""
    truth, given, twins = pairs.truth, pairs.result, pairs.twins
    recorded = given.live & ~given.new
    if input_path or options.mask:
        sparse = (
            _open_other(input_path, options) if input_path else open_contents([truth_path], options)
        )
        _common_times(truth.contents, sparse)
        given = Listing(sparse, truth)
        # A free shot may lie close to a recorded one; but only arrays move traces to grid nodes.
        twins, recorded = match(truth, given, slack if sparse.files else None)[0], given.live
    elif not given.new.any():
        raise SeisfillError(
            f"No trace of {given.contents.name} is marked as made by seisfill. Give the survey "
            "that it was interpolated from with --input, or --vintages to compare every trace."
        )
    return given, recorded, truth.live & ~((twins >= 0) & recorded[twins])


def _without_copies(pairs: _Pairs, scored: np.ndarray) -> np.ndarray:
    """If the truth is itself an earlier result, its marks pass through the input to this one. Those
    traces are copies and not predictions, so they are left out."""
    is_copy = np.zeros(len(pairs.twins), bool)
    for part, expected, made in pairs.blocks(scored[pairs.truth.new[scored]]):
        is_copy[part] = (expected == made).all(axis=1)
    return scored if is_copy[scored].all() else scored[~is_copy[scored]]


def _components(
    truth: Listing, scored: np.ndarray, given: Listing, recorded: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each component, its scored traces of the truth and its recorded ones of `given`."""
    recorded = recorded & given.seismic
    if not (truth.is_mixed or given.is_mixed):
        yield scored, np.flatnonzero(recorded)
        return
    for code in np.unique(truth.codes[scored]):
        yield scored[truth.codes[scored] == code], np.flatnonzero(recorded & (given.codes == code))


def _missed_by_mean(
    truth: Listing, scored: np.ndarray, given: Listing, recorded: np.ndarray, key: str
) -> float | None:
    """The energy by which the mean of recorded neighbours, if there are any, misses the truth."""
    error = 0.0
    for traces, held in _components(truth, scored, given, recorded):
        if not held.size or key not in given.keys:
            return None
        wanted, places = comparable(truth.keys[key][traces], given.keys[key][held])
        mean = PlainMean().fit(Traces(places, given.store, held, dt=1.0), wanted)
        for rows in batches(np.arange(len(traces)), truth.store.sample_count):
            made = mean.predict(wanted[rows]).samples
            error += float(energy(truth.store.read_samples(traces[rows]) - made))
    return error


def _half_stacks(
    pairs: _Pairs, scored: np.ndarray, given: Listing, recorded: np.ndarray, dt: float, delay: float
) -> HalfStacks | None:
    """Stack the first component as the verdict of a run does, with the truth for blind traces."""
    truth = pairs.truth
    traces, held = next(_components(truth, scored, given, recorded))
    known = given.keys["map"][held] if "map" in given.keys else truth.keys["map"][:0]
    wanted, known = comparable(truth.keys["map"][traces], known)
    size = spacing(Nearest(known or wanted).tree)
    if not size:
        return None
    bins = Bins.of(known or wanted, size)
    of_trace = np.unique(bins.numbers(wanted), return_inverse=True)[1]
    some = of_trace % (len(traces) * truth.store.sample_count // _MOST_STACKED + 1) == 0
    actual = Traces(wanted[some], truth.store, traces[some], dt, delay).loaded()
    others = Traces(known, given.store, held[: len(known)], dt, delay)
    return half_stacks(actual, pairs.made(traces[some]), others, bins, wanted)


def _open_other(path: Path, options: ReadOptions) -> Contents:
    """The flags describe the truth. Only some can hold for a file made from it."""
    by_suffix = {".mat": ("variable", "axes"), **dict.fromkeys(NUMPY_SUFFIXES, ())}
    names = by_suffix.get(path.suffix.lower(), ("header_bytes", "trace_code"))
    return open_contents([path], ReadOptions(**{name: getattr(options, name) for name in names}))


def _common_times(*both: Contents) -> tuple[float, float]:
    """The interval and the delay, on which the files must agree."""
    lengths, intervals, delays = [contents.store.sample_count for contents in both], [], []
    for contents in both:
        with suppress(SeisfillError):  # a bare array tells neither
            intervals.append(contents.dt())
            delays.append(contents.delay())
    for name, values in (("length", lengths), ("interval", intervals), ("delay", delays)):
        if len(values) == 2 and not np.isclose(values[0], values[1], rtol=1e-6):
            raise SeisfillError(
                f"The traces differ in {name}: {values[0]:g} in {both[0].name} and "
                f"{values[1]:g} in {both[1].name}. Resample one to match the other."
            )
    return next(iter(intervals), 1.0), next(iter(delays), 0.0)
