"""What the binary header says of an output's ensembles: its sorting, their size and the fold."""

import numpy as np

from seisfill.geometry.plans.plan import Plan
from seisfill.io.contents import Contents
from seisfill.io.samples import Kind
from seisfill.io.segy.carried import numbers_of_rows
from seisfill.io.segy.new_headers import NewHeaders

CDP_SORTED, STACKED, SHOT_SORTED, RECEIVER_SORTED, OFFSET_SORTED = 2, 4, 5, 6, 7
_LARGEST = 2**15 - 1  # a count beyond this is written as zero, which means unknown


def ensemble_fields(contents: Contents, plan: Plan, new: NewHeaders) -> dict[str, int]:
    """Return the values of bytes 3213-3216 and 3227-3230."""
    first = contents.files.files[0] if contents.files else None
    stated_sorting, fold = (first.binary(name) if first else 0 for name in ("sorting", "fold"))
    found = contents.acquisition
    sorting = _sorting(plan, stated_sorting)
    if sorting == STACKED or _is_stack(plan):
        size, fold = 1, max(fold, 1)
    elif plan.bins:
        size = fold = int(plan.numbers["bin-fold"].max(initial=0))
    else:
        # The input's fold stands unless the CDP numbers show what the output's is.
        cdps = new.cdps() if fold or sorting == CDP_SORTED else np.zeros(0)
        if cdps.any():
            fold = int(np.unique(cdps[cdps != 0], return_counts=True)[1].max())
        if sorting == CDP_SORTED:
            size = _longest_run(cdps if cdps.any() else plan.positions.midpoints.round(3))
        elif sorting == RECEIVER_SORTED:
            size = _longest_run(plan.positions.receivers)
        elif sorting == OFFSET_SORTED:
            size = _longest_run(plan.positions.offsets.round())
        elif plan.grids and plan.cells is not None:
            size = _longest_run(plan.cells // plan.grids.receiver.size)
        else:
            size = _longest_run(numbers_of_rows(plan, found, "record"))

    auxiliaries = 0
    if found and plan.carried is not None:
        records = found.records[plan.carried[contents.kinds[plan.carried] == Kind.AUXILIARY]]
        records = records[np.isin(records, found.records[found.live])]  # not those of tests
        auxiliaries = _longest_run(np.sort(records))
    counts = {"traces-per-ensemble": size, "auxiliaries-per-ensemble": auxiliaries, "fold": fold}
    return {"sorting": sorting} | {n: v if 0 < v <= _LARGEST else 0 for n, v in counts.items()}


def _is_stack(plan: Plan) -> bool:
    is_binned = plan.coordinates == "midpoints" or {"cdp", "inline"} & plan.numbers.keys()
    return bool(is_binned) and np.array_equal(plan.positions.sources, plan.positions.receivers)


def _sorting(plan: Plan, stated: int) -> int:
    """Return the code for the order of a plan's rows, given the input's. Zero means unknown."""
    if plan.bins:
        return STACKED if _is_stack(plan) else CDP_SORTED
    if plan.grids:
        return SHOT_SORTED
    if stated == STACKED or _is_stack(plan):
        return stated or STACKED
    sources = plan.positions.sources
    shots = sources[np.r_[True, sources[1:] != sources[:-1]]]
    if 2 * len(shots) <= len(plan) and len(np.unique(shots)) == len(shots):
        return stated if len(shots) == 1 and stated else SHOT_SORTED
    if "cdp" in plan.numbers and (np.diff(plan.numbers["cdp"]) >= 0).all():
        return CDP_SORTED
    origins = plan.origins[plan.origins >= 0]
    keeps_order = len(origins) > 1 and (np.diff(origins) > 0).all()
    return stated if keeps_order else 0


def _longest_run(keys: np.ndarray) -> int:
    """Count the most consecutive rows that share a key."""
    edges = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1], True])
    return int(np.diff(edges).max()) if len(keys) else 0
