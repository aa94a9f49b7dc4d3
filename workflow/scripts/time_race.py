from seisfill.study.job import job
from seisfill.study.race import costs_to_reach
from seisfill.study.storage import load_table, save_table

with job(snakemake) as (inputs, outputs, params, workers):
    save_table(outputs.rows, costs_to_reach(load_table(inputs.histories)))
