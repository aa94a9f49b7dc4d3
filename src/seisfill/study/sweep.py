"""Parameter studies: every combination of some config values, over several seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

import numpy as np
import pandas as pd

from seisfill.pipeline.model import fit
from seisfill.snr import snr
from seisfill.spectrum import to_spectra, to_traces
from seisfill.study import ENGINE, PRIMAL_DUAL, RANKED_METHODS, Map
from seisfill.study.dataset import Dataset
from seisfill.study.experiment import Experiment
from seisfill.study.loading import load_file
from seisfill.study.ranks import best_ranks, rank_table, scan_ranks
from seisfill.study.settings import Settings
from seisfill.study.storage import Row, load_table


def run_point(
    settings: Settings, scratch: Path, workers: Map, modelled: Path | None = None
) -> pd.DataFrame:
    """The main study in small: data, mask and ranks, then each method at a few frequencies."""
    frequencies, methods, rank = settings.sweep.frequencies, settings.sweep.methods, settings.rank
    with TemporaryDirectory(dir=scratch) as temporary:
        folder = modelled or Path(temporary)
        if settings.data.file:
            needed = [*frequencies, *rank.frequencies]
            load_file(folder, settings.plain("data"), settings.band, needed)
        elif not modelled:
            Dataset.generated(settings.plain("synthetic"), settings.band).save(folder)
        dataset = Dataset.open(folder)
        geometry, bins = dataset.geometry, dataset.geometry.nearest_bins(frequencies)
        kept = geometry.decimated(settings.seed, settings.plain("sampling"))
        experiment, anchors = Experiment(dataset, kept), rank.anchors
        if not anchors and set(methods) & set(RANKED_METHODS):
            search = settings.solver(PRIMAL_DUAL), rank.frequencies, rank.candidates
            anchors = best_ranks(scan_ranks(experiment, *search, workers))
        ranks = rank_table(geometry, anchors).set_index("bin")["rank"] if anchors else {}
        cases = [
            (bin, settings.solver(name) | ({"rank": ranks[bin]} if name in RANKED_METHODS else {}))
            for bin, name in product(bins, methods)
            if name != ENGINE
        ]
        rows = list(workers(lambda case: experiment.trial(*case), cases))
        if ENGINE in methods:
            rows += _at_true_positions(experiment, bins, settings.seed)
        return pd.DataFrame({"seed": settings.seed} | row for row in rows)


def _at_true_positions(experiment: Experiment, bins: Sequence[int], seed: int) -> list[Row]:
    """Fit the recorded traces where they stand, and predict the removed ones on the grid."""
    dataset, geometry = experiment.dataset, experiment.geometry
    assert dataset.synthetic
    kept = np.broadcast_to(experiment.mask, geometry.shape)
    spectra = np.stack([dataset.recording(bin, experiment.mask)[kept] for bin in geometry.bins], -1)
    samples = to_traces(spectra, np.array(geometry.bins), geometry.sample_count)
    start = process_time()
    stations = dataset.synthetic.positions(kept)
    model = fit(samples, *stations, geometry.dt, method=ENGINE, seed=seed, jobs=1)
    predicted = model.predict(*replace(dataset.synthetic, scatter=0).positions(~kept))
    seconds = (process_time() - start) / len(geometry.bins)
    return [
        {"method": ENGINE, "frequency": bin / geometry.duration, "seconds": seconds}
        | {"snr_removed": snr(dataset.truth(bin)[~kept], values)}
        for bin, values in zip(bins, to_spectra(predicted, np.array(bins)).T, strict=True)
    ]


def sweep_table(values: Sequence[Mapping[str, Any]], runs: Sequence[Path]) -> pd.DataFrame:
    """The rows of every run, each led by the swept values of its point."""
    return pd.DataFrame(
        {key: "null" if value is None else str(value) for key, value in swept.items()} | row
        for swept, path in zip(values, runs, strict=True)
        for row in load_table(path).to_dict("records")
    )
