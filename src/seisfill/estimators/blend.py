"""Blending estimators by how they predict held-out traces, in windows of time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from seisfill.estimators.base import Estimator, Learnt, Model, Prediction
from seisfill.holdout import hold_out
from seisfill.threads import in_parallel, together
from seisfill.traces import Positions, Traces

_WINDOWS, _MOST_TRACES, _REGION = 6, 200, 50_000
_PAIR_SAMPLES = 150_000  # of two tasks; scattered traces each bring their own neighbours
# The held-out gaps are wider than the real ones, and few. So the first estimator keeps a window to
# itself unless the blend takes this share off its error; with 0.1, field lines lost up to 0.4 dB.
_LEAST_GAIN = 0.25
_HOPELESS, _BY_CHANCE = 0.1, 0.01  # shares of a window's energy that are explained
_FAINT = 0.3  # of a window's mean energy


@dataclass(frozen=True, eq=False)
class Blender:
    """The first of the `members` is the favourite."""

    members: Mapping[str, Estimator]

    def fit(self, recorded: Traces, wanted: Positions, seed: int = 0) -> Model:
        region, gaps = _region(recorded, wanted)
        fits = (partial(member.fit, recorded, wanted, seed) for member in self.members.values())
        *models, held = together(*fits, partial(hold_out, region.positions, gaps, seed + 1))
        if not held.scored.size:
            return models[0]
        every = 1 + len(held.scored) // _MOST_TRACES
        tuning, rest = region[held.scored[::every]], region[~held.mask]
        count = 2 * (1 + len(tuning) * tuning.sample_count // _PAIR_SAMPLES)
        parts = [tuning.positions[rows] for rows in np.array_split(np.arange(len(tuning)), count)]

        def guess(model: Model) -> np.ndarray:
            made = in_parallel(model.with_traces(rest).predict, parts)
            return np.concatenate([one.samples for one in made])

        guesses = together(*(partial(guess, model) for model in models))
        weights = _weights(np.array([*guesses, tuning.read()]))
        if (weights[0] == 1).all() and not weights[1:].any():
            return models[0]
        return Blended(recorded, dict(zip(self.members, models, strict=True)), weights)


def _region(recorded: Traces, wanted: Positions) -> tuple[Traces, Positions]:
    """The middle of a large survey, which is enough to tune on."""
    if len(recorded) <= _REGION:
        return recorded, wanted
    midpoints = recorded.positions.midpoints
    distances = np.abs(midpoints - midpoints.mean())
    radius = np.quantile(distances, _REGION / len(recorded))
    inside = np.abs(wanted.midpoints - midpoints.mean()) <= radius
    return recorded[distances <= radius], wanted[inside]


def _weights(traces: np.ndarray) -> np.ndarray:
    """(members, time), from each member's guesses and then the truth.

    They lie between 0 and 1 and need not sum to 1, so a window that nothing predicts falls silent.
    """
    windows = np.array_split(np.arange(traces.shape[2]), min(_WINDOWS, traces.shape[2]))
    weights = np.zeros((len(windows), len(traces) - 1))
    weights[:, 0] = 1
    for row, times in zip(weights, windows, strict=True):
        part = traces[..., times].astype(float)
        # No one trace may rule, nor may those that are silent here.
        energy = np.square(part).sum(axis=(0, 2))
        levels = np.sqrt(energy + _FAINT * energy.mean() + 1e-300)[:, None]
        *guesses, truth = (part / levels).reshape(len(traces), -1)
        fit = scipy.optimize.lsq_linear(np.transpose(guesses), truth, (0, 1), "bvls")
        error, whole = np.square(truth - guesses[0]).sum(), truth @ truth + 1e-300
        if 2 * fit.cost < (1 - _LEAST_GAIN) * error or error > (1 - _HOPELESS) * whole:
            explained = max(1 - 2 * fit.cost / whole, _BY_CHANCE)
            row[:] = fit.x * (1 - _BY_CHANCE / explained) / (1 - _BY_CHANCE)
    centres, times = [window.mean() for window in windows], np.arange(traces.shape[2])
    return np.array([np.interp(times, centres, column) for column in weights.T], np.float32)


@dataclass(frozen=True, eq=False)
class Blended:
    recorded: Traces
    models: Mapping[str, Model]
    weights: np.ndarray

    def predict(self, targets: Positions) -> Prediction:
        made = [model.predict(targets) for model in self.models.values()]
        samples = np.einsum("mt,mnt->nt", self.weights, [one.samples for one in made])
        return Prediction(samples, made[0].doubt)

    def with_traces(self, recorded: Traces) -> "Blended":
        models = {name: model.with_traces(recorded) for name, model in self.models.items()}
        return Blended(recorded, models, self.weights)

    def near(self, targets: Positions) -> "Blended":
        models = {name: model.near(targets) for name, model in self.models.items()}
        return Blended(self.recorded[:0], models, self.weights)

    def learnt(self, unit: str) -> Learnt:
        weights = dict(zip(self.models, self.weights.mean(axis=1).tolist(), strict=True))
        return replace(next(iter(self.models.values())).learnt(unit), weights=weights)
