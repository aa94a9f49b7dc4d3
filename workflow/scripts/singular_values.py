from seisfill.study.experiment import Experiment
from seisfill.study.job import job
from seisfill.study.probes import singular_values
from seisfill.study.storage import save_table

with job(snakemake) as (inputs, outputs, params, workers):
    experiment = Experiment.open(inputs.survey, params.sampling, params.seed)
    save_table(outputs.decay, singular_values(experiment, params.frequency, workers))
