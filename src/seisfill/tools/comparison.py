"""Scoring an interpolated survey against the truth, trace by trace at the same positions."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.estimators.mean import PlainMean
from seisfill.io.arrays.writing import NUMPY_SUFFIXES
from seisfill.io.contents import Contents, open_contents
from seisfill.io.options import ReadOptions
from seisfill.io.scan import Scan
from seisfill.io.segy.trace_file import blocks
from seisfill.snr import decibels, energy
from seisfill.tools.matching import Listing, comparable, match
from seisfill.traces import Traces
from seisfill.validation.scores import Scores


def compare(
    truth_path: Path, result_path: Path, input_path: Path | None, options: ReadOptions
) -> dict[str, Any]:
    """Score the traces that the input lacked: by that file, by a mask, or by seisfill's flag."""
    truth = Listing(open_contents([truth_path], replace(options, mask=None)))
    result = given = Listing(_open_other(result_path, options), truth)
    dt, delay = _common_times(truth.contents, result.contents)
    twins, key, slack = match(truth, result)
    present, live, recorded = twins >= 0, result.live[twins], result.live & ~result.new
    if not present.any():
        raise SeisfillError(
            f"No trace of {result_path} lies where the truth has one. Are they the same survey?"
        )
    held = twins
    if input_path or options.mask:
        sparse = (
            _open_other(input_path, options) if input_path else open_contents([truth_path], options)
        )
        _common_times(truth.contents, sparse)
        given = Listing(sparse, truth)
        # A free shot may lie close to a recorded one; but only arrays move traces to grid nodes.
        held = match(truth, given, slack if isinstance(sparse, Scan) else None)[0]
        recorded = given.live
    elif not result.new.any():
        raise SeisfillError(
            f"No trace of {result_path} is marked as made by seisfill. Give the survey that it "
            "was interpolated from with --input."
        )
    removed = truth.live & ~((held >= 0) & recorded[held])
    if not (scored := np.flatnonzero(removed & present)).size:
        raise SeisfillError(
            f"{truth_path} has no live trace where {result_path} has a new one. "
            "Give the complete survey first, then the interpolated one."
        )

    def pairs(traces: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for part in (traces[block] for block in blocks(len(traces), 4 * len(times))):
            made = np.zeros((len(part), len(times)), np.float32)
            made[live[part]] = result.store.read_samples(twins[part[live[part]]])
            yield part, truth.store.read_samples(part), made

    # If the truth is itself an earlier result, its flags pass into the input and on to this one.
    times, is_copy = delay + dt * np.arange(truth.store.sample_count), np.zeros(len(twins), bool)
    for part, expected, made in pairs(scored[truth.new[scored]]):
        is_copy[part] = (expected == made).all(axis=1)
    scored = scored if is_copy[scored].all() else scored[~is_copy[scored]]
    offsets = np.abs(truth.keys[key].receivers - truth.keys[key].sources)
    scores, energies = Scores(times, dt, offsets[scored]), np.zeros((2, len(twins)))
    for part, expected, made in pairs(scored):
        scores.add(expected, made, offsets[part])
        energies[:, part] = energy(np.array([expected, expected - made]), axis=2)
    total = float(decibels(*energies.sum(axis=1)))
    missed = _missed_by_mean(truth, scored, given, recorded, key)
    baseline = None if missed is None else float(decibels(energies[0].sum(), missed))
    has_offsets = key in ("map", "offset") and truth.contents.unit() != "cells" and offsets.any()
    return {
        "snr_db": total,
        "median_trace_snr_db": float(np.median(decibels(*energies[:, scored]))),
        "traces": len(scored),
        "dead": int(np.count_nonzero(~live[scored])),  # they count as zeros
        "absent": int(np.count_nonzero(removed & ~present)),  # they are not scored
        "plain_mean_snr_db": baseline,
        "gain_over_mean_db": None if baseline is None else total - baseline,
        "by_time": scores.by_time(),  # in samples if neither file has an interval
        "by_offset": scores.by_offset() if has_offsets else [],
    }


def _missed_by_mean(
    truth: Listing, scored: np.ndarray, given: Listing, recorded: np.ndarray, key: str
) -> float | None:
    """The energy by which the mean of recorded neighbours, if there are any, misses the truth."""
    error, mixed = 0.0, truth.is_mixed or given.is_mixed
    for code in np.unique(mixed * truth.codes[scored]):
        traces = scored[mixed * truth.codes[scored] == code]
        held = np.flatnonzero(recorded & given.seismic & (mixed * given.codes == code))
        if not held.size or key not in given.keys:
            return None
        wanted, places = comparable(truth.keys[key][traces], given.keys[key][held])
        mean = PlainMean().fit(Traces(places, given.store, held, dt=1.0), wanted)
        for block in blocks(len(traces), 4 * truth.store.sample_count):
            made = mean.predict(wanted[block]).samples
            error += float(energy(truth.store.read_samples(traces[block]) - made))
    return error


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
