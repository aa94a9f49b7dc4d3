"""Plans for hiding traces: one for an estimator's own choices, and one for the verdict."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from seisfill.holdout.digging import LINES, Dig, Digger
from seisfill.holdout.gaps import Gap, Gaps
from seisfill.holdout.hiding import blind_in
from seisfill.holdout.layout import Layout
from seisfill.holdout.lines import Lines
from seisfill.holdout.sampling import MOST_SCORED, sample_to_score
from seisfill.traces import Positions

_MATTERS = 0.1  # the share of the wanted traces from which a kind of gap has a say in a choice
_MOST_HIDDEN = 0.5  # of the recorded traces, for a choice
_AMONG = 1.5  # distances between traces, within which a reciprocal lies among the recorded ones
# Each trial costs a pass over the survey, so digs share one while they take no more than this.
_MOST_SHARED = 0.35
_MOST_TRIALS, _MOST_TRIALS_IF_SMALL, _SMALL = 2, 4, 5000  # beyond the first; and in traces


@dataclass(frozen=True, eq=False)
class HoldOut:
    """Recorded traces that are hidden in order to choose between settings or methods.

    Attributes:
        mask: The traces to hide. It is empty if too little was recorded to spare any.
        scored: The rows of those to predict.
        stands_for: How many hidden traces each of those stands for.
    """

    mask: np.ndarray
    scored: np.ndarray
    stands_for: np.ndarray


def hold_out(recorded: Positions, wanted: Positions, seed: int = 0) -> HoldOut:
    """Hide traces in gaps like the commonest wanted ones.

    With nothing wanted, these are the `blind_traces` of the same seed.
    """
    layout, rng = Layout(recorded), np.random.default_rng(seed)
    blind = blind_in(layout, rng)
    removed, alike = np.zeros((2, len(layout)), bool)
    if blind.any():
        digger = _digger(layout, wanted, blind, rng)
        digs = [dig for dig in digger.digs(scorable=np.ones_like(blind)) if dig.alike.any()]
        digs.append(digger.as_they_are(_others(digs, len(wanted))))
        digs.sort(key=lambda dig: -np.count_nonzero(dig.wanted))
        for dig in digs:
            matters = not removed.any() or dig.wanted.sum() > _MATTERS * len(wanted)
            if matters and np.mean(removed | dig.removed) <= _MOST_HIDDEN:
                removed |= dig.removed
                alike |= dig.alike
        if not removed.any():
            removed = alike = blind
    rows = np.flatnonzero(alike)
    some, stands_for = sample_to_score(layout.positions.offsets[rows], MOST_SCORED, rng)
    return HoldOut(layout.as_given(removed), layout.order[rows[some]], stands_for)


@dataclass(frozen=True, eq=False)
class Group:
    """The rows of some blind traces, and what was taken out around them, such as "shots"."""

    number: int
    name: str
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Trial:
    """A mask of the traces to take out of the conditioning data, and the groups to predict then."""

    removed: np.ndarray
    groups: list[Group]


@dataclass(frozen=True, eq=False)
class TrialPlan:
    """How to test a model for some wanted traces.

    Attributes:
        trials: The first group of the first has the number 0. Unless there may be only one trial,
            it is the blind traces as they lie.
        wanted_groups: The number of the group that speaks for each wanted trace, or -1 if none can.
        aside: How far each lies beside a line, in distances between traces, if that is not tested.
        extrapolated: Which are nearer their sources than any recorded trace.
        mirrored: Which are like no recorded trace, though their reciprocals are.
        spacing: The usual distance between recorded traces, in the survey's unit.
    """

    trials: list[Trial]
    wanted_groups: np.ndarray
    aside: np.ndarray
    extrapolated: np.ndarray
    mirrored: np.ndarray
    spacing: float

    @property
    def kind(self) -> str:
        """What was held out for the wanted traces, such as "shots and near offsets"."""
        groups = [group for trial in self.trials for group in trial.groups]
        used = [group for group in groups if group.number in self.wanted_groups] or groups[:1]
        names = (name for group in used for name in group.name.split(" and "))
        return " and ".join(dict.fromkeys(names))


def plan_trials(
    recorded: Positions, wanted: Positions, blind: np.ndarray, seed: int, *, only_one: bool = False
) -> TrialPlan:
    """Dig gaps like the wanted ones around some of the `blind` traces, in as few trials as may be.

    Only blind traces are to be predicted, and there must be some. If there may be `only_one` trial,
    it has the commonest gap, and any others that it has room for.
    """
    layout = Layout(recorded)
    blind = blind[layout.order]
    digger = _digger(layout, wanted, blind, np.random.default_rng([seed, 1]))
    wanted_groups, aside = np.zeros(len(wanted), np.int8), digger.gaps.aside / layout.spacing
    digs = []
    for dig in digger.digs(scorable=blind):
        if (dig.alike & blind).any():
            digs.append(replace(dig, alike=dig.alike & blind))
        elif not dig.removed.any():
            wanted_groups[dig.wanted] = -1
    mirrored = wanted_groups < 0
    reciprocals = digger.gaps.positions[mirrored].reciprocals()
    mirrored[mirrored] = layout.nearest(reciprocals) < _AMONG * layout.spacing
    wanted_groups[mirrored] = 0
    undug = digger.as_they_are(_others(digs, len(wanted)) & (wanted_groups == 0))
    if only_one:
        digs = sorted([undug, *digs], key=lambda dig: -np.count_nonzero(dig.wanted))
        packed = _packed([digs[0], *(dig for dig in digs[1:] if dig.wanted.any())], 1)
    else:
        most = _MOST_TRIALS_IF_SMALL if len(layout) <= _SMALL else _MOST_TRIALS
        packed = [[undug], *_packed(digs, most)]

    trials, numbers = [], count()
    for digs in packed:
        groups = []
        for dig, number in zip(digs, numbers, strict=False):
            groups.append(Group(number, dig.name, layout.order[_undisturbed(dig, digs)]))
            wanted_groups[dig.wanted] = number
            if dig.name == LINES:
                aside[dig.wanted] = 0
        removed = np.any([dig.removed for dig in digs], axis=0)
        trials.append(Trial(layout.as_given(removed), groups))
    spacing = layout.spacing * abs(layout.frame.step)
    extrapolated = digger.gaps.kinds == Gap.OFFSET
    return TrialPlan(trials, wanted_groups, aside, extrapolated, mirrored, spacing)


def _digger(
    layout: Layout, wanted: Positions, blind: np.ndarray, rng: np.random.Generator
) -> Digger:
    lines = Lines(layout)
    return Digger(layout, lines, Gaps.of(layout, lines, wanted), blind, rng)


def _others(digs: list[Dig], wanted: int) -> np.ndarray:
    """A mask of the wanted traces that none of these digs stands for."""
    return ~np.any([np.zeros(wanted, bool), *(dig.wanted for dig in digs)], axis=0)


def _packed(digs: list[Dig], most: int) -> list[list[Dig]]:
    """Share the digs out between at most so many trials, each into the first that has room.

    A dig that finds no room is dropped, and group 0 speaks for its wanted traces.
    """
    trials: list[list[Dig]] = []
    for dig in digs:
        trial = next((trial for trial in trials if _can_share([*trial, dig])), None)
        if trial:
            trial.append(dig)
        elif len(trials) < most:
            trials.append([dig])
    return trials


def _can_share(digs: list[Dig]) -> bool:
    if np.any([dig.removed for dig in digs], axis=0).mean() > _MOST_SHARED:
        return False
    return all(_undisturbed(dig, digs).sum() > dig.alike.sum() / 2 for dig in digs)


def _undisturbed(dig: Dig, digs: list[Dig]) -> np.ndarray:
    """A dig's traces, less those that also lie in a hole of another kind, or in a wider one."""
    others = [one.removed for one in digs if one.name != dig.name or one.width > dig.width]
    return dig.alike & ~np.any([np.zeros_like(dig.alike), *others], axis=0)
