from seisfill.study.dataset import Dataset
from seisfill.study.job import job
from seisfill.study.storage import save_arrays

with job(snakemake) as (inputs, outputs, params, workers):
    geometry = Dataset.open(inputs.survey).geometry
    save_arrays(outputs.mask, kept=geometry.decimated(params.seed, params.sampling))
