"""Whether a survey on grids is better filled by slices than by the fitted model.

Both predict the same hidden shots in one window, the slices at only a few frequencies. The blind
traces of either way stay out of the scoring, so that they take no part in the choice.
"""

import numpy as np

from seisfill.holdout import hold_out
from seisfill.pipeline.binned.filling import held_out
from seisfill.pipeline.binned.job import Job
from seisfill.pipeline.binned.solve import Slices
from seisfill.pipeline.fitted import Fitted
from seisfill.pipeline.request import Cells, Component
from seisfill.snr import decibels
from seisfill.spectrum import to_spectra

_QUANTILES = np.array([5, 7, 3, 1]) / 8  # slices fail first at the higher frequencies
_ACCURATE_DB = 15  # below it, the errors of the loud arrivals smear over the whole trace
_HOPELESS_DB = 5  # short of either mark


def slices_win(component: Component, cells: Cells, job: Job, fitted: Fitted) -> bool:
    window = job.windows[len(job.windows) // 2]
    known = np.setdiff1d(job.recorded(window), cells.recorded[fitted.blind])
    rows, blind = held_out(component, cells, job)
    spare = np.setdiff1d(known, cells.recorded[rows[blind.mask]])
    rows = np.flatnonzero(np.isin(cells.recorded, spare))
    wanted = component.targets[component.new & np.isin(cells.targets, job.targets(window))]
    if not (len(rows) and len(wanted)):
        return False
    held = hold_out(component.recorded.positions[rows], wanted, job.request.seed + 1)
    if not held.scored.size:
        return False
    hidden, scored = np.unique(cells.recorded[rows[held.mask]]), rows[held.scored]
    tuning = component.recorded[scored]
    known = np.setdiff1d(known, hidden)
    rest = component.recorded[np.isin(cells.recorded, known)]
    actual = to_spectra(tuning.read(), job.bins).T
    guess = to_spectra(fitted.model.with_traces(rest).predict(tuning.positions).samples, job.bins).T

    def power(spectra: np.ndarray) -> np.ndarray:
        return np.square(np.abs(spectra), dtype=float) @ held.stands_for + 1e-300

    # Frequencies are drawn where the signal or the model's error is, and weighted to stand for all.
    signal, to_beat = power(actual), power(actual - guess)
    chance = (signal / signal.sum() + to_beat / to_beat.sum()) / 2
    drawn = np.searchsorted(np.cumsum(chance), _QUANTILES)
    spectra = np.hstack([job.spectra(block, job.bins[drawn]) for block in job.blocks(known)])
    slices = Slices.of(job, window, known, hidden)
    places = hidden.searchsorted(cells.recorded[scored])
    totals = np.zeros(3)
    for number, spectrum in zip(drawn, spectra, strict=True):
        error = power(actual[number] - slices.fill(spectrum[None])["wanted"][0, places])
        totals += np.array([signal[number], to_beat[number], error]) / chance[number]
        snr, lead = decibels(totals[:2], totals[2])
        if (margin := min(snr - _ACCURATE_DB, lead)) < -_HOPELESS_DB:
            break
    return bool(margin > 0)
