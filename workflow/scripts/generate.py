from seisfill.study.dataset import Dataset
from seisfill.study.job import job

with job(snakemake) as (inputs, outputs, params, workers):
    Dataset.generated(params.synthetic, params.band).save(outputs.survey)
