"""A small Kirchhoff time migration, with which examples and benchmarks judge regularised traces.

It sums along double-square-root times with an obliquity weight. It has no anti-alias filter and
corrects neither phase nor spreading, so its images are to be compared only with one another.
"""

import numba
import numpy as np

from seisfill.traces import Traces


def migrate(
    traces: Traces, places: np.ndarray, velocity: np.ndarray, steepest: float = 40.0
) -> np.ndarray:
    """Migrate traces to an image of shape (places, time), on the traces' own time axis.

    Each image sample is the mean of what is summed into it, so fold does not set its amplitude.

    Args:
        places: The map positions of the image traces, as x + iy.
        velocity: The RMS velocity at each time.
        steepest: The largest dip that is imaged, and the largest reflection angle, in degrees.
    """
    at, times = traces.positions, traces.times.clip(1e-6)
    slope = np.tan(np.radians(steepest))
    depths = velocity * times / 2
    ends = at.sources, at.receivers
    return _summed(traces.read(), *ends, places, depths, velocity, slope, traces.delay, traces.dt)


@numba.njit(fastmath=True)
def _summed(
    samples: np.ndarray,
    sources: np.ndarray,
    receivers: np.ndarray,
    places: np.ndarray,
    depths: np.ndarray,
    velocity: np.ndarray,
    slope: float,
    delay: float,
    dt: float,
) -> np.ndarray:
    count = samples.shape[1]
    image, weights = np.zeros((len(places), count)), np.zeros((len(places), count))
    for p, place in enumerate(places):
        for k in range(len(samples)):
            to_source, to_receiver = abs(sources[k] - place), abs(receivers[k] - place)
            aside = abs((sources[k] + receivers[k]) / 2 - place)
            reach = max(aside, abs(sources[k] - receivers[k]) / 2)
            for i in range(np.searchsorted(depths, reach / slope), count):
                path = np.sqrt(depths[i] ** 2 + to_source**2)
                path += np.sqrt(depths[i] ** 2 + to_receiver**2)
                index = (path / velocity[i] - delay) / dt
                if 0 <= index < count - 1:
                    below, share = int(index), index % 1
                    # The weight falls to zero at the edge of the aperture, which would ring.
                    weight = 2 * depths[i] / path * (1 - (aside / (slope * depths[i])) ** 2)
                    value = (1 - share) * samples[k, below] + share * samples[k, below + 1]
                    image[p, i] += weight * value
                    weights[p, i] += weight
    return image / np.maximum(weights, 1e-9)
