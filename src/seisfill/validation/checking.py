"""Fitting an estimator without the blind traces, and checking a model on them.

The blind traces follow from the recorded positions and the seed alone, so the model is the same
whatever is wanted. The check then runs a few trials. The first predicts the blind traces as they
lie. The others take more traces out of the conditioning data, to put some blind traces in gaps like
the wanted ones. Only traces that the fit never saw are scored.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from seisfill.estimators import optional
from seisfill.estimators.base import Estimator, Model, Prediction
from seisfill.estimators.conditioning.screening import bad_traces
from seisfill.estimators.mean import PlainMean
from seisfill.geometry.nearest import Nearest, spacing
from seisfill.holdout import Seen, blind_traces, lone_traces, plan_trials
from seisfill.holdout.sampling import MOST_SCORED
from seisfill.holdout.trials import Trial
from seisfill.snr import energy
from seisfill.threads import in_parallel, together
from seisfill.traces import Positions, Rows, Traces, batches
from seisfill.validation.aliasing import Probes
from seisfill.validation.blind_spots import BlindSpots
from seisfill.validation.evidence import BlindGather, BlindTraces, Evidence
from seisfill.validation.moveout import Bins
from seisfill.validation.selection import Selector, gathers_to_show
from seisfill.validation.stacks import half_stacks
from seisfill.validation.station_errors import static_errors, wild_traces

# Scored traces. Single ones lie scattered and so cost the most, but are independent of each other.
_MOST_IN_A_DUG_GROUP, _MOST_SINGLE = 500, 250
_MOST_SCREENED, _SCREENED_AROUND = 20_000, 6  # traces; of a larger survey, so many about each one
# So few single blind traces easily miss where the error gathers, such as a gather's ends and apex.
_FEW = 48
_PEER_SAMPLES, _FEWEST_PEERS = 8000, 10  # of the other traces that are then predicted too
_FAR = 3  # times as far from the data as nine in ten blind traces

Predict = Callable[[Positions], Prediction]
# Readies a model to predict at any of some targets as the run will, such as within a band.
Ready = Callable[[Model, Positions], Predict]


def as_it_is(model: Model, targets: Positions) -> Predict:
    return model.predict


def fit_and_check(
    estimator: Estimator,
    recorded: Traces,
    wanted: Positions,
    seed: int = 0,
    ready: Ready = as_it_is,
    seen: Seen | None = None,
) -> tuple[Model, Evidence]:
    """Fit without the blind traces, and test on them in gaps like those of the wanted traces.

    If the estimator only hands out a saved model, `seen` says which traces that learnt from. The
    model that is returned does not draw on the blind traces.
    """
    choose = seen.blind_among if seen else blind_traces
    blind = choose(recorded.positions, seed)
    model = estimator.fit(recorded[~blind], wanted, seed)
    return model, check(model, recorded, blind, wanted, seed, ready)


def unchecked(recorded: Traces, wanted: Positions | None = None) -> Evidence:
    """The evidence when no trace could be spared, or none is wanted."""
    wanted = recorded.positions[:0] if wanted is None else wanted
    reach, far = _reach(Nearest(recorded.positions), wanted[:0], wanted)
    blind, groups = BlindTraces.none(wanted, recorded.sample_count), np.full(len(wanted), -1)
    spots = BlindSpots.none(len(wanted))
    return Evidence(None, recorded.times, recorded.dt, blind, wanted, groups, reach, far, spots)


def check(
    model: Model,
    recorded: Traces,
    blind: np.ndarray,
    wanted: Positions,
    seed: int = 0,
    ready: Ready = as_it_is,
) -> Evidence:
    """Test a model that draws on all the recorded traces but a mask of `blind` ones."""
    if not blind.any():
        return unchecked(recorded, wanted)
    positions, is_costly = recorded.positions, optional.solves_whole_survey(model)
    plan = plan_trials(positions, wanted, blind, seed, only_one=is_costly)
    first, *others = plan.trials
    rest, hidden = recorded[~first.removed], first.groups[0].rows
    if not np.array_equal(first.removed, blind):
        model = model.with_traces(rest)
    nearest, bins = Nearest(rest.positions), Bins.of(positions, plan.spacing)

    selector = Selector(positions, hidden, np.random.default_rng([seed, 2]))
    are_single = first.groups[0].name == "traces"
    scored, stands_for, groups = _sample(first, selector, bins.numbers(positions[hidden]))
    is_sound = _screened(recorded, first.removed, scored, nearest)
    shown = gathers_to_show(positions, scored if are_single else hidden[selector.is_near(hidden)])
    probes = Probes.among(wanted, nearest.tree, recorded.sample_count)
    is_few = are_single and len(hidden) < _FEW and not is_costly
    peers = rest[:0]
    if is_few:
        peers = recorded[is_sound & ~first.removed]
        most = int(np.clip(_PEER_SAMPLES // recorded.sample_count, _FEWEST_PEERS, _FEW))
        peers = peers[lone_traces(peers.positions, seed, 1, most)]
    rows = np.unique(np.concatenate([scored, *shown]))
    if np.isinf(selector.radius) or is_costly:
        parts = positions[rows], probes.positions, peers.positions
        at_rows, at_probes, at_peers = _predict_together(model, ready, *parts)
    else:  # the probes lie all over a large survey, and each would need residuals of its own
        at_rows, at_peers = _predict_together(model, ready, positions[rows], peers.positions)
        (at_probes,) = _predict_together(optional.least_squares(model), ready, probes.positions)

    made = _part(at_rows, rows.searchsorted(scored))
    as_they_lie = _score(recorded[scored], made, rest, groups, stands_for * is_sound[scored])
    dug = [_run(trial, model, recorded, is_sound, selector, ready) for trial in others]
    sound = (as_they_lie.stands_for > 0) & (groups == 0)
    stacks, spots = together(
        partial(
            half_stacks,
            recorded[scored[sound]],
            made.samples[sound],
            rest,
            bins,
            wanted or positions,
        ),
        lambda: BlindSpots.of(
            rest, nearest.tree, wanted, plan, probes.error_share(rest, at_probes.samples)
        ),
    )
    reach, far = _reach(nearest, positions[scored], wanted)
    ones = np.ones(len(peers), int)
    return Evidence(
        kind=plan.kind,
        times=recorded.times,
        dt=recorded.dt,
        blind=BlindTraces.joined([as_they_lie, *dug]),
        wanted=wanted,
        wanted_groups=plan.wanted_groups,
        reach=reach,
        far=far,
        blind_spots=spots,
        stacks=stacks,
        self_test=_score(peers, at_peers, rest, 0 * ones, ones) if len(peers) else None,
        gathers=tuple(
            BlindGather(positions[one], recorded.read(one), at_rows.samples[rows.searchsorted(one)])
            for one in shown
        ),
    )


def _screened(
    recorded: Traces, removed: np.ndarray, scored: np.ndarray, rest: Nearest
) -> np.ndarray:
    """A mask of the traces that are fit to be scored. No new trace is faint, spiking or cut short,
    so a blind one that is says nothing of them. `rest` holds the traces that are not `removed`."""
    rows, is_sound = np.arange(len(recorded)), np.ones(len(recorded), bool)
    if len(recorded) > _MOST_SCREENED:
        around = rest.within(recorded.positions[scored], np.inf, _SCREENED_AROUND)
        rows = np.union1d(scored, rows[~removed][around])
    is_sound[rows] = ~bad_traces(recorded[rows])
    return is_sound


def _predict_together(model: Model, ready: Ready, *parts: Positions) -> list[Prediction]:
    """Predict several sets of targets in one call, since some models pay dearly for each."""
    targets, ends = Positions.joined(*parts), np.cumsum([0, *map(len, parts)])
    made = ready(model, targets)(targets)
    return [_part(made, slice(start, end)) for start, end in pairwise(ends)]


def _part(made: Prediction, rows: Rows) -> Prediction:
    return Prediction(made.samples[rows], made.variance[rows])


def _sample(trial: Trial, selector: Selector, bins: np.ndarray | None = None) -> list[np.ndarray]:
    """The rows to score in a trial, how many each stands for, and their groups' numbers.

    `bins` are those of the traces of group 0, which are to be stacked.
    """
    samples = []
    for group in trial.groups:
        if group.name == "traces":
            rows, stands_for = selector.sample(group.rows, _MOST_SINGLE)
        elif group.number == 0:
            rows, stands_for = selector.sample(group.rows, MOST_SCORED, bins)
        else:
            rows, stands_for = selector.sample(group.rows, _MOST_IN_A_DUG_GROUP)
        samples.append((rows, stands_for, np.full(len(rows), group.number)))
    return [np.concatenate(column) for column in zip(*samples, strict=True)]


def _run(
    trial: Trial,
    model: Model,
    recorded: Traces,
    is_sound: np.ndarray,
    selector: Selector,
    ready: Ready,
) -> BlindTraces:
    """Take a trial's traces out of the conditioning data, and score the blind ones among them."""
    rows, stands_for, groups = _sample(trial, selector)
    model, targets = optional.least_squares(model), recorded.positions[rows]
    rest = recorded[~trial.removed & selector.within_reach(targets, optional.margin(model))]
    made = ready(model.with_traces(rest), targets)(targets)
    return _score(recorded[rows], made, rest, groups, stands_for * is_sound[rows])


