"""Small experiments on a few slices, each of which tests a single claim of the paper."""

from collections.abc import Mapping, Sequence
from itertools import chain, product

import numpy as np
import pandas as pd
from scipy.linalg import svdvals

from seisfill.lowrank.matricization import matricize
from seisfill.snr import energy
from seisfill.study import LR_BPDN, Map, Row, Solver
from seisfill.study.dataset import Geometry
from seisfill.study.experiment import Experiment, logged

SPARE = 2  # "rank to spare" is this many times the study's rank
_LAYOUT_ITERATIONS = 40  # enough for LR-BPDN to pass 15 dB in sx-rx on the default synthetic


def matrices_to_compare(geometry: Geometry) -> list[tuple[str, str]]:
    """Pair the matricization that should fail, and the one that should work, with each sampling."""
    names = ("source-receiver", "midpoint-offset") if geometry.is_line else ("sx-sy", "sx-rx")
    return list(product(names, ("full", "subsampled")))


def as_matrix(geometry: Geometry, values: np.ndarray, matricization: str) -> np.ndarray:
    """Lay out a slice, or a mask that broadcasts to one."""
    values = np.broadcast_to(values, geometry.shape)
    if matricization == "source-receiver":
        return values
    return matricize(matricization, geometry.shape, geometry.spacing).to_matrix(values)


def singular_values(experiment: Experiment, frequency: float, workers: Map) -> pd.DataFrame:
    """Decompose each matrix. All the values are over the norm of the full slice, so that those
    before and after subsampling can be compared."""
    geometry = experiment.geometry
    (bin,) = geometry.nearest_bins([frequency])

    def decay(case: tuple[str, str]) -> pd.DataFrame:
        matricization, sampling = case
        truth = experiment.dataset.truth(bin)
        shown = truth if sampling == "full" else truth * experiment.mask
        values = svdvals(as_matrix(geometry, shown, matricization)) / (energy(truth) ** 0.5 or 1)
        labels = {"matricization": matricization, "sampling": sampling}
        columns = {"index": np.arange(len(values)) + 1, "value": values}
        return pd.DataFrame({"frequency": bin / geometry.duration} | labels | columns)

    return pd.concat(workers(decay, matrices_to_compare(geometry)))


def variants(
    experiments: Sequence[Experiment], solver: Solver, ranks: Mapping[int, int], workers: Map
) -> pd.DataFrame:
    """Vary primal-dual at each bin of `ranks` in each experiment, and try both matricizations."""

    def attempt(case: tuple[int, Experiment]) -> list[Row]:
        bin, experiment = case
        given = solver | {"rank": ranks[bin], "seed": experiment.seed}
        rows = _schedules(experiment, bin, given)
        is_first = bin == min(ranks) and experiment.seed == experiments[0].seed
        if is_first and not experiment.geometry.is_line:  # only once, for sx-sy is slow
            rows |= _layouts(experiment, bin, given)
        return [{"seed": experiment.seed, "variant": name} | row for name, row in rows.items()]

    return pd.DataFrame(logged(chain.from_iterable(workers(attempt, product(ranks, experiments)))))


def _schedules(experiment: Experiment, bin: int, solver: Solver) -> dict[str, Row]:
    """Solve with and without relaxing eta, at the study's rank and with rank to spare.

    Given time, a solve without relaxation may catch up. So it gets the relaxed one's sweeps.
    """
    geometry, rows = experiment.geometry, {}
    highest = min(matricize(solver.get("matricization"), geometry.shape, geometry.spacing).shape)
    for prefix, rank in (("", solver["rank"]), ("spare-", min(SPARE * solver["rank"], highest))):
        relaxed = experiment.trial(bin, solver | {"rank": rank, "schedule": "geometric"})
        unrelaxed = solver | {"rank": rank, "schedule": "none", "sweeps": relaxed["steps"]}
        rows[f"{prefix}geometric"] = relaxed
        rows[f"{prefix}none"] = experiment.trial(bin, unrelaxed)
    return rows


def _layouts(experiment: Experiment, bin: int, solver: Solver) -> dict[str, Row]:
    """Give LR-BPDN the same rank and iterations in both matricizations.

    Its factors are scored as they are. A `Completion` zeroes the traces that it takes to be beyond
    recovery, and that would decide the test in advance.
    """
    rank = min(solver["rank"], *matricize("sx-sy", experiment.geometry.shape).shape)
    given = {"method": LR_BPDN, "iterations": _LAYOUT_ITERATIONS, "rank": rank}
    given |= {key: solver[key] for key in ("eta", "seed", "dtype") if key in solver}
    rows = {}
    for name in ("sx-sy", "sx-rx"):
        completion, row = experiment.solve(bin, given | {"matricization": name})
        assert completion.factors
        rows[name] = row | experiment.scorer(bin)(completion.factors.to_array())
    return rows
