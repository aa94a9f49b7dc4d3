"""How hidden traces choose the patches of a gather, and weigh them.

Each hidden trace is predicted from the others, by patches of a few sizes and ranges of slope. The
kinds that do best are blended.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.spatial import KDTree

from seisfill.estimators.slopes.chart import Chart
from seisfill.estimators.slopes.model import Blend, Linear, Withheld, traces_at
from seisfill.estimators.slopes.moveout import Moveout
from seisfill.estimators.slopes.patches import Patches
from seisfill.estimators.slopes.spectrum import Windows
from seisfill.geometry.grids.grid import as_xy
from seisfill.holdout import lone_traces
from seisfill.threads import in_parallel
from seisfill.traces import Positions, Traces

Member = Patches | Linear


class Rung(NamedTuple):
    """A size of patch: its number of traces, and what `Windows` calls by the other names."""

    size: int
    length: float
    fineness: float = 1.0
    most_slopes: int = 300
    passes: int = 3


# The first two rungs were chosen on field gathers and a folded cube. The third gains 1 to 2 dB on
# plane waves that cross or lie in heavy noise, and under 0.1 dB on the field gathers.
LADDER_IN_LINE = Rung(6, 6.0), Rung(13, 9.0), Rung(24, 16.0, 2.0, 600, 5)
LADDER_ON_AREA = Rung(12, 6.0, 1.5), Rung(20, 9.0, 1.5), Rung(40, 9.0, 2.0, 1200, 5)
# So it is tried only where it is cheap: on traces that hold no more than so many cycles of their
# highest frequency, and on an area only if it is not LARGE and this share is unexplained.
MOST_CYCLES, NOISY = 100, 0.25
# The steepest slopes to try, in dominant periods from one recorded trace to the next.
RANGES_IN_LINE, RANGES_AFTER_NMO, RANGES_ON_AREA = (2.8,), (1.0,), (0.4, 0.9, 2.0)
HIDDEN_IN_LINE, HIDDEN_ON_AREA, HIDDEN_SHARE = 12, 16, 0.7
NEAR_TIE = 1.01  # misfits within this factor are alike
FAR_BEHIND = 1.1  # times the misfit after NMO, from which patches without it are given up
# The weights are drawn towards being equal, by this share of each member's misfit beyond the part
# that is taken to be noise. A member with less than the least weight is not worth its time.
RIDGE, NOISE_SHARE, LEAST_WEIGHT = 0.05, 0.8, 0.15
# From so many recorded traces, time counts. A blend must then leave at most this share of the best
# member's misfit, which is 0.5 dB less; and outside heavy noise, so must a larger patch.
LARGE, BLEND_PAYS = 2000, 0.89


@dataclass(frozen=True)
class Band:
    """The frequencies of a gather, in cycles a sample.

    Attributes:
        period: The dominant period, in samples.
        highest: The highest frequency that holds any energy to speak of.
        above_noise: The highest that stands above a floor of white noise.
        noise: That floor's share of the energy.
    """

    period: float
    highest: float
    above_noise: float
    noise: float

    @classmethod
    def of(cls, recorded: Traces) -> "Band":
        """Measure a sample of the traces, with every trace counting alike."""
        samples = recorded.read(slice(None, None, 1 + len(recorded) // 500))
        power = np.abs(fft.rfft(samples - samples.mean(axis=1, keepdims=True, dtype=float))) ** 2
        power = (power / (power.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0) + 1e-12
        cycles, smooth = fft.rfftfreq(samples.shape[1]), _smoothed(power)
        floor = np.median(smooth[len(power) * 2 // 3 :])
        dominant = np.average(cycles, weights=(smooth - floor).clip(0) + 0.02 * power)
        highest = cycles[np.searchsorted(power.cumsum(), 0.9995 * power.sum())]
        above_noise = cycles[smooth > 1.5 * floor].max(initial=0)
        return cls(
            1 / float(dominant or 1),
            float(highest),
            float(above_noise),
            float(floor / power.mean()),
        )

    def patches(self, chart: Chart, steepest: float = RANGES_IN_LINE[0], rung: int = 0) -> Patches:
        """Return patches for this band, of the size on one rung of the ladder."""
        settings = (LADDER_IN_LINE if chart.in_line else LADDER_ON_AREA)[rung]
        return Patches(
            chart, settings.size, Windows(self.period, self.highest, steepest, *settings[1:])
        )


def _smoothed(power: np.ndarray) -> np.ndarray:
    return uniform_filter1d(power, len(power) // 16 + 1)


@dataclass(frozen=True, eq=False)
class Trial:
    """Some hidden traces, by which predictors are judged.

    They are hidden one at a time, each with the rows that are `withheld` from it. The rest thus
    keep their true spacing, which matters in a sparse gather.
    """

    recorded: Traces
    chart: Chart
    band: Band
    rows: np.ndarray
    withheld: Withheld
    _errors: dict[Member, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of_lone_traces(cls, recorded: Traces, chart: Chart, band: Band, seed: int) -> "Trial":
        """Hide single traces."""
        positions, most = recorded.positions, HIDDEN_IN_LINE if chart.in_line else HIDDEN_ON_AREA
        rows = _lone_points(chart(positions), seed, most)
        tree = KDTree(positions.coordinates(), balanced_tree=False)
        return cls(recorded, chart, band, rows, traces_at(tree, positions[rows], chart))

    @classmethod
    def of_profiles(cls, recorded: Traces, across: Chart, band: Band, seed: int) -> "Trial":
        """Hide traces on the inner profiles, each with a long stretch of its own profile."""
        points = across(recorded.positions)
        aside = np.abs(points.imag - (points.imag.max() + points.imag.min()) / 2)
        inner = np.flatnonzero(aside < max(aside.max() - 0.3, aside.min() + 0.3))
        rows = inner[_lone_points(points[inner], seed, HIDDEN_ON_AREA)]
        boxes = as_xy(points) / [30, 0.4]
        return cls(
            recorded, across, band, rows, KDTree(boxes).query_ball_point(boxes[rows], 1, np.inf)
        )

    def errors(self, members: Sequence[Member]) -> np.ndarray:
        """Return the weighted errors as (member, trace, time). No member is tried twice."""

        def tried(member: Member) -> np.ndarray:
            made = member.predict(self.recorded, self.recorded.positions[self.rows], self.withheld)
            return self.truth - made.samples * self._gain

        new = [member for member in members if member not in self._errors]
        self._errors.update(zip(new, in_parallel(tried, new), strict=True))
        return np.array([self._errors[member] for member in members])

    def misfits(self, members: Sequence[Member]) -> np.ndarray:
        """Return the energy of each member's errors."""
        return np.sum(self.errors(members) ** 2, axis=(1, 2))

    def narrowed(self, kind: Patches) -> Patches:
        """Spare patches the high frequencies that are white noise and that they fail to predict."""
        errors = self.errors([kind])[0]
        before, after = (
            _smoothed(np.sum(np.abs(fft.rfft(traces)) ** 2, axis=0))
            for traces in (self.truth, errors)
        )
        predicted = fft.rfftfreq(errors.shape[1])[after < 0.95 * before].max(initial=0)
        highest = min(
            max(predicted, self.band.above_noise, 2 / self.band.period), self.band.highest
        )
        narrow = replace(kind, windows=replace(kind.windows, highest=float(highest)))
        self._errors[narrow] = errors
        return narrow

    @cached_property
    def truth(self) -> np.ndarray:
        """The hidden traces, weighted as the errors are."""
        return self.recorded.read(self.rows) * self._gain

    @cached_property
    def _gain(self) -> np.ndarray:
        """Halfway to an equal say for loud and weak windows."""
        energy = np.square(self.recorded.read(self.rows), dtype=float)
        level = uniform_filter1d(energy, int(16 * self.band.period) + 1).clip(0)
        return (level + 0.01 * np.median(level.mean(axis=1)) + 1e-200) ** -0.25


