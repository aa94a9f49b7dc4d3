"""What every estimator offers. Validation and the pipeline know estimators only by this."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from seisfill.traces import Positions, Traces


@dataclass(frozen=True, eq=False)
class Prediction:
    """New traces, and for each a `doubt`: the share of its energy that the model takes to be
    error, from 0 to 1. Doubts only compare one position with another; blind traces set the scale.
    """

    samples: np.ndarray  # float32, (targets, time)
    doubt: np.ndarray


@dataclass(frozen=True)
class Learnt:
    """What a fit found, for people to read."""

    weights: dict[str, float]  # of each predictor in the result
    facts: dict[str, str] = field(default_factory=dict)  # such as "moveout velocities": "1,900 m/s"
    screened: Positions | None = None  # the wild traces, which were not drawn on


class Model(Protocol):
    """Learnt parameters, and the recorded traces to draw on. It pickles, and may be shared
    between threads."""

    def predict(self, targets: Positions) -> Prediction:
        """At the position of a recorded trace, this is its signal without its noise."""

    def with_traces(self, recorded: Traces) -> "Model":
        """The same parameters, drawing on other traces of the same survey."""

    def near(self, targets: Positions) -> "Model":
        """The same predictions at these targets, from only the traces that they need."""

    @property
    def recorded(self) -> Traces:
        """A dataclass field, so that `replace` can swap in the same traces, loaded."""

    def learnt(self, unit: str) -> Learnt:
        """With lengths in this unit."""


class Estimator(Protocol):
    def fit(self, recorded: Traces, wanted: Positions, seed: int = 0) -> Model:
        """Learn from `recorded`, for gaps like those at `wanted`. What it does
        `in_parallel` also resumes after a kill."""
