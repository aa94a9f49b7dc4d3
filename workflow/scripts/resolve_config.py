from seisfill.study.folder import save_yaml
from seisfill.study.job import job

with job(snakemake) as (inputs, outputs, params, workers):
    save_yaml(outputs.origin, params.origin)
    save_yaml(outputs.config, params.config)
