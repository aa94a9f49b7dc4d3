"""From factors to scores and gathers. No volume is formed: each slice is used, then dropped."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter

from seisfill.snr import decibels, energy, snr
from seisfill.spectrum import to_traces
from seisfill.study import PAPER_METHODS, Map
from seisfill.study.dataset import Geometry
from seisfill.study.experiment import Experiment
from seisfill.study.solves import load_solve
from seisfill.study.storage import Row, load_arrays, save_arrays

GAIN_POWER = 1.5  # of time: it makes up for spreading and some absorption
GATHERS = 16
_WIDEST_TIME_SLICE = 8  # shots along a side; with more, each has too few pixels to be seen
_EVENT_SOURCES, _EVENT_SECONDS = 5, 0.1  # the window in which a residual is matched to the truth
_VOLUMES = ("truth", "recorded")  # the second has the noise, and counts only where the mask is set


class View:
    """The parts of a volume that are brought back to time: the slice at `time`, the gather of the
    `receiver` shown, and a lattice of others across the spread. None leaves the choice to us."""

    def __init__(self, geometry: Geometry, time: float | None, receiver: list[int] | None) -> None:
        self._shape, counts = geometry.shape, geometry.receivers
        time = min(0.8, geometry.duration / 2) if time is None else time
        self.sample = round(time / geometry.dt)
        across = round(GATHERS ** (1 / len(counts)))
        axes = [np.unique((np.arange(across) + 0.5) * count // across) for count in counts]
        lattice = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(counts), -1)).T
        shown = [count // 2 for count in counts] if receiver is None else receiver
        self.receivers = np.vstack([shown, lattice[(lattice != shown).any(axis=1)]]).astype(int)
        widest = geometry.sources[0] if geometry.is_line else _WIDEST_TIME_SLICE
        self.window = tuple(middle(count, widest) for count in geometry.sources)

    def gathers(self, values: np.ndarray) -> np.ndarray:
        """(receiver, *sources) of a slice, or of anything that broadcasts to one."""
        return np.moveaxis(np.broadcast_to(values, self._shape)[(..., *self.receivers.T)], -1, 0)


def middle(count: int, width: int) -> slice:
    """The middle `width` of `count` places, or all of them."""
    start = max(count - width, 0) // 2
    return slice(start, min(start + width, count))


def score_batch(
    path: Path,
    experiment: Experiment,
    view: View,
    factors: Sequence[Path],
    bins: Sequence[int],
    workers: Map,
) -> None:
    """Score each method's `factors` at these bins, and keep the spectra of the view."""
    dataset, count = experiment.dataset, experiment.geometry.sample_count
    is_noisy = dataset.synthetic and (dataset.synthetic.noise or dataset.synthetic.scatter)

    def extract(bin: int) -> tuple[list[Row], list[np.ndarray], np.ndarray]:
        truth, score, rows = dataset.truth(bin), experiment.scorer(bin), []
        volumes = truth, dataset.recording(bin, experiment.mask) if is_noisy else truth
        gathers = [view.gathers(values) for values in volumes]
        for folder in factors:
            completed, account = load_solve(folder, bin, experiment.geometry)
            rows.append(account | score(completed))
            gathers.append(view.gathers(completed))
        # This frequency's share of the inverse real FFT, at the one sample.
        weight = (1 if 2 * bin % count == 0 else 2) / count
        turn = complex(weight * np.exp(2j * np.pi * bin * view.sample / count))
        return rows, gathers, np.array([(values[view.window] * turn).real for values in volumes])

    scores, spectra, time_slices = [], [], np.zeros(())
    for rows, gathers, share in workers(extract, bins):
        scores += rows
        spectra.append(gathers)
        time_slices = time_slices + share
    named = dict(zip((*_VOLUMES, *PAPER_METHODS), np.stack(spectra, axis=-1), strict=True))
    for name, values in zip(_VOLUMES, time_slices, strict=True):
        named[f"{name} time slice"] = values.astype(np.float32)
    save_arrays(path, bins=bins, rows=json.dumps(scores), **named)


def inverse_transform(
    path: Path, experiment: Experiment, view: View, batches: Sequence[Path], late: float | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Store the gather and time slice that the figures show. Return the scores of the slices, and
    those of all the gathers. The late window starts at `late` seconds, or half-way."""
    geometry = experiment.geometry

    def parts(name: str) -> list[np.ndarray]:
        return [load_arrays(batch, name)[name] for batch in batches]

    def traces(name: str) -> np.ndarray:
        spectra = np.concatenate(parts(name), axis=-1)
        return to_traces(spectra, np.concatenate(parts("bins")), geometry.sample_count)

    kept, known = view.gathers(experiment.mask), view.gathers(experiment.dataset.known)
    first_late = geometry.sample_count // 2 if late is None else round(late / geometry.dt)
    truth, removed, later = traces("truth"), known & ~kept, np.s_[..., first_late:]
    in_window = np.broadcast_to(experiment.mask, geometry.shape)[view.window]
    shown, rows = {"truth": truth[0], "recorded": traces("recorded")[0] * kept[0, ..., None]}, []
    shown["truth time slice"] = np.sum(parts("truth time slice"), axis=0)
    shown["recorded time slice"] = np.sum(parts("recorded time slice"), axis=0) * in_window
    for method in PAPER_METHODS:
        completed = traces(method)
        shown[method] = completed[0].copy()
        true, found = truth[removed], completed[removed]
        by_trace = decibels(energy(true, axis=-1), energy(true - found, axis=-1))
        lost, events = coherent_energy(truth, completed, removed, geometry.dt)
        rows.append(
            {
                "method": method,
                "snr_whole": snr(truth[known], completed[known]),
                "snr_removed": snr(true, found),
                "snr_median_trace": np.median(by_trace),
                "snr_late": snr(true[later], found[later]),
                "coherent_loss": lost.sum() / events.sum(),
                "coherent_loss_late": lost[later].sum() / events[later].sum(),
                "late_from": first_late * geometry.dt,
            }
        )
    first_source = [side.start for side in view.window]
    place = {"sample": view.sample, "receiver": view.receivers[0], "first_source": first_source}
    save_arrays(path, **shown, **place, kept=kept[0], known=known[0])
    scores = pd.DataFrame(row for part in parts("rows") for row in json.loads(str(part)))
    return scores.sort_values(["method", "frequency"], ascending=[False, True]), pd.DataFrame(rows)


def coherent_energy(
    truth: np.ndarray, completed: np.ndarray, removed: np.ndarray, dt: float
) -> tuple[np.ndarray, np.ndarray]:
    """At each time, the gained energy of the events left in the residual, and of the true events.

    The first is the residual's projection on the truth in a sliding window of each gather. Noise
    has next to none; an event that is weakened or missed has all that it lacks.
    """
    gain = np.arange(truth.shape[-1]) ** GAIN_POWER
    size = [*[_EVENT_SOURCES] * (truth.ndim - 2), max(round(_EVENT_SECONDS / dt), 1)]
    lost, events = np.zeros((2, len(gain)))
    for true, estimate, scored in zip(truth, completed, removed, strict=True):
        signal = true * scored[..., None] * gain
        overlap = uniform_filter(signal * (true - estimate) * gain, size)
        power = uniform_filter(signal**2, size).reshape(-1, len(gain))
        floor = 1e-12 * power.max() or 1.0
        lost += (overlap.reshape(power.shape) ** 2 / np.maximum(power, floor)).sum(axis=0)
        events += power.sum(axis=0)
    return lost, events
