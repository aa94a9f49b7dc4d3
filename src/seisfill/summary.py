"""A survey and its plan in words, for the console, the report and the text header."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.binned import is_one_gather
from seisfill.geometry.grids.grid import Geometry
from seisfill.io.samples import Kind
from seisfill.survey import Survey


def summary(survey: Survey) -> list[str]:
    """Say in a few lines what was recorded, what will be made, and what becomes of the rest."""
    plan, first = survey.plan, survey.parts[0]
    layout = f"layout: {plan.layout}"
    lines = [f"{layout}, {len(survey.parts)} components" if len(survey.parts) > 1 else layout]
    if first.grids:
        lines += _grids(survey, first.grids)
    elif plan.bins:
        lines += plan.bins.describe(survey.unit)
    elif not is_one_gather(first.recorded.positions):
        shots = np.unique(first.recorded.positions.sources)
        fresh = np.setdiff1d(plan.positions.sources[survey.missing], shots)
        lines.append(f"sources: {len(shots):,} recorded, {len(fresh):,} new")
    lines += _wanted(survey)
    if survey.alignment:
        lines.append(f"taken out before predicting, and put back: {_aligned(survey)}")

    counts = survey.counts()
    kinds = survey.contents.kinds[plan.origins[survey.missing & (plan.origins >= 0)]]
    missing = {
        "dead": int(np.sum(kinds == Kind.DEAD)) if survey.contents.files else 0,
        "with NaN or infinity": int(np.sum(kinds == Kind.NOT_FINITE)),
    }
    fates = {
        "counted as missing": _phrases(missing),
        "only their bad samples are filled": _phrases({"incomplete": counts["incomplete"]}),
        "copied as they are": _phrases(_outside_the_plan(survey, carried=True)),
        "left out": left_out(survey),
    }
    return lines + [f"{fate}: {', '.join(what)}" for fate, what in fates.items() if what]


def left_out(survey: Survey) -> list[str]:
    """Count the input traces that an output does not hold, in phrases such as "2 auxiliary"."""
    counts, rule = survey.counts(), survey.contents.options.duplicates
    unused = {
        f"duplicate (the {rule} of each cell is kept)": counts["duplicate"],
        "off the grids": counts["off_grid"],
    }
    return _phrases(_outside_the_plan(survey, carried=False) | unused)


def _outside_the_plan(survey: Survey, carried: bool) -> dict[str, int]:
    """Count the traces that are in no row of the plan, and that are carried or that are not."""
    kinds, traces = survey.contents.kinds, survey.plan.carried
    own = kinds[:0] if traces is None else kinds[traces]
    auxiliary = int(np.sum(own == Kind.AUXILIARY))
    if carried:
        return {"auxiliary": auxiliary, "dead with no place to fill": len(own) - auxiliary}
    return {"auxiliary": int(np.sum(kinds == Kind.AUXILIARY)) - auxiliary}


def _phrases(counts: dict[str, int]) -> list[str]:
    return [f"{count:,} {phrase}" for phrase, count in counts.items() if count]


def _wanted(survey: Survey) -> Iterator[str]:
    """Say how many traces will be made, and how well the recorded ones suit their places."""
    plan, first, count = survey.plan, survey.parts[0], int(survey.missing.sum())
    if survey.listed:
        yield f"targets: {len(plan):,} ({count:,} new, {len(plan) - count:,} recorded)"
    else:
        among = "traces within the recorded offsets" if survey.rolls else "traces"
        yield f"missing: {100 * survey.missing_share:.1f} % ({count:,} of {len(plan):,} {among})"
    if first.grids and survey.contents.files:
        with suppress(SeisfillError):
            yield survey.binned(first).describe(survey.unit)
    if count and survey.listed:
        apart = plan.numbers["distance"][survey.missing]
        spread = f"median {np.median(apart):.4g}, {apart.max():.4g} at most"
        yield f"nearest recorded trace ({survey.unit}): {spread}"


def _grids(survey: Survey, grids: Geometry) -> Iterator[str]:
    """Give the size, the spacing and the place of the source grid and of the receiver grid."""
    for end, grid in grids.grids.items():
        text = f"{end}s: {' × '.join(map(str, grid.shape))}"
        if survey.unit != "cells":
            text += f" at {' × '.join(f'{length:.4g}' for length in grid.spacing)} {survey.unit}"
        if grids.mapped and survey.plan.coordinates != "none":
            text += f", from ({grid.origin.real:z.2f}, {grid.origin.imag:z.2f})"
            text += f", bearing {grid.bearing:.2f}°"
        yield text


def _aligned(survey: Survey) -> str:
    """Name the header times that put the traces out of step."""
    causes = ["the delays, which differ"] if "delay" in survey.contents.timing else []
    if survey.alignment and survey.alignment.sign:
        causes.append("the statics in the headers")
    return " and ".join(causes)
