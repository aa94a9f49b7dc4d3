"""Finds the bad traces, which would spoil every prediction near them.

One pass over the samples reduces each trace to a few attributes, such as its energy. A trace is
bad if an attribute stands out from those of its neighbours. What is real changes gradually or in
one step, as amplitude decay, mutes and the edges of bodies do. So a trace must stand out by more
than its neighbours differ among themselves, on both sides, and with no slope that leads up to it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from seisfill.threads import blockwise, in_parallel
from seisfill.traces import Traces, batches

# The columns of the attributes. All but ZEROS are logarithms of energies.
ENERGY = 0  # about the mean of each part of the record, so that a bias hides no faint channel
BIASED_ENERGY = 1  # about zero
JUMP = 2  # of the largest step from one sample to the next
ZEROS = 3  # the number of samples that are exactly zero
PARTS = slice(4, None)  # the energy in each part of the record
PART_COUNT = 8

NEIGHBOURS = 12
FEWEST_TRACES = 6  # with fewer, there is no majority to stand out from
OFFSET_WEIGHT = 3.0  # amplitudes change faster with offset than with midpoint
SHOT_WEIGHT = 100.0  # so that a search stays within one shot
TREND_TRACES = 15  # of like offset, whose median picks the suspects
MOST_BAD = 1 / 3  # of all traces; more than this are the nature of the data

# How far a bad trace stands out, as ratios of energy. With these, under 1 % of the traces of the
# field lines in the benchmarks are screened, and none of the modelled surveys'.
FAINT, LOUD, SPIKE, IN_A_PART, IN_THE_WHOLE = np.log([6.0, 12.0, 25.0, 12.0, 1.15])
# Among neighbours that are very alike, a lack as small as this is a fault too.
SLIGHTLY_FAINT, SCATTERS_IF_SLIGHT = np.log(1.4), 10.0
FEWEST_ZEROS, LEAST_SHARE_OF_ZEROS = 8, 0.04
# Each limit grows by so many times the median absolute deviation of the neighbours.
SCATTERS, SCATTERS_IN_A_DROPOUT = 2.5, 0.5
ON_A_SLOPE = 0.1, 0.8  # the shares of a trace's excess between which a neighbour leads up to it
GROSSLY_FAINT = np.log(100.0)  # a lack that nothing within a shot can excuse
LEEWAY_IN_A_SHOT = 0.5  # where amplitude decay adds to the scatter
QUIET_PART = 0.005  # of a trace's energy; parts quieter than this are all alike
MOST_NEAR_SOURCE = np.log(1e4)  # the excess that nearness to the source can explain
MOST_SHOT_STRENGTH = np.log(100.0)  # the excess or lack that a strong or weak shot can explain


def bad_traces(recorded: Traces) -> np.ndarray:
    """Return a mask of the traces that are faint, loud, spiking or partly zero among their
    neighbours. The samples are read once, a batch at a time."""
    bad = np.zeros(len(recorded), bool)
    if len(recorded) < FEWEST_TRACES or recorded.sample_count < 2:
        return bad
    positions, attributes = recorded.positions, _attributes(recorded)
    order = np.lexsort((positions.midpoints.imag, positions.midpoints.real, positions.offsets))
    _, shots, counts = np.unique(positions.sources, return_inverse=True, return_counts=True)
    _level_shots(attributes, shots, counts, order)
    most_zeros = max(FEWEST_ZEROS, LEAST_SHARE_OF_ZEROS * recorded.sample_count)

    def judged(rows: np.ndarray, places: list[np.ndarray], leeway: float) -> np.ndarray:
        """Say which of these rows stand out from their neighbours in these coordinates."""
        tree = KDTree(np.column_stack(places), 64, balanced_tree=False)

        def judge(some: np.ndarray) -> np.ndarray:
            near = _Neighbourhoods.of(tree, some, leeway)
            return _judge(attributes[near.rows].astype(float), near, most_zeros)

        return blockwise(judge, rows, 2000)

    if len(suspects := _suspects(attributes, order, most_zeros)):
        midpoints = positions.midpoints
        places = [midpoints.real, midpoints.imag, OFFSET_WEIGHT * positions.offsets]
        bad[suspects] = judged(suspects, places, 1.0)
    # Traces of other shots may differ for good reasons, such as their azimuth. So unless most of
    # its shot is bad, a trace must stand out within that shot too.
    in_sound_shot = (np.bincount(shots, bad) <= counts / 2)[shots]
    in_doubt = bad & in_sound_shot & (_excess(attributes[:, ENERGY], order) > -GROSSLY_FAINT)
    if len(counts) > 1 and len(suspects := np.flatnonzero(in_doubt)):
        sources, receivers = SHOT_WEIGHT * positions.sources, positions.receivers
        places = [sources.real, sources.imag, receivers.real, receivers.imag, positions.offsets]
        bad[suspects] = judged(suspects, places, LEEWAY_IN_A_SHOT)
    return bad & (bad.mean() <= MOST_BAD)


def _attributes(recorded: Traces) -> np.ndarray:
    """Measure every trace, in the order of its file. Returns (traces, attributes)."""
    length = recorded.sample_count
    part_count = int(np.clip(length // 8, 1, PART_COUNT))
    starts = np.arange(part_count) * length // part_count
    lengths = np.diff(starts, append=length)

    def measure(rows: np.ndarray) -> np.ndarray:
        samples = recorded.read(rows).astype(float)  # a spike's square overflows single precision
        squares = np.add.reduceat(samples**2, starts, axis=1)
        parts = (squares - np.add.reduceat(samples, starts, axis=1) ** 2 / lengths).clip(0)
        energy = parts.sum(axis=1, keepdims=True)
        jump = np.abs(np.diff(samples)).max(axis=1)
        energies = np.column_stack([energy, squares.sum(axis=1), jump**2, parts])
        return np.insert(np.log(energies + 1e-100), ZEROS, np.sum(samples == 0, axis=1), axis=1)

    attributes = np.empty((len(recorded), PARTS.start + part_count), np.float32)
    groups = batches(np.argsort(recorded.stored_as), length)
    for rows, measured in zip(groups, in_parallel(measure, groups), strict=True):
        attributes[rows] = measured
    return attributes


def _excess(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return each value less the median of those around it in `order`."""
    excess = values.copy()
    excess[order] -= median_filter(values[order], min(TREND_TRACES, len(order)), mode="mirror")
    return excess


