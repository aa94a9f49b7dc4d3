"""Covers a gather with overlapping patches of a few traces, and predicts from them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from seisfill.estimators.base import Prediction
from seisfill.estimators.slopes.chart import Chart
from seisfill.estimators.slopes.moveout import Moveout, resampled
from seisfill.estimators.slopes.spectrum import SlopeGrid, Windows, distinct_lags
from seisfill.estimators.slopes.windows import Targets, krige
from seisfill.geometry.grids.grid import as_xy
from seisfill.traces import Positions, Traces

# The distance between patches: for each of their traces in line, or for the root of their number.
STRIDE_IN_LINE, STRIDE_ON_AREA = 0.48, 0.65
LEAST_SHARE = 0.05  # that a patch has in a target
# Odd shifts, of the lattice and of a centred patch, so that no two traces are equally far.
_LATTICE_SHIFT, _CENTRE_SHIFT = 0.3183 + 0.0127j, 0.0173 + 0.0071j
_PROBES = 2.0 ** np.arange(7)  # trace spacings, at which the far side of a gap is sought
_MOST_PASSES_TOGETHER = 3
_MOST_ENTRIES = 600_000  # of the matrices of the patches that are solved together


class _Patch(NamedTuple):
    """A patch's centre, its recorded traces, and the targets that it has a share in."""

    centre: complex
    rows: np.ndarray
    served: np.ndarray
    shares: np.ndarray


