"""Digging gaps like the wanted ones among the recorded traces.

The wanted traces are sorted into groups by the kind and the width of their gaps. For each group,
holes of that kind are dug around some blind traces, by taking recorded traces out of the
conditioning data. Every mask here is in the layout's own order.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from seisfill.geometry.grids.grid import as_xy
from seisfill.holdout.edges import Edge, beyond_edges
from seisfill.holdout.gaps import Gap, Gaps
from seisfill.holdout.hiding import hides_shots, spared
from seisfill.holdout.layout import Layout, Stations, order_across
from seisfill.holdout.lines import Lines

# Gaps are narrow up to the first of these widths, as is a blind trace's own; then medium and wide.
_WIDTHS = (1.5, 4.0)
_TYPICAL = (
    0.75  # the quantile of a group's depths that its holes are dug to; the deep ones err most
)
_SHORT_OF = 0.9  # of that depth, so that a station at just that distance stays
_BUDGET = 0.2  # the share of the stations or traces that one group's holes may take
_LARGEST_HOLE = 0.6  # the same for a single hole, which is dug whatever the budget
_MOST_HOLES = 200
# Unless its gaps are wide, a group with less than this share of the wanted traces is judged by the
# blind traces as they are. Lone traces are easier than those, and somewhat deeper gaps of their own
# kind are well ranked by the model's variance. A missing receiver may be far harder.
_LEAST_SHARE, _LEAST_SHARE_IF_EASY = 0.01, 0.1
_LEAST_SHARE_BEYOND = 0.05  # the same for traces beyond an edge, of which any survey has a few
_BESIDE = 0.25  # of the distance between traces; nearer to a line, no line is hidden for it
_STRETCH = 8  # the length of line that is hidden either way, in distances of the targets from it
_COPIES, _TRIES, _MOST_COPIED = 4, 6, 2000
LINES, EDGES = "lines", "edges"
_NAMES = {
    Gap.LONE: "traces",
    Gap.SOURCE: "shots",
    Gap.RECEIVER: "receivers",
    Gap.SOURCE | Gap.RECEIVER: "shots and receivers",
    Gap.OFFSET: "near offsets",
}


@dataclass(frozen=True, eq=False)
class Dig:
    """Holes that stand for the gaps of one group of wanted traces.

    Attributes:
        name: What was taken out, such as "shots".
        wanted: A mask of the wanted traces that they stand for.
        removed: A mask of the recorded traces that were taken out.
        alike: Those of the removed traces that now lie as the wanted ones do. If there are none,
            nothing that was recorded can resemble these gaps.
        width: 0 for narrow holes, 1 for medium and 2 for wide ones.
    """

    name: str
    wanted: np.ndarray
    removed: np.ndarray
    alike: np.ndarray
    width: int = 0


class Digger:
    """Digs around the `blind` traces of a layout, for the gaps of some wanted traces."""

    def __init__(
        self, layout: Layout, lines: Lines, gaps: Gaps, blind: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.layout, self.lines, self.gaps, self.blind, self.rng = layout, lines, gaps, blind, rng
        self.own_kind = Gap.SOURCE if hides_shots(layout) else Gap.LONE

    def as_they_are(self, wanted: np.ndarray) -> Dig:
        """The gaps that the blind traces leave by themselves."""
        return Dig(_NAMES[self.own_kind], wanted, self.blind, self.blind)

    def digs(self, scorable: np.ndarray) -> Iterator[Dig]:
        """One for each group of wanted traces that the blind traces do not resemble as they are.

        `scorable` masks the recorded traces that may be predicted once they are taken out.
        """
        gaps, free = self.gaps, np.ones(len(self.gaps.kinds), bool)
        if (near := gaps.kinds == Gap.OFFSET).any():  # however few they are, they are the loudest
            yield self._near_offsets(near)
            free &= ~near
        if (beside := free & (gaps.aside > _BESIDE * self.layout.spacing)).any():
            dig = self._whole_lines(beside)
            if dig.alike.any():
                yield dig
                free &= ~beside
        # Regular bins reach past the stations all round, and are judged with the other bins.
        has_a_station = gaps.kinds != Gap.SOURCE | Gap.RECEIVER
        beyond, edge = beyond_edges(
            self.layout.positions, gaps.positions, self.layout.spacing, has_a_station
        )
        beyond &= free
        matters = beyond.sum() > _LEAST_SHARE_BEYOND * len(free)
        if edge and matters and (cut := self._edge(edge, beyond, scorable)):
            yield cut
            free &= ~beyond
        widths = np.searchsorted(_WIDTHS, gaps.widths)
        # Traces in regular bins lie at every distance from the stations, and are alike in that.
        widths[(gaps.kinds == Gap.SOURCE | Gap.RECEIVER) & (widths == 0)] = 1
        for width in (2, 1, 0):
            for kind in map(Gap, np.unique(gaps.kinds[free & (widths == width)]).tolist()):
                group = free & (widths == width) & (gaps.kinds == kind)
                is_own = kind == self.own_kind
                least = _LEAST_SHARE_IF_EASY if is_own or kind == Gap.LONE else _LEAST_SHARE
                is_rare = width < 2 and group.mean() < least
                if is_rare or (is_own and width == 0):
                    continue
                if kind != Gap.LONE:
                    dig = self._stations(kind, group)
                else:
                    dig = self._runs(group) if width else self._copied_holes(group)
                yield replace(dig, width=width)

    def _stations(self, kind: Gap, group: np.ndarray) -> Dig:
        """Take out whole shots, whole receivers or both, with their neighbours in a wide gap."""
        layout, removed = self.layout, np.zeros(len(self.layout), bool)
        alike = ~removed
        for side, stations, depths in (
            (Gap.SOURCE, layout.sources, self.gaps.source_depths),
            (Gap.RECEIVER, layout.receivers, self.gaps.receiver_depths),
        ):
            if side in kind:
                centres = self._candidates(side, stations)
                taken, centres = self._holes(stations.tree, centres, depths[group])
                removed |= taken[stations.of_trace]
                alike &= centres[stations.of_trace]
        return Dig(_NAMES[kind], group, removed, alike)

    def _candidates(self, side: Gap, stations: Stations) -> np.ndarray:
        """The stations to dig around. All have blind traces, if those are spread at all evenly."""
        if side == self.own_kind:
            return np.unique(stations.of_trace[self.blind])
        if 1 < len(stations) < 4:
            return np.array([len(stations) // 2])
        return np.flatnonzero(spared(len(stations), _MOST_HOLES, self.rng))

    def _runs(self, group: np.ndarray) -> Dig:
        """Take out all the traces around some blind ones: runs in a gather, patches in a cube."""
        depths = self.gaps.trace_depths[group]
        removed, centres = self._holes(self.layout.nearest.tree, np.flatnonzero(self.blind), depths)
        return Dig(_NAMES[Gap.LONE], group, removed, centres)

    def _holes(
        self, tree: KDTree, candidates: np.ndarray, depths: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Masks of the points in round holes about some candidates, and of those centres."""
        taken, centres = np.zeros((2, tree.n), bool)
        radius = _SHORT_OF * np.quantile(depths, _TYPICAL)
        largest = max(int(_LARGEST_HOLE * tree.n), 1)
        # The fullest holes come first, since they are clear of the survey's edges.
        candidates = self.rng.permutation(candidates)[:_MOST_HOLES]
        sizes = tree.query_ball_point(tree.data[candidates], radius, return_length=True)
        is_clipped = sizes < 0.75 * np.max(sizes, initial=0)
        for row in np.argsort(is_clipped, kind="stable"):
            centre, size = candidates[row], min(sizes[row], largest)
            if centres.any() and np.count_nonzero(taken) + size > max(_BUDGET * tree.n, 2):
                break
            hole = np.append(tree.query(tree.data[centre], size)[1], centre)
            if not taken[hole].any():  # two holes must not merge into a wider one
                taken[hole] = centres[centre] = True
        return taken, centres

    def _copied_holes(self, group: np.ndarray) -> Dig:
        """Move patches of the real holes onto blind traces, so that a dead cable is tested by a
        cable, and a block by a block. Holes too many to copy are a scatter."""
        removed, anchors = np.zeros(len(self.layout), bool), np.flatnonzero(self.blind)
        holes = self.gaps.positions[group].coordinates()
        if len(holes) >= len(self.layout) / 3:
            removed[self.rng.choice(anchors, len(anchors) // 3 + 1, replace=False)] = True
            return Dig(_NAMES[Gap.LONE], group, removed, removed)
        known = _by_source_and_offset(self.layout.points)
        holes = _by_source_and_offset(holes[order_across(holes)])
        budget = max(min(len(known) // 10, _MOST_COPIED), 1)
        size = min(len(holes), budget // _COPIES + 1)
        known_tree, hole_tree = KDTree(known, balanced_tree=False), KDTree(holes)
        for _ in range(min(max(budget // size, 1), 10 * _COPIES)):
            centre = self.rng.choice(holes)
            patch = holes[hole_tree.query(centre, np.arange(size) + 1)[1]] - centre
            tries = known[self.rng.choice(anchors, (_TRIES, 1))]
            misfits, rows = known_tree.query(patch + tries)
            removed[rows[misfits.sum(axis=1).argmin()]] = True
        return Dig(_NAMES[Gap.LONE], group, removed, removed)

    def _near_offsets(self, group: np.ndarray) -> Dig:
        """Take the nearest offsets out of every shot, as far as the wanted ones reach inwards."""
        offsets = self.layout.positions.offsets
        reach = offsets.min() - self.gaps.positions.offsets[group].min()
        limit = min(offsets.min() + reach, np.quantile(offsets, _BUDGET))
        limit = max(limit, offsets[self.blind].min()) + 0.05 * self.layout.spacing
        removed = offsets <= limit
        if removed.mean() > _LARGEST_HOLE:
            removed[:] = False
        return Dig(_NAMES[Gap.OFFSET], group, removed, removed)

    def _edge(self, edge: Edge, group: np.ndarray, scorable: np.ndarray) -> Dig | None:
        """Cut an edge back, until the outermost scorable trace is as far out as the wanted ones.

        Returns None if no such trace lies near the edge, so that holes must stand in for it.
        """
        depth = _SHORT_OF * edge.wanted[group].max()
        if np.mean(edge.recorded > -depth) > _LARGEST_HOLE:
            return Dig(EDGES, group, *np.zeros((2, len(self.layout)), bool))
        removed = edge.recorded > edge.recorded[scorable].max() - depth
        return Dig(EDGES, group, removed, removed) if removed.mean() <= _LARGEST_HOLE else None

    def _whole_lines(self, group: np.ndarray) -> Dig:
        """Take out a long stretch of a line, so that it must be predicted from the next lines."""
        midpoints = self.layout.positions.midpoints
        aside = np.quantile(self.gaps.aside[group], _TYPICAL)
        anchors = midpoints[self.blind]
        # An outer line would be extrapolated, which the traces between two lines are not.
        anchor = anchors[np.abs(anchors - midpoints.mean()).argmin()]
        places = (midpoints - anchor) / self.lines.heading(anchor)
        on_line = np.abs(places.imag) < _SHORT_OF * aside
        removed = on_line & (np.abs(places.real) < _STRETCH * aside)
        alike = np.zeros_like(removed)
        if removed.mean() <= _LARGEST_HOLE:
            nearest = KDTree(as_xy(places[~removed])).query(as_xy(places[removed]))[1]
            alike[removed] = ~on_line[~removed][nearest]
        return Dig(LINES, group, removed, alike & self.blind)


def _by_source_and_offset(points: np.ndarray) -> np.ndarray:
    """Coordinates in which a dead channel stays in one place from shot to shot."""
    return np.column_stack([points[:, :2], points[:, 2:4] - points[:, :2], points[:, 4]])
