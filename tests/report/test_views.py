"""Traces whose samples are their own coordinates show which ones a picture took."""

import numpy as np

from seisfill.report.pools import Pool, Pools
from seisfill.report.views import Views
from seisfill.traces import Positions


def pool(at):
    return Pool(at, lambda rows: (at[rows].coordinates() + 1).astype("f4"))


def views_of(survey, missing):
    before, made = pool(survey[~missing]), pool(survey[missing])
    return Views(Pools(before, made, before.joined(made, 5), 0.004 * np.arange(5), False), 0.004)


def test_the_section_follows_a_crooked_line_at_one_offset_and_shows_its_gaps():
    road = np.cumsum(25 * np.exp(0.6j * np.sin(np.arange(70) / 9)))
    shot, channel = np.indices((50, 20)).reshape(2, -1)
    views = views_of(Positions.of(road[shot], road[shot + channel + 1]), shot % 3 == 1)
    before, after = views.main.read()
    assert views.is_line and not views.ensemble and not views.binned
    np.testing.assert_allclose(after[:, 0] - 1, road[:50].real, rtol=1e-6)
    assert np.ptp(np.hypot(*(after[:, 2:4] - after[:, :2]).T)) < 12
    np.testing.assert_array_equal(before, after * (np.arange(50) % 3 != 1)[:, None])


def test_the_spectrum_is_along_the_long_axis_and_across_the_gaps():
    line, shot, cable, channel = np.indices((6, 30, 2, 40)).reshape(4, -1)
    survey = Positions.of(150 * line + 25j * shot, 25 * channel + 10 + 300j * cable)
    lost_shots = views_of(survey, shot % 4 == 1)
    assert not lost_shots.is_line
    np.testing.assert_array_equal(np.sort(lost_shots.across.read()[1, :, 1]), 25 * np.r_[:30] + 1)
    dead_channels = views_of(survey, channel % 4 == 1).across
    assert dead_channels.title == "Common shot" and dead_channels.step == 25
    assert dead_channels.read().any(axis=2).sum(axis=1).tolist() == [30, 40]


def test_the_section_of_a_cube_made_denser_has_recorded_traces_in_it():
    inline, crossline = np.indices((21, 15)).reshape(2, -1)
    bins = inline + 1j * crossline
    before, after = views_of(Positions.of(bins, bins), (inline | crossline) % 2 == 1).main.read()
    assert after.all() and len(after) >= 15 and before[::2].all() and not before[1::2].any()
