from seisfill.study.job import job
from seisfill.study.storage import save_rows
from seisfill.study.sweep import sweep_table

with job(snakemake) as (inputs, outputs, params, workers):
    save_rows(outputs.rows, sweep_table(params.swept, inputs.runs))
