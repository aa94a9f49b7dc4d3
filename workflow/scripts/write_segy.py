from seisfill.study.assembly import Volume
from seisfill.study.experiment import Experiment
from seisfill.study.export import write_volume
from seisfill.study.job import job

with job(snakemake) as (inputs, outputs, params, workers):
    experiment = Experiment.open(inputs.survey, params.sampling, params.seed)
    volume = Volume(snakemake.wildcards.method, params.seed, inputs.solves)
    write_volume(outputs.segy, experiment, volume)
