"""Solved windows, read back from their store as traces and faded into each other."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from seisfill.estimators.base import Learnt, Prediction
from seisfill.estimators.grid.solving import Setup, Store, Stored, read_notes
from seisfill.lowrank.result import Status
from seisfill.spectrum import to_traces

_TOLERATED_LOSS = 0.05  # of a trace's frequencies; screening may take its only neighbour at a few
_NOTABLE_SHARE = 0.01  # of the new traces, at offsets that no shot recorded

Note = dict[str, Any]  # what was chosen and reached on one slice


class SolvedWindow:
    """One window's fits, with all but their values held in memory.

    Attributes:
        weights: This window's weight at each of its cells; zero where it recovered nothing.
        energy, notes: The recorded energy at each frequency, and what was done there.
    """

    def __init__(self, stored: Stored, store: Store, frequency_count: int) -> None:
        self.window, self.cells, self._columns, self._pieces = stored
        self._store = store
        self.energy = np.zeros(frequency_count)
        self.notes: list[Note] = [{} for _ in range(frequency_count)]
        losses, variance = np.zeros(len(self.cells), np.int32), np.zeros(1)
        for key, frequencies in self._pieces:
            losses += store.part(key, "losses", ...)
            variance = variance + store.part(key, "variance", ...)
            self.energy[frequencies] = store.part(key, "energy", ...)
            notes = read_notes(store.part(key, "notes", ...))
            for frequency, note in zip(frequencies, notes, strict=True):
                self.notes[frequency] = note
        recovered = losses[self._columns] <= _TOLERATED_LOSS * frequency_count
        self.weights = self.window.weights(self.cells) * recovered
        self._variance = np.minimum(variance / (self.energy.sum() or 1), 1)

    def find(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return which of these cells it recovered, and their places among its own."""
        places = self.cells.searchsorted(cells).clip(max=len(self.cells) - 1)
        found = np.flatnonzero((self.cells[places] == cells) & (self.weights[places] > 0))
        return found, places[found]

    def spectra(self, places: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield some frequencies at a time, with the values at these places."""
        columns = self._columns[places]
        for key, frequencies in self._pieces:
            yield frequencies, self._store.part(key, "values", np.s_[:, columns])

    def variance(self, places: np.ndarray) -> np.ndarray:
        """Return the expected error at these places, as a share of the signal."""
        whole = np.broadcast_to(self._variance, self.window.shape)
        return whole[self.window.local(self.cells[places])]


@dataclass(frozen=True, eq=False)
class Solution:
    """The fits of all the windows at some `cells`, which ascend."""

    setup: Setup
    sample_count: int
    cells: np.ndarray
    windows: list[SolvedWindow]

    def at(self, cells: np.ndarray) -> Prediction:
        """Return the traces of these cells. Where no window has a fit, the variance is 1 and the
        trace is zero."""
        spectra = np.zeros((len(self.setup.bins), len(cells)), self.setup.dtype)
        total, variance = np.zeros(len(cells), np.float32), np.zeros(len(cells))
        for solved in self.windows:
            found, places = solved.find(cells)
            if found.size:
                weights = solved.weights[places]
                total[found] += weights
                variance[found] += weights * solved.variance(places)
                for frequencies, values in solved.spectra(places):
                    spectra[np.ix_(frequencies, found)] += weights * values
        lost = total == 0
        total[lost] = variance[lost] = 1
        samples = to_traces((spectra / total).T, self.setup.bins, self.sample_count)
        return Prediction(samples.astype(np.float32, copy=False), variance / total)

    def learnt(self, recorded: np.ndarray) -> Learnt:
        """Sum up the notes: each form's weight by energy, and the median of each setting. The
        `recorded` cells are not counted as lost."""
        notes = [note for solved in self.windows for note in solved.notes]
        energy = np.array([solved.energy for solved in self.windows]).ravel()
        shares = energy / (energy.sum() or 1)
        weights, settings = defaultdict[str, float](float), defaultdict(list)
        for share, note in zip(shares.tolist(), notes, strict=True):
            own = {key: note[key] for key in ("rank", "eta") if key in note}
            for form, chosen in note.get("predictors", {"": own}).items():
                for key, value in chosen.items():
                    if key == "weight":
                        weights[form] += share * value
                    else:
                        settings[f"{form} {key}".strip()].append(value)
        facts = {name: f"{np.median(values):.3g}" for name, values in settings.items()}

        recovered = [solved.cells[solved.weights > 0] for solved in self.windows]
        lost = np.isin(self.cells, np.hstack([recorded, *recovered]), invert=True).sum()
        warnings = list(shortfalls(int(lost), shares @ [note["unseen_share"] for note in notes]))
        if short := [note["misfit"] for note in notes if note["status"] == Status.ETA_NOT_REACHED]:
            warnings.append(
                f"eta was not reached on {len(short)} of {len(notes)} slices, whose median misfit "
                f"is {np.median(short):.2g}. Raise the rank, or eta."
            )
        bins = self.setup.bins
        by_frequency = [[one.notes[place] for one in self.windows] for place in range(len(bins))]
        return Learnt(dict(weights), facts, warnings=warnings, bins=bins, windows=by_frequency)


@dataclass(frozen=True, eq=False)
class Loaded:
    """A solution's traces at a few ascending `cells`, held in memory."""

    cells: np.ndarray
    traces: Prediction

    def at(self, cells: np.ndarray) -> Prediction:
        places = self.cells.searchsorted(cells)
        return Prediction(self.traces.samples[places], self.traces.variance[places])


def shortfalls(lost: int, unseen_share: float) -> Iterator[str]:
    """Word the warnings for traces that were not recovered, or were extrapolated."""
    if lost:
        yield (
            f"This method cannot recover {lost:,} traces, which are zero, and marked as dead or "
            "`unrecoverable`. Nothing recorded ties them down: they lie off the grids, far from "
            "every recorded offset, or under low rank on an empty grid line or between regular "
            "shots. The default method copes with more kinds of gap."
        )
    if unseen_share > _NOTABLE_SHARE:
        yield (
            f"{unseen_share:.0%} of the new traces lie at offsets that no shot recorded. They are "
            "extrapolated, and may be far worse than the expected SNR."
        )
