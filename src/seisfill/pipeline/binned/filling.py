"""Filling a component by slices: its fits as traces, judged on blind ones like any model's."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from seisfill.estimators.base import Learnt, Prediction
from seisfill.estimators.grid.methods import shortfalls
from seisfill.geometry.grids.grid import ascending
from seisfill.holdout import HoldOut, hold_out
from seisfill.lowrank.result import Status
from seisfill.pipeline.binned.job import Job
from seisfill.pipeline.binned.solve import fit_key, solve
from seisfill.pipeline.request import Cells, Component, Filled
from seisfill.pipeline.store import Store, fingerprint
from seisfill.pipeline.workers import Workshop
from seisfill.snr import energy
from seisfill.spectrum import to_traces
from seisfill.traces import Positions
from seisfill.validation.blind import check
from seisfill.validation.forecast import forecast

Note = dict[str, Any]  # what was chosen and reached on one slice

_MOST_JUDGED = 200_000  # targets; a sample stands for more
_DOUBT = 1e-9  # of a blind trace: so small that errors elsewhere are in proportion to their doubt
_TOLERATED_LOSS = 0.05  # of a trace's frequencies; screening may take its only neighbour at a few


class Columns(NamedTuple):
    """The cells that one window's fits hold."""

    cells: np.ndarray
    weights: np.ndarray  # zero where it recovered nothing
    hardness: np.ndarray  # the error to expect at each of its sources, over its blind traces'


