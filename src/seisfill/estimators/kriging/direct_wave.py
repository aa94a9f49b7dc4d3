"""The direct wave beside the source, which is the loudest event and the hardest to krige.

It changes abruptly with offset, so neighbours at other offsets mislead. But under water it is the
same for every shot. So where the recorded traces of a target's own offset agree with one another
far better than with the kriged trace, their mean takes its place. The weights sum to one, so no
amplitude is lost. Reflections arrive later, and are left alone.
"""

from typing import NamedTuple

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.conditioning_data import ConditioningData, Table
from seisfill.estimators.kriging.neighbours.search import Metric
from seisfill.estimators.kriging.points import OFFSET, OFFSET_VECTOR
from seisfill.estimators.kriging.transforms.transform import Transform

_SAME_OFFSET = 0.03  # radii


class CommonOffsets(NamedTuple):
    """Targets near their sources, each with a few recorded traces of just its offset vector.

    Attributes:
        targets: The rows of those targets, and `table` their description.
        rows: (targets, a few), the rows of the recorded traces in the conditioning data.
        signs: Of the same shape, -1 where a trace's polarity is opposite to the target's.
    """

    targets: np.ndarray
    table: Table
    rows: np.ndarray
    signs: np.ndarray

    @classmethod
    def of(cls, wanted: Table, data: ConditioningData) -> "CommonOffsets | None":
        """Find them for the wanted traces, or return None if no target has any."""
        radius, count = data.search.radius, settings.DIRECT_WAVE_TRACES
        near = np.flatnonzero(wanted.points[:, OFFSET] < settings.DIRECT_WAVE_REACH * radius)
        if not near.size or len(data.traces) < count:
            return None
        distances, rows = data.search.nearest(wanted.points[near], count, Metric.COMMON_OFFSET)
        found = data.table(data.positions[rows.ravel()]).take(
            np.arange(rows.size).reshape(rows.shape)
        )
        apart = np.linalg.norm(
            (found.points - wanted.points[near, None])[..., OFFSET_VECTOR], axis=2
        )
        alike = (apart < _SAME_OFFSET * radius) & (distances < settings.REGION_MARGIN * radius)
        if not (some := alike.all(axis=1)).any():
            return None
        table = wanted.take(near[some])
        return cls(near[some], table, rows[some], np.sign(found.gains[some] * table.gains[:, None]))

    def correct(self, kriged: np.ndarray, samples: np.ndarray, transform: Transform) -> None:
        """Correct all the targets' kriged traces in place, given the `samples` of its rows."""
        hop, length = transform.stft.hop, kriged.shape[1]
        others = samples.reshape(*self.rows.shape, length) * self.signs[..., None]
        difference = others.mean(axis=1) - kriged[self.targets]
        scatter = transform.stft.local_mean(others.var(axis=1, ddof=1))
        disagreement = transform.stft.local_mean(difference**2)
        share = np.clip(1 - settings.DIRECT_WAVE_CAUTION * scatter / (disagreement + 1e-20), 0, 1)
        nmo = transform.nmo(self.table.points)
        since_arrival = transform.times - nmo.slowness * nmo.references[:, None]
        share *= np.clip(3 - 2 * since_arrival[:, hop : hop + length] / hop, 0, 1)
        kriged[self.targets] += share * difference
