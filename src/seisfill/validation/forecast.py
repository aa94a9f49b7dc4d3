"""From the errors on the blind traces to those to expect on the wanted ones.

Blind traces speak for the wanted ones of like gap and offset. Their error is then moved by how much
greater or smaller the model's own variance is at those, and the blind spots are added.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from seisfill.snr import decibels
from seisfill.validation.blind_spots import BlindSpots
from seisfill.validation.evidence import BlindTraces, Evidence
from seisfill.validation.scores import ERROR, KEPT, SIGNAL, spread, trace_energies

# Offset classes, as shares of the blind traces: narrow near the source, where amplitudes change.
_CLASSES = np.array([1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4])
_LEAST_IN_A_CLASS = 8
# The power of the ratio of variances by which the error changes: in full towards harder gaps, and
# in part towards easier ones. Likewise only part of the error that a shift of a blind station
# removes is forgiven, as the rest is the model's own. Set on modelled node, streamer and land
# surveys and four lines, to keep the estimate from 8 dB below the truth to 3 dB above it.
_HARDER, _EASIER, _FORGIVEN = 1.0, 0.4, 0.85
_MOST_GAINED = 0.2  # of the blind SNR in dB, beyond the first decibel
FAINT = 0.5  # the variance from which a trace that is out of reach draws a warning


@dataclass(frozen=True, eq=False)
class Forecast:
    """What to expect of one component's wanted traces; with none wanted, of its blind ones.

    Energies are the three of `scores`. They are in units of the mean wanted trace's, so that
    components in different units can be added.

    Attributes:
        offsets: Of each wanted trace.
        energies: (3, wanted), to expect in each. They are zero if nothing was held out.
        in_time, in_frequency: The same, over all of them.
        fading: For each, the amplitude to expect over that of a blind trace as it lies; at most 1.
        measured: The energies of the blind traces' signal, their error and the plain mean's error.
        weights: How many wanted traces each blind one speaks for.
        blind_snrs: Of each blind trace, if its gap were like the median real one.
        unchecked: Which wanted traces nothing is known of. They count as wholly wrong.
        stranded: Which are too far from the data to be predicted.
        unit: The energy of the mean wanted trace.
    """

    evidence: Evidence
    offsets: np.ndarray
    energies: np.ndarray
    in_time: np.ndarray
    in_frequency: np.ndarray
    fading: np.ndarray
    measured: np.ndarray
    weights: np.ndarray
    blind_snrs: np.ndarray
    unchecked: np.ndarray
    stranded: np.ndarray
    unit: float

    @property
    def snr(self) -> np.ndarray:
        """Of each wanted trace, in dB; NaN if it is unchecked."""
        signal, error, _ = self.energies
        snr = np.where((signal > 0) & ~self.unchecked, decibels(signal, error), np.nan)
        return snr[: len(self.evidence.wanted)]


def forecast(evidence: Evidence, variance: np.ndarray) -> Forecast:
    """`variance` is the model's at each wanted trace, when it draws on all the recorded ones."""
    found, blind = _forecast(evidence, variance), evidence.blind
    if not evidence.self_test:
        return found
    witnesses = BlindTraces.joined([evidence.self_test, blind[blind.groups > 0]])
    second = _forecast(replace(evidence, blind=witnesses), variance)
    if not len(evidence.wanted) or not second.energies.any() or _total(second) > _total(found):
        return found
    lowered = ("energies", "in_time", "in_frequency", "unit")
    return replace(found, **{name: getattr(second, name) for name in lowered})


def _total(found: Forecast) -> float:
    return float(decibels(found.energies[SIGNAL].sum(), found.energies[ERROR].sum()))


def _forecast(evidence: Evidence, variance: np.ndarray) -> Forecast:
    blind, spots = evidence.blind, evidence.blind_spots
    offsets, groups = evidence.wanted.offsets, evidence.wanted_groups
    stranded = evidence.far & (variance > FAINT)
    if not len(offsets):
        offsets, groups, variance = blind.positions.offsets, blind.groups, blind.variance
        spots = BlindSpots.none(len(blind))
    unchecked = (groups < 0) | (spots.aside >= 1)
    shares = np.where(groups < 0, 1, spots.shares)

    # Group 0 also speaks for any whose own blind traces all turned out to be bad.
    groups = np.where(np.isin(groups, blind.groups[blind.stands_for > 0]), groups, 0)
    tally = _Tally(blind, len(offsets))
    for these, those in _classes(blind, offsets, groups):
        tally.carry_over(these, those, variance[those])
        tally.allow_for(these, those, shares[those], spots.energies[those])
    unit = tally.energies[SIGNAL].sum() / max(tally.weights.sum(), 1) or 1
    measured = np.vstack([tally.blind_energies[:KEPT], blind.plain_error]) @ tally.weights
    tally.blind_snrs[tally.blind_energies[SIGNAL] * tally.weights == 0] = np.nan
    return Forecast(
        evidence,
        offsets,
        tally.energies / unit,
        tally.in_time / unit,
        tally.in_frequency / unit,
        tally.fading,
        measured / unit,
        tally.weights,
        tally.blind_snrs,
        unchecked,
        stranded,
        float(unit),
    )


