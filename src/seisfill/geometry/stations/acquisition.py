"""What the files say of where their traces were shot and recorded, and which of it to trust."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from seisfill.errors import warn
from seisfill.geometry.grids.grid import along, long_axis, neighbours
from seisfill.geometry.options import ENDS, Target


@dataclass(frozen=True, eq=False)
class Acquisition:
    """The positions and header numbers of the input, with one entry for each of its traces.

    Positions are x + iy in a unit of length, and zero where the files give none.
    """

    sources: np.ndarray
    receivers: np.ndarray
    records: np.ndarray
    channels: np.ndarray
    live: np.ndarray
    seismic: np.ndarray  # live or dead, but not auxiliary or a test
    locate: Callable[[int], str]  # names a trace in a message
    # Header fields that are not zero throughout, with their scalars applied: "trace-code" (only
    # if there are several components), "offset", "cdp", "inline", "crossline", "source-point",
    # "midpoint" (x + iy), "receiver-elevation", "source-elevation" and "source-depth".
    numbers: Mapping[str, np.ndarray] = field(default_factory=dict)
    resolution: float = 0.0  # the step to which the coordinates were rounded
    stacked: bool = False  # whether the file says that it is post-stack
    # The traces that have too many bad samples to be live, but good ones that must be kept.
    damaged: np.ndarray | bool = False

    @classmethod
    def of(
        cls, sources: np.ndarray, receivers: np.ndarray, records: np.ndarray, channels: np.ndarray
    ) -> "Acquisition":
        """Make an acquisition whose traces are all live."""
        every = np.ones(len(sources), bool)
        return cls(sources, receivers, records, channels, every, every, str)

    def varies_in(self, name: str) -> bool:
        """Say whether one of the `numbers` is given, and differs between the live traces."""
        return name in self.numbers and bool(np.diff(self.numbers[name][self.live]).any())

    def shot_points(self) -> np.ndarray:
        """Return each trace's source, with one position for each shot.

        Rounding or a drifting gun can give a shot's traces slightly different sources. Those of one
        record are then replaced by their mean.
        """
        points, sources = self.sources.copy(), self.sources[self.seismic]
        numbers, record = np.unique(self.records[self.seismic], return_inverse=True)
        if 2 < len(numbers) < len(np.unique(sources)):
            sums = np.bincount(record, sources.real) + 1j * np.bincount(record, sources.imag)
            centres = sums / np.bincount(record)
            if np.abs(sources - centres[record]).max() < 0.01 * np.abs(centres - centres[0]).max():
                points[self.seismic] = centres[record]
        return points

    def gathers(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct shot points, and the receivers of the shot with the most traces."""
        points = self.shot_points()[self.seismic]
        shots, folds = np.unique(points, return_counts=True)
        return shots, np.unique(self.receivers[self.seismic][points == shots[folds.argmax()]])


def screen(found: Acquisition, targets: list[Target]) -> Acquisition:
    """Set aside the traces whose coordinates are blank or wild, so that they shape no layout.

    They are no longer live or seismic in the result. A live one draws a warning. `targets` is what
    the user has fixed of the source grid and of the receiver grid.
    """
    ends = found.sources, found.receivers
    # Dead traces show where the spread lay, unless their headers were left blank.
    blank = _left_blank(found.sources, found.live) | _left_blank(found.receivers, found.live)
    if (found.sources != found.receivers)[found.live].any():
        blank |= ~np.any(ends, axis=0)
    usable = found.live | (found.seismic & ~blank)
    for name, places, target in zip(ENDS, ends, targets, strict=True):
        if target.origin is not None:  # the user's grid decides
            continue
        strays = wild(places, usable)
        usable &= ~strays
        if traces := np.flatnonzero(strays & found.live).tolist():
            at = places[traces[0]]
            others = f", nor have {len(traces) - 1} more" if traces[1:] else ""
            warn(
                f"The {name} of {found.locate(traces[0])} is at ({at.real:.10g}, {at.imag:.10g}), "
                f"far from all the others. The trace is kept, but has no say in the layout{others}"
                f". If it belongs there, give --{name}-grid."
            )
    return replace(found, live=found.live & usable, seismic=usable)


def _left_blank(places: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Mark the dead traces at (0, 0), unless that is within four intervals of a live station."""
    zero = (places == 0) & ~live
    if not zero.any() or len(stations := np.unique(places[live])) < 2:
        return zero & places[live].any()
    nearest = stations[np.argsort(np.abs(stations))[:20]]
    return zero & (abs(nearest[0]) > 4 * np.median(neighbours(stations, nearest, 2)[0][:, 1]))


def wild(places: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Mark the traces, `among` some, whose places lie absurdly far from the rest."""
    stations, folds = np.unique(places[among], return_counts=True)
    if len(stations) < 3:
        return np.zeros_like(among)
    distances = np.abs(stations - complex(np.median(stations.real), np.median(stations.imag)))
    usual = 2 * np.median(distances) / np.sqrt(len(stations))  # from one station to the next
    far = _past_a_void(distances, folds, usual)
    for turn in (1, -1, 1j, -1j):
        rest = stations[~far] - np.average(stations[~far], weights=folds[~far])
        ahead = along(rest, turn * long_axis(rest, folds[~far]))
        far[~far] = _past_a_void(ahead, folds[~far], usual)
    return among & np.isin(places, stations[far])


def _past_a_void(values: np.ndarray, folds: np.ndarray, usual: float) -> np.ndarray:
    """Mark the few highest values, if a void parts them from the others.

    Each value belongs to a station with so many `folds` of traces, and `usual` is the distance
    between neighbouring stations.
    """
    order = np.argsort(values)
    ranked, beyond = values[order], folds.sum() - np.cumsum(folds[order])[:-1]
    gaps, extents = np.diff(ranked), ranked[:-1] - ranked[0]
    few = (beyond <= 0.02 * folds.sum()) | (beyond == folds[order[-1]])
    far = (gaps > 5 * extents) & (gaps > (5 if len(values) >= 8 else 100) * usual)
    # A whole shot may well be fired off the end of a spread. A lone trace has no such excuse.
    lone = (beyond <= np.median(folds) / 4) & (gaps > 0.5 * extents) & (gaps > 2 * usual)
    return values > ranked[:-1][(few & far) | lone].min(initial=np.inf)
