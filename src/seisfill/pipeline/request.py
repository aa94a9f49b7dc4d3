"""What an interpolation is asked to do, and what it gives back for each component."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.estimators.base import Learnt
from seisfill.geometry.grids.layout import Recording
from seisfill.lowrank.problem import check_count, check_dtype, check_eta
from seisfill.spectrum import band_bins
from seisfill.traces import Positions, Traces
from seisfill.validation.forecast import Forecast

Stations = tuple[np.ndarray, tuple[int, ...]]  # the cell of each trace's source; the grid's shape


@dataclass(frozen=True, kw_only=True)
class Request:
    """Its `repr` holds what decides the result. Beyond that, only `memory` can: it sets the
    windows of the methods on slices."""

    method: str = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)
    band: tuple[float, float] | None = None
    denoise: bool = False
    seed: int = 0
    dtype: Any = np.complex64
    memory: float | None = field(default=None, repr=False)
    jobs: int | None = field(default=None, repr=False)
    scheduler: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_count("seed", self.seed, least=0)
        check_count("jobs", self.jobs)
        check_count("rank", self.options.get("rank"))
        check_eta(self.options.get("eta"))
        check_dtype(self.dtype)
        if self.memory is not None and not (isinstance(self.memory, Real) and self.memory > 0):
            raise SeisfillError(f"memory is {self.memory!r}. Give a number of bytes, such as 2e9.")

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in self.options.items() if value is not None}

    def bins(self, sample_count: int, dt: float) -> np.ndarray | None:
        """The frequencies of the band, if there is one."""
        if self.band is None:
            return None
        try:
            low, high = map(float, self.band)
        except (TypeError, ValueError):
            message = f"The band is {self.band!r}. Give (lowest, highest) in Hz."
            raise SeisfillError(message) from None
        return band_bins(sample_count, dt, (low, high))


def check_dt(dt: object) -> float:
    if not (isinstance(dt, Real) and 0 < float(dt) < np.inf):
        raise SeisfillError(f"dt is {dt!r}. Give the sample interval in seconds, such as 0.004.")
    return float(dt)


@dataclass(frozen=True, eq=False)
class Cells:
    """Where a component's traces lie in a `Recording`; -1 for a recorded one beyond it."""

    recording: Recording
    recorded: np.ndarray
    targets: np.ndarray
    remarks: Sequence[str] = ()  # on how far they had to be moved


@dataclass(frozen=True, eq=False)
class Component:
    """Recorded traces of one kind, and the traces to make from them.

    Attributes:
        origins: Where each target was recorded, in the recorded traces' store; -1 for a new one,
            as all are unless denoising.
        binned: Puts the traces on grids, or says why it cannot.
        on_grid: Whether the stations are so close to grids that `auto` should try slices.
        prestack_array: Whether grids are all that is known, so that `auto` takes slices untried.
        stations: Of the targets, if the sources have a grid.
    """

    recorded: Traces
    targets: Positions
    origins: np.ndarray
    binned: Callable[[], Cells]
    on_grid: bool = False
    prestack_array: bool = False
    stations: Stations | None = None

    @property
    def new(self) -> np.ndarray:
        return self.origins < 0


@dataclass(frozen=True, eq=False)
class Filled:
    """
    Attributes:
        traces: Reads the traces made at some targets, from the store.
        lost: Which targets the method had no way to predict. Their traces are zero.
        judged: The targets that the forecast speaks of.
        bins: The frequencies that the traces hold, if not all, with the `windows` of each.
    """

    traces: Callable[[np.ndarray], np.ndarray]
    lost: np.ndarray
    judged: np.ndarray
    forecast: Forecast
    learnt: Learnt
    bins: np.ndarray | None
    windows: list[list[dict[str, Any]]] | None = None
    warnings: Sequence[str] = ()
