from seisfill.study.job import job
from seisfill.study.settings import read_settings
from seisfill.study.wave_equation import model_batch

with job(snakemake) as (inputs, outputs, params, workers):
    settings = read_settings(snakemake.config)
    batch = int(snakemake.wildcards.batch)
    model_batch(outputs.gathers, inputs.grid, settings, batch, workers, params.code)