def _score(
    blind: Traces,
    made: Prediction,
    rest: Traces,
    groups: np.ndarray,
    stands_for: np.ndarray,
) -> BlindTraces:
    """Set the predictions of some blind traces beside those traces, and beside the plain mean."""
    samples, positions = blind.read(), blind.positions
    plain_energy, plain_error = _plain_mean(rest, positions, samples)
    bias = samples.mean(axis=1, keepdims=True, dtype=float).astype(np.float32)
    # A band without 0 Hz drops the bias on purpose, which is then no error.
    has_bias = (
        np.abs(made.samples.mean(axis=1, dtype=float)).max() > 1e-6 * np.abs(made.samples).max()
    )
    predicted = made.samples - bias if has_bias else made.samples
    samples = samples - bias
    error = energy(samples - predicted, axis=1)
    expected = np.maximum(energy(predicted, axis=1), plain_energy)
    wild = np.zeros(len(blind), bool)
    for group in np.unique(groups):
        rows = groups == group
        wild[rows] = wild_traces(positions.offsets[rows], error[rows], expected[rows])
    statics = static_errors(positions, samples, predicted, rest.positions)
    weights = np.where(wild, 0, stands_for)
    return BlindTraces(
        positions, samples, predicted, made.variance, groups, weights, plain_error, statics
    )


def _plain_mean(rest: Traces, positions: Positions, samples: np.ndarray) -> np.ndarray:
    """The energy of the plain mean of each trace's neighbours, and that of its error."""
    mean = PlainMean().fit(rest, positions)

    def measure(rows: np.ndarray) -> np.ndarray:
        plain = mean.predict(positions[rows]).samples
        centred = plain - plain.mean(axis=1, keepdims=True, dtype=float)
        return energy(np.array([centred, samples[rows] - plain]), axis=2)

    parts = batches(np.arange(len(positions)), 2 * rest.sample_count)
    return np.hstack(list(in_parallel(measure, parts)))


def _reach(nearest: Nearest, blind: Positions, wanted: Positions) -> tuple[float, np.ndarray]:
    """A distance from the data well beyond the blind traces', and which wanted ones exceed it."""
    depth = np.quantile(nearest(blind), 0.9) if len(blind) else spacing(nearest.tree)
    reach = float(_FAR * depth + 1e-9)
    return reach, nearest.beyond(wanted, reach)
