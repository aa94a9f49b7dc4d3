from seisfill.study.dataset import open_dataset
from seisfill.study.job import job
from seisfill.study.ranks import rank_table
from seisfill.study.storage import save_rows

with job(snakemake) as (inputs, outputs, params, workers):
    geometry = open_dataset(inputs.survey).geometry
    save_rows(outputs.ranks, rank_table(geometry, inputs.scan, params.frequencies, params.fixed))
