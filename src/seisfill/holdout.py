"""Choosing blind traces whose gaps are like the wanted ones, from positions and a seed alone."""

from dataclasses import dataclass
from enum import IntFlag

import numpy as np
from scipy.spatial import KDTree

from seisfill.geometry.grids.grid import distinct_points
from seisfill.geometry.nearest import spacing
from seisfill.threads import in_parallel
from seisfill.traces import Positions

MOST_SCORED = 2000
_ONE_IN = 10  # to hold out more would widen the gaps, and starve the fit
_LEAST_STATIONS, _MOST_STATIONS = 4, 200
_LEAST_FOLD = 3  # traces that share a position, on average, for it to be a station
_COPIES, _TRIES = 4, 6
_SAMPLE = 5000


class Gap(IntFlag):
    """What a trace lacks. A lone one lacks only itself."""

    LONE = 0
    SOURCE = 1
    RECEIVER = 2
    OFFSET = 4


@dataclass(frozen=True, eq=False)
class HoldOut:
    """
    Attributes:
        mask: The recorded traces that no fit may see.
        kind: What they are, such as "shots"; None if too little was recorded to spare any.
        scored: Those of them to predict, with the `gaps` that they sit in, and for each how many
            of the held-out traces it `stands_for`.
    """

    mask: np.ndarray
    kind: str | None
    scored: np.ndarray
    gaps: np.ndarray
    stands_for: np.ndarray
    wanted: Positions
    wanted_gaps: np.ndarray

    @classmethod
    def nothing(cls, recorded: Positions) -> "HoldOut":
        none = np.zeros(0, int)
        return cls(np.zeros(len(recorded), bool), None, none, none, none, recorded[none], none)


