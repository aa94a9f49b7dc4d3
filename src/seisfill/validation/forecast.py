"""From the errors on the blind traces to those to expect on the wanted ones."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seisfill.snr import decibels, energy
from seisfill.validation.blind import Evidence
from seisfill.validation.scores import spread

# Offset classes, as shares of the blind traces: narrow near the source, where amplitudes change.
_CLASSES = np.array([1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4])
_LEAST_IN_A_CLASS, _BLOCK_SAMPLES = 8, 100_000
# The power of the ratio of doubts by which the error changes: in full towards harder gaps, and in
# part towards easier ones. Likewise only part of the error that a shift of a blind station removes
# is forgiven, as the rest is the model's own. Set on modelled node, streamer and land surveys and
# four lines, to keep the estimate from 8 dB below the truth to 3 dB above it.
_HARDER, _EASIER, _FORGIVEN = 1.0, 0.4, 0.85
FAINT = 0.5  # the doubt from which a trace that is out of reach draws a warning
_MOST_GAINED = 0.2  # of the blind SNR in dB, beyond the first decibel


@dataclass(frozen=True, eq=False)
class Forecast:
    """Energies of signal and error are in units of the mean wanted trace's, so that components
    in different units can be added.

    Attributes:
        energies: To expect in each wanted trace; zero if it is unchecked.
        in_time, in_frequency: The same, over all of them.
        measured: The blind traces' signal and error, and the error of the plain mean.
        say: How many wanted traces each blind one speaks for.
        blind_snrs: Of each blind trace, if its gap were like the median real one.
        stranded: Which wanted traces are too far from the data to be predicted.
    """

    evidence: Evidence
    offsets: np.ndarray
    energies: np.ndarray
    in_time: np.ndarray
    in_frequency: np.ndarray
    measured: np.ndarray
    say: np.ndarray
    blind_snrs: np.ndarray
    stranded: np.ndarray

    @property
    def snr(self) -> np.ndarray:
        """Of each wanted trace, in dB; NaN if unchecked."""
        snr = np.where(self.energies[0] > 0, decibels(*self.energies), np.nan)
        return snr[: len(self.evidence.wanted)]


def forecast(evidence: Evidence, doubt: np.ndarray) -> Forecast:
    """Blind traces speak for the wanted ones of like gap and offset. Their error is then moved by
    how much more or less the model doubts those. With none wanted, they speak for themselves."""
    every = np.arange(len(evidence.blind))
    blind = np.hstack([energy(both, axis=2) for _, both in _blocks(evidence, every)])
    offsets, groups = evidence.wanted.offsets, evidence.wanted_groups
    stranded = evidence.far & (doubt > FAINT)
    if not len(offsets):
        offsets, groups = evidence.blind.positions.offsets, evidence.groups
        doubt = evidence.predicted.doubt
    energies, tallies = np.zeros((2, len(offsets))), _spread(evidence, every[:0], np.zeros(0))
    say, blind_snrs = np.zeros_like(blind)
    for these, those in _classes(evidence, offsets, groups):
        shares = evidence.stands_for[these] / evidence.stands_for[these].sum()
        say[these] = shares * len(those)
        ratios = _odds(doubt[those]) / _odds(shares @ evidence.predicted.doubt[these])
        steps = 10 * np.log10(ratios) * np.where(ratios > 1, _HARDER, _EASIER)
        # What is poorly predicted is mostly noise, which no narrower gap removes.
        steps = np.maximum(steps, -1 - _MOST_GAINED * decibels(*blind[:, these] @ shares).clip(0))
        static = shares @ evidence.static_error[these] / (shares @ blind[1, these] or 1)
        steps += _FORGIVEN * 10 * np.log10(1 - np.clip(static, 0, 0.99))
        levels, level, counts = np.unique(steps.round(1), return_inverse=True, return_counts=True)
        in_time, (signal, error) = _spread(evidence, these, shares)
        errors = _moved(signal, error, levels[:, None])
        # What a band leaves out is lost in every time window, however easy the gap.
        lost = error[np.isclose(error, signal, rtol=1e-4, atol=0)].sum() / (error.sum() or 1)
        windows = lost * in_time[1] + (1 - lost) * _moved(in_time[0], in_time[1], levels[:, None])
        tallies[0][:] += [len(those) * in_time[0], counts @ windows]
        tallies[1][:] += [len(those) * signal, counts @ errors]
        energies[0, those], energies[1, those] = signal.sum(), errors.sum(axis=1)[level]
        typical = np.median(energies[1, those]) / (error.sum() or 1)
        signal, error = blind[:, these]
        blind_snrs[these] = decibels(signal, np.minimum(error * typical, np.maximum(error, signal)))
    unit = energies[0].sum() / max(say.sum(), 1) or 1
    sums = energies, *tallies, np.vstack([blind, evidence.plain_error]) @ say
    energies, in_time, in_frequency, totals = (values / unit for values in sums)
    blind_snrs[blind[0] * say == 0] = np.nan
    return Forecast(
        evidence, offsets, energies, in_time, in_frequency, totals, say, blind_snrs, stranded
    )


def _blocks(evidence: Evidence, rows: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Some blind traces and their errors, as (2, trace, time), a few at a time."""
    step = _BLOCK_SAMPLES // evidence.blind.sample_count + 1
    for start in range(0, len(rows) or 1, step):
        truth = evidence.blind.read(some := rows[span := slice(start, start + step)])
        yield span, np.array([truth, truth - evidence.predicted.samples[some]])


def _spread(evidence: Evidence, rows: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    parts = [spread(both, weights[span]) for span, both in _blocks(evidence, rows)]
    return [np.sum(tallies, axis=0) for tallies in zip(*parts, strict=True)]


def _classes(
    evidence: Evidence, offsets: np.ndarray, groups: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Sound blind traces, and the wanted ones that they speak for."""
    sound, blind_offsets = evidence.stands_for > 0, evidence.blind.positions.offsets
    for group in np.unique(evidence.groups[sound]):
        blind = np.flatnonzero((evidence.groups == group) & sound)
        wanted = np.flatnonzero(groups == group)
        edges = _edges(blind_offsets[blind], evidence.stands_for[blind])
        if offsets[wanted].max(initial=0) < blind_offsets[blind].min():  # they are extrapolated
            edges = edges[:0]
        have, want = edges.searchsorted(blind_offsets[blind]), edges.searchsorted(offsets[wanted])
        for number in np.unique(want):
            yield blind[have == number], wanted[want == number]


def _edges(offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Between classes of blind traces, each halfway between two of their offsets."""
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


def _odds(doubt: np.ndarray) -> np.ndarray:
    return 1 / (1 / np.clip(doubt, 1e-12, 1 - 1e-12, dtype=float) - 1)


def _moved(signal: np.ndarray, error: np.ndarray, decibel: np.ndarray) -> np.ndarray:
    """The error moves as the odds of its share, and so tends to all of the signal as the doubt
    does. A time or frequency that came back no better than silence stays as it is."""
    moved, recovered = error * 10 ** (decibel / 10), signal - error
    return np.where(recovered > 0, signal * moved / (moved + abs(recovered) + 1e-300), error)
