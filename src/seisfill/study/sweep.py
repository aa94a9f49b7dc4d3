"""Parameter studies: every combination of some config values, over several seeds."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from seisfill.study import PRIMAL_DUAL, WEIGHTED, Map
from seisfill.study.dataset import Dataset, Geometry
from seisfill.study.experiment import LEAD_IN, Experiment, logged
from seisfill.study.loading import load_file
from seisfill.study.masks import describe_mask
from seisfill.study.methods import takes_rank, works_on_traces
from seisfill.study.ranks import best_ranks, rank_table, scan_ranks
from seisfill.study.settings import Settings
from seisfill.study.storage import load_table


def run_point(
    settings: Settings, scratch: Path, workers: Map, modelled: Path | None = None
) -> pd.DataFrame:
    """Make the data and the mask, choose ranks, and run each method at a few frequencies."""
    solvers = [settings.solver(method) for method in settings.swept_methods]
    with TemporaryDirectory(dir=scratch) as temporary:
        folder = modelled or Path(temporary)
        if settings.data.file:
            load_file(
                folder, settings.plain("data"), settings.band, lambda g: _bins_used(settings, g)
            )
        elif not modelled:
            Dataset.generated(settings.plain("synthetic"), settings.band).save(folder)
        experiment = Experiment.open(folder, settings.plain("sampling"), settings.seed)
        geometry = experiment.geometry
        bins = geometry.nearest_bins(settings.sweep.frequencies)
        ranks = _ranks(experiment, settings, workers) if any(map(takes_rank, solvers)) else {}
        cases = []
        for solver in solvers:
            if takes_rank(solver):
                cases += [([bin], solver | {"rank": ranks[bin]}) for bin in bins]
            else:
                cases.append((bins, solver))
        results = workers(lambda case: experiment.trials(*case), cases)
        rows = logged(row for rows in results for row in rows)
    mask = describe_mask(geometry, experiment.mask)
    return pd.DataFrame({"seed": settings.seed} | row | mask for row in rows)


def _bins_used(settings: Settings, geometry: Geometry) -> list[int]:
    """List the slices of a file that a point needs, so that no others are stored."""
    methods = settings.swept_methods
    if any(works_on_traces(settings.solver(method)) for method in methods):
        return geometry.bins
    bins = geometry.nearest_bins([*settings.sweep.frequencies, *settings.rank.frequencies])
    reach = LEAD_IN if WEIGHTED in methods else 0
    return [bin for bin in geometry.bins if any(0 <= used - bin <= reach for used in bins)]


def _ranks(experiment: Experiment, settings: Settings, workers: Map) -> dict[int, int]:
    rank, solver = settings.rank, settings.solver(PRIMAL_DUAL)
    anchors = rank.anchors or best_ranks(
        scan_ranks(experiment, solver, rank.frequencies, rank.candidates, workers)
    )
    return rank_table(experiment.geometry, anchors).set_index("bin")["rank"].to_dict()


def sweep_table(values: Sequence[Mapping[str, Any]], runs: Sequence[Path]) -> pd.DataFrame:
    """Join the rows of every run, each led by the swept values of its point."""
    return pd.DataFrame(
        {key: "null" if value is None else str(value) for key, value in swept.items()} | row
        for swept, path in zip(values, runs, strict=True)
        for row in load_table(path).to_dict("records")
    )
