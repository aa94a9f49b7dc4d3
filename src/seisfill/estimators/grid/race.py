"""Whether a survey on grids is better filled by a grid method than by the favourite estimator.

Both predict the same hidden traces. The grid methods do so in one window and at only a few
frequencies, and give up as soon as they are far behind, so that a race which they lose is cheap.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from seisfill.estimators.grid.chains import Carried, SliceMethod, Tuned
from seisfill.estimators.grid.estimator import GridKriging, OnGrids, TunedLowRank
from seisfill.estimators.grid.model import GridModel
from seisfill.estimators.grid.slices.kriging import COMMON_RECEIVER
from seisfill.estimators.grid.slices.stacking import KRIGING_FORMS, LOW_RANK_FORMS, Stacking
from seisfill.estimators.grid.solving import Slices, read_notes
from seisfill.estimators.grid.windows import Window
from seisfill.estimators.spread import Spread
from seisfill.geometry.grids.binned import Binning, nearest_cells
from seisfill.geometry.grids.grid import Grid
from seisfill.snr import decibels
from seisfill.spectrum import to_spectra
from seisfill.traces import Traces, batches

_QUANTILES = np.array([5, 7, 3, 1]) / 8  # slices fail first at the higher frequencies
_ACCURATE_DB = 15  # below it, the errors of the loud arrivals smear over the whole trace
_HOPELESS_DB = 5  # short of that mark, or of the favourite
_DECISIVE_DB = 15  # beyond both, at the two higher frequencies
_GOOD_ENOUGH_DB = 55  # the default band alone loses about as much as such a favourite does
_WORKER_BYTES = 200e6  # a race uses windows of this size at most, to be quick


@dataclass(frozen=True, kw_only=True)
class _ChosenKriging(GridKriging):
    """Kriging in only the forms that won a race decisively, which spares trying the others."""

    forms: tuple[str, ...]

    def slice_method(self) -> SliceMethod:
        return Tuned(Stacking(self.forms))


class Winner(NamedTuple):
    """A grid method that has beaten the favourite.

    Attributes:
        offsets_on: The grid of the receivers, if it needs other shots to have recorded each
            target's offset. Only kriging by receiver does not.
    """

    estimator: OnGrids
    offsets_on: Grid | None


def challenger(
    rest: Traces,
    hidden: Traces,
    guess: np.ndarray,
    stands_for: np.ndarray,
    seed: int,
    **settings: Any,
) -> Winner | None:
    """Return the grid method that beats the favourite, or None if neither does.

    Args:
        rest: The traces to predict from. The blind traces must not be among them.
        hidden: The traces to predict.
        guess: The favourite's prediction of those, from `rest`.
        stands_for: The weight of each hidden trace in the score.
        settings: The fields that all grid methods have, such as `grids` and `band`.
    """
    if not len(hidden):
        return None
    kriging = GridKriging(**settings)
    grids = kriging.grids or kriging.fit(rest, hidden.positions).grids
    small = replace(kriging, grids=grids, memory=min(kriging.memory or np.inf, _WORKER_BYTES))
    model = small.fit(rest, rest.positions[:0], seed)

    # At other offsets the favourite may do the work, whichever wins.
    contested = Spread.of(rest.positions, grids.receiver).holds(hidden.positions)
    contested &= model.covers(hidden.positions)
    cells = np.where(contested, nearest_cells(grids, hidden.positions)[0], -1)
    window = max(model.windows, key=lambda window: len(window.select(np.sort(cells))))
    rows = np.flatnonzero(np.isin(cells, window.select(np.sort(cells))))
    if not rows.size:
        return None
    actual = to_spectra(hidden.read(rows), model.setup.bins).T
    favourite = to_spectra(guess[rows], model.setup.bins).T

    def power(spectra: np.ndarray) -> np.ndarray:
        return np.square(np.abs(spectra), dtype=float) @ stands_for[rows] + 1e-300

    signal, to_beat = power(actual), power(actual - favourite)
    if decibels(signal.sum(), to_beat.sum()) > _GOOD_ENOUGH_DB:
        return None
    # Frequencies are drawn where the signal or the favourite's error is, and weighted to stand
    # for all.
    chance = (signal / signal.sum() + to_beat / to_beat.sum()) / 2
    drawn = np.searchsorted(np.cumsum(chance), _QUANTILES)
    recorded, spectra = _recorded_in(model, window, drawn)

    for forms, estimator in (KRIGING_FORMS, kriging), (LOW_RANK_FORMS, TunedLowRank(**settings)):
        setup = replace(model.setup, method=Tuned(Stacking(forms)))
        slices = Slices.of(setup, window, recorded, cells[rows])
        totals, chosen = np.zeros(3), set[str]()
        for count, (frequency, spectrum) in enumerate(zip(drawn, spectra, strict=True), 1):
            result = slices.solve(spectrum[None], Carried())
            chosen.update(read_notes(result["notes"])[0].get("predictors", ()))
            error = power(actual[frequency] - result["values"][0])
            totals += np.array([signal[frequency], to_beat[frequency], error]) / chance[frequency]
            snr, lead = decibels(totals[:2], totals[2])
            margin = min(snr - _ACCURATE_DB, lead)
            if margin < -_HOPELESS_DB:
                break
            if forms == KRIGING_FORMS and chosen and count > 1 and margin > _DECISIVE_DB:
                estimator = _ChosenKriging(forms=tuple(f for f in forms if f in chosen), **settings)
                break
        if margin > 0:
            return Winner(estimator, None if COMMON_RECEIVER.name in chosen else grids.receiver)
    return None


def _recorded_in(
    model: GridModel, window: Window, frequencies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a window's recorded cells, and their values at some places in the band."""
    binning = Binning(model.grids, model.recorded.positions)
    cells = window.select(binning.cells)
    rows = binning.rows[binning.cells.searchsorted(cells)]
    setup = replace(model.setup, bins=model.setup.bins[frequencies])
    blocks = batches(rows, model.recorded.sample_count)
    return cells, np.hstack([setup.spectra(model.recorded[block]) for block in blocks])