class _Tally:
    """The parts of a `Forecast`, filled in one class at a time. In each, `these` are the rows of
    the blind traces, and `those` the rows of the wanted ones that they speak for."""

    def __init__(self, blind: BlindTraces, wanted: int) -> None:
        self.blind, self.blind_energies = blind, trace_energies(blind.samples, blind.predicted)
        self.energies, self.fading = np.zeros((3, wanted)), np.ones(wanted)
        self.in_time, self.in_frequency = spread(blind.samples[:0], blind.samples[:0], np.zeros(0))
        self.weights, self.blind_snrs = np.zeros((2, len(blind)))

    def carry_over(self, these: np.ndarray, those: np.ndarray, variance: np.ndarray) -> None:
        """Give the wanted traces the blind ones' energies, with the error moved for their gaps."""
        blind, shares = self.blind, self._shares(these)
        self.weights[these] = shares * len(those)
        in_time, in_frequency = spread(blind.samples[these], blind.predicted[these], shares)
        self._signal_in_time, self._signal_in_frequency = in_time[SIGNAL], in_frequency[SIGNAL]
        signal, error, kept = in_frequency

        steps = self._steps(these, variance).round(1)
        levels, level, counts = np.unique(steps, return_inverse=True, return_counts=True)
        errors = _moved(signal, error, levels[:, None])
        # What a band leaves out is lost in every time window, however easy the gap.
        lost = error[np.isclose(error, signal, rtol=1e-4, atol=0)].sum() / (error.sum() or 1)
        windows = _moved(in_time[SIGNAL], in_time[ERROR], levels[:, None])
        windows = lost * in_time[ERROR] + (1 - lost) * windows

        # A model fades its traces as its variance grows.
        faded = np.clip((1 - variance) / max(1 - shares @ blind.variance[these], 1e-6), 0, 1)
        self.fading[those] = faded * self._kept_over_undug(these)
        self.in_time += [
            len(those) * in_time[SIGNAL],
            counts @ windows,
            faded.sum() * in_time[KEPT],
        ]
        self.in_frequency += [len(those) * signal, counts @ errors, faded.sum() * kept]
        self.energies[SIGNAL, those] = signal.sum()
        self.energies[ERROR, those] = errors.sum(axis=1)[level]
        self.energies[KEPT, those] = faded * kept.sum()

        typical = np.median(self.energies[ERROR, those]) / (error.sum() or 1)
        signal, error, _ = self.blind_energies[:, these]
        error = np.minimum(error * typical, np.maximum(error, signal))
        self.blind_snrs[these] = decibels(signal, error)

    def allow_for(
        self, these: np.ndarray, those: np.ndarray, shares: np.ndarray, lacking: np.ndarray
    ) -> None:
        """Add the errors that the blind traces cannot show, spread as the class's signal is."""
        signal = self.energies[SIGNAL, those[0]]
        if not signal or not (shares.any() or lacking.any()):
            return
        added = np.array([lacking, lacking + shares * signal, np.zeros(len(those))])
        self.energies[:, those] += added
        self.fading[those] *= np.sqrt(signal / (signal + lacking))
        self.in_time += np.outer(added.sum(axis=1) / signal, self._signal_in_time)
        self.in_frequency += np.outer(added.sum(axis=1) / signal, self._signal_in_frequency)
        typical = np.median(added[ERROR] / (signal + lacking))
        self.blind_snrs[these] = decibels(1, 10 ** (-self.blind_snrs[these] / 10) + typical)

    def _shares(self, these: np.ndarray) -> np.ndarray:
        return self.blind.stands_for[these] / self.blind.stands_for[these].sum()

    def _steps(self, these: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """By how many dB the error of each wanted trace exceeds that of the blind ones."""
        shares = self._shares(these)
        signal, error, _ = self.blind_energies[:, these] @ shares
        ratios = _odds(variance) / _odds(shares @ self.blind.variance[these])
        steps = 10 * np.log10(ratios) * np.where(ratios > 1, _HARDER, _EASIER)
        # What is poorly predicted is mostly noise, which no narrower gap removes.
        steps = np.maximum(steps, -1 - _MOST_GAINED * decibels(signal, error).clip(0))
        static = shares @ self.blind.static_error[these] / (error or 1)
        steps += _FORGIVEN * 10 * np.log10(1 - np.clip(static, 0, 0.99))
        return steps + self._margin(self.blind.groups[these[0]])

    def _margin(self, group: int) -> float:
        """The standard error of a group's SNR in dB, which is taken off it. A few blind shots, or a
        few single traces, may well be the lucky ones."""
        rows = np.flatnonzero((self.blind.groups == group) & (self.blind.stands_for > 0))
        ends = self.blind.positions.sources[rows], self.blind.positions.receivers[rows]
        stations = [np.unique(end, return_inverse=True)[1] for end in ends]
        station = min((of for of in stations if of.any()), key=np.max, default=rows * 0)
        weighted = self.blind_energies[:KEPT, rows] * self.blind.stands_for[rows]
        signal, error = (np.bincount(station, values) for values in weighted)
        if len(signal) < 2 or not (signal.any() and error.any()):
            return 0.0
        scatter = np.std(error / error.sum() - signal / signal.sum(), ddof=1)
        return float(10 * np.log10(1 + scatter * np.sqrt(len(signal))))

    def _kept_over_undug(self, these: np.ndarray) -> float:
        """The amplitude that these blind traces keep in their dug gaps, over what those of like
        offset keep as they lie. The noise lowers both alike, and so drops out."""
        blind, offsets = self.blind, self.blind.positions.offsets
        alike = (offsets >= offsets[these].min()) & (offsets <= offsets[these].max())
        undug = np.flatnonzero(alike & (blind.groups == 0) & (blind.stands_for > 0))
        if not blind.groups[these[0]] or not len(undug):
            return 1.0
        dug, undug = (self.blind_energies[:, rows] @ self._shares(rows) for rows in (these, undug))
        if dug[SIGNAL] * undug[KEPT] <= 0:
            return 1.0
        return float(np.clip(dug[KEPT] * undug[SIGNAL] / (dug[SIGNAL] * undug[KEPT]), 0, 1))


def _classes(
    blind: BlindTraces, offsets: np.ndarray, groups: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows of sound blind traces, and of the wanted ones that they speak for."""
    sound, blind_offsets = blind.stands_for > 0, blind.positions.offsets
    for group in np.unique(blind.groups[sound]):
        these = np.flatnonzero((blind.groups == group) & sound)
        those = np.flatnonzero(groups == group)
        edges = _edges(blind_offsets[these], blind.stands_for[these])
        if offsets[those].max(initial=0) < blind_offsets[these].min():  # they are extrapolated
            edges = edges[:0]
        have, want = edges.searchsorted(blind_offsets[these]), edges.searchsorted(offsets[those])
        for number in np.unique(want):
            yield these[have == number], those[want == number]


def _edges(offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The edges between classes of blind traces, each halfway between two of their offsets."""
    order = np.argsort(offsets)
    offsets, below = offsets[order], np.cumsum(weights[order]) / weights.sum()
    steps = np.flatnonzero(np.diff(offsets) > 1e-6 * offsets[-1]) + 1
    cuts = [0]
    for step in np.searchsorted(steps, np.searchsorted(below, _CLASSES - 1e-9)):
        if (
            step < len(steps)
            and min(steps[step] - cuts[-1], len(offsets) - steps[step]) >= _LEAST_IN_A_CLASS
        ):
            cuts.append(steps[step])
    return np.array([offsets[cut - 1 : cut + 1].mean() for cut in cuts[1:]])


def _odds(variance: np.ndarray) -> np.ndarray:
    return 1 / (1 / np.clip(variance, 1e-12, 1 - 1e-12, dtype=float) - 1)


def _moved(signal: np.ndarray, error: np.ndarray, decibel: np.ndarray) -> np.ndarray:
    """The error moves as the odds of its share, and so tends to all of the signal as the variance
    does. A time or frequency that came back no better than silence stays as it is."""
    moved, recovered = error * 10 ** (decibel / 10), signal - error
    return np.where(recovered > 0, signal * moved / (moved + abs(recovered) + 1e-300), error)
