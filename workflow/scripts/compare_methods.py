from seisfill.study.further import means
from seisfill.study.job import job
from seisfill.study.storage import load_table, save_table

with job(snakemake) as (inputs, outputs, params, workers):
    save_table(outputs.means, means(load_table(inputs.trials)))
