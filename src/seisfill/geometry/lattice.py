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
    """Nodes at origin + k · spacing, and how some stations stand to them."""

    places: np.ndarray  # along the axis + i across it
    precision: float  # a distance too short to mean anything
    spacing: float
    origin: float
    evidence: float = 0.0
    scatter: float = 0.0  # root mean square, in cells
    width: float = 0.0  # the share of a cell that the stations take up
    skids: int = 0
    tied: bool = False  # whether the spacing is a simple multiple of the other grid's
    doubtful: bool = False  # whether chance or another spacing explains them nearly as well

    def __post_init__(self) -> None:
        self.index = np.rint((self.places.real - self.origin) / self.spacing)
        self.misses = self.places.real - self.origin - self.spacing * self.index
        # Among enough stations, those that miss by far more than is usual were skidded.
        near = abs(self.misses) <= max(8 * np.median(abs(self.misses)), 2 * self.precision)
        self.sound = near | (near.mean() < 0.75) | (len(near) < 7)

    @property
    def exists(self) -> bool:
        """Stations that nearly fill their cells show a lattice only in great numbers."""
        return self.evidence > (0 if self.width < 0.8 else 2 * CONVINCING)

    def centred(self, stretch: float = 1.0) -> "Lattice":
        spacing = stretch * self.spacing
        origin = np.mean((self.places.real - spacing * self.index)[self.sound])
        return replace(self, spacing=spacing, origin=float(origin))

    def respaced(self, spacing: float) -> "Lattice":
        """With a chosen spacing: as close to the stations as can be, or else from the first."""
        phasor = np.exp(2j * np.pi * self.places.real / spacing).mean()
        first = (self.places.real - self.misses * self.exists).min()
        origin = np.angle(phasor) / (2 * np.pi) * spacing if abs(phasor) > 0.7 else first
        return replace(self, spacing=spacing, origin=float(origin))


def drift(lattices: list[Lattice], levers: list[np.ndarray]) -> float:
    """How fast the misses grow with some lever, by least squares. Skidded stations have no say,
    and scattered ones less. Every spacing and bearing is fitted through this."""
    moment = inertia = 0.0
    for lattice, lever in zip(lattices, levers, strict=True):
        misses, lever = lattice.misses[lattice.sound], lever[lattice.sound]
        lever = lever - lever.mean()
        variance = misses.var() + (0.1 * lattice.precision) ** 2
        moment, inertia = moment + lever @ misses / variance, inertia + lever @ lever / variance
    return float(moment / (inertia or 1))


def stretched(*lattices: Lattice) -> list[Lattice]:
    """Fit their spacings anew, keeping the ratios between them."""
    stretch = 1 + drift(list(lattices), [one.spacing * one.index for one in lattices])
    return [one.centred(stretch) for one in lattices]


def find_lattice(
    places: np.ndarray, precision: float, row: float, finest: float, hint: float | None = None
) -> Lattice:
    """The likeliest lattice no finer than `finest`. Stations may share a node if they are a `row`
    apart across the axis. `hint` is the spacing of the other grid."""
    found = [weigh(places, precision, row, spacing) for spacing in peaks(places.real, finest)]
    if hint:
        tied = [weigh(places, precision, row, hint * r, chance) for r, chance in _RATIOS.items()]
        # On the other grid's own spacing, a lone station is where it was meant to be.
        on_hint = tied[0].scatter < EXACT and not tied[0].skids
        found = [lattice for lattice in found + tied if not (on_hint and lattice.skids)]
    best = max(found, key=lambda lattice: lattice.evidence)
    # A whole number of nodes between the same stations is no rival account of them.
    ratios = [(best.spacing / other.spacing, other.evidence) for other in found]
    rivals = [odds for ratio, odds in ratios if abs(ratio / max(round(ratio), 1) - 1) > 0.03]
    best.doubtful = best.evidence < 3 + max([*rivals, 0 if best.tied else 3])
    return best


def peaks(values: np.ndarray, finest: float) -> list[float]:
    """Spacings at which the positions nearly repeat: the 30 coarsest and the 30 strongest."""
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


def weigh(
    places: np.ndarray, precision: float, row: float, spacing: float, chance: float | None = None
) -> Lattice:
    """Fit a lattice near `spacing`; or at it exactly, given the `chance` of that spacing."""
    phase = np.angle(np.exp(2j * np.pi * places.real / spacing).sum())
    fit = Lattice(places, precision, spacing, phase / (2 * np.pi) * spacing, tied=bool(chance))
    for _ in range(2):
        fit = fit.centred() if chance else stretched(fit)[0]
    if not np.ptp(fit.index[fit.sound]):
        return replace(fit, evidence=-math.inf)
    counts = fit.sound | (np.count_nonzero(~fit.sound) > max(_SKIDDED * len(places), 1))
    misses, index = fit.misses[counts] / fit.spacing, fit.index[counts]
    count, unknowns, span = len(index), 1 if chance else 2, np.ptp(index) + 1
    fit.skids, fit.scatter = (
        len(places) - count,
        (misses @ misses / max(count - unknowns, 1)) ** 0.5,
    )
    # The scatter may be even or Gaussian; the better fit counts.
    even, gaussian = np.ptp(misses) * (count + 1) / (count - 1), (2 * np.pi * np.e) ** 0.5
    fit.width = max(min(even, gaussian * fit.scatter), precision / fit.spacing)
    error = fit.scatter * fit.spacing / (index.std() * count**0.5)
    chance = chance or _roundness(fit.spacing, error) / (3 * span)
    chance *= min(1, len(np.unique(index)) / span / _SPARSEST) ** 2
    stations = len(np.unique(index + span * np.rint((places - places[0]).imag[counts] / row)))
    picking = fit.skids * math.log(len(places) / max(fit.skids, 1))
    fit.evidence = math.log(chance) - picking - (stations - unknowns) * math.log(fit.width)
    return fit


def _roundness(spacing: float, error: float) -> float:
    """How much likelier a spacing is for being a round number: planners like 12.5 and 30."""
    unit = 0.25 if spacing < 5 else 2.5 if spacing < 50 else 5.0
    error = min(max(error, 0.002 * spacing), 0.4 * unit)
    miss = math.remainder(spacing, unit) / error
    return 0.3 + 0.7 * unit / error * math.exp(-(miss**2) / 2) / math.sqrt(2 * math.pi)
