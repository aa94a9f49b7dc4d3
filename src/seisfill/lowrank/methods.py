"""The paper's solvers by name."""

from seisfill.lowrank.lr_bpdn import LevelSet
from seisfill.lowrank.primal_dual import PrimalDual
from seisfill.lowrank.smooth import SmoothPrimalDual
from seisfill.lowrank.solver import LowRank
from seisfill.lowrank.weighted import WeightedPrimalDual

SOLVERS: dict[str, type[LowRank]] = {
    "primal-dual": PrimalDual,
    "primal-dual+smooth": SmoothPrimalDual,
    "primal-dual+weighted": WeightedPrimalDual,
    "lr-bpdn": LevelSet,
}
