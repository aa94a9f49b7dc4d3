"""Parameter studies: every combination of some config values, over several seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from seisfill.errors import SeisfillError, unknown
from seisfill.study import PAPER_METHODS
from seisfill.study.acquisition import Acquisition
from seisfill.study.dataset import generate, open_dataset
from seisfill.study.experiment import Experiment, Trial
from seisfill.study.fingerprint import digest
from seisfill.study.job import Workers
from seisfill.study.loading import load_file
from seisfill.study.ranks import best_ranks, ranks_by_bin, scan_ranks
from seisfill.study.settings import Settings
from seisfill.study.storage import Row, load_rows

# The sections of the config on which a score depends.
PARAMETERS = ("data", "synthetic", "band", "sampling", "eta", "rank", "options")


@dataclass(frozen=True)
class Point:
    """One combination of the swept values."""

    values: Mapping[str, Any]
    settings: Settings

    @property
    def label(self) -> str:
        return ", ".join(f"{key} = {value}" for key, value in self.values.items())

    @property
    def parameters(self) -> dict[str, Any]:
        return {key: self.settings.plain(key) for key in PARAMETERS}


def points(settings: Settings) -> dict[str, Point]:
    """The points of the sweep, named by their values: adding one leaves the others done."""
    vary = settings.sweep.vary
    for key in vary:
        section = key.split(".")[0]
        if section == "seed":
            raise SeisfillError("In sweep.vary: list the seeds in sweep.seeds instead.")
        if section not in PARAMETERS:
            raise SeisfillError(f"In sweep.vary: {unknown('parameter', key, _leaves(settings))}")
    found = {}
    for combination in product(*vary.values()) if vary else ():
        values = dict(zip(vary, combination, strict=True))
        try:
            found[digest(values)] = Point(values, settings.replaced(values))
        except SeisfillError as error:
            raise SeisfillError(f"In sweep.vary: {error}") from None
    return found


def run_point(
    settings: Settings,
    frequencies: Sequence[float],
    methods: Sequence[str],
    scratch: Path,
    workers: Workers,
) -> list[Row]:
    """The main study in small: data, mask and ranks, then each method at a few frequencies."""
    with TemporaryDirectory(dir=scratch) as temporary:
        folder = Path(temporary)
        if settings.data.file:
            needed = [*frequencies, *settings.rank.frequencies]
            load_file(folder, settings.plain("data"), settings.band, needed)
        else:
            generate(folder, settings.plain("synthetic"), settings.band)
        dataset = open_dataset(folder)
        kept = Acquisition.decimated(dataset.geometry, settings.seed, **settings.plain("sampling"))
        experiment = Experiment(dataset, kept)
        ranks = _ranks(experiment, settings, workers) if set(methods) & set(PAPER_METHODS) else {}
        trials = [
            Trial(
                bin,
                settings.solver(method) | ({"rank": ranks[bin]} if method in PAPER_METHODS else {}),
                {"seed": settings.seed},
            )
            for bin, method in product(dataset.geometry.nearest_bins(frequencies), methods)
        ]
        return experiment.run(trials, workers)


def sweep_table(values: Sequence[Mapping[str, Any]], runs: Sequence[Path]) -> list[Row]:
    """The rows of every run, each led by the swept values of its point."""
    rows = []
    for swept, path in zip(values, runs, strict=True):
        labels = {key: "null" if value is None else value for key, value in swept.items()}
        rows += [labels | row for row in load_rows(path)]
    return rows


def _ranks(experiment: Experiment, settings: Settings, workers: Workers) -> dict[int, int]:
    rank = settings.rank
    if rank.fixed:
        anchors = dict(zip(rank.frequencies, rank.fixed, strict=True))
    else:
        solver = settings.solver(PAPER_METHODS[0])
        scan = scan_ranks(experiment, solver, rank.frequencies, rank.candidates, workers)
        anchors = best_ranks(scan)
    return ranks_by_bin(experiment.geometry, anchors)


def _leaves(settings: Settings) -> list[str]:
    keys = []
    for section in PARAMETERS:
        value = settings.plain(section)
        keys += [f"{section}.{key}" for key in value] if isinstance(value, dict) else [section]
    return keys
