"""The estimator: its settings, and the five stages of a fit.

Everything is learnt from the recorded traces, some of which are hidden in turn. Each stage is
saved when it ends, so a run that is killed resumes from there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from seisfill.arguments import check_flag
from seisfill.errors import SeisfillError
from seisfill.estimators.kriging import _simd, covariance, settings
from seisfill.estimators.kriging.add_back import AddBack
from seisfill.estimators.kriging.compiling import require_compiler
from seisfill.estimators.kriging.conditioning_data import ConditioningData
from seisfill.estimators.kriging.hiding import Hidden, examples_per_trace, hide
from seisfill.estimators.kriging.hyperparameters import HyperparameterNetwork
from seisfill.estimators.kriging.model import KrigingModel
from seisfill.estimators.kriging.neighbours.blocks import Blocking
from seisfill.estimators.kriging.neighbours.lattice import Lattice
from seisfill.estimators.kriging.neighbours.search import first_distinct
from seisfill.estimators.kriging.neighbours.selection import TypicalCovariance
from seisfill.estimators.kriging.parameters import Parameters
from seisfill.estimators.kriging.points import points_of
from seisfill.estimators.kriging.prediction import Kriging
from seisfill.estimators.kriging.reciprocity import Reciprocity
from seisfill.estimators.kriging.residuals import LeaveOneOut
from seisfill.estimators.kriging.spectrum.mixing import Mixing
from seisfill.estimators.kriging.statics.terms import PriorDeviations, Statics
from seisfill.estimators.kriging.training import errors_of, train, typical_hyperparameters
from seisfill.estimators.kriging.training_set import training_set
from seisfill.estimators.kriging.transforms.transform import Transform
from seisfill.estimators.kriging.transforms.velocity import PickedVelocity, checked_picks
from seisfill.estimators.kriging.trials import Choices, Trials
from seisfill.geometry.canonical import Frame
from seisfill.stages import stage
from seisfill.traces import Positions, Traces

_LEAST_TRACES = 4
_TYPICAL_EXAMPLES = 200
_COMPILING_SECONDS = 15


class Trained(NamedTuple):
    """The trained network, its errors on hidden traces, and the covariance that it favours.

    Attributes:
        error: The mean over their cells.
        median_error: That of the usual cell. Noise raises it, but a few aliased events do not.
    """

    network: HyperparameterNetwork
    error: float
    median_error: float
    covariance: TypicalCovariance


@dataclass(frozen=True, kw_only=True, eq=False)
class MoveoutKriging:
    """Kriging of prestack traces at their true positions, after NMO and steering along dips.

    Attributes:
        velocity: The RMS velocity for NMO, in the survey's unit of length a second. It is a number,
            (time, velocity) pairs with zero-offset times in seconds, or rows of (x, y, time,
            velocity) for picks at several midpoints. By default it is scanned from the traces.
        statics: Whether to solve for each station's delay and gain, and to apply them. "auto"
            applies them if hidden traces come back better for it.
        steering: Whether each time window follows the dip of its strongest event. "auto" steers
            unless hidden traces come back worse for it.
        crossing_dips: Whether a second pass, under a full spectrum of dips, is tried. It is used
            as far as hidden traces gain by it, and can take twice as long again.
        add_back: The share, from 0 to 1, of the weak signal that is given back after kriging has
            taken it for noise. 1 keeps true amplitudes, and 0 gives the least-squares estimate.
    """

    velocity: Any = None
    statics: bool | Literal["auto"] = "auto"
    steering: bool | Literal["auto"] = "auto"
    crossing_dips: bool = True
    add_back: float = 1.0

    def __post_init__(self) -> None:
        if self.velocity is not None:
            checked_picks(self.velocity)
        for name in "statics", "steering":
            if (
                not isinstance(value := getattr(self, name), bool | np.bool_)
                and str(value) != "auto"
            ):
                raise SeisfillError(f"{name} is {value!r}. Give True, False or 'auto'.")
        check_flag("crossing_dips", self.crossing_dips)
        if not (isinstance(self.add_back, Real) and 0 <= self.add_back <= 1):
            raise SeisfillError(f"add_back is {self.add_back!r}. Give a share from 0 to 1.")

    def fit(self, recorded: Traces, wanted: Positions, seed: int = 0) -> KrigingModel:
        """Learn from the recorded traces. What is `wanted` plays no part."""
        require_compiler()
        if len(recorded) < _LEAST_TRACES:
            raise SeisfillError(
                f"{len(recorded)} traces are too few to learn from. Use the method mean."
            )
        rngs = np.random.default_rng(seed).spawn(5)
        frame = Frame.of(recorded.positions)
        data = ConditioningData.of(recorded, frame)
        # A large survey is learnt on a sample of it: the regions around a few midpoints.
        centres = rngs[0].choice(data.positions.midpoints, settings.TRAINING_REGIONS)

        # 1. Measure the band, the neighbourhood radius and the NMO velocity.
        sample = data.around(centres)
        measure = partial(Transform.measured, sample.traces, sample.search, rngs[1])
        transform = stage("transform", Transform, measure)
        data = data.with_radius(transform.radius)

        # 2. Solve for the statics of every station.
        statics = stage("statics", Statics, partial(self._statics, data, centres, transform, frame))
        data = data.with_statics(statics)

        # 3. Hide some traces, and try statics, steering and the velocity on them.
        sample = data.around(centres)
        hidden = hide(
            sample, TypicalCovariance.starting(covariance.TERMS, transform.radius), rngs[2]
        )
        choices = stage("trials", Choices, partial(self._choose, sample, hidden, transform, frame))
        if not choices.has_statics:
            data, sample = data.without_statics(), sample.without_statics()

        # 4. Train the hyperparameter network to predict the hidden traces.
        learn = partial(_train, sample, hidden, choices.transform, rngs[3])
        trained = stage("training", Trained, learn)

        # 5. Lay out the blocks, and settle what follows kriging: the second pass and the add-back.
        parameters = self._lay_out(
            frame=frame,
            data=sample,
            survey_traces=len(recorded),
            deviations=statics.deviations,
            choices=choices,
            trained=trained,
            rng=rngs[4],
        )
        return KrigingModel(data.traces, parameters, data)

    def seconds(self, recorded: Traces, wanted: int) -> float:
        """Return the processor time to fit and to predict so many traces, roughly."""
        samples, count = recorded.sample_count, len(recorded)
        # The blocks of a small survey are smaller, so its first traces cost the most.
        each_sample = 7e-7 * count + 6e-6 * min(count, 5000) + 2e-7 * wanted
        return 6 + 0.006 * min(samples, 2000) + samples * each_sample

    def warm_up(self, say: Callable[[str], None]) -> None:
        """Start numba, which takes half a second at the first call of any compiled function."""
        require_compiler()
        if not _simd.is_compiled():
            say(f"Compiling, this once, takes about {_COMPILING_SECONDS} s more.")
        first_distinct(np.zeros((1, 1), np.int64), 1)

    def _picks(self, transform: Transform, frame: Frame, dt: float) -> PickedVelocity | None:
        if self.velocity is None:
            return None
        return PickedVelocity.of(checked_picks(self.velocity), frame, transform.times, dt)

    def _statics(
        self, data: ConditioningData, centres: np.ndarray, transform: Transform, frame: Frame
    ) -> Statics:
        """Solve a whole survey under the prior deviations that a sample of it shows."""
        if picks := self._picks(transform, frame, data.traces.dt):
            transform = replace(transform, velocity=picks)
        deviations, with_terms = PriorDeviations(), _forced(self.statics) is not False
        if with_terms and (sample := data.around(centres)) is not data:
            deviations = sample.solve_statics(transform, deviations).deviations
        return data.solve_statics(transform, deviations, with_terms)

    def _choose(
        self, data: ConditioningData, hidden: Hidden, transform: Transform, frame: Frame
    ) -> Choices:
        count = -(-settings.TRIAL_EXAMPLES // examples_per_trace(data.traces.sample_count))
        trials = Trials(covariance.TERMS, data, hidden.take(np.s_[:count]))
        picks = self._picks(transform, frame, data.traces.dt)
        return trials.choose(transform, picks, _forced(self.statics), _forced(self.steering))

    def _lay_out(
        self,
        frame: Frame,
        data: ConditioningData,
        survey_traces: int,
        deviations: PriorDeviations,
        choices: Choices,
        trained: Trained,
        rng: np.random.Generator,
    ) -> Parameters:
        points, transform = points_of(data.positions), choices.transform
        is_noisy = trained.median_error > settings.LEAST_ERROR_TO_ADD_BACK
        restores = is_noisy and self.add_back > 0
        network = self._keeping_amplitudes(trained, data) if restores else trained.network
        kriging = Kriging(transform, network, trained.error)
        shape = Lattice.shaped_by(trained.covariance, transform.radius)
        if is_noisy:  # the add-back restores the change with azimuth more surely than kriging
            shape = shape.across_azimuths(points)
        blocking = Blocking.for_survey(survey_traces, points, shape, trained.covariance)
        reciprocity = Reciprocity.measured(data, transform, trained.error)
        mixing = None
        if self.crossing_dips:
            mixing = Mixing.tried(data, kriging, blocking, reciprocity.beats_kriging, rng)
        return Parameters(
            frame=frame,
            kriging=kriging,
            has_statics=choices.has_statics,
            deviations=deviations,
            blocking=blocking,
            leave_one_out=LeaveOneOut.suited_to(points, blocking),
            mixing=mixing,
            add_back=AddBack.suited_to(points, float(self.add_back)) if restores else None,
            reciprocity=reciprocity,
            picks_gain=choices.picks_gain,
        )

    def _keeping_amplitudes(
        self, trained: Trained, data: ConditioningData
    ) -> HyperparameterNetwork:
        """Return a network that keeps by itself what the add-back could not restore.

        That is the change with azimuth in bins whose own traces have other azimuths, and signal
        that even a stack cannot tell from the noise.
        """
        usual_offset = max(float(np.median(data.positions.offsets)), data.search.radius)
        gated = min(trained.median_error / settings.GATED_ERROR, 1) ** 2
        return trained.network.keeping_amplitudes(
            azimuth_length=settings.LONGEST_AZIMUTH_LENGTH * usual_offset / self.add_back,
            nugget_share=1 - self.add_back * gated * (1 - settings.GATED_NUGGET_SHARE),
        )


def _train(
    data: ConditioningData, hidden: Hidden, transform: Transform, rng: np.random.Generator
) -> Trained:
    terms = covariance.TERMS
    # No covariance can predict a new station's own static, so hidden traces keep theirs here.
    # Without them, that error drowns the rest, and a land survey loses 1 dB.
    examples = training_set(terms, transform, data, hidden._replace(ends=hidden.ends & False))
    untrained = HyperparameterNetwork.untrained(terms, examples.features, transform.radius, rng)
    network, error = train(untrained, examples, rng)
    some = examples.take(np.s_[:_TYPICAL_EXAMPLES])
    errors = errors_of(network, some)
    typical = TypicalCovariance.of(terms, typical_hyperparameters(network, some, errors))
    return Trained(network, error, float(np.median(errors)), typical)


def _forced(setting: bool | str) -> bool | None:
    """Return the user's choice, or None if it is left to the hidden traces."""
    return None if isinstance(setting, str) else bool(setting)
