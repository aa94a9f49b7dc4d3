"""The errors that no blind trace can show, and an allowance for each.

A blind trace was recorded. So it lies on the recorded lines and lattice, at a recorded offset, and
is clipped if the record is. Where the wanted traces differ in one of these ways, the error is
estimated from what the data do show, and the user is told.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from seisfill.holdout import TrialPlan
from seisfill.holdout.sampling import sample_to_score
from seisfill.snr import energy
from seisfill.traces import Positions, Traces

# The unknown dip across a line is taken to be a quarter of a period from one trace to the next.
_CROSS_DIP = np.pi / 2
_NOTICEABLE_ALIAS = 0.01  # of the energy; less is as likely to be the witness's own mistake
_MOST_READ, _MOST_SAMPLES = 400, 400_000  # recorded traces that are looked at, and their samples
_FLAT_TOP = 3  # equal samples in a row at a trace's extreme; a sampled peak can give two
_SPLINE_SHORTFALL = 2.0  # a spline restores about half of the energy of a deeply clipped wavelet
_NEAREST_SHARE, _STEEPEST = 0.15, -4.0  # of the traces that give the trend; its power of offset


@dataclass(frozen=True, eq=False)
class BlindSpots:
    """
    Attributes:
        shares: For each wanted trace, the share of its energy to count as further error.
        energies: For each, the energy that it should have and will lack.
        aside: The part of `shares` that is due to lying beside a line. At 1, nothing is known.
        aliased: The part of every one of the `shares` that is due to an alias.
        clipped, near_source: The parts of the sum of `energies` that have these two causes.
    """

    shares: np.ndarray
    energies: np.ndarray
    aside: np.ndarray
    aliased: float = 0.0
    clipped: float = 0.0
    near_source: float = 0.0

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
        return cls(aside + np.float32(aliased), clipped + growth, aside, aliased, *sums)


def _most_read(recorded: Traces) -> int:
    return int(np.clip(_MOST_SAMPLES // recorded.sample_count, 16, _MOST_READ))


def _lost_to_clipping(recorded: Traces, tree: KDTree, wanted: Positions) -> np.ndarray:
    """The energy that clipping took from the recorded traces nearest to the wanted ones."""
    offsets = wanted.offsets
    some = sample_to_score(offsets, _most_read(recorded), np.random.default_rng(0))[0]
    samples = recorded.read(tree.query(wanted[some].coordinates())[1]).astype(float)
    lost = np.array([_cut_off(trace) for trace in samples])
    if not lost.any():
        return np.zeros(len(wanted))
    distinct, of_sample = np.unique(offsets[some], return_inverse=True)
    return np.interp(offsets, distinct, np.bincount(of_sample, lost) / np.bincount(of_sample))


def _cut_off(trace: np.ndarray) -> float:
    """The energy between a trace's flat tops and a spline through its other samples."""
    top = np.abs(trace).max()
    at_top = np.abs(trace) >= top * (1 - 1e-6)
    inner = at_top[
        at_top.argmin() : len(trace) - at_top[::-1].argmin()
    ]  # a spline needs both sides
    if at_top.mean() > 0.5 or len(inner) < _FLAT_TOP:
        return 0.0
    if not sliding_window_view(inner, _FLAT_TOP).all(axis=1).any():
        return 0.0
    spline = CubicSpline(np.flatnonzero(~at_top), trace[~at_top], extrapolate=False)
    restored = np.nan_to_num(spline(np.flatnonzero(at_top)))
    return _SPLINE_SHORTFALL * float(energy((np.abs(restored) - top).clip(0)))


def _growth_near_source(recorded: Traces, offsets: np.ndarray) -> np.ndarray:
    """The energy that traces at these unrecorded offsets have beyond the nearest recorded ones.

    A direct wave grows towards its source as a power of the offset, and reflections do not. The
    power is fitted to the nearest recorded offsets, in the part of the record that grows fastest.
    """
    known = recorded.positions.offsets
    limit = max(np.quantile(known, _NEAREST_SHARE), np.unique(known.round(3))[:4].max())
    rows = np.flatnonzero(known <= limit)
    rows = rows[np.argsort(known[rows], stable=True)][:: len(rows) // _most_read(recorded) + 1]
    samples = recorded.read(rows).astype(float)
    energies = energy(samples - samples.mean(axis=1, keepdims=True), axis=1)
    if np.ptp(known[rows]) < 1e-3 * limit or not energies.all():
        return np.zeros(len(offsets))
    power, level = np.polyfit(np.log(known[rows] / known.min()), np.log(energies), 1)
    growth = (offsets / known.min()) ** np.clip(power, _STEEPEST, 0)
    return np.exp(level) * (np.sqrt(growth.clip(1)) - 1) ** 2
