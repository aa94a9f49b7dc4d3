from seisfill.study.experiment import Experiment
from seisfill.study.job import job
from seisfill.study.race import race, spread_bins
from seisfill.study.ranks import load_ranks
from seisfill.study.storage import load_table, save_table

with job(snakemake) as (inputs, outputs, params, workers):
    experiments = [Experiment.open(inputs.survey, params.sampling, seed) for seed in params.seeds]
    ranks = load_ranks(inputs.ranks)
    raced = {
        bin: ranks[bin] for bin in spread_bins(experiments[0].geometry, params.frequency_count)
    }
    leader = load_table(inputs.leader) if inputs.leader else None
    save_table(outputs.rows, race(experiments, params.solver, raced, workers, leader))
