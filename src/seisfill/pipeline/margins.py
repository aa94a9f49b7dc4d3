"""Which recorded traces a run needs when its targets fill only an area of the survey."""

import numpy as np

from seisfill.geometry.nearest import Nearest
from seisfill.traces import Positions, Traces

_FEWEST_TRACES = 4000  # to learn from, however small the area is
_NEIGHBOURS = 128  # more than any estimator draws on for one target
_SAMPLE = 500  # of the targets


def traces_around(recorded: Traces, targets: Positions, margin: float | None) -> Traces:
    """Return the traces whose midpoints lie within a margin of the rectangle of the targets'.

    A model states its own margin. Before there is one, the spacing of the traces gives it.
    """
    if not len(targets):
        return recorded[:1]
    outside = _distances_outside(recorded.positions.midpoints, targets.midpoints)
    count = min(_FEWEST_TRACES, len(recorded))
    least = np.partition(outside, count - 1)[count - 1]
    if margin is None:
        nearest = Nearest(recorded.positions[outside <= least])
        sample = targets[:: len(targets) // _SAMPLE + 1].coordinates()
        margin = float(nearest.tree.query(sample, [min(_NEIGHBOURS, count)])[0].max())
    return recorded[outside <= max(margin, least)]


def _distances_outside(places: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """Return how far, in x or in y, each place lies outside the rectangle round the inner ones."""
    distances = np.zeros(len(places))
    for values, ends in ((places.real, inner.real), (places.imag, inner.imag)):
        distances = np.maximum(distances, np.maximum(ends.min() - values, values - ends.max()))
    return distances
