"""What an interpolation is asked to do, and on which traces."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from seisfill.arguments import check_count
from seisfill.errors import SeisfillError
from seisfill.estimators.base import Estimator, Model
from seisfill.estimators.conditioning.screening import bad_traces
from seisfill.estimators.registry import make_estimator, name_of
from seisfill.geometry.grids.grid import Geometry
from seisfill.pipeline.saved_models import SavedModel
from seisfill.spectrum import band_bins
from seisfill.traces import Positions, Traces

Stations = tuple[np.ndarray, tuple[int, ...]]  # the cell of each trace's source; the grid's shape


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    """The settings of a run, whether they came as flags or as keywords. Making one checks them.

    Attributes:
        method: The name of a method, or an estimator.
        options: Settings of that estimator. One that is None is not given.
        saved: A model to use in place of fitting one.
        replace_bad: Whether recorded traces that fail the screening are made anew.
        memory: The budget in bytes.
    """

    method: str | Estimator = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)
    saved: SavedModel | None = None
    band: tuple[float, float] | None = None
    denoise: bool = False
    replace_bad: bool = False
    seed: int = 0
    memory: float | None = None
    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        check_count("seed", self.seed, least=0)
        check_count("jobs", self.jobs)
        if self.memory is not None and not (isinstance(self.memory, Real) and self.memory > 0):
            raise SeisfillError(f"memory is {self.memory!r}. Give a number of bytes, such as 2e9.")
        if self.saved and (self.given or self.method != "auto"):
            setting = next(iter(self.given), "method")
            raise SeisfillError(
                f"A saved model is used as it was fitted, so {setting} would have no effect. "
                "Leave out one or the other."
            )
        self.estimator()

    @property
    def given(self) -> dict[str, Any]:
        """The options that were given a value."""
        return {name: value for name, value in self.options.items() if value is not None}

    @property
    def method_name(self) -> str:
        return self.saved.method if self.saved else name_of(self.estimator())

    def estimator(self) -> Estimator:
        return make_estimator(self.method, self.options)

    def bins(self, sample_count: int, dt: float) -> np.ndarray | None:
        """Return the bins of the real FFT that lie in the band, if there is one."""
        if self.band is None:
            return None
        try:
            low, high = map(float, self.band)
        except (TypeError, ValueError):
            message = f"The band is {self.band!r}. Give (lowest, highest) in Hz."
            raise SeisfillError(message) from None
        return band_bins(sample_count, dt, (low, high))


def check_time_axis(dt: object, delay: object) -> tuple[float, float]:
    """Return the sample interval and the time of the first sample, if both are sound."""
    if not (isinstance(dt, Real) and 0 < float(dt) < np.inf):
        raise SeisfillError(f"dt is {dt!r}. Give the sample interval in seconds, such as 0.004.")
    if not (isinstance(delay, Real) and np.isfinite(float(delay))):
        raise SeisfillError(f"delay is {delay!r}. Give the time of the first sample in seconds.")
    return float(dt), float(delay)


@dataclass(frozen=True, eq=False)
class Component:
    """Recorded traces of one kind, and the traces to make from them.

    Attributes:
        origins: For a target that is a recorded trace to denoise, its number in the recorded
            traces' store. For a new one, -1.
        grids: Those of the sources and the receivers, if they are known.
        stations: Of the targets, if the sources have a grid.
        is_local: Whether the targets fill only an area, so that distant traces need not be read.
        replaced: Recorded traces that failed the screening, and now count as missing.
        mend: Given the model, adds to the recorded traces those whose gaps it can fill.
        input_length: The samples in each input trace, if an alignment has made `recorded` longer.
    """

    recorded: Traces
    targets: Positions
    origins: np.ndarray
    grids: Geometry | None = None
    stations: Stations | None = None
    is_local: bool = False
    replaced: Traces | None = None
    mend: Callable[[Model, Traces], Traces] | None = None
    input_length: int | None = None

    @property
    def new(self) -> np.ndarray:
        """A mask of the targets that were not recorded."""
        return self.origins < 0


def without_bad_traces(recorded: Traces, suspects: Traces) -> tuple[Traces, Traces]:
    """Screen some of the recorded traces. Return all the others, and those that failed."""
    bad = suspects[bad_traces(suspects)]
    return recorded[~np.isin(recorded.stored_as, bad.stored_as)], bad
