"""What `seisfill info` says of a file, whether or not it can be interpolated."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from seisfill.errors import SeisfillError
from seisfill.files import format_size
from seisfill.io.contents import Contents
from seisfill.io.output import output_bytes
from seisfill.summary import summary
from seisfill.survey import Survey, TargetOptions

Facts = dict[str, Any]  # fit for JSON; lengths are in `unit` and times in seconds
_ENDS = ("sources", "receivers")
_PLACE = ("shape", "spacing", "origin", "bearing")
_FIT = ("recorded", "largest_gap", "empty_lines", "rms_binning_error", "max_binning_error")


def describe(contents: Contents, wanted: TargetOptions) -> tuple[Facts, Survey | None]:
    """Gather the facts of an input, and plan it if that can be done.

    Whatever stands in the way of interpolating it is listed under "problems".
    """
    problems = []

    def attempt(question: Callable[[], Any]) -> Any:
        try:
            return question()
        except SeisfillError as error:
            problems.append(str(error))

    survey = attempt(lambda: Survey(contents, wanted))
    facts: Facts = {"files": list(map(str, contents.paths)), "format": contents.format_name}
    facts |= {"traces": contents.trace_count, "samples": contents.sample_count}
    facts |= {"dt": attempt(contents.dt), "delay": attempt(contents.delay)}
    if survey:
        facts |= {"unit": survey.unit, "layout": survey.plan.layout, **dict(_stations(survey))}
        facts |= {"rolling_spread": survey.rolls, "missing_share": survey.missing_share}
        carried = 0 if survey.plan.carried is None else len(survey.plan.carried)
        facts |= {"unused_traces": survey.counts(), "output_traces": len(survey.plan) + carried}
        facts["output_bytes"] = output_bytes(contents, survey.plan, Path("output.sgy"))
    return facts | {"problems": list(dict.fromkeys(problems))}, survey


def _stations(survey: Survey) -> Iterator[tuple[str, Facts]]:
    """Yield the facts of the sources and of the receivers. Those of grids are null off grids."""
    part = survey.parts[0]
    if not (grids := part.grids):
        for end in _ENDS:
            count = len(np.unique(getattr(part.recorded.positions, end)))
            yield end, dict.fromkeys(_PLACE + _FIT) | {"recorded": count}
        return
    binned = survey.binned(part)
    for k, grid in enumerate(grids.grids.values()):
        mask = grid.occupied(grids.stations(binned.layout.recorded)[k])
        origin = grid.origin.real, grid.origin.imag
        place = (origin, grid.bearing) if grids.mapped else (None, None)
        cover = int(mask.sum()), largest_gap(mask, grid.spacing), empty_lines(mask)
        values = grid.shape, grid.spacing, *place, *cover, binned.rms_error[k], binned.max_error[k]
        yield _ENDS[k], dict(zip(_PLACE + _FIT, values, strict=True))


def largest_gap(mask: np.ndarray, spacing: tuple[float, ...]) -> float:
    """Return the diameter of the largest circle, centred within a grid, that holds no station."""
    # Nodes half-way between stations let the circle sit in the middle of any gap.
    empty = np.ones([2 * size - 1 for size in mask.shape], bool)
    empty[(slice(None, None, 2),) * mask.ndim] = ~mask
    return float(scipy.ndimage.distance_transform_edt(empty, sampling=spacing).max())


def empty_lines(mask: np.ndarray) -> int:
    """Count the rows and columns of an areal grid that hold no station."""
    return sum(int((~mask.any(axis=axis)).sum()) for axis in (0, 1)) if mask.ndim == 2 else 0


def in_words(facts: Facts, survey: Survey | None) -> Iterator[str]:
    """Yield the facts as lines for the console."""
    yield f"format: {facts['format']}"
    if len(facts["files"]) > 1:
        yield f"files: {len(facts['files'])}"
    yield f"traces: {facts['traces']}\nsamples: {facts['samples']}"
    for name, seconds in (("interval", facts["dt"]), ("delay", facts["delay"])):
        yield f"{name}: " + ("unknown" if seconds is None else f"{1e3 * seconds:g} ms")
    if survey:
        yield from summary(survey)
        if survey.parts[0].grids:
            gaps = (f"{end} {facts[end]['largest_gap']:.4g} {survey.unit}" for end in _ENDS)
            yield f"largest gap: {', '.join(gaps)}"
        if empty := [f"{end} {n}" for end in _ENDS if (n := facts[end]["empty_lines"])]:
            yield f"empty grid lines: {', '.join(empty)}"
        size = format_size(facts["output_bytes"])
        yield f"output: {facts['output_traces']:,} traces, {size} as SEG-Y"
    yield from (f"cannot be interpolated: {problem}" for problem in facts["problems"])
