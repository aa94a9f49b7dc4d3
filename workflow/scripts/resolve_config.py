from seisfill.study.job import job
from seisfill.study.provenance import save_yaml

with job(snakemake) as (inputs, outputs, params, workers):
    save_yaml(outputs.config, params.config)
