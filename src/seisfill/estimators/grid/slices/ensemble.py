"""Completing a slice with the forms and weights that hidden shots have chosen."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from seisfill.estimators.grid.slices import corrections, kriging
from seisfill.estimators.grid.slices.covariance import Covariance, is_on_lattice
from seisfill.estimators.grid.slices.gathers import Gathers, as_survey
from seisfill.estimators.grid.slices.low_rank import LOW_RANK
from seisfill.estimators.grid.slices.receivers import wiener
from seisfill.estimators.grid.slices.screening import wild_traces
from seisfill.estimators.grid.slices.task import Task
from seisfill.lowrank.problem import Problem
from seisfill.lowrank.result import Completion, Status
from seisfill.snr import energy

# In the order in which they are tried: the cheap ones first. Each is here because it wins by
# over 1.5 dB on some kind of data, which docs/grid-methods.md names.
FORMS = {
    form.name: form
    for form in (
        kriging.COMMON_OFFSET,
        kriging.COMMON_RECEIVER,
        kriging.EXACT_OFFSET,
        kriging.OFFSET_MEAN,
        kriging.WAVENUMBER,
        kriging.COMMON_OFFSET.corrected("terms", corrections.station_terms),
        kriging.COMMON_OFFSET.corrected("filter", corrections.noise_filter),
        kriging.RECIPROCITY,
        LOW_RANK,
        LOW_RANK.corrected("balance", corrections.levelling),
        LOW_RANK.corrected("terms", corrections.station_terms),
    )
}


class Estimate(NamedTuple):
    """A completed slice, with its expected errors as shares of the signal. Both are given for
    each source, or each receiver, and broadcast to the slice's shape.

    Attributes:
        variance: The kriging variance, which compares one gap with another.
        untested_error: The further error that no hidden trace can show.
    """

    completion: Completion
    variance: np.ndarray | float = 0
    untested_error: np.ndarray | float = 0


@dataclass(frozen=True)
class Choice:
    """What the hidden shots chose. It is plain data, and serves nearby frequencies too.

    Attributes:
        mirrored: Whether sources and receivers swap roles, since receivers are what is missing.
        weights: Of the forms by name, the weightiest first.
        error: The relative error of that blend on the hidden shots.
        fallbacks: The forms that fill, in turn, what another leaves blank.
        fallback_error: The relative error that the first of those had.
        sweeps: Where each form of low rank stops.
    """

    mirrored: bool
    weights: dict[str, float]
    error: float = 0
    fallbacks: tuple[str, ...] = ()
    fallback_error: float = 0
    sweeps: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A choice of forms for one slice. Its `task` holds the settings, and what they have learnt."""

    task: Task
    choice: Choice

    def predict(self, problem: Problem, wanted: np.ndarray) -> Estimate:
        """Complete the slice from its recorded traces. A wanted one among those is denoised."""
        recorded = Gathers.of(problem, self.choice.mirrored)
        array, lost = np.zeros(problem.shape, problem.dtype), np.zeros(problem.shape, bool)
        if recorded.peak == 0:
            return Estimate(Completion(Status.ZERO_DATA, 0, lost, array))
        wild = wild_traces(recorded)
        sound, targets = recorded.without(wild), recorded.sources_of(wanted)
        task = self.task.on(sound, targets=targets)
        # These are views, so writing to them fills `array` and `lost`.
        survey, blank = as_survey(array, recorded.mirrored), as_survey(lost, recorded.mirrored)

        at = tuple(targets.T)
        untested, forms = np.zeros(sound.grid), {}
        off_lattice = ~is_on_lattice(targets, sound.stations)
        blank[at] = True
        for name, weight in self.choice.weights.items():
            own = task.fit(FORMS[name])
            fit = task.filled(own, *(FORMS[fallback] for fallback in self.choice.fallbacks))
            survey[at] += weight * recorded.peak * fit.prediction
            blank[at] &= ~fit.covered
            borrowed = (fit.covered & ~own.covered).mean(axis=(1, 2))
            untested[at] += weight * off_lattice * own.aliased_error
            untested[at] += weight * borrowed * self.choice.fallback_error
            forms[name] = {"weight": weight, **own.choices}

        shots, records = tuple(recorded.stations.T), recorded.peak * recorded.values
        replaced = recorded.take(wanted, recorded.stations) & ~blank[shots]
        survey[shots] = np.where(recorded.known & ~replaced, records, survey[shots])
        if (wanted & problem.mask).any():
            chief = FORMS[next(iter(self.choice.weights))]
            quiet = recorded.peak * _denoised(sound, task.fit(chief).replica)
            places = tuple(sound.stations.T)
            survey[places] = np.where(sound.known, quiet, survey[places])

        misfit = float(energy((survey[shots] - records)[recorded.known]) / energy(records)) ** 0.5
        choices = {"wild_traces": int(wild.sum()), "predictors": forms}
        lost &= ~problem.mask
        completion = Completion(Status.CONVERGED, misfit, lost, array, choices=choices)
        by_station = (self._variance(task), untested)
        return Estimate(completion, *(_over_slice(one, problem, sound) for one in by_station))

    def _variance(self, task: Task) -> np.ndarray:
        """Return the kriging variance over the source grid. At a recorded shot, it is that of a
        dead trace there."""
        gathers, names = task.gathers, (*self.choice.weights, *self.choice.fallbacks)
        learnt = (task.fit(FORMS[name]).covariance for name in names)
        covariance = next(filter(None, learnt), None) or Covariance.smooth(gathers)
        variance = np.zeros(gathers.grid)
        variance[tuple(task.targets.T)] = covariance.variance(task.targets, gathers.stations)
        variance[tuple(gathers.stations.T)] = covariance.left_out_variance(gathers.stations)
        # Where the hidden shots came back poorly, the covariance has fitted noise and is too sure
        # of itself. Squared, their error leaves the variance of an accurate fit as it is.
        return np.maximum(variance, min(self.choice.error, 1) ** 2)


def _over_slice(values: np.ndarray, problem: Problem, gathers: Gathers) -> np.ndarray:
    """Give values on the gathers' source grid the axes of the slice."""
    half = len(problem.shape) // 2
    grid, ones = gathers.grid[:half], (1,) * half
    return values.reshape(ones + grid if gathers.mirrored else grid + ones)


def _denoised(gathers: Gathers, replica: np.ndarray) -> np.ndarray:
    """Return what the other shots predict of each shot, plus what is coherent along the receivers
    in the rest. That is signal which changes too fast from shot to shot to be predicted."""
    replica = replica * gathers.known
    trust = np.vdot(replica, gathers.values).real / (np.vdot(replica, replica).real or 1)
    predicted = min(max(float(trust), 0), 1) * replica
    return predicted + wiener(gathers.values - predicted)[0]
