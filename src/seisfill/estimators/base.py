"""What every estimator offers. Validation and the pipeline know estimators only by this."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from seisfill.traces import Positions, Traces


@dataclass(frozen=True, eq=False)
class Prediction:
    """New traces, with the model's own view of how uncertain each one is.

    Attributes:
        samples: The traces, as float32 of shape (targets, time).
        variance: The normalised kriging variance of each trace: the share of its energy that the
            model takes to be error, from 0 to 1. It only compares one position with another.
            The blind traces set the scale.
    """

    samples: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True)
class Learnt:
    """What a fit found, for people to read.

    Attributes:
        weights: The share that each predictor has in the result.
        facts: Named findings, such as "moveout velocity": "1,900 m/s at 0.4 s".
        screened: The bad traces, which no prediction draws on.
        warnings: What the user should know about this fit.
        bins: The bins of the real FFT that the new traces hold, if they do not hold all.
        windows: For a grid method, what it chose and reached in each window at each of those bins.
    """

    weights: dict[str, float]
    facts: dict[str, str] = field(default_factory=dict)
    screened: Positions | None = None
    warnings: Sequence[str] = ()
    bins: np.ndarray | None = None
    windows: list[list[dict[str, Any]]] | None = None


class Model(Protocol):
    """Learnt parameters, together with the recorded traces that predictions draw on.

    A model can be pickled, and several threads may use one at the same time.
    """

    def predict(self, targets: Positions) -> Prediction:
        """Make the traces at these positions. Each answer is the same whichever other targets are
        asked for. Where a trace was recorded, it is predicted from the others, without itself."""

    def with_traces(self, recorded: Traces) -> "Model":
        """Return a model with the same parameters that draws on other traces of the survey."""

    def near(self, targets: Positions) -> "Model":
        """Return a model that holds only the traces that these targets need, so that it can be
        sent to a worker. Its predictions at these targets are the same."""

    @property
    def recorded(self) -> Traces:
        """The traces that it draws on. This must be a dataclass field, so that the pipeline can
        replace them by the same traces held in memory."""

    def learnt(self, unit: str) -> Learnt:
        """Describe the fit, giving lengths in the named unit."""


class Estimator(Protocol):
    """A method of interpolation. Its settings are the fields of a dataclass."""

    def fit(self, recorded: Traces, wanted: Positions, seed: int = 0) -> Model:
        """Learn from the recorded traces.

        Only a method that works on a grid may look at `wanted`, and only to lay out that grid.
        Work that it passes to `stages.stage` is not repeated when a killed run resumes.
        """
