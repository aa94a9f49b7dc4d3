import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.grid import Grid
from seisfill.geometry.sampling import thin
from seisfill.tools.decimation import shows_grid
from seisfill.tools.description import empty_lines, largest_gap


def test_the_largest_gap_of_a_line_is_the_distance_between_neighbours():
    grid = Grid(0j, (1,), (25,), (12,))
    assert largest_gap(grid.occupied(np.array([0, 1, 6, 8, 11])), grid.spacing) == 125


def test_the_largest_gap_of_a_survey_is_a_circle():
    grid = Grid(0j, (1, 1j), (30, 20), (3, 5))
    corners = grid.occupied(np.array([0, 4, 10, 14]))
    assert largest_gap(corners, grid.spacing) == pytest.approx(100)
    assert empty_lines(corners) == 1 + 3


@given(
    st.sampled_from([(30,), (9, 7), (20, 1)]),
    st.sampled_from(["jittered", "random"]),
    st.integers(0, 999),
)
def test_thinning_keeps_the_share_and_every_edge(shape, scheme, seed):
    kept = np.argwhere(thin(np.ones(shape, bool), 0.8, scheme, seed))
    assert len(kept) == round(0.2 * np.prod(shape))
    assert tuple(np.ptp(kept, axis=0) + 1) == shape


def test_thinning_keeps_only_what_was_there():
    mask = np.arange(40) % 3 > 0
    assert not (thin(mask, 0.5, "jittered", 0) & ~mask).any()
    with pytest.raises(SeisfillError, match="leaves one"):
        thin(mask, 0.97, "jittered", 0)


@pytest.mark.parametrize(
    ("kept", "shows"), [([0, 3, 8], True), ([0, 4, 8], False), ([0, 3, 7], False)]
)
def test_whether_stations_show_their_grid(kept, shows):
    assert shows_grid(np.isin(np.arange(9), kept)) == shows