def _lone_points(points: np.ndarray, seed: int, most: int) -> np.ndarray:
    """Choose rows to hide by their places on a chart, which tells even mirror images apart."""
    return lone_traces(Positions.of(points.round(4), points.round(4)), seed, HIDDEN_SHARE, most)


def ladder(
    trial: Trial, moveout: Moveout | None = None, rivals: Sequence[Member] = ()
) -> list[Patches]:
    """Choose the range of slopes on small patches, and return those together with larger ones.
    There are none if the small ones are far behind their `rivals`."""
    chart, band = trial.chart, trial.band
    in_line = RANGES_AFTER_NMO if moveout else RANGES_IN_LINE
    ranges = in_line if chart.in_line else RANGES_ON_AREA

    def patches(steepest: float, rung: int) -> Patches:
        return replace(band.patches(chart, steepest, rung), moveout=moveout)

    first = trial.narrowed(patches(ranges[len(ranges) // 2], 0))
    if rivals and trial.misfits([first])[0] > FAR_BEHIND * trial.misfits(rivals).min():
        return []
    band = replace(band, highest=first.windows.highest)
    small = first
    if len(ranges) > 1:  # a narrower range wins a near tie, since it is quicker
        narrow, wide = patches(ranges[0], 0), patches(ranges[-1], 0)
        (middling,) = trial.misfits([first])
        if trial.misfits([narrow])[0] <= NEAR_TIE * middling:
            small = narrow
        elif NEAR_TIE * trial.misfits([wide])[0] < middling:
            small = wide
    steepest = small.windows.steepest
    kinds = [small, patches(steepest, 1)]
    smaller, larger = trial.misfits(kinds)
    is_noisy = larger > NOISY * np.sum(trial.truth**2)
    is_cheap = band.highest * trial.recorded.sample_count <= MOST_CYCLES
    is_worthwhile = chart.in_line or (is_noisy and len(trial.recorded) <= LARGE)
    if is_cheap and is_worthwhile and NEAR_TIE * larger < smaller:
        kinds.append(patches(steepest, 2))
    return kinds


def by_offset(trial: Trial) -> list[Patches]:
    """Return patches whose only coordinate is offset, if that samples the gather more finely than
    its map does. So it is in a split spread or a 3D gather."""
    spacing = trial.chart.spacing
    if np.ptp(trial.recorded.positions.offsets) <= 4.1 * spacing:
        return []
    chart = replace(Chart.of(trial.recorded, by_offset=True), in_line=True)
    if chart.spacing >= 0.82 * spacing:
        return []
    return [trial.band.patches(chart, RANGES_IN_LINE[0] * chart.spacing / spacing, rung=1)]


def weighed(trial: Trial, kinds: Sequence[Patches], with_linear: bool = True) -> Blend:
    """Return the blend that predicts the hidden traces best."""
    members: list[Member] = [*kinds, Linear(trial.chart)] if with_linear else [*kinds]
    errors = trial.errors(members).reshape(len(members), -1)
    products = errors @ errors.T
    products /= products.diagonal().min() or 1
    misfits = products.diagonal()
    weights = _least_error(products + np.diag(RIDGE * (misfits - NOISE_SHARE).clip(0.1)))
    if len(trial.recorded) > LARGE and weights @ products @ weights > BLEND_PAYS:
        is_noisy = np.sum(errors[misfits.argmin()] ** 2) > NOISY * np.sum(trial.truth**2)
        first_serves = misfits[0] * BLEND_PAYS < 1 and not is_noisy
        weights = np.eye(len(members))[0 if first_serves else misfits.argmin()]
    used = np.flatnonzero(weights)
    chosen = tuple(members[number] for number in used)
    return Blend(trial.chart, trial.band.period, chosen, tuple(weights[used].tolist()))


def _least_error(products: np.ndarray) -> np.ndarray:
    """Return weights that sum to one and give the least squared error, from the products of the
    members' errors. The member with the least weight is dropped until none has too little."""
    used = np.arange(len(products))
    while True:
        shares = np.linalg.solve(products[np.ix_(used, used)], np.ones(len(used)))
        shares /= shares.sum()
        if shares.min() >= LEAST_WEIGHT:
            return np.bincount(used, shares, len(products))
        used = np.delete(used, shares.argmin())