def hold_out(recorded: Positions, wanted: Positions, seed: int = 0) -> HoldOut:
    """With nothing wanted, whole shots are held out, or failing those single traces."""
    rng = np.random.default_rng(seed)
    known, new = _in_own_frame(recorded, wanted)
    order = _order(known)
    known = known[order]
    offsets, new_offsets = _offsets(known), _offsets(new)
    ends = in_parallel(lambda end: _Stations(known[:, end], new[:, end]), np.s_[:2, 2:])
    sides = dict(zip((Gap.SOURCE, Gap.RECEIVER), ends, strict=True))
    wanted_gaps = np.zeros(len(new), np.uint8)
    for gap, side in sides.items():
        wanted_gaps[side.lacking] |= np.uint8(gap)
    reach = offsets.min() - new_offsets.min(initial=np.inf)
    if reach > 0 and reach > 1.5 * spacing(KDTree(known)):
        wanted_gaps[new_offsets < offsets.min()] = Gap.OFFSET

    def matters(rows: np.ndarray) -> bool:
        return bool(np.count_nonzero(rows) > len(new) / _ONE_IN)

    held: dict[str, np.ndarray] = {}
    gaps = np.zeros(len(known), np.uint8)
    for name, (gap, side) in zip(("shots", "receivers"), sides.items(), strict=True):
        by_default = not len(new) and not held and side.shared
        if matters(wanted_gaps & gap) or by_default:
            depths = side.depths[wanted_gaps & gap > 0]
            if (traces := _dig(side.points, depths, _MOST_STATIONS, rng)[side.of_trace]).any():
                held[name] = traces
                gaps[traces] |= np.uint8(gap)
    if matters(lone := wanted_gaps == Gap.LONE) or not (len(new) or held):
        holes = new[lone][_order(new[lone])]
        if all(side.count > 1 for side in sides.values()) and sides[Gap.SOURCE].shared:
            held["traces"] = _copy(known, holes, rng)
        if not held.get("traces", np.zeros(0)).any():
            depths = KDTree(known).query(holes[:: len(holes) // _SAMPLE + 1])[0]
            held["traces"] = _dig(known, depths, MOST_SCORED // 2, rng)
    if Gap.OFFSET in wanted_gaps:  # however few they are, they are the loudest
        limit = min(offsets.min() + reach, np.quantile(offsets, 1 / _ONE_IN))
        held["near offsets"] = (offsets <= limit + 1e-5) & (offsets.max() > limit + 1e-5)
        gaps[held["near offsets"]] = Gap.OFFSET

    names = [name for name, traces in held.items() if traces.any()]
    rows = np.flatnonzero(np.any([np.zeros(len(known), bool), *held.values()], axis=0))
    if len(rows) > len(known) / 2:
        names, rows = [], rows[:0]
    mask = np.zeros(len(known), bool)
    mask[order[rows]] = True
    have, want = (np.bincount(kinds, minlength=8) for kinds in (gaps[rows], wanted_gaps))
    need = (want / max(want.sum(), 1) + 0.1)[gaps[rows]] / have[gaps[rows]]
    some, stands_for = sample_to_score(offsets[rows], MOST_SCORED, rng, need)
    rows = rows[some]
    kind = " and ".join(names) or None
    return HoldOut(mask, kind, order[rows], gaps[rows], stands_for, wanted, wanted_gaps)


class _Stations:
    """The sources, or the receivers. Those of a streamer or a stack are not `shared` by traces."""

    def __init__(self, known: np.ndarray, new: np.ndarray) -> None:
        _, first, self.of_trace = np.unique(_along(known), return_index=True, return_inverse=True)
        self.points, self.count = known[first], len(first)
        self.shared = len(known) >= _LEAST_FOLD * self.count
        self.depths, self.lacking = np.zeros(len(new)), np.zeros(len(new), bool)
        if self.shared:
            tree, (stations, of_new) = KDTree(self.points), distinct_points(new)
            self.depths = tree.query(stations)[0][of_new]
            self.lacking = self.depths > 0.05 * (spacing(tree) or 0.05)


def _in_own_frame(recorded: Positions, wanted: Positions) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates that are the same however the map is turned, shifted or scaled. They are
    rounded, so that ties on an exact grid are broken alike."""
    centre = recorded.midpoints.mean()
    sources, receivers = recorded.sources - centre, recorded.receivers - centre
    size = np.sqrt(np.mean(abs(sources) ** 2 + abs(receivers) ** 2 + recorded.depths**2.0)) or 1
    sources, receivers = sources / size, receivers / size
    skew = np.mean(sources * (1 + abs(sources) ** 2) + 0.7 * receivers * abs(receivers) ** 2)
    if abs(skew) < 1e-6 and len(wanted):
        skew = (wanted.midpoints.mean() - centre) / size
    axis = np.sqrt(np.mean(sources**2 + 0.7 * receivers**2))
    axis = skew if abs(axis) < 1e-3 else axis * np.copysign(1, (skew * np.conj(axis)).real)
    turn = np.exp(-1j * np.angle(axis)) / size

    def place(traces: Positions) -> np.ndarray:
        source, receiver = (traces.sources - centre) * turn, (traces.receivers - centre) * turn
        return Positions(source, receiver, traces.depths / size).coordinates().round(6)

    return place(recorded), place(wanted)


def _along(points: np.ndarray) -> np.ndarray:
    """Distance in a direction that no row of a grid follows."""
    return (points * np.exp(-1.3 * np.arange(points.shape[1]))).sum(axis=1)


def _order(points: np.ndarray) -> np.ndarray:
    return np.argsort(_along(points), kind="stable")


def _offsets(points: np.ndarray) -> np.ndarray:
    return np.hypot(np.hypot(*(points[:, 2:4] - points[:, :2]).T), points[:, 4])


def _dig(points: np.ndarray, depths: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    """A mask of evenly spread holes among ordered points, as deep as the real ones: lone points
    where the gaps are narrow, and clusters where they are wide. The two ends stay in."""
    held, count = np.zeros(len(points), bool), len(points)
    if count < _LEAST_STATIONS:
        return held
    budget = min(max(round(count / _ONE_IN), min(round(count / 6), _LEAST_STATIONS), 1), most)
    depths = np.quantile(depths, rng.random(budget)) if len(depths) else np.zeros(budget)
    tree = KDTree(points)
    trials = tree.query_ball_point(points[rng.integers(count, size=budget)], 0.8 * depths)
    sizes: list[int] = []
    for trial in trials:  # no one hole may take all the budget
        if sum(sizes) + (size := min(len(trial), (budget + 1) // 2)) <= budget:
            sizes.append(size)
    runs = np.array_split(np.arange(1, count - 1), len(sizes))
    for run, size in zip(runs, rng.permutation(sizes), strict=True):
        # Away from the run's start, so that two holes do not merge into a wider one.
        centres = rng.choice(run[len(run) // 3 :], _TRIES)
        distances, members = tree.query(points[centres], k=np.arange(size) + 1)
        held[members[distances.sum(axis=1).argmin()]] = True  # the tightest is clear of edges
    held[[0, -1]] = False
    return held


def _copy(known: np.ndarray, holes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A mask of patches of the real holes, moved onto recorded traces, so that a dead cable is
    tested by a cable and a block by a block. Holes too many to copy are a scatter."""
    held = np.zeros(len(known), bool)
    if not 0 < len(holes) < len(known) / 3:
        return held
    known, holes = (np.c_[at[:, :2], at[:, 2:4] - at[:, :2], at[:, 4]] for at in (known, holes))
    budget = min(len(known) // _ONE_IN, MOST_SCORED)
    size = min(len(holes), budget // _COPIES + 1)
    traces, gaps = KDTree(known), KDTree(holes)
    for _ in range(min(budget // size, 10 * _COPIES)):
        centre = rng.choice(holes)
        patch = holes[gaps.query(centre, k=np.arange(size) + 1)[1]] - centre
        distances, rows = traces.query(patch + rng.choice(known, (_TRIES, 1)))
        held[rows[distances.sum(axis=1).argmin()]] = True
    return held


def sample_to_score(
    offsets: np.ndarray, most: int, rng: np.random.Generator, need: np.ndarray | float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Some rows, and how many each stands for. Near offsets rule the total, so they are the
    likelier, as are the traces of which there is most `need`."""
    if (count := len(offsets)) <= most:
        return np.arange(count), np.ones(count)
    rows = np.argsort(offsets.round(4), kind="stable")
    chance = np.broadcast_to(need, count)[rows] / (np.arange(count) / count + 0.1)
    for _ in range(5):
        chance = np.minimum(chance * most / chance.sum(), 1)
    taken = np.diff(np.floor(np.cumsum(chance) + rng.random()), prepend=0) > 0
    order = np.argsort(rows[taken])
    return rows[taken][order], 1 / chance[taken][order]
