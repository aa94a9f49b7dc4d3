"""Traces of which some samples are bad: NaN, infinite or masked out.

Such a trace costs only its bad samples. It is predicted like a missing trace, and then keeps all
its good samples. If its gaps are short and few, it is also drawn on for its neighbours, with the
gaps bridged in time. A bridge is never written to an output.
"""

import numpy as np

# A cubic through the samples on either side follows a wavelet across a gap as short as this.
_LONGEST_BRIDGE = 3
_MOST_BRIDGED = 0.1  # the share of a trace's samples


def in_long_gaps(bad: np.ndarray) -> np.ndarray:
    """Say which bad samples lie in runs too long to bridge, given their mask as (traces, time)."""
    starts, long = bad, np.zeros_like(bad)
    for _ in range(_LONGEST_BRIDGE):
        starts = starts[:, 1:] & starts[:, :-1]
    for step in range(_LONGEST_BRIDGE + 1):
        long[:, step : step + starts.shape[1]] |= starts
    return long


def is_sound(bad: np.ndarray) -> np.ndarray:
    """Say which traces may be drawn on, given a mask of bad samples of shape (traces, time)."""
    return ~in_long_gaps(bad).any(axis=1) & (bad.mean(axis=1) <= _MOST_BRIDGED)


def bridged(samples: np.ndarray) -> np.ndarray:
    """Return the traces with each short run of samples that are not finite interpolated in time.

    One at either end holds the nearest good value, and a long run is zero. The input is kept.
    """
    good = np.isfinite(samples)
    if good.all():
        return samples
    from scipy.interpolate import CubicSpline  # slow to load, and seldom needed

    samples, short = np.where(good, samples, 0), ~good & ~in_long_gaps(~good)
    for row in np.flatnonzero(short.any(axis=1) & (good.sum(axis=1) > 1)):
        known, gaps = np.flatnonzero(good[row]), np.flatnonzero(short[row])
        spline = CubicSpline(known, samples[row, known])
        samples[row, gaps] = spline(gaps.clip(known[0], known[-1]))
    return samples


def completed(given: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Return the given samples where they are finite, and the predicted ones elsewhere."""
    return np.where(np.isfinite(given), given, predicted)
