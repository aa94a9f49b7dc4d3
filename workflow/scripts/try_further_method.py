from seisfill.study.experiment import Experiment
from seisfill.study.job import job
from seisfill.study.probes import further_method
from seisfill.study.ranks import load_ranks
from seisfill.study.storage import save_table

with job(snakemake) as (inputs, outputs, params, workers):
    experiment = Experiment.open(inputs.survey, inputs.mask)
    ranks = load_ranks(*inputs.ranks) if inputs.ranks else {}
    rows = further_method(experiment, params.solver, ranks, params.frequency_count, workers)
    save_table(outputs.rows, rows)
