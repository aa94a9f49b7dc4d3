from seisfill.study.job import job
from seisfill.study.storage import save_table
from seisfill.study.sweep import sweep_table

with job(snakemake) as (inputs, outputs, params, workers):
    save_table(outputs.rows, sweep_table(params.swept, inputs.runs))
