"""The methods that an estimator or a model may offer beyond `base`, and what holds without them.

With these the pipeline need know no estimator by name, and a user's own can do without any.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from seisfill.estimators.base import Estimator, Model
from seisfill.traces import Positions, Traces


def for_layout(estimator: Any, recorded: Positions) -> Estimator:
    """Return the estimator that will do the work, for one that only chooses among others."""
    return estimator.for_layout(recorded) if hasattr(estimator, "for_layout") else estimator


def seconds(estimator: Any, recorded: Traces, wanted: int) -> float | None:
    """Return the processor time to fit and to predict so many traces, if the estimator knows it."""
    return estimator.seconds(recorded, wanted) if hasattr(estimator, "seconds") else None


def extra_seconds(model: Any) -> float:
    """Return the processor time that a model will take beyond what its estimator foresaw."""
    return getattr(model, "extra_seconds", 0.0)


def cost(estimator: Any, recorded: Traces, wanted: Positions) -> Any:
    """Return the `worker_bytes`, `disk_bytes` and `description` of work beyond the tiles, or None.

    An estimator that has such work also refuses here what it could not do.
    """
    return estimator.cost(recorded, wanted) if hasattr(estimator, "cost") else None


def warm_up(estimator: Any, say: Callable[[str], None]) -> None:
    """Let an estimator load its compiled code, and say if it must compile that first."""
    if hasattr(estimator, "warm_up"):
        estimator.warm_up(say)


def prepared(model: Any, targets: Positions, context: object) -> Model:
    """Let a model do once, on the run's workers, the work that all these targets share."""
    return model.prepared(targets, context) if hasattr(model, "prepared") else model


def anchors(model: Any, targets: Positions) -> Positions:
    """Return the place by which each target goes into a tile. Those that share one share work."""
    return model.anchors(targets) if hasattr(model, "anchors") else targets


def covers(model: Any, targets: Positions) -> np.ndarray:
    """Say which targets a model can predict at all. One on grids has only their nodes."""
    return model.covers(targets) if hasattr(model, "covers") else np.ones(len(targets), bool)


def margin(model: Any) -> float | None:
    """Return the distance in midpoint beyond which no recorded trace affects a prediction."""
    return model.margin() if hasattr(model, "margin") else None


def solves_whole_survey(model: Any) -> bool:
    """Say whether a few targets cost as much as all of them, as they do for a method on grids.

    Such a model must be `prepared` for its targets. One that wraps others only passes that on.
    """
    inner = _inner_models(model).values()
    return any(map(solves_whole_survey, inner)) if inner else hasattr(model, "prepared")


def least_squares(model: Any) -> Model:
    """Return the model without its add-back, which on noisy data is most of a prediction's cost.

    That moves the SNR of recorded traces by about 0.1 dB.
    """
    if hasattr(model, "least_squares"):
        return model.least_squares()
    inner = {name: least_squares(part) for name, part in _inner_models(model).items()}
    return replace(model, **inner) if inner else model


def detached(model: Any) -> Model:
    """Return the model with its traces in memory, and those of any model inside it.

    It then has no need of their files, and can go to a worker that does not see them.
    """
    parts = _parts(model)
    loaded = {name: part.loaded() for name, part in parts.items() if isinstance(part, Traces)}
    inner = {name: detached(part) for name, part in _inner_models(model).items()}
    return replace(model, **loaded, **inner) if parts else model


def _parts(model: Any) -> dict[str, Any]:
    """Return the fields of a model that is a dataclass, but not its caches."""
    if not is_dataclass(type(model)):
        return {}
    return {field.name: getattr(model, field.name) for field in fields(model) if field.compare}


def _inner_models(model: Any) -> dict[str, Any]:
    return {name: part for name, part in _parts(model).items() if hasattr(part, "with_traces")}
