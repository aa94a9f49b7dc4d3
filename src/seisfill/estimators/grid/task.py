"""What a predictor is asked, and what it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from seisfill.estimators.grid.covariance import Covariance
from seisfill.estimators.grid.gathers import Gathers

Memory = dict[Any, Any]  # what a predictor keeps from one fit, to start the next from


@dataclass(frozen=True, eq=False)
class Fit:
    values: np.ndarray  # a gather for each of the task's places
    covered: np.ndarray  # of the targets' traces; False where there is nothing to go on
    covariance: Covariance | None = None  # a typical one, if the predictor kriges
    choices: Mapping[str, float] = field(default_factory=dict)
    hidden_error: float = 0  # that no held-out shot can show, as a share of the signal

    @property
    def prediction(self) -> np.ndarray:
        return self.values[: len(self.covered)]

    @property
    def replica(self) -> np.ndarray:
        """The recorded shots as the model sees them, each left out in turn if the model can."""
        return self.values[len(self.covered) :]

    def predicting(self, prediction: np.ndarray, **changes: Any) -> "Fit":
        values = np.concatenate([prediction, self.replica], dtype=self.values.dtype)
        return replace(self, values=values, **changes)


@dataclass(frozen=True)
class Predictor:
    """One that finds no sign of what it models returns the fit of a plainer one."""

    name: str
    predict: Callable[["Task", Memory], Fit] = field(compare=False, repr=False)
    factorises: bool = False  # it is dear, and has a rank and an eta
    short_range: bool = False  # it can be the best between close shots, and useless in a wide hole
    inner: "Predictor | None" = None

    def wrapped(self, suffix: str, wrapper: Callable[..., Fit]) -> "Predictor":
        name = f"{self.name}+{suffix}"
        return replace(self, name=name, predict=partial(wrapper, self), inner=self)


@dataclass(frozen=True, eq=False)
class Task:
    """Predict the shots at `targets` from `gathers`."""

    gathers: Gathers
    targets: np.ndarray
    seed: int
    rank: int | None
    eta: float | None
    # While validating: a prediction's error on the held-out traces, over the least so far.
    judge: Callable[[np.ndarray], float] | None = None
    memories: dict[Predictor, Memory] = field(default_factory=dict)  # shared by a chain of tasks
    _fits: dict[Predictor, Fit] = field(default_factory=dict)

    @cached_property
    def places(self) -> np.ndarray:
        return np.concatenate([self.targets, self.gathers.stations])

    def fit(self, predictor: Predictor) -> Fit:
        """Each predictor runs once, however many others build on it."""
        if predictor not in self._fits:
            self._fits[predictor] = predictor.predict(self, self.memories.setdefault(predictor, {}))
        return self._fits[predictor]

    def filled(self, fit: Fit, *fallbacks: Predictor) -> Fit:
        """The fit with its blanks, such as an empty grid line under low rank, filled by others."""
        for fallback in fallbacks:
            if not fit.covered.all():
                other = self.fit(fallback)
                prediction = np.where(fit.covered, fit.prediction, other.prediction)
                fit = fit.predicting(prediction, covered=fit.covered | other.covered)
        return fit

    def on(self, gathers: Gathers, **changes: Any) -> "Task":
        return replace(self, gathers=gathers, _fits={}, **changes)
