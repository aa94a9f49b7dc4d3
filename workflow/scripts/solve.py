from seisfill.study.experiment import Experiment
from seisfill.study.job import job
from seisfill.study.ranks import load_ranks
from seisfill.study.solves import solve_batch

with job(snakemake) as (inputs, outputs, params, workers):
    experiment, ranks = Experiment.open(inputs.survey, inputs.mask), load_ranks(inputs.ranks)
    # Every so-manyth frequency, so that batches cost alike.
    bins = experiment.geometry.bins[int(snakemake.wildcards.batch) :: params.batches]
    batch = {bin: ranks[bin] for bin in bins}
    solve_batch(outputs.factors, experiment, params.solver, batch, workers)