@dataclass(frozen=True, eq=False)
class Fits:
    """The stored fits at the "wanted" or "blind" cells, with the windows faded into each other."""

    job: Job
    store: Store
    part: str
    columns: list[Columns]

    def _overlaps(self, cells: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each window that holds some of the cells; which they are, and its columns for them."""
        for number, (own, weights, _) in enumerate(self.columns):
            if len(own) and cells.min(initial=own[-1] + 1) <= own[-1] and cells.max() >= own[0]:
                places = own.searchsorted(cells).clip(max=len(own) - 1)
                if (here := np.flatnonzero((own[places] == cells) & (weights[places] > 0))).size:
                    yield number, here, places[here]

    def doubt(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By the window with the most say in each cell, and that window's number."""
        (doubt, say), owners = np.zeros((2, len(cells))), np.zeros(len(cells), int)
        for number, here, places in self._overlaps(cells):
            window, (_, weights, by_source) = self.job.windows[number], self.columns[number]
            leads = weights[places] > say[here]
            here = here[leads]
            say[here], owners[here] = weights[places[leads]], number
            doubt[here] = _DOUBT * by_source[window.local(cells[here])[: by_source.ndim]]
        return np.where(say > 0, doubt, 1), owners

    def traces(self, cells: np.ndarray) -> np.ndarray:
        """Zero where no window has a fit."""
        job, total = self.job, np.zeros(len(cells), np.float32)
        spectra = np.zeros((len(job.bins), len(cells)), job.request.dtype)
        for number, here, places in self._overlaps(cells):
            weights, columns = self.columns[number].weights[places], np.s_[:, _as_slice(places)]
            total[here] += weights
            for batch in job.batches(job.windows[number]):
                values = self.store.part(fit_key(number, batch), self.part, columns)
                spectra[batch, _as_slice(here)] += values * weights
        spectra /= np.where(total > 0, total, 1)
        return to_traces(spectra.T, job.bins, job.recording.sample_count)


def _as_slice(indices: np.ndarray) -> np.ndarray | slice:
    """Consecutive indices, the usual case, are far cheaper as a slice."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


def held_out(component: Component, cells: Cells, job: Job) -> tuple[np.ndarray, HoldOut]:
    """The recorded rows that lie in the windows, and which of them are blind."""
    inside = np.isin(cells.recorded, np.hstack([job.recorded(window) for window in job.windows]))
    known, wanted = component.recorded.positions[inside], component.targets[_judged(component)]
    return np.flatnonzero(inside), hold_out(known, wanted, job.request.seed)


def _judged(component: Component) -> np.ndarray:
    new = np.flatnonzero(component.new)
    return np.sort(np.random.default_rng(0).choice(new, min(len(new), _MOST_JUDGED), replace=False))


def fill_by_slices(component: Component, cells: Cells, job: Job, shop: Workshop) -> Filled:
    layout, (rows, held) = job.recording.layout, held_out(component, cells, job)
    recorded, blind = component.recorded[rows], cells.recorded[rows[held.mask]]
    name = fingerprint(job.windows, layout.spacing, layout.recorded, layout.wanted, blind)
    store = shop.store.within(name[:8])
    solve(job, ascending(blind), replace(shop, store=store))
    fits, trials, notes = _read(job, store, ascending(blind))
    # A target may share its cell with a recorded trace, and then gets that trace.
    shared = np.isin(cells.targets, layout.recorded) & (not job.request.denoise)
    recovered = [layout.recorded, *(own[weights > 0] for own, weights, _ in fits.columns)]
    lost, judged = component.new & ~np.isin(cells.targets, np.hstack(recovered)), _judged(component)

    def traces(targets: np.ndarray) -> np.ndarray:
        made = fits.traces(cells.targets[targets])
        if shared[targets].any():
            made[shared[targets]] = job.recording.read(cells.targets[targets][shared[targets]])
        return made

    places = KDTree(recorded.positions[held.mask].coordinates())

    def at_blind_traces(targets: Positions) -> Prediction:
        own = blind[places.query(targets.coordinates())[1]]
        return Prediction(trials.traces(own), trials.doubt(own)[0])

    evidence = check(at_blind_traces, recorded, held)
    # A window's blind traces speak for its own targets, and for those of the next if it has none.
    doubt, owners = fits.doubt(cells.targets[judged])
    doubt[shared[judged]] = _DOUBT
    groups = evidence.groups * len(job.windows) + trials.doubt(cells.recorded[rows[held.scored]])[1]
    wanted = evidence.wanted_groups * len(job.windows) + owners
    if (tested := np.unique(groups)).size:
        wanted = tested[np.searchsorted((tested[1:] + tested[:-1]) / 2, wanted)]
    expected = forecast(replace(evidence, groups=groups, wanted_groups=wanted), doubt)
    learnt, warnings = _findings(job, notes, int(lost.sum()))
    return Filled(traces, lost, judged, expected, learnt, job.bins, notes, warnings)


def _read(job: Job, store: Store, blind: np.ndarray) -> tuple[Fits, Fits, list[list[Note]]]:
    """The fits at the wanted and the blind cells, and the notes by frequency and window."""
    wanted, trials, notes = [], [], []
    for number, window in enumerate(job.windows):
        keys = [fit_key(number, batch) for batch in job.batches(window)]
        error, errors, losses = (
            np.asarray(sum(store.part(key, name, ...).astype(float) for key in keys))
            for name in ("error", "errors", "losses")
        )
        targets, hidden = job.targets(window), window.select(blind)
        weights = window.weights(targets) * (losses <= _TOLERATED_LOSS * len(job.bins))
        alike = np.ones_like(errors)
        wanted.append(Columns(targets, weights, errors / error if error else alike))
        trials.append(Columns(hidden, window.weights(hidden), alike))
        texts = (str(store.get(key, "notes")["notes"]) for key in keys)
        notes.append([note for text in texts for note in json.loads(text)])
    by_frequency = [list(some) for some in zip(*notes, strict=True)]
    return Fits(job, store, "wanted", wanted), Fits(job, store, "blind", trials), by_frequency


def _findings(job: Job, notes: list[list[Note]], lost: int) -> tuple[Learnt, list[str]]:
    """Each predictor's weight by energy, the median of each setting, and the warnings."""
    recorded, every = job.recording.layout.recorded, [note for some in notes for note in some]
    power = energy(job.spectra(recorded[:: len(recorded) // 1000 + 1], job.bins), axis=1)
    shares = (power / (power.sum() or 1) / len(job.windows)).repeat(len(job.windows))
    weights, settings = defaultdict[str, float](float), defaultdict(list)
    for share, note in zip(shares.tolist(), every, strict=True):
        own = {key: note[key] for key in ("rank", "eta") if key in note}
        for name, chosen in note.get("predictors", {"": own}).items():
            for key, value in chosen.items():
                if key == "weight":
                    weights[name] += share * value
                else:
                    settings[f"{name} {key}".strip()].append(value)
    unseen = shares @ [note["unseen_share"] for note in every]
    warnings = list(shortfalls(job.request.method, lost, unseen))
    if short := [note["misfit"] for note in every if note["status"] == Status.ETA_NOT_REACHED]:
        warnings.append(
            f"eta was not reached on {len(short)} of {len(every)} slices, whose median misfit is "
            f"{np.median(short):.2g}. Raise the rank, or eta."
        )
    return Learnt(dict(weights), {k: f"{np.median(v):.3g}" for k, v in settings.items()}), warnings
