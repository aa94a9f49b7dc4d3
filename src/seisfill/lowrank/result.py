"""What a method returns for one slice."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Protocol

import numpy as np

from seisfill.lowrank.matricization import Matricization
from seisfill.lowrank.problem import Problem
from seisfill.snr import decibels, energy


class Status(StrEnum):
    CONVERGED = "converged"
    ETA_NOT_REACHED = "eta-not-reached"
    ZERO_DATA = "zero-data"


@dataclass(frozen=True)
class Step:
    """The state after one sweep or iteration. The costs are running totals."""

    seconds: float
    misfit: float
    passes: int  # products of the observed data with a factor
    operator_calls: int  # applications of A or A* that a dense code needs for the same iterates


@dataclass(frozen=True, eq=False)
class Factors:
    """A slice as the matrix `left @ rightᴴ`."""

    left: np.ndarray
    right: np.ndarray
    matricization: Matricization

    def to_array(self) -> np.ndarray:
        return self.matricization.to_slice(self.left @ self.right.conj().T)


@dataclass(frozen=True, eq=False)
class BlindTest:
    """Recorded traces that took no part in a fit or its tuning, and that fit's predictions."""

    held_out: str  # what they are: shots, receivers, both, or single traces
    cells: np.ndarray  # flat indices in the slice
    recorded: np.ndarray
    predicted: np.ndarray
    wild: np.ndarray  # traces that no method should be expected to predict
    # The error to expect at each source, over that at the blind shots; NaN where none is missing.
    hardness: np.ndarray
    unseen_share: float  # of the missing traces: those at offsets that no shot recorded

    @property
    def penalty(self) -> float:
        """By how much the real gaps are harder than the blind ones. It never raises the SNR."""
        gaps = self.hardness[np.isfinite(self.hardness)]
        return max(1.0, float(gaps.mean())) if gaps.size else 1.0

    @property
    def expected_snr(self) -> float:
        signal = energy(self.recorded[~self.wild])
        error = energy((self.recorded - self.predicted)[~self.wild])
        return float(decibels(signal, penalised(error, signal, self.penalty)))


def penalised(error: np.ndarray, signal: np.ndarray, penalty: np.ndarray | float) -> np.ndarray:
    """A harder gap costs at most the signal itself, which is the error of predicting nothing."""
    return np.minimum(error * penalty, np.maximum(error, signal))


@dataclass(frozen=True, eq=False)
class Completion:
    """A completed slice.

    Attributes:
        status: Whether the fit came as close to the recorded traces as was asked.
        misfit: ‖fit − recorded‖ / ‖recorded‖ on the recorded traces.
        unrecoverable: A mask, in the slice's shape, of the traces that the method has no way to
            predict. They are zero in `to_array()`.
        factors: The factors of a low-rank method, else None.
        history: One `Step` for each sweep or iteration of a low-rank method.
        expected_snr: The SNR in dB on blind shots, for the methods that hold some out.
        choices: What the method learnt or assumed, for people to read.
    """

    status: Status
    misfit: float
    unrecoverable: np.ndarray = field(repr=False)
    _fit: Factors | np.ndarray = field(repr=False)
    history: tuple[Step, ...] = field(default=(), repr=False)
    choices: Mapping[str, Any] = field(default_factory=dict)
    _blind: BlindTest | None = field(default=None, repr=False)

    @property
    def expected_snr(self) -> float | None:
        return self._blind.expected_snr if self._blind else None

    @property
    def factors(self) -> Factors | None:
        return self._fit if isinstance(self._fit, Factors) else None

    def to_array(self) -> np.ndarray:
        """The fit at every trace, in the input's shape."""
        if isinstance(self._fit, np.ndarray):
            return self._fit
        array = self._fit.to_array()
        np.copyto(array, 0, where=self.unrecoverable)
        return array


class Method(Protocol):
    def complete(self, problem: Problem) -> Completion: ...
