from seisfill.study.dataset import generate
from seisfill.study.job import job

with job(snakemake) as (inputs, outputs, params, workers):
    generate(outputs.survey, params.synthetic, params.band)
