"""What a survey's traces look like: their size, their band and their moveout."""

from dataclasses import dataclass

import numpy as np

from seisfill.estimators.kriging.cells import Cells
from seisfill.estimators.kriging.moveout import Moveout, scan_slowness
from seisfill.estimators.kriging.neighbours import MIDPOINT, Neighbours, points_of
from seisfill.traces import Traces

_SCANNED, _MOST_SAMPLES = 150, 100_000  # traces, and the samples of them all


@dataclass(frozen=True, eq=False)
class Waveform:
    cells: Cells
    moveout: Moveout
    unit: float  # the size of a neighbourhood, in the frame
    amplitude: float  # of a typical trace
    steers: bool = True  # whether windows follow their dips

    @classmethod
    def of(
        cls,
        traces: Traces,
        search: Neighbours,
        amplitude: float,
        rng: np.random.Generator,
    ) -> "Waveform":
        positions = search.positions
        some = rng.integers(len(traces), size=_SCANNED)
        points = points_of(positions[some])
        near = search.ranked(points, 12)
        apart = points_of(positions[near.ravel()]).reshape(*near.shape, -1) - points[:, None]
        unit = float(np.sqrt(np.median(np.square(apart[..., :3]).sum(axis=-1)))) or 1.0
        # Between unlike midpoints alone, a steep dip passed for moveout and cost a streamer 9 dB.
        # Between like ones alone, the offsets are far apart, and a field line's ground roll won.
        order = np.argsort(np.square(apart[..., MIDPOINT]).sum(axis=-1), kind="stable")
        partners = np.hstack([near[:, 4::13], np.take_along_axis(near, order[:, 4:28:6], 1)])
        pairs = np.stack(np.broadcast_arrays(some[:, None], partners))
        pairs = pairs[:, : max(_MOST_SAMPLES // traces.sample_count, 40)].reshape(2, -1)
        used, local = np.unique(pairs, return_inverse=True)
        limit = min(1e6 * amplitude, 1e38)  # nothing is screened yet, and a spike must not overflow
        samples = traces.read(used).clip(-limit, limit) / np.float32(amplitude)
        cells, start = Cells.of(samples), traces.delay / traces.dt
        offsets = positions.offsets[pairs] * (not cells.aliased)
        slowness = scan_slowness(samples, local, offsets, start, 2 * cells.hop)
        slowness = np.pad(slowness, (cells.hop, cells.length - cells.hop - len(slowness)), "edge")
        return cls(cells, Moveout(slowness, start, cells.hop), unit, amplitude)
