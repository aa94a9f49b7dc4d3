from seisfill.study.experiment import Experiment
from seisfill.study.further import baseline
from seisfill.study.job import job
from seisfill.study.race import spread_bins
from seisfill.study.ranks import load_ranks
from seisfill.study.storage import save_table

with job(snakemake) as (inputs, outputs, params, workers):
    experiment = Experiment.open(inputs.survey, params.sampling, params.seed)
    ranks = load_ranks(inputs.ranks)
    some = {bin: ranks[bin] for bin in spread_bins(experiment.geometry, params.frequency_count)}
    save_table(outputs.rows, baseline(experiment, params.solver, some, workers))
