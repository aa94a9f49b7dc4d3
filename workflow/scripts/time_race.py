from seisfill.study.job import job
from seisfill.study.race import costs_to_reach, finishes
from seisfill.study.storage import load_table, save_table

with job(snakemake) as (inputs, outputs, params, workers):
    histories = load_table(inputs.histories)
    save_table(outputs.costs, costs_to_reach(histories))
    save_table(outputs.ends, finishes(histories).drop(columns="snr"))
