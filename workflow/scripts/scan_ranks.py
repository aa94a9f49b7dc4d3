from seisfill.study.experiment import Experiment
from seisfill.study.job import job
from seisfill.study.ranks import scan_ranks
from seisfill.study.storage import save_table

with job(snakemake) as (inputs, outputs, params, workers):
    experiment = Experiment.open(inputs.survey, params.sampling, params.seed)
    rows = scan_ranks(experiment, params.solver, params.frequencies, params.candidates, workers)
    save_table(outputs.scan, rows)
