from seisfill.study.job import job
from seisfill.study.probes import compare_methods
from seisfill.study.storage import load_table, save_table

with job(snakemake) as (inputs, outputs, params, workers):
    rows, means = compare_methods(load_table(inputs.scores), load_table(inputs.further))
    save_table(outputs.comparison, rows)
    save_table(outputs.means, means)
