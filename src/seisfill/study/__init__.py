"""The steps of the Snakemake study that reproduces Kumar et al. 2016.

The rules in workflow/ call them in about this order:

    settings, preflight, folder     check the config, and the folder that it would write to
    dataset, loading, wave_equation serve the data one frequency slice at a time
    masks, experiment, methods      withhold traces, and run a method on what is left
    ranks, race, probes, further    the experiments on a few frequencies
    solves, assembly, export        every frequency, and the way back to time
    claims, figures, publish        the results
"""

from collections.abc import Callable, Iterator
from typing import Any

PRIMAL_DUAL = "primal-dual"
FIXED_COUNTS = "primal-dual-fixed"  # with the same numbers of iterations at every frequency
PUBLISHED_RIVAL = "lr-bpdn-published"  # the level-set method as the paper ran it
LR_BPDN = "lr-bpdn"  # our preconditioned form of it, which is the command's
WEIGHTED, SMOOTH = "primal-dual+weighted", "primal-dual+smooth"

Map = Callable[..., Iterator[Any]]  # like `map`, but it may use a job's workers
Row = dict[str, Any]  # one row of a table
Solver = dict[str, Any]  # a method's name under "method", with its seed, eta, rank and options