def _level_shots(
    attributes: np.ndarray, shots: np.ndarray, counts: np.ndarray, order: np.ndarray
) -> None:
    """Divide each shot's strength out of the energies, since a weak shot has no bad channels."""
    excess = _excess(attributes[:, ENERGY], order)
    ranked, ends = excess[np.lexsort((excess, shots))], np.cumsum(counts)
    # Of the two middle traces, the more usual one decides, since half a shot may be bad.
    medians = np.clip(0, ranked[ends - counts // 2 - 1], ranked[ends - (counts + 1) // 2])
    strengths = np.where(counts >= FEWEST_TRACES, medians, 0)
    strengths = strengths.clip(-MOST_SHOT_STRENGTH, MOST_SHOT_STRENGTH)[shots]
    for column in range(attributes.shape[1]):
        if column != ZEROS:
            attributes[:, column] -= strengths


def _suspects(attributes: np.ndarray, order: np.ndarray, most_zeros: float) -> np.ndarray:
    """Return the rows that are halfway to standing out from the traces of like offset. Only
    these need a search for their neighbours."""
    suspect = _excess(attributes[:, ZEROS], order) > most_zeros / 2
    suspect |= _excess(attributes[:, JUMP], order) > SPIKE / 2
    suspect |= _excess(attributes[:, BIASED_ENERGY], order) > LOUD / 2
    excess = _excess(attributes[:, ENERGY], order)
    suspect |= (excess > LOUD / 2) | (excess < -0.8 * SLIGHTLY_FAINT)
    quiet = attributes[:, ENERGY] - excess + np.float32(np.log(QUIET_PART))
    for part in attributes[:, PARTS].T:
        suspect |= np.abs(_excess(np.logaddexp(part, quiet), order)) > IN_A_PART / 2
    return np.flatnonzero(suspect)


def _judge(values: np.ndarray, near: "_Neighbourhoods", most_zeros: float) -> np.ndarray:
    """Say which traces are bad, given the attributes of all the rows of their neighbourhoods."""
    energy, biased, jump, zeros = (values[..., n] for n in (ENERGY, BIASED_ENERGY, JUMP, ZEROS))
    faint = near.stand_out(-energy, FAINT)
    faint |= near.stand_out(-energy, SLIGHTLY_FAINT, scatters=SCATTERS_IF_SLIGHT)
    loud = np.zeros_like(faint)
    for level, limit in (energy, LOUD), (biased, LOUD), (jump, SPIKE):
        loud |= near.stand_out(level, limit, near.source_allowance(level))

    # A burst or a dropout changes the whole energy too. A steep event only moves between parts.
    louder = near.stand_out(energy, IN_THE_WHOLE, near.source_allowance(energy))
    fainter = near.stand_out(-energy, IN_THE_WHOLE)
    quiet = np.median(energy, axis=1, keepdims=True) + np.log(QUIET_PART)
    for part in np.moveaxis(values[..., PARTS], -1, 0):
        level = np.logaddexp(part, quiet)
        loud |= louder & near.stand_out(level, IN_A_PART, near.source_allowance(level))
        faint |= fainter & near.stand_out(-level, IN_A_PART, scatters=SCATTERS_IN_A_DROPOUT)

    # Where a mute cuts deepest, it may take an event that the neighbours still have.
    ranked = np.sort(zeros[:, 1:], axis=1)
    in_mute = zeros[:, 1:3].min(axis=1) >= FEWEST_ZEROS
    deepest = in_mute & (zeros[:, 0] >= ranked[:, -3]) & (zeros[:, 0] > np.median(ranked, axis=1))
    return loud | (faint & ~deepest) | near.stand_out(zeros, most_zeros, 2 * _rise(zeros))


def _median(values: np.ndarray) -> np.ndarray:
    """Return the median of each row. For short rows, sorting is far quicker than `numpy.median`."""
    ranked, count = np.sort(values, axis=1), values.shape[1]
    return (ranked[:, (count - 1) // 2] + ranked[:, count // 2]) / 2


def _rise(values: np.ndarray) -> np.ndarray:
    """Return how far each trace's two nearest neighbours exceed the rest: a sign of a true peak."""
    return (values[:, 1:3].min(axis=1) - _median(values[:, 1:])).clip(0)


@dataclass(frozen=True, eq=False)
class _Neighbourhoods:
    """Some traces with their neighbours.

    Attributes:
        rows: For each trace its own row, and then those of its neighbours, the nearest first.
        opposite: Whether two neighbours lie on opposite sides of it, (traces, neighbours, same).
        offsets: The offsets of `rows`, in any unit.
        leeway: The share of the usual allowances for scatter and for the source that is made.
    """

    rows: np.ndarray
    opposite: np.ndarray
    offsets: np.ndarray
    leeway: float

    @classmethod
    def of(cls, tree: KDTree, rows: np.ndarray, leeway: float) -> "_Neighbourhoods":
        """Find the neighbours of some of the tree's points, whose last coordinate is offset."""
        found = tree.query(tree.data[rows], min(NEIGHBOURS + 1, tree.n))[1]
        # A repeat of a trace may be found before the trace itself.
        found = np.where(found == rows[:, None], found[:, :1], found)
        found[:, 0] = rows
        apart = tree.data[found[:, 1:]] - tree.data[rows, None]
        directions = apart / (np.linalg.norm(apart, axis=-1, keepdims=True) + 1e-300)
        return cls(found, directions @ directions.mT < -0.7, tree.data[found, -1], leeway)

    def stand_out(
        self,
        values: np.ndarray,
        limit: float,
        allowance: np.ndarray | float = 0.0,
        scatters: float = SCATTERS,
    ) -> np.ndarray:
        """Say which traces exceed their neighbours, given a value for each of `rows`."""
        own, others = values[:, 0], values[:, 1:]
        usual = _median(others)
        scatter = _median(np.abs(others - usual[:, None]))
        exceeds = own - usual > limit + self.leeway * (scatters * scatter + allowance)
        lower = others[exceeds] < own[exceeds, None] - limit / 2
        # The end of a spread has only one side, and must stand above the trend that leads there.
        nearest, second = others[exceeds, :2].T
        alone = lower[:, :2].all(axis=1) & (own[exceeds] - nearest > 2 * (nearest - second))
        # A dim spot or a bright one has flanks, where a run of bad channels has none.
        excess = (own - usual)[exceeds]
        shares = (others - usual[:, None])[exceeds] / excess[:, None]
        has_risen = shares > ON_A_SLOPE[0]
        has_flanks = self._on_both_sides(exceeds, has_risen & (shares < ON_A_SLOPE[1]))
        is_a_flank = (shares[:, :2].max(axis=1) * ON_A_SLOPE[1] > 1) & (excess < FAINT)
        is_gradual = (has_flanks & has_risen[:, :2].any(axis=1)) | is_a_flank
        exceeds[exceeds] = (self._on_both_sides(exceeds, lower) | alone) & ~is_gradual
        return exceeds

    def _on_both_sides(self, traces: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
        """Say which of a mask of `traces` have some of a mask of `neighbours` on opposite sides."""
        pairs = neighbours[:, None] & neighbours[..., None]
        return (self.opposite[traces] & pairs).any(axis=(1, 2))

    def source_allowance(self, levels: np.ndarray) -> np.ndarray:
        """Return how much louder than its neighbours a trace may be for lying near the source.

        Its offset may say so. Where offsets are unknown, the levels rise towards it.
        """
        usual_offset = _median(self.offsets[:, 1:]) + 1e-100
        by_offset = -3 * np.log((self.offsets[:, 0] / usual_offset).clip(1e-3, 1))
        return np.maximum(by_offset, 3 * _rise(levels)).clip(max=MOST_NEAR_SOURCE)
