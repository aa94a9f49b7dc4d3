import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from wavefields import blanked, removed_snr, traces

from seisfill import Spacing, interpolate
from seisfill.geometry.grids.layout import Layout
from seisfill.geometry.sampling import keep_stations
from seisfill.pipeline.binned import job
from seisfill.pipeline.binned.windows import plan_windows
from seisfill.snr import decibels, energy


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
    first_source, first_receiver = (span.start for span in windows[2].spans)
    shift = -100 + 12.5 * first_receiver - 25 * first_source
    assert windows[2].spacing(layout.spacing).shift == (shift,)


@pytest.mark.filterwarnings("ignore:The band leaves out")
def test_windows_leave_no_seams(monkeypatch):
    truth = traces((70, 60), samples=96, step=10)
    mask = keep_stations((70,), 0.6) | np.isin(np.arange(70), [0, 69])

    def errors():
        result = interpolate(blanked(truth, mask), mask, 0.016, method="kriging", jobs=1)
        return energy(truth - result.to_array(), axis=2)[~mask], result.quality

    whole, _ = errors()
    monkeypatch.setattr(job, "_MOST_CELLS", 1600)
    windowed, quality = errors()
    assert len(quality.frequencies[0]["windows"]) >= 4
    signal = energy(truth, axis=2)[~mask]
    assert decibels(signal.sum(), windowed.sum()) > decibels(signal.sum(), whole.sum()) - 3 > 30
    for axis in (0, 1):  # a seam would stand out as one bad receiver or one bad shot
        worst = [decibels(signal.sum(axis), e.sum(axis)).min() for e in (whole, windowed)]
        assert worst[1] > worst[0] - 4
    assert np.isfinite(quality.source_snr[~mask]).all() and np.isnan(quality.source_snr[mask]).all()


@pytest.mark.filterwarnings("ignore::seisfill.SeisfillWarning")
def test_well_recorded_windows_do_not_flatter_a_sparse_one(monkeypatch):
    rng = np.random.default_rng(0)
    truth = np.zeros((160, 12, 16)) + np.sin(np.arange(16))
    truth[80:] += rng.standard_normal((80, 12, 16))  # the sparse half cannot be predicted
    mask = np.concatenate([np.arange(80) % 40 != 20, keep_stations((80,), 0.7)])
    monkeypatch.setattr(job, "_MOST_CELLS", 1600)
    result = interpolate(blanked(truth, mask), mask, 0.004, method="offset-mean", jobs=1)
    assert result.expected_snr == pytest.approx(removed_snr(truth, mask, result), abs=1.5)
    assert result.quality.median_trace_snr < 4
