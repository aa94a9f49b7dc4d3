"""How much of the true events' amplitude a result keeps, at each time.

An SNR cannot tell noise from a weakened event, and the loudest arrival decides it. A fit that
shrinks its answer, as a nuclear norm does, takes the most from the faintest events.
"""

from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter

from seisfill.snr import snr
from seisfill.study import Row
from seisfill.study.dataset import Dataset

_GAIN_POWER = 1.5  # of time: it makes up for spreading and some absorption
_EVENT_SOURCES, _EVENT_SECONDS = 5, 0.1  # the patch over which an event's power is measured
_FAINT = 0.01  # of the mean gained power; a patch below it counts for less, and an empty one not
_WINDOWS = 4  # before the late arrivals, and as many among them
_LEAST_FILLED = 0.1  # a window with less signal than this has no amplitude to speak of


def display_gain(dataset: Dataset) -> np.ndarray:
    """Return the gain of each sample in the figures, less any that the synthetic already has."""
    geometry = dataset.geometry
    power = max(_GAIN_POWER - (dataset.synthetic.gain if dataset.synthetic else 0), 0)
    return (geometry.dt * np.arange(geometry.sample_count, dtype=np.float32)) ** power


def amplitude_by_time(
    truth: np.ndarray, completed: np.ndarray, removed: np.ndarray, dt: float, first_late: int
) -> list[Row]:
    """Measure the amplitude that the removed traces keep, in windows of time.

    The gathers are (receiver, *sources, time). The amplitude is the least-squares scale of the
    result on the truth, after both are balanced by the truth's local power, so that a faint event
    counts as much as a loud one beside it. Noise leaves it at 1, and an event at 80 % gives 0.8.
    """
    patch = [1, *[_EVENT_SOURCES] * (truth.ndim - 2), max(round(_EVENT_SECONDS / dt), 1)]
    power = uniform_filter(np.square(truth, dtype=float), patch)
    weight = 1 / np.maximum(power, _FAINT * power.mean() or 1)[removed]
    true, found = truth[removed], completed[removed]
    early = np.linspace(0, first_late, _WINDOWS + 1)
    late = np.linspace(first_late, truth.shape[-1], _WINDOWS + 1)
    rows = []
    for start, end in pairwise(np.unique(np.r_[early, late].round().astype(int))):
        window = np.s_[:, start:end]
        filled = np.mean(weight[window] * true[window] ** 2)
        if filled >= _LEAST_FILLED:
            kept = np.mean(weight[window] * true[window] * found[window]) / filled
            rows.append(
                {"start": start * dt, "end": end * dt, "late": start >= first_late}
                | {"amplitude": kept, "snr_removed": snr(true[window], found[window])}
            )
    return rows
