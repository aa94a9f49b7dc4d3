from seisfill.study.job import job
from seisfill.study.settings import read_settings
from seisfill.study.wave_equation import velocity_grid

with job(snakemake) as (inputs, outputs, params, workers):
    settings = read_settings(snakemake.config)
    velocity_grid(outputs.grid, settings)
