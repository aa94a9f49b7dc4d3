"""The estimators by name, and the default's choice among them."""

from collections.abc import Callable

from seisfill.estimators.base import Estimator, Model
from seisfill.estimators.blend import Blender
from seisfill.estimators.mean import PlainMean
from seisfill.estimators.slopes.chart import is_gather
from seisfill.traces import Positions, Traces

_FEWEST_TO_LEARN_FROM = 16  # traces


def _moveout_kriging() -> Estimator:
    from seisfill.estimators.kriging.estimator import MoveoutKriging  # numba is slow to load

    return MoveoutKriging()


def _slopes() -> Estimator:
    from seisfill.estimators.slopes.learning import SlopeKriging  # as are SciPy's solvers

    return SlopeKriging()


def favourite(recorded: Positions) -> str:
    """The estimator that suits a layout."""
    if is_gather(recorded):
        return "slopes"
    return "mean" if len(recorded) < _FEWEST_TO_LEARN_FROM else "moveout-kriging"


class Auto:
    def fit(self, recorded: Traces, wanted: Positions, seed: int = 0) -> Model:
        if (name := favourite(recorded.positions)) != "moveout-kriging":
            return ESTIMATORS[name]().fit(recorded, wanted, seed)
        members = {name: _moveout_kriging(), "mean": PlainMean()}
        return Blender(members).fit(recorded, wanted, seed)


ESTIMATORS: dict[str, Callable[[], Estimator]] = {
    "auto": Auto,
    "moveout-kriging": _moveout_kriging,
    "slopes": _slopes,
    "mean": PlainMean,
}
