from seisfill.study.experiment import Experiment
from seisfill.study.job import job
from seisfill.study.probes import variants
from seisfill.study.ranks import load_ranks
from seisfill.study.storage import save_rows

with job(snakemake) as (inputs, outputs, params, workers):
    experiment = Experiment.open(inputs.survey, inputs.mask)
    ranks = load_ranks(inputs.ranks, experiment.geometry.nearest_bins(params.frequencies))
    save_rows(outputs.rows, variants(experiment, params.solver, ranks, params.spare_rank, workers))
