"""Stacks whose bin numbers do not count off their places: the coordinates then decide."""

from dataclasses import replace

import numpy as np
import pytest
from planned import acquired, plan_for
from segy_files import UTM, stations

from seisfill.errors import SeisfillError

ALONG = np.delete(np.arange(40), [5, 11, 30])
GAPS = 25.0 * np.array([5, 11, 30])
CROSSING = np.r_[25 * ALONG, 500 - 490j + 25j * ALONG]
CUBE = stations([12, 14], 25)
INLINE, CROSSLINE = np.indices((12, 14)).reshape(2, -1) + np.array([[100], [200]])


def new_places(places, rows=slice(None), **numbers):
    found = acquired(UTM + places, UTM + places, rows=rows, **numbers)
    plan = plan_for(replace(found, stacked=True))
    return np.sort_complex((plan.positions.midpoints[~plan.recorded] - UTM).round(1))


@pytest.mark.parametrize(
    "numbers",
    [
        {"inline": np.repeat([1, 2], 37), "crossline": np.tile(ALONG + 1, 2)},
        {"cdp": np.r_[ALONG + 1001, ALONG + 2001]},
        {"cdp": np.r_[ALONG + 1, ALONG + 61]},
    ],
    ids=["as inlines", "far apart", "nearly running on"],
)
def test_two_lines_in_one_file_each_get_their_own_gaps(numbers):
    expected = np.sort_complex(np.r_[GAPS, 500 - 490j + 1j * GAPS])
    assert np.array_equal(new_places(CROSSING, **numbers), expected)


def test_a_mistyped_cdp_adds_no_trace():
    cdp = np.where(ALONG == 22, 900, ALONG + 1)
    assert np.array_equal(new_places(25.0 * ALONG, cdp=cdp), GAPS)


def test_one_wrong_place_does_not_overrule_the_numbers_of_a_winding_line():
    road = np.cumsum(25 * np.exp(1j * np.sin(np.arange(60) / 9)))
    kept = np.delete(np.arange(60), np.r_[20:30])
    places = road[kept] + 200j * (kept == 45)
    assert len(new_places(places, cdp=kept + 1)) == 10


@pytest.mark.parametrize("has_inlines", [False, True])
def test_a_cube_is_no_line_though_only_its_cdps_can_be_trusted(has_inlines):
    numbers = {"cdp": np.arange(168) + 1}
    if has_inlines:
        numbers |= {"inline": INLINE * (np.arange(168) != 70), "crossline": CROSSLINE}
        numbers["crossline"] = np.where(np.arange(168) == 70, 9999, CROSSLINE)
    assert np.array_equal(new_places(CUBE, INLINE != 103, **numbers), CUBE[INLINE == 103])


def test_overlapping_parts_of_a_cube_may_each_count_their_cdps():
    parts = [np.flatnonzero(side & (INLINE != 103)) for side in (CROSSLINE < 208, CROSSLINE > 205)]
    rows, cdp = np.concatenate(parts), np.concatenate([1 + np.arange(len(p)) for p in parts])
    found = new_places(CUBE[rows], inline=INLINE[rows], crossline=CROSSLINE[rows], cdp=cdp)
    assert np.array_equal(found, CUBE[INLINE == 103])


def test_the_components_of_a_well_need_codes_of_their_own():
    heights = {"receiver-elevation": np.repeat(-500 - 15.0 * ALONG, 3)}
    with pytest.raises(SeisfillError, match="has 3 traces of one shot, with one trace code"):
        plan_for(acquired(np.full(111, UTM + 200), UTM, 1, np.arange(111), **heights))
