"""The transform that suits one survey: its scale, its NMO and its time windows."""

from dataclasses import dataclass, replace

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.neighbours.search import Search
from seisfill.estimators.kriging.points import MIDPOINT, MIDPOINT_AND_OFFSET, OFFSET, points_of
from seisfill.estimators.kriging.transforms.nmo import NMO
from seisfill.estimators.kriging.transforms.stft import STFT
from seisfill.estimators.kriging.transforms.velocity import (
    PickedVelocity,
    ScannedVelocity,
    scan_slowness,
)
from seisfill.snr import energy
from seisfill.traces import Traces

_LEAST_SCANNED = 24  # traces, however long they are


@dataclass(frozen=True, eq=False)
class Transform:
    """How a survey's traces are prepared for kriging.

    Attributes:
        start: The time of a record's first sample, in samples.
        radius: The neighbourhood radius, in the survey's frame. It is the usual distance from a
            trace to the few dozen that are most like it, and the unit of most tuned lengths.
        amplitude: That of a typical trace. Samples are divided by it.
        steers: Whether each time window follows its strongest dip.
    """

    stft: STFT
    velocity: ScannedVelocity | PickedVelocity
    start: float
    radius: float
    amplitude: float
    steers: bool = True

    @classmethod
    def measured(cls, traces: Traces, search: Search, rng: np.random.Generator) -> "Transform":
        """Measure it on a few traces and their neighbours. `search` holds their positions."""
        some = rng.integers(len(traces), size=settings.SCANNED_TRACES)
        points = points_of(search.positions[some])
        near = search.ranked(points, 12)
        apart = points_of(search.positions[near.ravel()]).reshape(*near.shape, -1) - points[:, None]
        distances = np.linalg.norm(apart[..., MIDPOINT_AND_OFFSET], axis=-1)
        # The scan needs two kinds of partner. Between unlike midpoints alone, a steep dip passed
        # for moveout and cost a streamer 9 dB. Between like ones alone, the offsets are far apart,
        # and a field line's ground roll won. So it takes every thirteenth neighbour, and every
        # sixth of those that are nearest in midpoint.
        by_midpoint = np.argsort(np.square(apart[..., MIDPOINT]).sum(axis=-1), kind="stable")
        alike = np.take_along_axis(near, by_midpoint[:, 4:28:6], 1)
        count = max(settings.SCANNED_SAMPLES // traces.sample_count, _LEAST_SCANNED)
        groups = np.column_stack([some, near[:, 4::13], alike])[:count]

        used, local = np.unique(groups, return_inverse=True)
        samples = traces.read(used)
        sizes = np.sqrt(energy(samples, axis=1) / traces.sample_count)
        amplitude = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        limit = min(1e6 * amplitude, 1e38)  # so that a spike's square does not overflow
        samples = samples.clip(-limit, limit) / np.float32(amplitude)
        stft, start = STFT.suited_to(samples), traces.delay / traces.dt
        offsets = search.positions.offsets[groups]
        slowness = scan_slowness(samples, local, offsets, start, 2 * stft.hop)
        slowness = np.pad(slowness, (stft.hop, stft.length - stft.hop - len(slowness)), "edge")
        radius = float(np.median(distances)) or 1.0
        return cls(stft, ScannedVelocity(slowness), start, radius, amplitude)

    def on_axis_of(self, traces: Traces) -> "Transform":
        """Return the same transform for traces that may start or end at other times.

        Statics and delays in the headers give each part of a survey a time axis of its own.
        """
        stft = self.stft.for_records_of(traces.sample_count)
        moved = replace(self, stft=stft, start=traces.delay / traces.dt)
        slowness = np.apply_along_axis(
            lambda curve: np.interp(moved.times, self.times, curve), -1, self.velocity.slowness
        )
        return replace(moved, velocity=replace(self.velocity, slowness=slowness))

    @property
    def times(self) -> np.ndarray:
        """The times of a flattened trace's samples, in samples after the shot."""
        return self.start - self.stft.hop + np.arange(self.stft.length)

    def nmo(self, centres: np.ndarray) -> NMO:
        """Return the NMO that moves groups of traces to the offsets of these points."""
        slowness = self.velocity.at(centres, self.times)
        return NMO(slowness, centres[:, OFFSET], self.start, self.stft.hop)
