from seisfill.study.job import job
from seisfill.study.settings import read_settings
from seisfill.study.wave_equation import gather_nodes

with job(snakemake) as (inputs, outputs, params, workers):
    settings = read_settings(snakemake.config)
    gather_nodes(outputs.survey, inputs.batches, settings)
