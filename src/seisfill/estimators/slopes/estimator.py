"""The estimator for gathers, sections and cubes, and the stages of its fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.estimators.slopes.chart import Chart
from seisfill.estimators.slopes.model import Blend, SlopeModel
from seisfill.estimators.slopes.moveout import Moveout, has_offsets, scan
from seisfill.estimators.slopes.tuning import LARGE, NOISY, Band, Trial, by_offset, ladder, weighed
from seisfill.traces import Positions, Traces

FEWEST_TO_HIDE_FROM = 7  # traces
# Processor seconds: to start; for each sample of the record, in tuning; and for each sample of
# the traces that the patches cover. Measured on the gathers and the cube of the benchmarks.
_STARTING, _TUNING, _COVERING = 0.8, 7e-4, 6e-6
_COVERED_FOR_A_TARGET = 8  # traces
# How much dearer an area is when it is small enough for a blend, or for the largest patches.
_ON_AN_AREA, _ON_A_NOISY_AREA = 3, 10


@dataclass(frozen=True)
class SlopeKriging:
    """Kriging along local slopes, for a single gather, a section or a cube.

    Attributes:
        moveout: True corrects the patches for any normal moveout (NMO) that a scan finds, and
            False makes no scan. With "auto" the hidden traces decide.
        velocity: The NMO velocity, as a number, as (zero-offset time, velocity) pairs, or as rows
            of (x, y, time, velocity), of which those nearest the gather are used. It needs traces
            with offsets. If it is None, the traces are scanned for one.
    """

    moveout: bool | str = "auto"
    velocity: float | Sequence[Sequence[float]] | None = None

    def __post_init__(self) -> None:
        if self.moveout not in (True, False, "auto"):
            raise SeisfillError(f'moveout must be True, False or "auto", not {self.moveout!r}.')
        if self.velocity is not None:
            if not self.moveout:
                raise SeisfillError("A velocity has no effect with moveout=False. Leave one out.")
            Moveout.of(self.velocity)

    def fit(self, recorded: Traces, wanted: Positions, seed: int = 0) -> SlopeModel:
        """Learn from the recorded traces alone, so that the model serves any targets alike."""
        chart = Chart.of(recorded)
        order = np.argsort(chart(recorded.positions).round(4), stable=True)
        ordered = recorded[order]  # the same whatever the order of the file
        band = Band.of(ordered)
        if len(recorded) < FEWEST_TO_HIDE_FROM:
            given = None if self.velocity is None else self._moveout(ordered, chart, band.period)
            kind = replace(band.patches(chart), moveout=given)
            return SlopeModel(recorded, Blend(chart, band.period, (kind,), (1.0,)))

        moveout = self._moveout(ordered, chart, band.period)
        blend = self._blend(Trial.of_lone_traces(ordered, chart, band, seed), moveout)
        across = chart.across_profiles(recorded.positions)
        if across is None:
            return SlopeModel(recorded, blend)
        between = self._blend(Trial.of_profiles(ordered, across, band, seed), moveout)
        return SlopeModel(recorded, blend, between)

    def seconds(self, recorded: Traces, wanted: int) -> float:
        """Return about how many processor seconds a fit and so many predictions take."""
        covered = min(len(recorded), _COVERED_FOR_A_TARGET * wanted) + wanted
        seconds = recorded.sample_count * (_TUNING + _COVERING * covered)
        is_small = FEWEST_TO_HIDE_FROM <= len(recorded) <= LARGE
        if is_small and not Chart.of(recorded).in_line:
            seconds *= _ON_A_NOISY_AREA if Band.of(recorded).noise > NOISY else _ON_AN_AREA
        return _STARTING + seconds

    def _moveout(self, ordered: Traces, chart: Chart, period: float) -> Moveout | None:
        """Return the moveout that was given or can be found, unless none is wanted."""
        if self.velocity is None:
            return scan(ordered, chart, period) if self.moveout else None
        if not has_offsets(ordered.positions, chart):
            raise SeisfillError(
                "A velocity needs traces at different offsets, and these have none. Give their "
                "source and receiver positions, or leave the velocity out."
            )
        return Moveout.of(self.velocity, ordered.positions.midpoints.mean())

    def _blend(self, trial: Trial, moveout: Moveout | None) -> Blend:
        """Try patches with and without the moveout, as the settings allow, and weigh them."""
        if moveout and moveout.apex is not None and not trial.chart.in_line:
            moveout = None  # its apex is a place on the chart of a line
        kinds = ladder(trial, moveout) if moveout else []
        if kinds and (self.moveout is True or self.velocity is not None):
            return weighed(trial, kinds, with_linear=False)
        kinds += ladder(trial, rivals=kinds)
        return weighed(trial, kinds + by_offset(trial))
