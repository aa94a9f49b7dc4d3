"""Plans made straight from positions, with no files."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from segy_files import UTM, Traces

from seisfill.geometry.options import GridFlags, Target, TargetOptions
from seisfill.geometry.plans.dispatch import plan_component
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.geometry.stations.placement import place

INFER = Target()


def shoot(sources, receivers):
    """Both broadcast to (shot, channel)."""
    sources, receivers = np.broadcast_arrays(sources, receivers)
    record, channel = np.indices(sources.shape).reshape(2, -1) + 1
    ends = (UTM + end.ravel() * np.exp(0.5j) for end in (sources, receivers))
    return Traces(*ends, np.ones((len(record), 1)), {"fldr": record, "tracf": channel})


def acquired(sources, receivers, records=0, channels=0, rows=slice(None), **numbers):
    """Some `rows` of live traces with these header values, in centimetres as in a file."""
    sources, receivers, records, channels = (
        column[rows] for column in np.broadcast_arrays(sources, receivers, records, channels)
    )
    found = Acquisition.of(sources.round(2) + 0j, receivers.round(2) + 0j, records, channels)
    return replace(found, numbers={name: values[rows].round(2) for name, values in numbers.items()})


def acquisition_of(traces, live=None):
    """From `segy_files.Traces`, with coordinates in centimetres as a file would hold them."""
    everything = np.ones(len(traces), bool)
    return Acquisition(
        np.round(traces.sources, 2),
        np.round(traces.receivers, 2),
        traces.fields["fldr"],
        traces.fields["tracf"],
        everything if live is None else live,
        everything,
        lambda trace: f"trace {trace + 1}",
    )


def plan_of(traces, source=INFER, receiver=INFER, bearing=None, rule=None, live=None, **wanted):
    flags = GridFlags(source, receiver, bearing, rule)
    return plan_component(place(acquisition_of(traces, live)), flags, TargetOptions(**wanted))[0]


def plan_for(found, **wanted):
    return plan_component(place(found), GridFlags(), TargetOptions(**wanted))[0]


def misses(positions, wanted):
    """For each wanted trace, how far off the nearest of `positions` is, at its worse end."""
    one, two = (
        np.column_stack([at.sources.real, at.sources.imag, at.receivers.real, at.receivers.imag])
        for at in (positions, wanted)
    )
    nearest = KDTree(one).query(two)[1]
    return np.maximum(
        abs(positions.sources[nearest] - wanted.sources),
        abs(positions.receivers[nearest] - wanted.receivers),
    )


def assert_completes(plan, full, recorded, within):
    """The plan is the `full` survey and no more, and holds each recorded trace in its place."""
    rows = np.flatnonzero(plan.recorded)
    assert sorted(plan.origins[rows]) == list(range(len(recorded)))
    for end in ("sources", "receivers"):
        actual = getattr(recorded, end)[plan.origins[rows]]
        assert np.abs(getattr(plan.positions, end)[rows] - actual).max() < 0.01
    assert len(plan) == len(full)
    assert misses(plan.positions, full).max() < within
