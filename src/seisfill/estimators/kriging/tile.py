"""The steps from a compact group of targets, called a tile, to their traces.

They come in two halves. `Tile.planned` searches the survey, and finds which recorded traces the
targets need. `Tile.filled` then needs those traces alone, and so can run on another machine.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seisfill.estimators.base import Prediction
from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.add_back import LostSignal
from seisfill.estimators.kriging.conditioning_data import ConditioningData, Table
from seisfill.estimators.kriging.direct_wave import CommonOffsets
from seisfill.estimators.kriging.parameters import Parameters
from seisfill.estimators.kriging.points import points_of
from seisfill.estimators.kriging.prediction import Plan
from seisfill.estimators.kriging.residuals import ResidualCache, ResidualSource
from seisfill.estimators.kriging.rough_ground import NearOffsets, roughness
from seisfill.estimators.kriging.spectrum.second_pass import second_pass
from seisfill.traces import Positions, Traces


class Plans(NamedTuple):
    """Which recorded traces each step needs for the targets that are kriged.

    A step that does not apply to them has None.
    """

    first_pass: Plan
    second_pass: Plan | None
    rough_ground: NearOffsets | None
    direct_wave: CommonOffsets | None

    @classmethod
    def of(cls, targets: Table, data: ConditioningData, learnt: Parameters) -> "Plans":
        mixing = learnt.mixing if len(targets.points) else None
        return cls(
            Plan.of(targets, learnt.blocking.of_targets(targets.points, data.search), data),
            mixing.apertures.plan(targets, data) if mixing else None,
            NearOffsets.of(targets, data) if roughness(learnt.kriging.error) else None,
            CommonOffsets.of(targets, data),
        )

    def rows(self) -> np.ndarray:
        """Return the rows of the conditioning data that they need, in ascending order."""
        return np.unique(np.concatenate([plan.rows.ravel() for plan in self if plan]))

    def krige(self, read: Callable[[np.ndarray], np.ndarray], learnt: Parameters) -> Prediction:
        """Run the steps. `read` gives the samples of some rows, over the transform's amplitude."""
        kriging, transform = learnt.kriging, learnt.kriging.transform
        made = kriging.predict(
            self.first_pass, read(self.first_pass.rows), learnt.blocking.band_width
        )
        if (plan := self.second_pass) and (mixing := learnt.mixing):
            change = second_pass(
                plan, read(plan.rows), made.samples, transform, mixing.apertures.is_line
            )
            made.samples[:] += mixing.share * change
        if near := self.rough_ground:
            near.correct(made.samples, read(near.rows), transform, roughness(kriging.error))
        if direct := self.direct_wave:
            direct.correct(made.samples, read(direct.rows.ravel()), transform)
        return made


@dataclass(frozen=True, eq=False)
class Tile:
    """Some targets, with all that is known of them before they are kriged.

    Attributes:
        targets: Their positions on the user's map.
        is_kriged: Which of them the `plans` are for. The others are `ready`. Such a target either
            stands where a trace was recorded, and is predicted without it, or is a copy of its
            recorded reciprocal.
        lost: The signal to add back, if any.
        remoteness: The distance from each target to the nearest recorded trace.
    """

    targets: Positions
    is_kriged: np.ndarray
    plans: Plans
    ready: Prediction
    lost: LostSignal | None
    remoteness: np.ndarray

    @classmethod
    def planned(
        cls, targets: Positions, data: ConditioningData, learnt: Parameters, cache: ResidualCache
    ) -> "Tile":
        """Plan some targets. `data` must hold the region around them."""
        transform, asked = learnt.kriging.transform, learnt.frame.rounded(targets)
        table, oriented = data.table(asked), learnt.reciprocity.oriented(asked, data)
        if np.any(oriented.sources != asked.sources):
            # The earth's response is reciprocal, but each station keeps its own statics.
            table = data.table(oriented)._replace(delays=table.delays, gains=table.gains)
        # A target is recorded itself, or has a recorded reciprocal to copy, or is kriged. In the
        # first two cases that trace is its twin, and it is ready without kriging.
        twins = data.recorded_at(points_of(asked))
        is_recorded = twins >= 0
        if learnt.reciprocity.beats_kriging:
            twins[~is_recorded] = data.recorded_at(points_of(asked[~is_recorded].reciprocals()))
        is_ready = twins >= 0
        samples = data.traces.read(twins[is_ready]) / np.float32(transform.amplitude)
        ready, lost = Prediction(samples, np.zeros(len(samples))), None

        source = ResidualSource(data, learnt.kriging, learnt.leave_one_out, cache)
        among_ready = np.flatnonzero(is_recorded[is_ready])
        for places, own in source.by_district(twins[is_recorded], lambda *found: found):
            # A recorded trace less its residual is what the other traces predict of it.
            ready.samples[among_ready[places]] -= own.samples
            ready.variance[among_ready[places]] = own.variance
        if learnt.add_back:
            lost = learnt.add_back.lost_signal(table, source)
            lost.samples[is_ready & ~is_recorded] = 0  # a copy has lost nothing

        plans = Plans.of(table.take(~is_ready), data, learnt)
        return cls(targets, ~is_ready, plans, ready, lost, data.remoteness(table.points))

    def filled(self, recorded: Traces, learnt: Parameters) -> Prediction:
        """Make the traces. `recorded` holds those of `plans.rows()`, in that order."""
        transform, held = learnt.kriging.transform, self.plans.rows()

        def read(rows: np.ndarray) -> np.ndarray:
            return recorded.read(held.searchsorted(rows)) / np.float32(transform.amplitude)

        kriged = self.plans.krige(read, learnt)
        samples = np.empty((len(self.targets), recorded.sample_count), np.float32)
        variance = np.empty(len(self.targets))
        for rows, part in (self.is_kriged, kriged), (~self.is_kriged, self.ready):
            samples[rows], variance[rows] = part.samples, part.variance
        if self.lost and learnt.add_back:
            samples += learnt.add_back.share * self.lost.gated(samples, transform)
        fade = 1 / (1 + (self.remoteness / (settings.HORIZON * transform.radius)) ** 4)
        samples *= (fade * transform.amplitude).astype(np.float32)[:, None]
        return Prediction(samples, 1 - fade * (1 - variance))