@dataclass(frozen=True, eq=False)
class Patches:
    """One kind of patch. The patches are centred on a fixed lattice, so that a prediction does
    not depend on the other targets. A target that must do without some recorded traces, such as
    itself, has a patch of its own.

    Attributes:
        size: The number of recorded traces in a patch.
        moveout: What is taken out of a patch first, if anything.
    """

    chart: Chart
    size: int
    windows: Windows
    moveout: Moveout | None = None

    @property
    def name(self) -> str:
        by_offset = " by offset" if self.chart.axes is None else ""
        return f"slopes over {self.size} traces{by_offset}{' after NMO' if self.moveout else ''}"

    def predict(
        self, recorded: Traces, targets: Positions, withheld: Sequence[Sequence[int]]
    ) -> Prediction:
        """Predict each target without the rows that are `withheld` from it."""
        points, places = self.chart(recorded.positions), self.chart(targets)
        traces = np.zeros((len(targets), recorded.sample_count), np.float32)
        explained = np.zeros(len(targets))
        patches, _ = self._cover(points, places, withheld)
        for grid, batch in self._batches(patches, points, recorded.sample_count):
            centres = np.array([patch.centre for patch in batch])
            rows = np.column_stack([patch.rows for patch in batch])
            served = np.concatenate([patch.served for patch in batch])
            shares = np.concatenate([patch.shares for patch in batch])
            owners = np.repeat(np.arange(len(batch)), [len(patch.served) for patch in batch])
            around, wanted = (
                points[rows] - centres,
                Targets(owners, places[served] - centres[owners]),
            )
            if self.moveout:
                nmo = _Correction.of(self, recorded[rows[:, 0]], around[:, 0])
                made, variance = krige(nmo.applied()[:, None], around, wanted, self.windows, grid)
                made = nmo.undone(made, targets[served])
            else:
                samples = recorded.read(rows.ravel()).reshape(*rows.shape, -1)
                made, variance = krige(samples, around, wanted, self.windows, grid)
            np.add.at(traces, served, made * shares[:, None].astype("f4"))
            np.add.at(explained, served, (1 - variance) * shares)
        return Prediction(traces, 1 - explained)

    def needed(
        self, recorded: Positions, targets: Positions, withheld: Sequence[Sequence[int]]
    ) -> np.ndarray:
        """Return the rows that decide the predictions at these targets, some more than once."""
        patches, probed = self._cover(self.chart(recorded), self.chart(targets), withheld)
        return np.concatenate([probed, *(patch.rows for patch in patches)])

    def _cover(
        self, points: np.ndarray, places: np.ndarray, withheld: Sequence[Sequence[int]]
    ) -> tuple[list[_Patch], np.ndarray]:
        """Return the patches that serve these places, and the rows probed to choose theirs."""
        has_own = np.array([len(rows) > 0 for rows in withheld], bool)
        centres, served, shares = self._lattice(places, np.flatnonzero(~has_own))
        left_out: list[Sequence[int]] = [()] * len(centres)
        for target in np.flatnonzero(has_own).tolist():
            centres.append(places[target] + _CENTRE_SHIFT)
            served.append(np.array([target]))
            shares.append(np.ones(1))
            left_out.append(withheld[target])
        tree = KDTree(as_xy(points), balanced_tree=False)
        patches, probed = [], [np.zeros(0, int)]
        for centre, without, *service in zip(centres, left_out, served, shares, strict=True):
            rows = _nearest(tree, centre, self.size, without)
            if len(rows):
                rows, probes = _across_gap(tree, points, centre, rows, without)
                rows = rows[np.argsort(points[rows].round(4), stable=True)]
                patches.append(_Patch(centre, rows, *service))
                probed.append(probes)
        return patches, np.concatenate(probed)

    def _lattice(
        self, places: np.ndarray, targets: np.ndarray
    ) -> tuple[list[complex], list[np.ndarray], list[np.ndarray]]:
        """Return the nodes around the `targets`, with the targets and shares of each node."""
        in_line = self.chart.in_line
        stride = STRIDE_IN_LINE * self.size if in_line else STRIDE_ON_AREA * self.size**0.5
        at = places[targets, None] / stride - _LATTICE_SHIFT
        nodes = np.floor(at.real) + 1j * np.floor(at.imag) + [0, 1, 1j, 1 + 1j]
        shares = np.cos(np.pi / 2 * (at - nodes).real) * np.cos(np.pi / 2 * (at - nodes).imag)
        shares = (shares**2 - LEAST_SHARE).clip(0)
        shares /= shares.sum(axis=1, keepdims=True)
        owners, nodes, shares = (
            targets[np.nonzero(shares)[0]],
            nodes[shares > 0],
            shares[shares > 0],
        )
        order = np.argsort(nodes, stable=True)
        distinct, starts = np.unique(nodes[order], return_index=True)
        served, parts = (np.split(values[order], starts)[1:] for values in (owners, shares))
        return list((distinct + _LATTICE_SHIFT) * stride), served, parts

    def _batches(
        self, patches: list[_Patch], points: np.ndarray, sample_count: int
    ) -> Iterator[tuple[SlopeGrid, list[_Patch]]]:
        """Group the patches that have the same slopes and, as on a grid, much the same lags."""
        windows, groups = self.windows, defaultdict(list)
        for patch in patches:
            grid = SlopeGrid.for_points(points[patch.rows], windows)
            groups[grid, len(patch.rows)].append(patch)
        cells = len(windows.cycles(sample_count)) * (2 + sample_count // windows.hop(sample_count))
        for (grid, count), group in groups.items():
            entries = cells * max(count**2, 2 * len(grid.slopes()))
            size = max(_MOST_ENTRIES // entries, 1)
            # NMO gives each patch its own time axis. Further passes would magnify the rounding
            # errors of a batch, until an answer depended on which patches were solved with it.
            if self.moveout or windows.passes > _MOST_PASSES_TOGETHER:
                size = 1
            for start in range(0, len(group), size):
                batch = group[start : start + size]
                around = points[np.array([patch.rows for patch in batch])]
                if len(distinct_lags(around[:, None] - around[:, :, None])[0]) <= 2 * count**2:
                    yield grid, batch
                else:
                    yield from ((grid, [patch]) for patch in batch)


def _nearest(tree: KDTree, place: complex, count: int, without: Sequence[int]) -> np.ndarray:
    """Return the rows nearest a place, the nearest first, leaving some out."""
    found = np.atleast_1d(
        tree.query((place.real, place.imag), min(count + len(without), tree.n))[1]
    )
    return found[~np.isin(found, without)][:count] if len(without) else found


def _across_gap(
    tree: KDTree, points: np.ndarray, centre: complex, rows: np.ndarray, without: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """If a patch's traces all lie on one side of a gap, swap a third for some from the other.

    Returns its rows, and those that were looked at on the way.
    """
    away = np.exp(1j * np.angle(centre - points[rows].mean()))

    def beyond(some: np.ndarray) -> np.ndarray:
        apart = points[some] - centre
        return (apart * away.conjugate()).real > 0.5 * np.abs(apart)

    if len(rows) < 3 or beyond(rows).any():
        return rows, rows[:0]
    probed = tree.query(as_xy(centre + away * _PROBES))[1]
    found = probed[beyond(probed) & ~np.isin(probed, without)]
    if not len(found):
        return rows, probed
    far = _nearest(tree, points[found[0]] + _CENTRE_SHIFT, len(rows) // 3, [*without, *rows])
    return np.r_[rows[: len(rows) - len(far)], far], np.r_[probed, rows]


@dataclass(frozen=True, eq=False)
class _Correction:
    """The NMO that moves the traces of one patch to the offset of its middle one.

    Attributes:
        times: The time axis there, which reaches far enough to hold all the traces.
    """

    moveout: Moveout
    chart: Chart
    traces: Traces
    reference: float
    times: np.ndarray

    @classmethod
    def of(cls, patches: Patches, traces: Traces, around: np.ndarray) -> "_Correction":
        assert patches.moveout
        distances = patches.moveout.distances(traces.positions, patches.chart)
        reference, ends = distances[np.abs(around).argmin()], traces.times[[0, -1]]
        shifts = (patches.moveout.arrivals(ends, reference, distances) - ends) / traces.dt
        length = traces.sample_count
        before, after = np.clip([shifts[:, 0].max(), -shifts[:, 1].min()], 0, length).astype(int)
        times = traces.delay + traces.dt * np.arange(-before - 2, length + after + 2)
        return cls(patches.moveout, patches.chart, traces, reference, times)

    def applied(self) -> np.ndarray:
        """Return the corrected traces."""
        arrivals = self._arrivals(self.traces.positions)
        return resampled(self.traces.read(), (arrivals - self.traces.delay) / self.traces.dt)

    def undone(self, corrected: np.ndarray, targets: Positions) -> np.ndarray:
        """Move new traces from the middle offset to their own."""
        times, samples = self.traces.times, np.arange(len(self.times))
        places = [np.interp(times, row, samples, -99, -99) for row in self._arrivals(targets)]
        return resampled(corrected, np.array(places))

    def _arrivals(self, positions: Positions) -> np.ndarray:
        distances = self.moveout.distances(positions, self.chart)
        return self.moveout.arrivals(self.times, self.reference, distances)
