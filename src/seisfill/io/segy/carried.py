"""Where an output holds the input traces that are in no row of its plan.

Those are auxiliary traces, test records, and dead traces that have no place to be filled at.
"""

import numpy as np

from seisfill.geometry.plans.plan import Plan
from seisfill.geometry.stations.acquisition import Acquisition


def numbers_of_rows(plan: Plan, found: Acquisition | None, name: str) -> np.ndarray:
    """Return a header number of every row: an input trace's own, or else the planned one."""
    planned = plan.numbers.get(name, np.zeros(len(plan), np.int32))
    if found is None or name in plan.renumbered:
        return planned
    own = {"record": found.records, "channel": found.channels, **found.numbers}.get(name)
    return np.where(plan.origins < 0, planned, 0 if own is None else own[plan.origins])


def place_carried(plan: Plan, found: Acquisition | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the carried traces in the output's order, and the index of each in the output."""
    traces = plan.carried
    if traces is None or found is None or not len(traces):
        return np.zeros(0, int), np.zeros(0, int)
    rows, ties = _by_bins(plan, found, traces) or (_by_neighbours(plan, found, traces), traces)
    order = np.lexsort([ties, rows])
    return traces[order], rows[order] + np.arange(len(traces))


def _by_bins(
    plan: Plan, found: Acquisition, traces: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """In a cube that is sorted by its bins, find the row before which each carried bin belongs."""
    names = ("inline", "crossline")
    if not all(name in found.numbers and found.numbers[name][traces].all() for name in names):
        return None
    inlines, crosslines = (numbers_of_rows(plan, found, name) for name in names)
    bins = inlines + 1j * crosslines  # which NumPy orders by inline first
    if not (bins[1:] > bins[:-1]).all():
        return None
    own = found.numbers["inline"][traces] + 1j * found.numbers["crossline"][traces]
    return bins.searchsorted(own), own.argsort().argsort()


def _by_neighbours(plan: Plan, found: Acquisition, traces: np.ndarray) -> np.ndarray:
    """Find the row before which each trace belongs, by the traces beside it in the input.

    One that opened or closed a record there does so in the output too.
    """
    held = np.flatnonzero(plan.origins >= 0)
    if not held.size:
        return np.zeros(len(traces), int)
    held = held[np.argsort(plan.origins[held])]
    places = plan.origins[held].searchsorted(traces)
    earlier, later = held[(places - 1).clip(0)], held[places.clip(max=len(held) - 1)]

    records = numbers_of_rows(plan, found, "record")
    starts = np.flatnonzero(np.r_[True, records[1:] != records[:-1], True])
    follows = (places > 0) & (records[earlier] == found.records[traces])
    precedes = (places < len(held)) & (records[later] == found.records[traces])
    opening = starts[starts.searchsorted(later, "right") - 1]
    closing = starts[starts.searchsorted(earlier, "right")]
    is_last = follows | (places == len(held))
    return np.select([follows & precedes, is_last], [earlier + 1, closing], opening)
