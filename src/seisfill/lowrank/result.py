"""What a method returns for one slice."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from seisfill.lowrank.matricization import Matricization


class Status(StrEnum):
    """Whether a fit came as close to the recorded traces as was asked."""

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

    @property
    def is_silent(self) -> bool:
        """Whether their product is zero."""
        return not (self.left.any() and self.right.any())

    def to_array(self) -> np.ndarray:
        """Multiply them out, in the slice's shape."""
        return self.matricization.to_slice(self.left @ self.right.conj().T)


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
    expected_snr: float | None = None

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
