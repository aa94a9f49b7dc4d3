import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from seisfill import Spacing
from seisfill.estimators.grid.windows import plan_windows
from seisfill.geometry.grids.layout import Layout
from seisfill.geometry.sampling import keep_stations


def layout_of(wanted, shots):
    axes = wanted.ndim // 2
    recorded = wanted & shots.reshape(shots.shape + (1,) * axes)
    spacing = Spacing((25.0,) * axes, (12.5,) * axes, (-100.0,) * axes)
    return Layout(wanted.shape, spacing, np.flatnonzero(recorded), np.flatnonzero(wanted))


@given(
    st.lists(st.integers(1, 300), min_size=2, max_size=2)
    | st.lists(st.integers(1, 22), min_size=4, max_size=4),
    st.integers(21_000, 300_000),
)
def test_windows_cover_every_cell_within_their_size(shape, most_cells):
    layout = layout_of(np.ones(shape, bool), keep_stations(tuple(shape[: len(shape) // 2]), 0.3))
    total = np.zeros(math.prod(shape))
    for window in plan_windows(layout, most_cells):
        cells = window.select(layout.wanted)
        assert len(cells) == window.size <= most_cells
        local = np.ravel_multi_index(window.local(cells), window.shape)
        np.testing.assert_array_equal(local, np.arange(window.size))
        total[cells] += window.weights(cells)
    assert total.min() > 0


def test_a_rolling_line_gets_windows_that_follow_its_spread():
    source, receiver = np.indices((1500, 1560))
    layout = layout_of((receiver > source) & (receiver <= source + 60), keep_stations((1500,), 0.5))
    windows = plan_windows(layout, 10**7)
    assert all(window.shape[1] == window.shape[0] + 59 for window in windows)
    covered = np.unique(np.concatenate([window.select(layout.wanted) for window in windows]))
    np.testing.assert_array_equal(covered, layout.wanted)
    first_source, first_receiver = windows[2].start
    shift = -100 + 12.5 * first_receiver - 25 * first_source
    assert windows[2].spacing(layout.spacing).shift == (shift,)
