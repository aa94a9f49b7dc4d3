"""Choosing recorded traces to hide, from their positions and a seed alone."""

import numpy as np

from seisfill.holdout.layout import Layout, spread_out
from seisfill.traces import Positions

_ONE_IN = 10  # to hide more would widen the gaps, and starve the fit
_FEW, _ONE_IN_FEW = 4, 6  # a small survey spares up to so many, at one in so many
_MOST_SHOTS, _MOST_TRACES = 200, 1000


def blind_traces(recorded: Positions, seed: int = 0) -> np.ndarray:
    """A mask of the traces that no fit may see, about a tenth of all.

    They are whole shots of a prestack survey, and single traces of a gather or a stack. They do not
    depend on the wanted traces, and so neither does the fit.
    """
    layout = Layout(recorded)
    return layout.as_given(blind_in(layout, np.random.default_rng(seed)))


def lone_traces(
    recorded: Positions, seed: int = 0, share: float = 0.2, most: int = _MOST_TRACES
) -> np.ndarray:
    """The rows of single traces to hide: that share of all, but no more than `most`.

    They are evenly spread but not periodic, and never the two ends of a line.
    """
    layout = Layout(recorded)
    count = min(max(round(share * len(layout)), 1), most)
    return layout.order[spread_out(len(layout), count, np.random.default_rng(seed))]


def hides_shots(layout: Layout) -> bool:
    """Whether the blind traces of this layout are whole shots."""
    return layout.sources.shared and len(layout.sources) >= _FEW


def blind_in(layout: Layout, rng: np.random.Generator) -> np.ndarray:
    """The mask of `blind_traces`, in the layout's own order."""
    if hides_shots(layout):
        blind = spared(len(layout.sources), _MOST_SHOTS, rng)[layout.sources.of_trace]
        if blind.mean() <= 0.5:  # or one shot holds most of the survey
            return blind
    return spared(len(layout), _MOST_TRACES, rng)


def spared(total: int, most: int, rng: np.random.Generator) -> np.ndarray:
    """A mask of the stations or traces that a survey with so many of them can spare."""
    mask = np.zeros(total, bool)
    if total >= _FEW:
        count = max(round(total / _ONE_IN), min(round(total / _ONE_IN_FEW), _FEW))
        mask[spread_out(total, min(count, most), rng)] = True
    return mask
