"""The steps of the Snakemake study that reproduces Kumar et al. 2016."""

from collections.abc import Callable, Iterator
from typing import Any

PRIMAL_DUAL, LR_BPDN = PAPER_METHODS = ("primal-dual", "lr-bpdn")
RANKED_METHODS = (*PAPER_METHODS, "primal-dual+smooth")  # they take the study's rank and eta
ENGINE = "moveout-kriging"  # it works in time, at the stations' true positions

Map = Callable[..., Iterator[Any]]  # like `map`, but it may use a job's workers
