"""The CSV of `seisfill targets`, which `--targets` reads back."""

from pathlib import Path

import numpy as np

from seisfill.files import atomic
from seisfill.survey import Survey

_NUMBERS = ("record", "channel", "cdp", "inline", "crossline")


def write_target_list(survey: Survey, path: Path) -> None:
    """Write a row for each trace of the plan, with its numbers and positions.

    One component's rows stand for all, since a list of targets is applied to each.
    """
    part, contents = survey.parts[0], survey.contents
    plan = survey.plan[part.rows]
    found, at = part.acquisition, plan.positions
    own = {"record": found.records, "channel": found.channels}
    columns = {
        name: np.where(plan.origins < 0, values, own[name][plan.origins] if name in own else values)
        for name in _NUMBERS
        if (values := plan.numbers.get(name)) is not None
    }
    for end, places in (("source", at.sources), ("receiver", at.receivers)):
        stored = contents.as_stored(places)
        columns |= {f"{end}_x": stored.real, f"{end}_y": stored.imag}
    if at.depths.any():
        first = part.recorded.stored_as[0]
        top = found.numbers["receiver-elevation"][first] + part.recorded.positions.depths[0]
        columns["receiver_elevation"] = (top - at.depths).round(3)
    columns |= {"new": ~plan.recorded, "distance": plan.numbers["distance"].astype(float).round(2)}
    table, header = np.column_stack(list(columns.values())) + 0.0, ",".join(columns)
    with atomic(path) as draft:
        np.savetxt(draft, table.round(8), "%.11g", ",", header=header, comments="")
