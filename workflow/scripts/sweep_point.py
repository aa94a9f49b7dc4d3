from seisfill.study.job import job
from seisfill.study.settings import read_settings
from seisfill.study.storage import save_table
from seisfill.study.sweep import run_point

with job(snakemake) as (inputs, outputs, params, workers):
    seed = int(snakemake.wildcards.seed)
    settings = read_settings({**snakemake.config, **params.parameters, "seed": seed})
    save_table(outputs.rows, run_point(settings, outputs.rows.parent, workers, *inputs.modelled))
