from seisfill.study.experiment import Experiment
from seisfill.study.job import job
from seisfill.study.ranks import load_ranks
from seisfill.study.solves import batch_bins, solve_batch

with job(snakemake) as (inputs, outputs, params, workers):
    experiment = Experiment.open(inputs.survey, inputs.mask)
    bins = batch_bins(experiment.geometry, int(snakemake.wildcards.batch), params.batches)
    solve_batch(outputs.factors, experiment, params.solver, load_ranks(inputs.ranks, bins), workers)
