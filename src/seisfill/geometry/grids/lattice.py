"""Finding the regular spacing behind scattered, mostly absent positions along one axis.

The peaks of the positions' periodogram propose spacings. Each is weighed by its *evidence*: the
log of the odds that it, rather than chance, put every position so near a node. If n stations fall
within a share w of their cells, the odds are about w^-(n-2), two having gone to fix the origin
and the spacing, over the number of spacings that could have been tried. A few skidded stations are
left out of the evidence, each at the odds of picking it out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

CONVINCING = 7.0  # odds of a thousand to one
EXACT = 0.05  # stations with less scatter than this, in cells, were put on their nodes
# Spacings that surveys use, as multiples of the other grid's, with the chance of each.
_RATIOS = {1.0: 0.5, 2.0: 0.1} | dict.fromkeys((1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 2, 3, 4), 0.03)
_SPARSEST = 0.15  # few surveys keep a smaller share of their stations
_SKIDDED = 0.02  # this share may stand anywhere: crews move some stations around obstacles


@dataclass(eq=False)
class Lattice:
    """Evenly spaced nodes along one axis, and how well they explain some stations.

    The nodes lie at origin + k · spacing. For each station, `index` is the k of its nearest node,
    `misses` its signed distance from that, and `sound` is false if it was skidded.
    """

    places: np.ndarray  # along the axis + i across it
    precision: float  # a distance too short to mean anything
    spacing: float
    origin: float
    evidence: float = 0.0
    scatter: float = 0.0  # root mean square, in cells
    width: float = 1.0  # the share of a cell that the stations take up
    skids: int = 0
    tied: bool = False  # whether the spacing is a simple multiple of the other grid's
    doubtful: bool = False  # whether chance or another spacing explains them nearly as well

    def __post_init__(self) -> None:
        self.index = np.rint((self.places.real - self.origin) / self.spacing)
        self.misses = self.places.real - self.origin - self.spacing * self.index
        # Among enough stations, those that miss by far more than is usual were skidded.
        sizes, count = np.abs(self.misses), len(self.misses)
        near = sizes <= max(8 * np.sort(sizes)[count // 2], 2 * self.precision)
        self.sound = near | (np.count_nonzero(near) < 0.75 * count or count < 7)

    @property
    def exists(self) -> bool:
        """Whether the evidence shows a lattice at all. Widely scattered stations need more."""
        return self.evidence > (0 if self.width < 0.8 else 2 * CONVINCING)

    def centred(self, stretch: float = 1.0) -> "Lattice":
        """Return the lattice with its spacing times `stretch`, shifted to the best fit."""
        spacing = stretch * self.spacing
        origin = np.mean((self.places.real - spacing * self.index)[self.sound])
        return replace(self, spacing=spacing, origin=float(origin))

    def facing(self, sign: int) -> "Lattice":
        """Return the lattice as seen along the same axis, or for a `sign` of -1 the opposite."""
        return replace(self, places=sign * self.places, origin=sign * self.origin)

    def in_step(self, other: float) -> "Lattice":
        """Snap the spacing to a whole multiple or fraction of `other`, if it nearly is one."""
        ratio = self.spacing / other
        exact = other * round(ratio) if ratio > 1 else other / round(1 / ratio)
        slip = abs(exact - self.spacing) * np.ptp(self.index)
        return self.respaced(exact) if slip < 0.2 * exact else self

    def respaced(self, spacing: float) -> "Lattice":
        """Return a lattice with the spacing that the user chose.

        Its nodes lie on the stations if these keep to that spacing, and otherwise start at the
        first station.
        """
        phasor = np.exp(2j * np.pi * self.places.real / spacing).mean()
        first = (self.places.real - self.misses * self.exists).min()
        origin = np.angle(phasor) / (2 * np.pi) * spacing if abs(phasor) > 0.7 else first
        return replace(self, spacing=spacing, origin=float(origin))


def drift(lattices: list[Lattice], levers: list[np.ndarray]) -> float:
    """Fit how fast the stations' misses grow with some lever, by weighted least squares.

    With distance along the axis as the lever this gives the error of a spacing, and with distance
    across it the error of a bearing. Skidded stations are left out, and a lattice counts for less
    the more its stations scatter.
    """
    moment = inertia = 0.0
    for lattice, lever in zip(lattices, levers, strict=True):
        misses, lever = lattice.misses[lattice.sound], lever[lattice.sound]
        lever = lever - lever.mean()
        variance = misses.var() + (0.1 * lattice.precision) ** 2
        moment, inertia = moment + lever @ misses / variance, inertia + lever @ lever / variance
    return float(moment / (inertia or 1))


def stretched(*lattices: Lattice) -> list[Lattice]:
    """Refit the spacings of some lattices, keeping the ratios between them."""
    stretch = 1 + drift(list(lattices), [one.spacing * one.index for one in lattices])
    return [one.centred(stretch) for one in lattices]


@dataclass(frozen=True, eq=False)
class Search:
    """The search for the lattice of some stations, given as along the axis + i across it."""

    places: np.ndarray
    precision: float
    row: float  # stations so far apart across the axis may share a node

    def best(self, finest: float, hint: float = 0) -> Lattice:
        """Return the likeliest lattice no finer than `finest`.

        `hint` is the spacing of the survey's other grid, whose simple multiples are favoured.
        """
        found = list(map(self.weigh, _peaks(self.places.real, finest)))
        if hint:
            tied = [self.weigh(hint * ratio, chance) for ratio, chance in _RATIOS.items()]
            # On the other grid's own spacing, a lone station is where it was meant to be.
            on_hint = tied[0].scatter < EXACT and not tied[0].skids
            found = [lattice for lattice in found + tied if not (on_hint and lattice.skids)]
        best = max(found, key=lambda lattice: lattice.evidence)
        # A whole number of nodes between the same stations is no rival account of them.
        ratios = [(best.spacing / other.spacing, other.evidence) for other in found]
        rivals = [odds for ratio, odds in ratios if abs(ratio / max(round(ratio), 1) - 1) > 0.03]
        best.doubtful = best.evidence < 3 + max([*rivals, 0 if best.tied else 3])
        return best

    def unrounded(self, found: Lattice, hint: float) -> Lattice:
        """Look for the true lattice behind coordinates that were rounded to whole units.

        Rounding puts any stations on a lattice of spacing one. A coarser lattice is believed
        instead if it is the other grid's or is nearly full, and if rounding alone can explain how
        far the stations lie from its nodes.
        """
        if abs(found.spacing - 1) > 0.01:
            return found
        for spacing in [hint] if hint else _peaks(self.places.real, 1.1):
            true = replace(self, precision=1.0).weigh(spacing, 0.5 if hint else 0)
            nodes, least = len(set(true.index)), 0 if hint else 0.9 * (np.ptp(true.index) + 1)
            fits = true.spacing > 1.1 and np.ptp(true.misses) < 1.2
            if fits and nodes == len(set(found.index)) > least:
                return replace(true, evidence=found.evidence, width=found.width)
        return found

    def weigh(self, spacing: float, chance: float = 0) -> Lattice:
        """Fit a lattice near `spacing`, and work out the evidence for it.

        If the prior `chance` of that very spacing is given, the spacing is held fixed.
        """
        places, total = self.places, len(self.places)
        phase = np.angle(np.exp(2j * np.pi / spacing * places.real).sum()) / (2 * np.pi)
        fit = Lattice(places, self.precision, spacing, phase * spacing, tied=chance > 0)
        for _ in range(2):
            fit = fit.centred() if chance else stretched(fit)[0]
        if not np.ptp(fit.index[fit.sound]):
            return replace(fit, evidence=-math.inf)
        kept = fit.sound | (total - np.count_nonzero(fit.sound) > max(_SKIDDED * total, 1))
        misses, index = fit.misses[kept] / fit.spacing, fit.index[kept]
        count, unknowns, span = len(index), 1 if chance else 2, np.ptp(index) + 1
        fit.skids = total - count
        fit.scatter = math.sqrt(misses @ misses / max(count - unknowns, 1))
        # The scatter may be even or Gaussian; the better fit counts.
        even, gaussian = np.ptp(misses) * (count + 1) / (count - 1), math.sqrt(2 * np.pi * np.e)
        fit.width = max(min(even, gaussian * fit.scatter), self.precision / fit.spacing)
        error = fit.scatter * fit.spacing / (index.std() * math.sqrt(count))
        chance = chance or _roundness(fit.spacing, error) / (3 * span)
        chance *= min(1, len(np.unique(index)) / span / _SPARSEST) ** 2
        rows = np.rint((places - places[0]).imag[kept] / self.row)
        stations = len(np.unique(index + span * rows))
        picking = fit.skids * math.log(total / max(fit.skids, 1))
        fit.evidence = math.log(chance) - picking - (stations - unknowns) * math.log(fit.width)
        return fit


def _peaks(values: np.ndarray, finest: float) -> list[float]:
    """Return the spacings at which the positions nearly repeat: the 30 coarsest and strongest."""
    extent = float(np.ptp(values))
    if len(np.unique(values)) <= 2:  # they repeat at every part of their distance alike
        return [extent or finest]
    # The record is padded eightfold, and has four pixels to the finest spacing.
    pixel = max(min(finest, extent / 8) / 4, 8 * extent / min(2**22, 6400 * len(values)))
    size = fft.next_fast_len(math.ceil(8 * extent / pixel), real=True)
    counts = np.bincount(np.rint((values - values.min()) / pixel).astype(int))
    power = np.abs(fft.rfft(counts.astype(np.float32), size))[: size // 4]
    tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    tops = tops[power[tops] >= 0.5 * power[tops].max(initial=0)]
    tops = np.union1d(tops[:30], tops[np.argsort(-power[tops])[:30]])
    return (size * pixel / tops).tolist() or [extent]


def _roundness(spacing: float, error: float) -> float:
    """Return how much likelier a spacing is for being round: planners like 12.5 and 30."""
    unit = 0.25 if spacing < 5 else 2.5 if spacing < 50 else 5.0
    error = min(max(error, 0.002 * spacing), 0.4 * unit)
    miss = math.remainder(spacing, unit) / error
    return 0.3 + 0.7 * unit / error * math.exp(-(miss**2) / 2) / math.sqrt(2 * math.pi)
