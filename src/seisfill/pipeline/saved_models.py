"""What a fit learnt, as a file that later runs can use.

The file is a NumPy archive with nothing pickled. It holds the words `format`, the number `version`,
and a `SavedModel` as `stored.to_arrays` flattens it. So the names of the models' classes and
fields are part of the format: a release that changes them must still read the old ones.
"""

import math
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.estimators.base import Model
from seisfill.estimators.slopes.chart import is_gather
from seisfill.files import atomic
from seisfill.geometry.nearest import Nearest, spacing
from seisfill.holdout import Seen
from seisfill.stored import Mismatch, NotStorable, from_arrays, to_arrays
from seisfill.traces import Positions, Traces
from seisfill.validation.quality import Quality

FORMAT, VERSION = "seisfill model", 1
# Feet taken for metres give 3.3. Areas of one survey differ far less in their station intervals.
_MOST_SPACING_RATIO = 3.0
_FARTHEST = 20_000  # trace spacings from where the model was fitted, such as 500 km at 25 m
UNNAMED_UNIT = "units"


@dataclass(frozen=True)
class Description:
    """What some traces must share with those that a model was fitted on.

    Attributes:
        sample_count: That of the input's traces, before statics or delays lengthen their axis.
        spacing: The usual distance from a trace to the nearest other.
        centre: The mean of their midpoints.
    """

    sample_count: int
    dt: float
    delay: float
    unit: str
    is_gather: bool
    spacing: float
    centre: complex

    @classmethod
    def of(cls, recorded: Traces, unit: str, sample_count: int | None = None) -> "Description":
        at = recorded.positions
        return cls(
            int(sample_count or recorded.sample_count),
            float(recorded.dt),
            float(recorded.delay),
            unit,
            is_gather(at),
            spacing(Nearest(at).tree),
            complex(at.midpoints.mean()),
        )

    def misfit(self, data: "Description") -> str | None:
        """Say how the data differ too much from these, if they do."""
        # A delay that follows the sea floor differs from one part of a survey to the next.
        overlaps = abs(self.delay - data.delay) <= self.sample_count * self.dt / 2
        is_as_fine = math.isclose(self.dt, data.dt, rel_tol=1e-6)
        if not (overlaps and is_as_fine and self.sample_count == data.sample_count):
            return f"it was fitted on {self._times()}, and these have {data._times()}"
        if self.is_gather != data.is_gather:
            kinds = ["a prestack survey", "a gather or a stack"]
            return f"it was fitted on {kinds[self.is_gather]}, and this is {kinds[data.is_gather]}"
        if self.unit != data.unit and UNNAMED_UNIT not in (self.unit, data.unit):
            return f"its lengths are in {self.unit}, and these are in {data.unit}"
        narrow, wide = sorted([self.spacing, data.spacing])
        if wide > _MOST_SPACING_RATIO * narrow:
            return f"its traces lay {self.spacing:.3g} apart, and these lie {data.spacing:.3g}"
        if (distance := abs(self.centre - data.centre)) > _FARTHEST * wide:
            return f"it was fitted {distance:,.0f} {data.unit} from here, on another survey or map"
        return None

    def _times(self) -> str:
        return f"{self.sample_count} samples at {1e3 * self.dt:g} ms from {1e3 * self.delay:g} ms"


class KeptTraces(NamedTuple):
    """The recorded traces themselves, with NaN for their bad samples.

    A target that lies beyond `reach` from all of them, and comes out faint, draws a warning.
    """

    samples: np.ndarray
    positions: Positions
    reach: float = 0.0


@dataclass(frozen=True, eq=False)
class SavedModel:
    """The contents of a model's file.

    Attributes:
        method: The name of the method that was fitted.
        models: One for each component of the survey, without its traces.
        fitted_on: A description of each component's traces.
        seen: Which of them each fit saw, so that a later check can score others.
        quality: The verdict of the run that fitted them.
        traces: Those of a model that was saved from Python, so that it can predict by itself.
    """

    method: str
    models: list[Model]
    fitted_on: list[Description]
    seen: list[Seen]
    quality: Quality
    traces: KeptTraces | None = None

    def check_suits(self, components: list[Description]) -> None:
        """Refuse the traces of a survey that the models cannot serve."""
        misfits = [
            own.misfit(other) for own, other in zip(self.fitted_on, components, strict=False)
        ]
        if len(components) != len(self.models):
            misfits = [f"it has {len(self.models)} component(s), and these {len(components)}"]
        if misfit := next(filter(None, misfits), None):
            raise SeisfillError(f"The model does not suit these traces: {misfit}. Fit a new one.")

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the contents of its file."""
        try:
            return {"format": np.array(FORMAT), "version": np.array(VERSION), **to_arrays(self)}
        except NotStorable as error:
            raise SeisfillError(f"The model of {self.method} cannot be saved: {error}.") from None

    def write(self, path: Path) -> None:
        with atomic(path) as draft, draft.open("wb") as stream:
            np.savez(stream, **self.arrays())  # type: ignore[arg-type]

    @classmethod
    def read(cls, path: Path) -> "SavedModel":
        cure = "Give a file that --save-model or Model.save wrote."
        if not path.is_file():
            raise SeisfillError(f"There is no file {path}. {cure}")
        try:
            with path.open("rb") as stream, np.lib.npyio.NpzFile(stream) as archive:
                if str(archive.get("format")) != FORMAT:
                    raise KeyError("format")
                version, arrays = int(archive["version"]), dict(archive)
        except (BadZipFile, EOFError, KeyError, TypeError, ValueError, zlib.error):
            raise SeisfillError(f"{path} is damaged, or is not a model. {cure}") from None
        if version > VERSION:
            raise SeisfillError(
                f"{path} is a model of format {version}, and this seisfill reads up to {VERSION}. "
                "Upgrade seisfill."
            )
        try:
            return from_arrays(cls, arrays)
        except Mismatch as error:
            raise SeisfillError(f"The model in {path} cannot be read ({error}). {cure}") from None


@dataclass(frozen=True, eq=False)
class AlreadyFitted:
    """An estimator that learns nothing, but gives the traces to a model that it has."""

    model: Model

    def fit(self, recorded: Traces, wanted: Positions, seed: int = 0) -> Model:
        return self.model.with_traces(recorded)
