from functools import partial

from seisfill.study.dataset import Dataset
from seisfill.study.job import job
from seisfill.study.probes import variants
from seisfill.study.race import repeated
from seisfill.study.ranks import load_ranks
from seisfill.study.storage import save_table

with job(snakemake) as (inputs, outputs, params, workers):
    dataset, ranks = Dataset.open(inputs.survey), load_ranks(inputs.ranks)
    attempt = partial(variants, params.spare_rank)
    rows = repeated(attempt, dataset, ranks, params.solver, params.sampling, params.seeds, workers)
    save_table(outputs.rows, rows)
