"""The errors that no blind trace can show, and an allowance for each.

A blind trace was recorded. So it lies on the recorded lines and lattice, at a recorded offset, and
is clipped if the record is. Where the wanted traces differ in one of these ways, the error is
estimated from what the data do show, and the user is told.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from seisfill.holdout import TrialPlan
from seisfill.holdout.sampling import sample_to_score
from seisfill.snr import energy
from seisfill.traces import Positions, Traces

# The unknown dip across a line is taken to be a quarter of a period from one trace to the next.
_CROSS_DIP = np.pi / 2
_NOTICEABLE_ALIAS = 0.01  # of the energy; less is as likely to be the witness's own mistake
_MOST_READ, _MOST_SAMPLES = 400, 400_000  # recorded traces that are looked at, and their samples
_FLAT_TOP = 3  # samples at the top of one lobe; a sampled peak can give two
# A top is flat to within this share, as it was clipped, and after later gain, filters or noise.
_AS_CLIPPED, _AS_PROCESSED = 1e-6, 0.025
_LOWER_BY_A_GAIN = 20  # times that share, by which the ceiling may differ from lobe to lobe
_OFTEN = 0.2  # of the traces; in fewer, tops that are only nearly flat may be due to chance
_DEEPEST_CLIP = 4.5  # times the ceiling; the samples cannot tell a higher lobe from this
_TREND_SPAN = 2.5  # times the nearest recorded offset, up to which the trend of energy is fitted
_STEEPEST = -4.0  # its power of the offset


@dataclass(frozen=True, eq=False)
class BlindSpots:
    """The allowances for the wanted traces of one component.

    Attributes:
        shares: For each wanted trace, the share of its energy to count as further error.
        energies: For each, the energy that it should have and will lack.
        aside: The part of `shares` that is due to lying beside a line. At 1, nothing is known.
        aliased: The part of every one of the `shares` that is due to an alias.
        clipped, near_source: The parts of the sum of `energies` that have these two causes.
        mirrored: How many rest on a reciprocity that nothing tests. Their share is 1.
    """

    shares: np.ndarray
    energies: np.ndarray
    aside: np.ndarray
    aliased: float = 0.0
    clipped: float = 0.0
    near_source: float = 0.0
    mirrored: int = 0

    @classmethod
    def none(cls, count: int) -> "BlindSpots":
        return cls(*np.zeros((3, count), np.float32))

    @classmethod
    def of(
        cls, recorded: Traces, tree: KDTree, wanted: Positions, plan: TrialPlan, aliased: float
    ) -> "BlindSpots":
        """`tree` holds the coordinates of the recorded traces, and `aliased` is the share of the
        energy that `aliasing` found to be wrong."""
        if not len(wanted):
            return cls.none(0)
        aside = np.minimum((_CROSS_DIP * plan.aside) ** 2, 1).astype(np.float32)
        aliased = aliased if aliased > _NOTICEABLE_ALIAS else 0.0
        clipped, growth = _lost_to_clipping(recorded, tree, wanted), np.zeros(len(wanted))
        if plan.extrapolated.any():
            offsets = np.maximum(wanted.offsets[plan.extrapolated], plan.spacing / 4)
            growth[plan.extrapolated] = _growth_near_source(recorded, offsets)
        sums = float(clipped.sum()), float(growth.sum())
        energies = (clipped + growth) if any(sums) else np.zeros(len(wanted), np.float32)
        shares = np.maximum(aside, plan.mirrored) + np.float32(aliased)
        return cls(shares, energies, aside, aliased, *sums, int(plan.mirrored.sum()))


def _most_read(recorded: Traces) -> int:
    return int(np.clip(_MOST_SAMPLES // recorded.sample_count, 16, _MOST_READ))


def _lost_to_clipping(recorded: Traces, tree: KDTree, wanted: Positions) -> np.ndarray:
    """The energy that clipping took from the recorded traces nearest to the wanted ones."""
    offsets = wanted.offsets
    some = sample_to_score(offsets, _most_read(recorded), np.random.default_rng(0))[0]
    samples = recorded.read(tree.query(wanted[some].coordinates())[1]).astype(float)
    lost = np.array([_cut_off(trace, _AS_CLIPPED) for trace in samples])
    if not lost.any():
        lost = np.array([_cut_off(trace, _AS_PROCESSED) for trace in samples])
        lost *= np.mean(lost > 0) > _OFTEN
    if not lost.any():
        return np.zeros(len(wanted))
    distinct, of_sample = np.unique(offsets[some], return_inverse=True)
    return np.interp(offsets, distinct, np.bincount(of_sample, lost) / np.bincount(of_sample))


def _cut_off(trace: np.ndarray, tolerance: float) -> float:
    """The energy that clipping took from a trace, if its high lobes are flat to a `tolerance`.

    Each lobe between two zero crossings is taken for half a sine wave. The share of its length that
    lies at the ceiling then gives its height.
    """
    sizes = np.abs(trace)
    crossings = np.flatnonzero(np.signbit(trace[:-1]) != np.signbit(trace[1:]))
    if len(crossings) < 2 or np.mean(sizes >= sizes.max() * (1 - tolerance)) > 0.5:
        return 0.0
    before, after = trace[crossings], trace[crossings + 1]
    lengths = np.diff(crossings + before / np.where(before == after, 1, before - after))
    starts, sizes = crossings[:-1] - crossings[0], sizes[crossings[0] + 1 : crossings[-1] + 1]
    ceilings = np.maximum.reduceat(sizes, starts)
    at_ceiling = sizes >= ceilings.repeat(np.diff(crossings)) * (1 - tolerance)
    flat = np.add.reduceat(at_ceiling, starts, dtype=int)
    # Even a whole lobe stays within the tolerance for a while.
    unclipped = lengths * np.arccos(1 - tolerance) * 2 / np.pi
    is_high = ceilings >= np.abs(trace).max() * (1 - _LOWER_BY_A_GAIN * tolerance)
    if not (is_high & (flat >= _FLAT_TOP) & (flat > unclipped + 2)).any():
        return 0.0
    lengths, flat, ceilings = lengths[is_high], flat[is_high], ceilings[is_high]
    angles = np.minimum(np.pi / 2 * flat / lengths, np.arccos(1 / _DEEPEST_CLIP))
    # The integral of (cos x / cos a - 1)² from -a to a.
    excess = angles / np.cos(angles) ** 2 - 3 * np.tan(angles) + 2 * angles
    return float(ceilings**2 * lengths @ excess / np.pi)


def _growth_near_source(recorded: Traces, offsets: np.ndarray) -> np.ndarray:
    """The energy that traces at these unrecorded offsets have beyond the nearest recorded ones.

    A direct wave grows towards its source as a power of the offset. A reflection grows too, but
    ever less. So the power is fitted along the nearest recorded offsets, and if it wanes towards
    the source, it is taken to go on waning.
    """
    known = recorded.positions.offsets
    distinct = np.unique(known.round(3))
    rows = np.flatnonzero(known <= max(_TREND_SPAN * distinct[0], distinct[:6].max()) + 1e-3)
    rows = rows[np.argsort(known[rows], stable=True)][:: len(rows) // _most_read(recorded) + 1]
    samples = recorded.read(rows).astype(float)
    energies = energy(samples - samples.mean(axis=1, keepdims=True), axis=1)
    rows, energies = rows[energies > 0], energies[energies > 0]
    steps, levels = np.log(known[rows] / known.min()), np.log(energies)
    if len(np.unique(steps.round(3))) < 3:
        return np.zeros(len(offsets))
    bend, power, level = np.polyfit(steps, levels, 2)
    farther = power + 2 * bend * steps.max()
    if power >= 0:
        return np.zeros(len(offsets))
    waning = np.clip(np.log(max(farther / power, 1)) / steps.max(), 1e-3, 2)
    growth = np.exp(-max(power, _STEEPEST) * (1 - (offsets / known.min()) ** waning) / waning)
    return np.exp(level) * (np.sqrt(growth.clip(1)) - 1) ** 2
