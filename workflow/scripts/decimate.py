from seisfill.study.acquisition import Acquisition
from seisfill.study.dataset import open_dataset
from seisfill.study.job import job

with job(snakemake) as (inputs, outputs, params, workers):
    geometry = open_dataset(inputs.survey).geometry
    Acquisition.decimated(geometry, params.seed, **params.sampling).save(outputs.mask)
