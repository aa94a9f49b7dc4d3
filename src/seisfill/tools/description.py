"""What `seisfill info` says of a file, whether or not it can be interpolated."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy.ndimage import distance_transform_edt

from seisfill.errors import SeisfillError
from seisfill.files import format_size
from seisfill.io.contents import Contents
from seisfill.io.output import output_bytes
from seisfill.survey import Survey, TargetOptions, plan_contents

Value = TypeVar("Value")
_GRID_FACTS = (
    *("shape", "spacing", "origin", "bearing", "recorded", "largest_gap", "empty_lines"),
    *("rms_binning_error", "max_binning_error"),
)


@dataclass(frozen=True, eq=False)
class Description:
    facts: dict[str, Any]  # fit for JSON; lengths are in `unit` and times in seconds
    survey: Survey | None

    def lines(self) -> list[str]:
        facts = self.facts
        lines = [f"{name}: {facts[name]}" for name in ("format", "traces", "samples")]
        if len(facts["files"]) > 1:
            lines.insert(1, f"files: {len(facts['files'])}")
        for name, seconds in (("interval", facts["dt"]), ("delay", facts["delay"])):
            lines.append(f"{name}: " + ("unknown" if seconds is None else f"{1e3 * seconds:g} ms"))
        if self.survey:
            lines += self.survey.summary()
        if self.survey and self.survey.parts[0].grids:
            ends = {end: facts[end] for end in ("sources", "receivers")}
            gaps = [
                f"{end} {grid['largest_gap']:.4g} {facts['unit']}" for end, grid in ends.items()
            ]
            lines.append(f"largest gap: {', '.join(gaps)}")
            if empty := [f"{end} {n}" for end, grid in ends.items() if (n := grid["empty_lines"])]:
                lines.append(f"empty grid lines: {', '.join(empty)}")
        if self.survey:
            size = format_size(facts["output_bytes"])
            lines.append(f"output: {facts['output_traces']:,} traces, {size} as SEG-Y")
        return lines + [f"cannot be interpolated: {problem}" for problem in facts["problems"]]


def describe(contents: Contents, wanted: TargetOptions) -> Description:
    problems: list[str] = []

    def attempt(question: Callable[[], Value]) -> Value | None:
        try:
            return question()
        except SeisfillError as error:
            if str(error) not in problems:
                problems.append(str(error))
            return None

    store = contents.store
    survey = attempt(lambda: plan_contents(contents, wanted))
    facts = {
        "files": list(map(str, store.paths)),
        "format": store.format_name,
        "traces": store.trace_count,
        "samples": store.sample_count,
        "dt": attempt(contents.dt),
        "delay": attempt(contents.delay),
        **(_survey_facts(survey) if survey else {}),
        "problems": problems,
    }
    return Description(facts, survey)


def _survey_facts(survey: Survey) -> dict[str, Any]:
    """Off grids, the facts of the grids are null."""
    part = survey.parts[0]
    facts: dict[str, Any] = {"unit": survey.unit, "layout": survey.plan.layout}
    for end in ("sources", "receivers"):
        recorded = np.unique(getattr(part.recorded.positions, end))
        facts[end] = dict.fromkeys(_GRID_FACTS) | {"recorded": len(recorded)}
    if grids := part.grids:
        binned = survey.binned(part)
        for k, (end, grid) in enumerate(grids.grids.items()):
            mask = grid.occupied(grids.stations(binned.layout.recorded)[k])
            origin = (grid.origin.real, grid.origin.imag)
            place = (origin, grid.bearing) if grids.mapped else (None, None)
            values = (grid.shape, grid.spacing, *place, int(np.count_nonzero(mask)))
            gaps = largest_gap(mask, grid.spacing), empty_lines(mask)
            errors = binned.rms_error[k], binned.max_error[k]
            facts[f"{end}s"] = dict(zip(_GRID_FACTS, (*values, *gaps, *errors), strict=True))
    return facts | {
        "rolling_spread": survey.rolls,
        "missing_share": survey.missing_share,
        "unused_traces": survey.counts(),
        "output_traces": len(survey.plan),
        "output_bytes": output_bytes(survey.contents, survey.plan, Path("output.sgy")),
    }


def largest_gap(mask: np.ndarray, spacing: tuple[float, ...]) -> float:
    """The diameter of the largest circle, centred within a grid, with no station inside it."""
    # Nodes half-way between stations let the circle sit in the middle of any gap.
    empty = np.ones([2 * size - 1 for size in mask.shape], bool)
    empty[(slice(None, None, 2),) * mask.ndim] = ~mask
    return float(distance_transform_edt(empty, sampling=spacing).max())


def empty_lines(mask: np.ndarray) -> int:
    return sum(int((~mask.any(axis=axis)).sum()) for axis in (0, 1)) if mask.ndim == 2 else 0
