from seisfill.study.job import job
from seisfill.study.loading import load_file

with job(snakemake) as (inputs, outputs, params, workers):
    load_file(outputs.survey, params.data, params.band)
