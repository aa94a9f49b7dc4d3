"""The estimators by name, and the default's choice among them."""

from collections.abc import Callable

from seisfill.estimators.base import Estimator, Model
from seisfill.estimators.blend import Blender
from seisfill.estimators.mean import PlainMean
from seisfill.estimators.slopes import SlopeKriging, is_gather
from seisfill.traces import Positions, Traces

_FEWEST_TO_LEARN_FROM = 16  # traces


def _moveout_kriging() -> Estimator:
    from seisfill.estimators.kriging.estimator import MoveoutKriging  # numba is slow to load

    return MoveoutKriging()


class Auto:
    def fit(self, recorded: Traces, wanted: Positions, seed: int = 0) -> Model:
        if is_gather(recorded.positions):
            return SlopeKriging().fit(recorded, wanted, seed)
        if len(recorded) < _FEWEST_TO_LEARN_FROM:
            return PlainMean().fit(recorded, wanted, seed)
        members = {"moveout-kriging": _moveout_kriging(), "mean": PlainMean()}
        return Blender(members).fit(recorded, wanted, seed)


ESTIMATORS: dict[str, Callable[[], Estimator]] = {
    "auto": Auto,
    "moveout-kriging": _moveout_kriging,
    "slopes": SlopeKriging,
    "mean": PlainMean,
}
