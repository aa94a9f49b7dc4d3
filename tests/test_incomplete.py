import numpy as np
from wavefields import ricker

from seisfill.incomplete import bridged, is_sound


def test_only_traces_with_few_and_short_gaps_are_sound():
    bad = np.zeros((5, 100), bool)
    bad[1, 97:], bad[2, 40:44], bad[3, ::5], bad[4] = True, True, True, True
    assert is_sound(bad).tolist() == [True, True, False, False, False]


def test_a_bridge_follows_the_wavelet_and_leaves_the_rest_alone():
    truth = ricker(np.array([0.1, 0.15, 0.2]), 64, hertz=15)
    given = truth.copy()
    given[0, 24:26], given[1, [0, 40, -1]] = np.nan, np.inf
    good, mended = np.isfinite(given), bridged(given)
    np.testing.assert_array_equal(mended[good], truth[good], strict=True)
    np.testing.assert_allclose(mended, truth, atol=0.05)
    assert np.isnan(given[0, 24])
