"""Small experiments, on a few slices, that test single claims of the paper or go beyond it."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
from scipy.linalg import svdvals

from seisfill.lowrank.matricization import matricize
from seisfill.study import LR_BPDN, Map
from seisfill.study.dataset import Geometry
from seisfill.study.experiment import Experiment, Solver
from seisfill.study.storage import Row


def matrices_to_compare(geometry: Geometry) -> list[tuple[str, str]]:
    """The matricization that should fail and the one that should work, with each sampling."""
    names = ("source-receiver", "midpoint-offset") if geometry.is_line else ("sx-sy", "sx-rx")
    return list(product(names, ("full", "subsampled")))


def as_matrix(experiment: Experiment, bin: int, matricization: str, sampling: str) -> np.ndarray:
    geometry, values = experiment.geometry, experiment.dataset.truth(bin)
    if sampling == "subsampled":
        values = values * experiment.mask
    if matricization == "source-receiver":
        return values
    return matricize(matricization, geometry.shape, geometry.spacing).to_matrix(values)


def singular_values(experiment: Experiment, frequency: float, workers: Map) -> pd.DataFrame:
    """Those of each matrix, as fractions of the largest."""
    (bin,) = experiment.geometry.nearest_bins([frequency])

    def decay(case: tuple[str, str]) -> pd.DataFrame:
        values = svdvals(as_matrix(experiment, bin, *case))
        return pd.DataFrame(
            {"frequency": bin / experiment.geometry.duration}
            | {"matricization": case[0], "sampling": case[1]}
            | {"index": np.arange(len(values)) + 1, "value": values / (values[0] or 1)}
        )

    return pd.concat(workers(decay, matrices_to_compare(experiment.geometry)))


def variants(
    spare_rank: int, experiment: Experiment, bin: int, solver: Solver, is_first: bool
) -> list[Row]:
    """Primal-dual with other eta schedules, and with rank to spare; and the wrong matricization.

    Given time, even no relaxation may converge. So it is also cut short at the geometric's sweeps.
    """

    def trial(**changes: object) -> Row:
        return experiment.trial(bin, solver | changes)

    geometry = experiment.geometry
    rows = {name: trial(schedule=name) for name in ("geometric", "printed", "none")}
    rows["spare"] = trial(schedule="geometric", rank=spare_rank)
    rows["none-cut-short"] = trial(schedule="none", sweeps=rows["geometric"]["steps"])
    if is_first and bin <= np.mean(geometry.bins) and not geometry.is_line:  # once: it is slow
        rank = min(*matricize("sx-sy", geometry.shape).shape, solver["rank"])
        wrong = {"method": LR_BPDN, "matricization": "sx-sy", "iterations": 30}
        rows["sx-sy"] = experiment.trial(bin, wrong | {"eta": solver["eta"], "rank": rank})
    return [{"variant": name} | row for name, row in rows.items()]


def further_method(
    experiment: Experiment, solver: Solver, ranks: Mapping[int, int], count: int, workers: Map
) -> pd.DataFrame:
    """A method that the paper does not have, at `count` frequencies spread evenly over the band."""
    band = experiment.geometry.bins
    bins = sorted({round(bin) for bin in np.linspace(band[0], band[-1], count)})
    solvers = [solver | {"rank": ranks.get(bin)} for bin in bins]
    return pd.DataFrame(workers(experiment.trial, bins, solvers))


def compare_methods(scores: pd.DataFrame, further: pd.DataFrame) -> list[pd.DataFrame]:
    """The rows of all methods at the further ones' frequencies, and each method's means."""
    rows = pd.concat([scores[scores.frequency.isin(further.frequency)], further])
    means = rows.groupby("method", sort=False, as_index=False).agg(
        frequencies=("frequency", "count"),
        **{f"snr_{how}": ("snr_removed", how) for how in ("mean", "min", "max")},
        seconds=("seconds", "mean"),
    )
    return [rows, means]
