"""The verdict on a whole run, from what its jobs made and how their blind traces came back."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from seisfill.estimators.base import Learnt, Model
from seisfill.pipeline.request import Component, Request
from seisfill.pipeline.tiles import StoredTiles
from seisfill.snr import energy
from seisfill.survey import Survey
from seisfill.validation.assessment import assess
from seisfill.validation.evidence import Evidence
from seisfill.validation.forecast import Forecast, forecast
from seisfill.validation.quality import Quality

_DENOISED_SAMPLE = 4000  # traces


@dataclass(frozen=True, eq=False)
class Filled:
    """What a run made of one component.

    Attributes:
        model: What was learnt, without the traces. It is None if there was nothing to do.
        tiles: The traces at the component's targets.
        forecast: The errors to expect in the new ones.
        bins: The bins of the real FFT that they hold, if not all.
    """

    component: Component
    model: Model | None
    tiles: StoredTiles
    forecast: Forecast
    learnt: Learnt
    bins: np.ndarray | None


class Made(Protocol):
    @property
    def rows(self) -> list[np.ndarray]:
        """For each component, the ascending rows of the plan that its targets are."""


def expect(evidence: Evidence, component: Component, tiles: StoredTiles) -> Forecast:
    """Return the errors to expect in the new traces of a component."""
    return forecast(evidence, tiles.variance[component.new])


def judge_fit(evidence: Evidence, learnt: Learnt, method: str) -> Quality:
    """Return the verdict on a model that has no targets yet."""
    forecasts = [forecast(evidence, np.zeros(0))]
    return assess(forecasts, method=method, learnt=learnt, warnings=learnt.warnings)


def judge(parts: Sequence[Filled], request: Request) -> Quality:
    """Return the verdict on the new traces of all the components."""
    first, components = parts[0], [part.component for part in parts]
    stations = first.component.stations
    if stations:
        cells = [one.stations[0][one.new] for one in components if one.stations]
        stations = np.concatenate(cells), stations[1]
    return assess(
        [part.forecast for part in parts],
        method=request.method_name,
        learnt=first.learnt,
        bins=first.bins,
        stations=stations,
        unrecovered=sum(int(part.tiles.lost[part.component.new].sum()) for part in parts),
        denoised=max(map(_denoised_share, parts)) if request.denoise else 0,
        warnings=[warning for part in parts for warning in part.learnt.warnings],
    )


def report_page(
    survey: Survey,
    parts: Sequence[Filled],
    quality: Quality,
    made: Made,
    output: Path,
    command: str,
) -> str:
    """Return the quality report as HTML. Its pictures are of the first component."""
    from seisfill.report.page import render  # Matplotlib is slow to load

    first = parts[0]
    return render(
        survey,
        made.rows[0],
        first.tiles.read,
        first.forecast,
        first.learnt,
        quality,
        output,
        command,
    )


def _denoised_share(part: Filled) -> float:
    """Return the share of the recorded energy that the fit leaves out, from a sample."""
    component = part.component
    rows = np.flatnonzero(~component.new)
    rows = np.sort(np.random.default_rng(0).permutation(rows)[:_DENOISED_SAMPLE])
    before = component.recorded.store.read_samples(component.origins[rows])
    after = part.tiles.read(rows)
    return float(energy((before - after)[after.any(axis=1)]) / (energy(before) or 1))
