from seisfill.study.experiment import Experiment
from seisfill.study.further import further_method
from seisfill.study.job import job
from seisfill.study.storage import load_table, save_table

with job(snakemake) as (inputs, outputs, params, workers):
    experiment = Experiment.open(inputs.survey, params.sampling, params.seed)
    rows = further_method(experiment, params.solver, load_table(inputs.baseline), workers)
    save_table(outputs.rows, rows)
