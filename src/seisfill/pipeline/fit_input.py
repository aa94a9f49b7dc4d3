"""The traces and positions that `fit` and `predict` are given, checked and put in one form."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from seisfill.errors import SeisfillError
from seisfill.io.samples import Kind
from seisfill.io.trace_set import TraceSet
from seisfill.pipeline.given_traces import GivenTraces
from seisfill.pipeline.request import check_time_axis
from seisfill.pipeline.saved_models import UNNAMED_UNIT, KeptTraces
from seisfill.traces import Positions, Traces


class FitInput(NamedTuple):
    """The live traces, with their time axis in seconds and the name of their unit of length."""

    kept: KeptTraces
    dt: float
    delay: float
    unit: str

    @classmethod
    def of(cls, traces: Any, sources: Any, receivers: Any, dt: Any, delay: Any) -> "FitInput":
        """Take a `TraceSet` by itself, or else samples with all that describes them."""
        if not isinstance(traces, TraceSet):
            if sources is None or receivers is None:
                raise SeisfillError(
                    "Give fit the traces with their sources, receivers and dt, or else what "
                    "seisfill.read gave."
                )
            kept = _live_traces(traces, positions_of(sources, receivers))
            return cls(kept, *check_time_axis(dt, 0.0 if delay is None else delay), UNNAMED_UNIT)
        if any(part is not None for part in (sources, receivers, dt, delay)):
            raise SeisfillError(
                "These traces have their own positions, dt and delay. Give them alone, and give "
                "any other dt or delay to seisfill.read."
            )
        recorded = traces.as_recorded()  # which refuses mixed components and mixed delays
        has_gaps = (traces.provenance.kinds == Kind.LIVE) & np.isnan(traces.samples).any(axis=1)
        rows = traces.live | has_gaps
        kept = _live_traces(traces.samples[rows], traces.positions[rows])
        return cls(kept, *check_time_axis(recorded.dt, recorded.delay), traces.unit or UNNAMED_UNIT)

    def recorded(self) -> tuple[GivenTraces, Traces]:
        """Return the store of the traces, and those of them that a fit may draw on."""
        given = GivenTraces.of(self.kept.samples, np.arange(len(self.kept.samples)))
        sound = np.flatnonzero(given.sound)
        return given, Traces(self.kept.positions[sound], given, sound, self.dt, self.delay)


def _live_traces(traces: ArrayLike, positions: Positions) -> KeptTraces:
    """Return the traces that have a good sample other than zero, in single precision."""
    samples = np.asarray(traces)
    if samples.ndim != 2 or len(samples) != len(positions) or samples.dtype.kind not in "iuf":
        raise SeisfillError(
            f"The traces are {samples.dtype} of shape {samples.shape}. Give real samples of "
            f"shape ({len(positions)}, time), one row for each source and receiver."
        )
    good = np.isfinite(samples) & ~np.ma.getmask(traces)
    live = np.flatnonzero(samples.any(axis=1, where=good))
    if not live.size:
        raise SeisfillError("There is no trace with a sample other than zero. Give live traces.")
    low, high = (float(end(samples, initial=0, where=good)) for end in (np.min, np.max))
    limits, peak = np.finfo(np.float32), max(-low, high)
    if not float(limits.tiny / limits.eps) < peak <= float(limits.max):
        raise SeisfillError(
            f"The largest sample is {peak:.3g}, which is out of the range of single precision. "
            "Scale the traces."
        )
    with np.errstate(over="ignore"):  # in masked samples
        samples = samples[live].astype(np.float32, copy=False)
    samples[~good[live]] = np.nan
    return KeptTraces(samples, positions[live])


def positions_of(sources: ArrayLike | None, receivers: ArrayLike | None) -> Positions:
    """Return the positions that two arrays of x and y give, or say what is wrong with them."""
    ends = []
    for name, given in (("sources", sources), ("receivers", receivers)):
        places = np.asarray(given)
        if places.ndim != 2 or places.shape[1] != 2 or places.dtype.kind not in "iuf":
            raise SeisfillError(
                f"The {name} are {places.dtype} of shape {places.shape}. Give x and y for each "
                "trace, as (n, 2); on a line, y is zero."
            )
        if (spoilt := np.flatnonzero(~np.isfinite(places).all(axis=1))).size:
            raise SeisfillError(f"Row {spoilt[0]} of the {name} is not finite. Leave it out.")
        ends.append(places @ np.array([1, 1j]))
    if len(ends[0]) != len(ends[1]):
        raise SeisfillError(
            f"There are {len(ends[0]):,} sources and {len(ends[1]):,} receivers. Give one of each "
            "for every trace, repeating a source for all the traces of its shot."
        )
    return Positions.of(*ends)
