"""What a form of kriging or of low rank is asked, and what it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from seisfill.estimators.grid.slices.covariance import Covariance
from seisfill.estimators.grid.slices.gathers import Gathers

Memory = dict[Any, Any]  # what a form keeps from one fit of a slice, to start the next from


@dataclass(frozen=True, eq=False)
class Fit:
    """A form's answer to a task.

    Attributes:
        values: A gather for each of the task's places: first its targets, then its recorded shots.
        covered: A mask over the targets' traces, False where there was nothing to go on.
        covariance: A typical one of those that were learnt, if the form kriges.
        choices: Settings that the form found, for people to read.
        aliased_error: The error that regular decimation hides from every test, as a share of the
            signal.
    """

    values: np.ndarray
    covered: np.ndarray
    covariance: Covariance | None = None
    choices: Mapping[str, float] = field(default_factory=dict)
    aliased_error: float = 0

    @property
    def prediction(self) -> np.ndarray:
        """The gathers at the targets."""
        return self.values[: len(self.covered)]

    @property
    def replica(self) -> np.ndarray:
        """The recorded shots as the form sees them. Kriging leaves each one out in turn."""
        return self.values[len(self.covered) :]

    def predicting(self, prediction: np.ndarray, **changes: Any) -> "Fit":
        """Return the same fit with other gathers at the targets."""
        values = np.concatenate([prediction, self.replica], dtype=self.values.dtype)
        return replace(self, values=values, **changes)


@dataclass(frozen=True)
class Form:
    """One way to predict shots. A form that finds no sign of what it models, such as statics,
    returns the fit of a plainer one.

    Attributes:
        factorises: Whether it is a form of low rank, which is dear and has a rank and an eta.
        short_range: Whether it can be the best between close shots, yet useless in a wide hole.
        inner: The form that it corrects, if any.
    """

    name: str
    predict: Callable[["Task", Memory], Fit] = field(compare=False, repr=False)
    factorises: bool = False
    short_range: bool = False
    inner: "Form | None" = None

    def corrected(self, suffix: str, correction: Callable[..., Fit]) -> "Form":
        """Return the form that runs this one inside a function of corrections.py."""
        name = f"{self.name}+{suffix}"
        return replace(self, name=name, predict=partial(correction, self), inner=self)


@dataclass(frozen=True, eq=False)
class Task:
    """A request to predict the shots at some stations from the recorded gathers.

    Attributes:
        targets: The stations to predict, as (targets, 2) indices on the source grid.
        judge: While shots are hidden, this scores a prediction of them: it returns the error as
            a multiple of the least that any form has had so far.
        is_only_fit: Whether no other task learns from this slice, so that this one must do it all.
        memories: Each form's `Memory`, by its name. The tasks of one slice share them.
    """

    gathers: Gathers
    targets: np.ndarray
    seed: int
    rank: int | None
    eta: float | None
    judge: Callable[[np.ndarray], float] | None = None
    is_only_fit: bool = False
    memories: dict[str, Memory] = field(default_factory=dict)
    _fits: dict[Form, Fit] = field(default_factory=dict)

    @cached_property
    def places(self) -> np.ndarray:
        """The targets, followed by the stations of the recorded shots."""
        return np.concatenate([self.targets, self.gathers.stations])

    def fit(self, form: Form) -> Fit:
        """Return a form's answer. It is worked out once, however many others build on it."""
        if form not in self._fits:
            self._fits[form] = form.predict(self, self.memories.setdefault(form.name, {}))
        return self._fits[form]

    def filled(self, fit: Fit, *fallbacks: Form) -> Fit:
        """Fill a fit's blanks, such as an empty grid line under low rank, from other forms."""
        for fallback in fallbacks:
            if not fit.covered.all():
                other = self.fit(fallback)
                prediction = np.where(fit.covered, fit.prediction, other.prediction)
                fit = fit.predicting(prediction, covered=fit.covered | other.covered)
        return fit

    def on(self, gathers: Gathers, **changes: Any) -> "Task":
        """Return the same task on other gathers."""
        return replace(self, gathers=gathers, _fits={}, **changes)
