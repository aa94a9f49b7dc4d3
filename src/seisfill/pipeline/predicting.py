"""Predicting on request, for a model that was fitted or loaded in Python."""

from dataclasses import replace

import numpy as np

from seisfill.errors import SeisfillError, warn
from seisfill.estimators import optional
from seisfill.estimators.base import Model
from seisfill.geometry.nearest import MOST_HITS, Nearest, spacing
from seisfill.incomplete import completed
from seisfill.io.samples import Kind
from seisfill.io.segy.headers import COMPLETED_FLAG
from seisfill.io.trace_set import TraceSet
from seisfill.pipeline.given_traces import GivenTraces
from seisfill.pipeline.saved_models import UNNAMED_UNIT, Description, KeptTraces
from seisfill.pipeline.tiles import cut_tiles
from seisfill.pipeline.workers import temporary_context
from seisfill.threads import in_parallel, threads
from seisfill.traces import Positions
from seisfill.validation.forecast import FAINT

_SAME = 0.002  # of the distance between recorded traces, for a target to be one of them


class Predictor:
    """A model with its recorded traces, which returns those where it can and predicts the rest."""

    def __init__(self, model: Model, kept: KeptTraces, given: GivenTraces, jobs: int) -> None:
        self.kept, self._model, self._given, self._jobs = kept, model, given, jobs
        self._nearest = Nearest(kept.positions)
        self._tolerance = _SAME * spacing(self._nearest.tree)

    def at(self, targets: Positions) -> np.ndarray:
        """Return the traces at these positions."""
        return self._traces(targets, self._nearest.within(targets, self._tolerance, 1)[:, 0])[0]

    def like(self, wanted: TraceSet, fitted_on: Description) -> TraceSet:
        """Return a set with the traces at its positions. Auxiliary ones stay as they are."""
        length, axis = wanted.samples.shape[1], np.append(wanted.dt, wanted.delay)
        ours = np.append(fitted_on.dt, np.full(np.size(wanted.delay), fitted_on.delay))
        if length != fitted_on.sample_count or not np.allclose(axis, ours, 1e-6, 1e-9):
            raise SeisfillError(
                "The wanted traces have another time axis than the recorded ones. Take only their "
                "positions, with recorded.at(wanted.sources, wanted.receivers)."
            )
        if wanted.unit and fitted_on.unit not in (wanted.unit, UNNAMED_UNIT):
            raise SeisfillError(
                f"The wanted traces' positions are in {wanted.unit}, and the recorded ones' in "
                f"{fitted_on.unit}. Convert them, and give them as sources and receivers."
            )
        rows = np.flatnonzero(wanted.provenance.kinds != Kind.AUXILIARY)
        samples, is_new = wanted.samples.copy(), np.zeros(len(wanted), bool)
        targets = wanted.positions[rows]
        samples[rows], is_new[rows] = self._traces(targets, self._hits(targets, samples[rows]))
        made = wanted.with_samples(samples, is_new & samples.any(axis=1))
        was_whole, is_whole = (np.isfinite(s).all(axis=1) for s in (wanted.samples, samples))
        made.headers["flag"][is_whole & ~was_whole & ~is_new] = COMPLETED_FLAG
        return made

    def _hits(self, targets: Positions, own: np.ndarray) -> np.ndarray:
        """Return the recorded trace at each target, or -1. Of repeats, each gets back itself."""
        hits = self._nearest.within(targets, self._tolerance, MOST_HITS)
        found = hits[:, 0].copy()
        for repeat in hits.T[1:]:
            for row in np.flatnonzero(repeat >= 0):
                if np.array_equal(own[row], self.kept.samples[repeat[row]], equal_nan=True):
                    found[row] = repeat[row]
        return found

    def _traces(self, targets: Positions, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the traces, given which recorded one each is, and a mask of the wholly new."""
        traces = np.full((len(targets), self._given.sample_count), np.nan, np.float32)
        traces[found >= 0] = self.kept.samples[found[found >= 0]]
        lacking = np.flatnonzero((found < 0) | ~self._given.whole[found])

        def predict(model: Model, tile: np.ndarray) -> int:
            rows = lacking[tile]
            places = targets[rows]
            made = model.near(places).predict(places)
            traces[rows] = completed(traces[rows], self._given.as_given(made.samples))
            return int(np.sum(self._nearest(places[made.variance > FAINT]) > self.kept.reach))

        if off_grid := np.count_nonzero(~optional.covers(self._model, targets[lacking])):
            raise SeisfillError(
                f"This method works on grids, and {off_grid:,} targets lie off those of the "
                "recorded traces. Fit with the method auto."
            )
        with threads(self._jobs), temporary_context() as context:
            context = replace(context, jobs=self._jobs)
            model = optional.prepared(self._model, targets[lacking], context)
            tiles = cut_tiles(optional.anchors(model, targets[lacking]), traces.shape[1])
            far = sum(in_parallel(lambda tile: predict(model, tile), tiles))
        if far:
            warn(
                f"{far:,} of the {len(targets):,} targets lie too far from any recorded trace to "
                "be predicted, and come out faint. Check their positions and their unit."
            )
        return traces, found < 0
