from seisfill.study.experiment import Experiment
from seisfill.study.job import job
from seisfill.study.probes import variants
from seisfill.study.race import spread_bins
from seisfill.study.ranks import load_ranks
from seisfill.study.storage import save_table

with job(snakemake) as (inputs, outputs, params, workers):
    experiments = [Experiment.open(inputs.survey, params.sampling, seed) for seed in params.seeds]
    ranks = load_ranks(inputs.ranks)
    low, high = spread_bins(experiments[0].geometry, 2)
    rows = variants(experiments, params.solver, {low: ranks[low], high: ranks[high]}, workers)
    save_table(outputs.rows, rows)
