"""From stored solves to scores and gathers. No volume is formed: each slice is used and dropped."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from seisfill.snr import decibels, energy, snr
from seisfill.spectrum import to_traces
from seisfill.study import Map, Row
from seisfill.study.amplitudes import amplitude_by_time, display_gain
from seisfill.study.dataset import Geometry
from seisfill.study.experiment import Experiment
from seisfill.study.solves import load_solve
from seisfill.study.storage import load_arrays, save_arrays

GATHERS = 16
_TAPERED_SHARE = 0.1  # of the band, at each end
_BINS_IN_A_TASK = 8  # each task sends back whole time slices, which are large
_VOLUMES = ("truth", "recorded")


class Volume(NamedTuple):
    """The solves of one method over the whole band, with the mask of one seed."""

    method: str
    seed: int
    folders: Sequence[Path]  # one for each batch

    @property
    def key(self) -> str:
        return f"{self.method}, seed {self.seed}"


class View:
    """The parts of a volume that are brought back to time.

    They are the time slice at `time`, the gather of the `receiver` that the figures show, and a
    lattice of further gathers across the spread. None leaves a choice to us.
    """

    def __init__(self, geometry: Geometry, time: float | None, receiver: list[int] | None) -> None:
        self._shape, counts = geometry.shape, geometry.receivers
        time = min(0.8, geometry.duration / 2) if time is None else time
        self.sample = round(time / geometry.dt)
        across = round(GATHERS ** (1 / len(counts)))
        axes = [np.unique((np.arange(across) + 0.5) * count // across) for count in counts]
        lattice = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(counts), -1)).T
        shown = [count // 2 for count in counts] if receiver is None else receiver
        self.receivers = np.vstack([shown, lattice[(lattice != shown).any(axis=1)]]).astype(int)

    def gathers(self, values: np.ndarray) -> np.ndarray:
        """Cut (receiver, *sources) from a slice, or from anything that broadcasts to one."""
        return np.moveaxis(np.broadcast_to(values, self._shape)[(..., *self.receivers.T)], -1, 0)


def band_taper(geometry: Geometry) -> np.ndarray:
    """Weigh each bin of the band, with half a cosine at both ends.

    Cut off sharply, the band's edges ring through the whole record, and a gain turns the ringing
    of the direct wave into false late events. The truth and the results are tapered alike.
    """
    count = len(geometry.bins)
    from_edge = np.minimum(np.arange(count) + 1, np.arange(count, 0, -1))
    ramp = np.minimum(from_edge / (_TAPERED_SHARE * count + 1), 1)
    return np.square(np.sin(np.pi / 2 * ramp), dtype=np.float32)


def score_batch(
    path: Path,
    experiment: Experiment,
    view: View,
    volumes: Sequence[Volume],
    bins: Sequence[int],
    workers: Map,
) -> None:
    """Store the tapered spectra of the view at these bins, and the scores of the `experiment`'s
    own solves. The other seeds' solves give only their gathers."""
    geometry, count = experiment.geometry, experiment.geometry.sample_count
    taper = dict(zip(geometry.bins, band_taper(geometry).tolist(), strict=True))

    def extract(some: np.ndarray) -> tuple[list[Row], list[np.ndarray], np.ndarray]:
        rows, spectra, time_slices = [], [], np.zeros((2, *geometry.shape), np.float32)
        for bin in some.tolist():
            score = experiment.scorer(bin)
            slices = experiment.dataset.truth(bin), experiment.observed(bin)
            gathers = [view.gathers(values) for values in slices]
            for volume in volumes:
                completion, account = load_solve(volume.folders, bin, geometry)
                completed = completion.to_array()
                gathers.append(view.gathers(completed))
                if volume.seed == experiment.seed:
                    rows.append(account | score(completed))
            spectra.append(taper[bin] * np.array(gathers, np.complex64))
            # This frequency's share of the inverse real FFT, at the one sample.
            weight = taper[bin] * (1 if 2 * bin % count == 0 else 2) / count
            turn = complex(weight * np.exp(2j * np.pi * bin * view.sample / count))
            for time_slice, values in zip(time_slices, slices, strict=True):
                time_slice += (values * turn).real
        return rows, spectra, time_slices

    scores, spectra, time_slices = [], [], np.zeros((), np.float32)
    tasks = np.array_split(bins, math.ceil(len(bins) / _BINS_IN_A_TASK))
    for rows, gathers, share in workers(extract, tasks):
        scores += rows
        spectra += gathers
        time_slices = time_slices + share
        print(f"Scored {len(spectra)} of {len(bins)} frequencies")
    names = (*_VOLUMES, *(volume.key for volume in volumes))
    named = dict(zip(names, np.stack(spectra, axis=-1), strict=True))
    save_arrays(path, bins=bins, rows=json.dumps(scores), time_slices=time_slices, **named)


def inverse_transform(
    path: Path,
    experiments: Mapping[int, Experiment],
    view: View,
    volumes: Sequence[Volume],
    batches: Sequence[Path],
    late: float | None,
) -> dict[str, pd.DataFrame]:
    """Store the gather and the time slice that the figures show, for the first of the seeds.

    Return the `scores` of the slices, the `gather_scores`, and the `amplitudes` by time. The late
    window starts at `late` seconds, or half-way through the record.
    """
    first = next(iter(experiments.values()))
    geometry, gain = first.geometry, display_gain(first.dataset)

    def parts(name: str) -> list[np.ndarray]:
        return [load_arrays(batch, name)[name] for batch in batches]

    def traces(name: str) -> np.ndarray:
        spectra = np.concatenate(parts(name), axis=-1)
        return to_traces(spectra, np.concatenate(parts("bins")), geometry.sample_count)

    truth, known = traces("truth"), view.gathers(first.dataset.known)
    first_late = geometry.sample_count // 2 if late is None else round(late / geometry.dt)
    shown, gather_scores, amplitudes = {}, [], []
    for volume in volumes:
        completed, labels = traces(volume.key), {"method": volume.method, "seed": volume.seed}
        removed = known & ~view.gathers(experiments[volume.seed].mask)
        true, found = truth[removed], completed[removed]
        by_trace = decibels(energy(true, axis=-1), energy(true - found, axis=-1))
        scores = {
            "snr_whole": snr(truth[known], completed[known]),
            "snr_removed": snr(true, found),
            "snr_median_trace": np.median(by_trace),
            "snr_late": snr(true[:, first_late:], found[:, first_late:]),
            "late_from": first_late * geometry.dt,
        }
        gather_scores.append(labels | scores)
        windows = amplitude_by_time(
            truth * gain, completed * gain, removed, geometry.dt, first_late
        )
        amplitudes += [labels | window for window in windows]
        if volume.seed == first.seed:
            shown[volume.method] = completed[0].copy()

    true_slice, recorded_slice = np.sum(parts("time_slices"), axis=0)
    save_arrays(
        path,
        methods=list(shown),
        completed=np.array(list(shown.values())),
        truth=truth[0],
        recorded=traces("recorded")[0],
        truth_time_slice=true_slice,
        recorded_time_slice=recorded_slice,
        sample=view.sample,
        receiver=view.receivers[0],
        kept=view.gathers(first.mask)[0],
        known=known[0],
    )
    rows = [row for part in parts("rows") for row in json.loads(str(part))]
    rows.sort(key=lambda row: (list(shown).index(row["method"]), row["frequency"]))
    tables = {"scores": rows, "gather_scores": gather_scores, "amplitudes": amplitudes}
    return {name: pd.DataFrame(table) for name, table in tables.items()}
