"""The fitted model: learnt parameters, joined to the recorded traces that it draws on."""

from dataclasses import dataclass, field, replace

import numpy as np

from seisfill.estimators.base import Learnt, Prediction
from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.compiling import require_compiler
from seisfill.estimators.kriging.conditioning_data import ConditioningData
from seisfill.estimators.kriging.parameters import Parameters
from seisfill.estimators.kriging.points import RECEIVER, SOURCE, points_of
from seisfill.estimators.kriging.residuals import ResidualCache
from seisfill.estimators.kriging.tile import Tile
from seisfill.geometry.grids.grid import as_xy
from seisfill.threads import blockwise
from seisfill.traces import Positions, Traces

_TILE_SAMPLES = 4_000_000  # more targets than this holds are predicted in parts
_MOST_REGIONS = 3  # targets that need more are too widely spread to make one tile


@dataclass(frozen=True, eq=False)
class KrigingModel:
    """The model of `MoveoutKriging`. It follows `base.Model`.

    Attributes:
        data: The recorded traces, made ready for searching. None once the model is cut down to a
            `tile`, and after it has been loaded from a file.
    """

    recorded: Traces
    parameters: Parameters
    data: ConditioningData | None = field(default=None, compare=False)
    tile: Tile | None = field(default=None, compare=False)
    residuals: ResidualCache = field(default_factory=ResidualCache, compare=False)

    def with_traces(self, recorded: Traces) -> "KrigingModel":
        require_compiler()
        kriging = self.parameters.kriging
        transform = kriging.transform.on_axis_of(recorded)
        learnt = replace(self.parameters, kriging=replace(kriging, transform=transform))
        data = ConditioningData.of(recorded, learnt.frame, transform.radius)
        data = data.with_statics(
            data.solve_statics(transform, learnt.deviations, learnt.has_statics)
        )
        return KrigingModel(data.traces, learnt, data)

    def near(self, targets: Positions) -> "KrigingModel":
        if self.data is None:
            return self.with_traces(self.recorded).near(targets)
        if not len(targets):
            return self
        midpoints = self.parameters.frame.rounded(targets).midpoints
        centre = midpoints.mean(keepdims=True)
        spread = float(np.abs(midpoints - centre).max())
        region = self.data.around(centre, spread + self.parameters.residual_reach)
        is_compact = spread < settings.REGION_MARGIN * region.search.radius
        if len(region.traces) > _MOST_REGIONS * settings.REGION_TRACES and not is_compact:
            return self
        tile = Tile.planned(targets, region, self.parameters, self.residuals)
        return KrigingModel(region.traces[tile.plans.rows()], self.parameters, tile=tile)

    def predict(self, targets: Positions) -> Prediction:
        if self.tile and np.array_equal(self.tile.targets.coordinates(), targets.coordinates()):
            return self.tile.filled(self.recorded, self.parameters)
        if self.data is None:
            return self.with_traces(self.recorded).predict(targets)
        shape = len(targets), self.recorded.sample_count
        fits = len(targets) == 1 or shape[0] * shape[1] <= _TILE_SAMPLES
        if fits and (near := self.near(targets)).tile:
            return near.predict(targets)
        out = Prediction(np.zeros(shape, np.float32), np.ones(len(targets)))
        if len(targets):
            longest_axis = max(as_xy(targets.midpoints).T, key=np.ptp)
            for rows in np.array_split(np.argsort(longest_axis, kind="stable"), 2):
                half = self.predict(targets[rows])
                out.samples[rows], out.variance[rows] = half.samples, half.variance
        return out

    def least_squares(self) -> "KrigingModel":
        """Return the same model without the add-back, which is quicker and nearly as close."""
        return replace(self, parameters=replace(self.parameters, add_back=None))

    def anchors(self, targets: Positions) -> Positions:
        """Return the centre of each target's block, so that tiles need not cut through blocks."""
        learnt = self.parameters
        lattice = (learnt.mixing.apertures if learnt.mixing else learnt.blocking).lattice

        def centres(some: Positions) -> np.ndarray:
            points = lattice.centres(lattice.boxes(points_of(learnt.frame.rounded(some))))
            return np.column_stack([points[:, SOURCE] @ [1, 1j], points[:, RECEIVER] @ [1, 1j, 0]])

        return Positions.of(*blockwise(centres, targets).T)

    def margin(self) -> float:
        """Return the distance between midpoints beyond which a recorded trace hardly counts."""
        learnt = self.parameters
        reach = learnt.residual_reach + settings.REGION_MARGIN * learnt.kriging.transform.radius
        return reach * abs(learnt.frame.step)

    def learnt(self, unit: str) -> Learnt:
        facts = self.parameters.describe(self.recorded, unit)
        if self.data is None:
            return Learnt({"moveout-kriging": 1.0}, facts)
        facts |= self.data.statics.describe(self.recorded.dt)
        return Learnt({"moveout-kriging": 1.0}, facts, self.data.screened)
