"""The steps from a compact group of targets, called a tile, to their traces.

They come in two halves. `Tile.planned` searches the survey, and finds which recorded traces the
targets need. `Tile.filled` then needs those traces alone, and so can run on another machine.
"""

from dataclasses import dataclass

import numpy as np

from seisfill.estimators.base import Prediction
from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.add_back import LostSignal
from seisfill.estimators.kriging.conditioning_data import ConditioningData
from seisfill.estimators.kriging.parameters import Parameters
from seisfill.estimators.kriging.points import points_of
from seisfill.estimators.kriging.prediction import Plan
from seisfill.estimators.kriging.reciprocity import swapped
from seisfill.estimators.kriging.residuals import ResidualCache
from seisfill.estimators.kriging.rough_ground import NearOffsets, roughness
from seisfill.traces import Positions, Traces


@dataclass(frozen=True, eq=False)
class Tile:
    """Some targets, with all that is known of them before they are kriged.

    Attributes:
        targets: Their positions on the user's map.
        is_kriged: Which of them are to be kriged by the `plan`. The others are `ready`: they stand
            where a trace was recorded, or are copies of their reciprocals.
        rows: The rows of the conditioning data that the plans need, in ascending order.
        gaps: The distance from each target to the nearest recorded trace.
    """

    targets: Positions
    is_kriged: np.ndarray
    ready: Prediction
    plan: Plan
    near_offsets: NearOffsets | None
    lost: LostSignal | None
    rows: np.ndarray
    gaps: np.ndarray

    @classmethod
    def planned(
        cls, targets: Positions, data: ConditioningData, learnt: Parameters, cache: ResidualCache
    ) -> "Tile":
        """Plan some targets. `data` must hold the region around them."""
        transform, asked = learnt.kriging.transform, learnt.frame.rounded(targets)
        own = data.recorded_at(points_of(asked))
        reciprocal = np.full(len(asked), -1)
        if learnt.reciprocity.beats_kriging:
            reciprocal[own < 0] = data.recorded_at(points_of(swapped(asked[own < 0])))
        table = data.table(learnt.reciprocity.oriented(asked, data))
        twins = np.maximum(own, reciprocal)
        is_kriged, is_own = twins < 0, own[twins >= 0] >= 0
        samples = data.traces.read(twins[~is_kriged]) / np.float32(transform.amplitude)
        ready, lost = Prediction(samples, np.zeros(len(samples))), None

        reach = learnt.add_back.reach if learnt.add_back else 0.0
        midpoints = asked.midpoints if learnt.add_back else data.positions[own[own >= 0]].midpoints
        if residuals := learnt.leave_one_out.residuals(
            midpoints, reach, data, learnt.kriging, cache
        ):
            left_out = residuals.of(points_of(data.positions[own[own >= 0]]))
            ready.samples[is_own] -= left_out.samples
            ready.variance[is_own] = left_out.variance
            if learnt.add_back:
                lost = learnt.add_back.lost_signal(table, residuals, transform)
                lost.samples[reciprocal >= 0] = 0

        new = table.take(is_kriged)
        plan = Plan.of(new, learnt.blocking.of_targets(new.points, data.search), data)
        near_offsets = NearOffsets.of(new, data) if roughness(learnt.kriging.error) else None
        rows = np.unique(np.concatenate([part.rows for part in (plan, near_offsets) if part]))
        return cls(
            targets, is_kriged, ready, plan, near_offsets, lost, rows, data.remoteness(table.points)
        )

    def filled(self, recorded: Traces, learnt: Parameters) -> Prediction:
        """Make the traces. `recorded` holds those of the tile's `rows`."""
        kriging, transform = learnt.kriging, learnt.kriging.transform

        def read(rows: np.ndarray) -> np.ndarray:
            return recorded.read(self.rows.searchsorted(rows)) / np.float32(transform.amplitude)

        kriged = kriging.predict(self.plan, read(self.plan.rows), learnt.blocking.band_width)
        if near := self.near_offsets:
            near.correct(kriged.samples, read(near.rows), transform, roughness(kriging.error))

        samples = np.empty((len(self.targets), recorded.sample_count), np.float32)
        variance = np.empty(len(self.targets))
        for rows, part in (self.is_kriged, kriged), (~self.is_kriged, self.ready):
            samples[rows], variance[rows] = part.samples, part.variance
        if self.lost and learnt.add_back:
            samples += learnt.add_back.share * self.lost.gated(samples, transform)
        fade = 1 / (1 + (self.gaps / (settings.HORIZON * transform.radius)) ** 4)
        samples *= (fade * transform.amplitude).astype(np.float32)[:, None]
        return Prediction(samples, 1 - fade * (1 - variance))
