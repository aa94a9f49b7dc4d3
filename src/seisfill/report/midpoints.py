"""A line of midpoint bins through a typical gap: its brute stacks and its corrected gathers."""

from dataclasses import dataclass

import numpy as np

from seisfill.report.pools import Pool
from seisfill.report.views import Views
from seisfill.traces import InMemory, Traces, batches
from seisfill.validation.moveout import Moveout, stacker

_MOST_BINS, _FEWEST_BINS, _MOST_SAMPLES = 400, 16, 20_000_000
_GATHERS, _FULLEST = 3, 150  # to show; and the traces of one
_SCANNED_TRACES = 2000


@dataclass(frozen=True, eq=False)
class Gather:
    """The NMO-corrected traces of one bin, by offset."""

    offsets: np.ndarray
    samples: np.ndarray


class MidpointLine:
    """On a 2D line, straight or crooked, it takes in all the midpoints beside it. In a 3D survey it
    is a narrow strip through the anchor of the views.

    Attributes:
        members: For before and after, the rows of the traces on the line and the bin of each.
        count: The number of bins, which are `size` apart.
    """

    def __init__(self, views: Views, moveout: Moveout | None) -> None:
        self.views, self.size = views, views.bin_size
        start = views.distance(views.anchor.midpoints)
        half_width = np.inf if views.is_line else self.size * (0.5 if views.binned else 1)
        members = []
        for pool in views.pools:
            places = views.distance(pool.positions.midpoints) - start
            rows = np.flatnonzero(np.abs(places.imag - 0.01 * self.size) < half_width)
            members.append((rows, np.round(places[rows].real / self.size + 0.01).astype(int)))

        # Of a long or a very full line, only the bins about the anchor are read.
        bins = np.sort(np.abs(members[1][1]))
        affordable = bins[min(_MOST_SAMPLES // len(views.times), len(bins) - 1)]
        reach = np.clip(affordable, _FEWEST_BINS // 2, _MOST_BINS // 2)
        shown = members[1][1][np.abs(members[1][1]) <= reach]
        first, self.count = shown.min(), int(np.ptp(shown)) + 1
        self.members = []
        for rows, bins in members:
            inside = (bins >= first) & (bins < first + self.count)
            self.members.append((rows[inside], bins[inside] - first))
        self.moveout = moveout or self._scanned()

    def _scanned(self) -> Moveout:
        (rows, bins), pool, times = self.members[0], self.views.pools[0], self.views.times
        some = np.argsort(np.abs(bins - self.count / 2), stable=True)[:_SCANNED_TRACES]
        samples, dt = InMemory(pool.read(rows[some])), self.views.dt
        traces = Traces(pool.positions[rows[some]], samples, np.arange(len(some)), dt, times[0])
        return Moveout.scanned(traces, bins[some] // 2)

    def stacks(self) -> np.ndarray:
        """(2, bins, time), before and after. Each sample is the mean of its live traces."""
        sums, folds = np.zeros((2, 2, self.count, len(self.views.times)))
        for total, fold, pool, (rows, bins) in zip(
            sums, folds, self.views.pools, self.members, strict=True
        ):
            for some in batches(np.arange(len(rows)), len(self.views.times)):
                flat, live = self._corrected(pool, rows[some])
                add = stacker(bins[some], np.arange(self.count))
                total += add @ flat
                fold += add @ live
        return sums / np.maximum(folds, 1)

    def numbers(self) -> dict[str, np.ndarray]:
        """The inline, crossline and CDP numbers of each bin after the run; zero for none."""
        (rows, bins), numbers = self.members[1], {}
        for name in ("inline", "crossline", "CDP"):
            if name in self.views.pools[1].numbers:
                numbers[name] = np.zeros(self.count, int)
                numbers[name][bins] = self.views.pools[1].numbers[name][rows]
        return numbers

    def gathers(self) -> list[tuple[int, Gather, Gather]]:
        """A few bins of good fold, evenly spread: the number of each, before and after."""
        folds = [np.bincount(bins, minlength=self.count) for _, bins in self.members]
        full = np.flatnonzero((folds[1] >= 0.6 * folds[1].max()) & (folds[0] > 0))
        parts = np.array_split(full, min(len(full), _GATHERS)) if len(full) else []
        chosen = [int(some[len(some) // 2]) for some in parts]
        return [(number, self._gather(0, number), self._gather(1, number)) for number in chosen]

    def _gather(self, which: int, number: int) -> Gather:
        (rows, bins), pool = self.members[which], self.views.pools[which]
        rows = rows[bins == number]
        rows = rows[np.argsort(pool.positions[rows].offsets)][:: len(rows) // _FULLEST + 1]
        return Gather(pool.positions[rows].offsets, self._corrected(pool, rows)[0])

    def _corrected(self, pool: Pool, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.moveout.correct(pool.read(rows), pool.positions[rows].offsets)
