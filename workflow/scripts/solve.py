from seisfill.study.experiment import Experiment
from seisfill.study.job import job
from seisfill.study.ranks import load_ranks
from seisfill.study.solves import batch_bins, solve_batch

with job(snakemake) as (inputs, outputs, params, workers):
    seed, batch = int(snakemake.wildcards.seed), int(snakemake.wildcards.batch)
    experiment, ranks = (
        Experiment.open(inputs.survey, params.sampling, seed),
        load_ranks(inputs.ranks),
    )
    bins = batch_bins(experiment.geometry, params.solver["method"], batch, params.batches)
    solver, batch_ranks = params.solver | {"seed": seed}, {bin: ranks[bin] for bin in bins}
    solve_batch(outputs.factors, experiment, solver, batch_ranks, workers, params.code)
