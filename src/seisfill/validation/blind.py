"""Predicting the blind traces, beside the plain mean of their neighbours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.spatial import KDTree

from seisfill.estimators.base import Prediction
from seisfill.estimators.mean import PlainMean
from seisfill.geometry.nearest import Nearest, spacing
from seisfill.holdout import HoldOut
from seisfill.snr import energy
from seisfill.threads import blockwise, in_parallel
from seisfill.traces import Positions, Traces

_BLOCK, _BLOCK_SAMPLES = 256, 200_000  # in one task
_WILD, _PEERS = 50, 15  # times the median error of so many traces on either side in offset
_MOST_SHOWN, _LONGEST_SHOWN, _A_GATHER = 3, 160, 8
_FAR = 3  # times as far from the data as nine in ten blind traces


Predict = Callable[[Positions], Prediction]
Gather = tuple[Traces, np.ndarray]


@dataclass(frozen=True, eq=False)
class Evidence:
    """Recorded traces that no fit or choice saw, and how they came back.

    Attributes:
        plain_error: The energy of the plain mean's error on each.
        static_error: The part of each one's error that is a delay of its whole blind station.
        stands_for: How many held-out traces each stands for; none if it is wild.
        groups: The blind traces of a group speak for the `wanted` ones in it.
        reach: A distance from the data well beyond that of the blind traces.
        far: Which of the wanted lie out of that reach.
        gathers: A few blind gathers to look at, each with its prediction.
    """

    kind: str | None
    blind: Traces
    predicted: Prediction
    plain_error: np.ndarray
    static_error: np.ndarray
    stands_for: np.ndarray
    groups: np.ndarray
    wanted: Positions
    wanted_groups: np.ndarray
    reach: float
    far: np.ndarray
    gathers: list[Gather]


class Yardstick(NamedTuple):
    """What a check measures with no model, so that it can be done while one is fitted."""

    blind: Traces
    plain: np.ndarray  # for each, the energy of the plain mean and of its error
    reach: float
    far: np.ndarray

    @classmethod
    def of(cls, recorded: Traces, held: HoldOut) -> "Yardstick":
        blind, rest = recorded[held.scored].loaded(), recorded[~held.mask]
        plain = _plain_mean(rest, blind) if len(blind) else np.zeros((2, 0))
        return cls(blind, plain, *_reach(rest.positions, blind.positions, held.wanted))


def check(
    predict: Predict, recorded: Traces, held: HoldOut, yardstick: Yardstick | None = None
) -> Evidence:
    """`predict` knows the `recorded` traces less those `held` out."""
    blind, plain, reach, far = yardstick or Yardstick.of(recorded, held)
    predicted, gathers = _predicted(predict, recorded, held)
    guess = predicted.samples

    def energies(rows: np.ndarray) -> np.ndarray:
        return energy(np.array([blind.read(rows) - guess[rows], guess[rows]]), axis=2).T

    error, own = blockwise(energies, np.arange(len(blind)), _block(blind)).T
    wild = _wild(blind.positions.offsets, error, np.maximum(own, plain[0]))

    # A kind of gap too rare to be tested by itself is judged by the commonest.
    tested = np.bincount(held.gaps, minlength=8)
    stand_in = np.where(tested >= min(30, tested.max()), np.arange(8), tested.argmax())
    return Evidence(
        held.kind,
        blind,
        predicted,
        plain[1],
        _static_error(blind, guess, recorded.positions[~held.mask]),
        held.stands_for * ~wild,
        stand_in[held.gaps],
        held.wanted,
        stand_in[held.wanted_gaps],
        reach,
        far,
        gathers,
    )


def _predicted(
    predict: Predict, recorded: Traces, held: HoldOut
) -> tuple[Prediction, list[Gather]]:
    """The traces to score, and some whole gathers to show."""
    hidden = np.flatnonzero(held.mask)
    shown = [hidden[rows] for rows in _shown(recorded.positions[hidden])]
    extras = [np.setdiff1d(gather, held.scored) for gather in shown]
    rows = np.concatenate([held.scored, *extras])
    places, scored = recorded.positions[rows], len(held.scored)
    samples, doubt = np.zeros((len(rows), recorded.sample_count), np.float32), np.zeros(len(rows))
    # Neighbours are predicted together, as in the real run; those only to be shown, apart.
    order, step = KDTree(places[:scored].coordinates()).indices, _block(recorded)
    blocks = np.split(np.arange(len(rows)), np.cumsum([scored, *map(len, extras)]))[1:]
    blocks = [block for block in blocks + np.split(order, range(step, scored, step)) if block.size]
    for block, made in zip(blocks, in_parallel(predict, [places[b] for b in blocks]), strict=True):
        samples[block], doubt[block] = made.samples, made.doubt
    order = np.argsort(rows)
    gathers = [(recorded[g].loaded(), samples[order[rows[order].searchsorted(g)]]) for g in shown]
    return Prediction(samples[:scored], doubt[:scored]), gathers


def _reach(seen: Positions, blind: Positions, wanted: Positions) -> tuple[float, np.ndarray]:
    nearest = Nearest(seen)
    depth = np.quantile(nearest(blind), 0.9) if len(blind) else spacing(nearest.tree)
    return (reach := float(_FAR * depth + 1e-9)), nearest.beyond(wanted, reach)


def _block(traces: Traces) -> int:
    return min(_BLOCK, _BLOCK_SAMPLES // traces.sample_count + 1)


def _plain_mean(rest: Traces, blind: Traces) -> np.ndarray:
    mean = PlainMean().fit(rest, blind.positions)

    def measure(some: Traces) -> np.ndarray:
        plain = mean.predict(some.positions).samples
        return energy(np.array([plain, some.read() - plain]), axis=2).T

    return blockwise(measure, blind, _block(blind)).T


def _shown(blind: Positions) -> list[np.ndarray]:
    """The rows of gathers that are evenly spread, and so not picked for their looks. Of a long
    one, the run around its nearest trace. Traces that form no gather stand side by side."""
    shots, receivers = (
        np.unique(ends, return_inverse=True)[1] for ends in (blind.sources, blind.receivers)
    )
    owners = max(shots, receivers, key=lambda owner: np.bincount(owner).max(initial=0))
    counts = np.bincount(owners)
    if counts.max(initial=0) < _A_GATHER:
        return [np.arange(len(blind))[:_LONGEST_SHOWN]] if len(blind) else []
    full, shown = np.flatnonzero(counts >= 0.75 * counts.max()), []
    for some in np.array_split(full, min(len(full), _MOST_SHOWN)):
        rows = np.flatnonzero(owners == some[len(some) // 2])
        first = min(blind[rows].offsets.argmin() - _LONGEST_SHOWN // 2, len(rows) - _LONGEST_SHOWN)
        shown.append(rows[max(first, 0) :][:_LONGEST_SHOWN])
    return shown


def _static_error(blind: Traces, predicted: np.ndarray, seen: Positions) -> np.ndarray:
    """A station's own static cannot be foreseen, and a new station has none."""
    aligned, at, gains = predicted.copy(), blind.positions, np.zeros(len(blind))
    cycles = fft.rfftfreq(blind.sample_count)
    for ends, known in ((at.sources, seen.sources), (at.receivers, seen.receivers)):
        stations, counts = np.unique(ends, return_counts=True)
        for station in np.setdiff1d(stations[counts >= _A_GATHER], known):
            rows = ends == station
            truth, before = blind.read(rows), aligned[rows]
            actual, guess = (fft.rfft(traces.astype(float)) for traces in (truth, before))
            levels = np.sqrt(energy(actual, axis=1) * energy(guess, axis=1)) + 1e-300
            cross = (actual * guess.conj() / levels[:, None]).sum(axis=0)
            period = abs(cross).sum() / (abs(cross) @ cycles or 1)
            shifts = np.exp(2j * np.pi * np.outer(np.linspace(-0.3, 0.3, 61) * period, cycles))
            best = shifts[(shifts @ cross).real.argmax()]
            aligned[rows] = fft.irfft(guess / best, blind.sample_count)
            gains[rows] += energy(truth - before, axis=1) - energy(truth - aligned[rows], axis=1)
    return gains


def _wild(offsets: np.ndarray, error: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Traces that have nothing to do with their neighbours, where the others do: spikes, noisy
    channels and reversed ones. No method predicts those, and the new traces have none."""
    if not len(offsets):
        return np.zeros(0, bool)
    share, order = error / (expected + 1e-300), np.argsort(offsets, kind="stable")
    wild = np.zeros(len(offsets), bool)
    both = np.array([error, np.minimum(share, 1e30)])[:, order]
    padded = np.pad(both, ((0, 0), (_PEERS, _PEERS)), "reflect")
    usual = np.median(sliding_window_view(padded, 2 * _PEERS + 1, axis=1), axis=2)
    wild[order] = (both > _WILD * usual).all(axis=0) & (both[1] > 2)
    return wild
