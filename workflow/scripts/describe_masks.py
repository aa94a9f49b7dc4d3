import pandas as pd

from seisfill.study.experiment import Experiment
from seisfill.study.job import job
from seisfill.study.masks import describe_mask
from seisfill.study.storage import save_table

with job(snakemake) as (inputs, outputs, params, workers):
    experiments = [Experiment.open(inputs.survey, params.sampling, seed) for seed in params.seeds]
    rows = pd.DataFrame({"seed": e.seed} | describe_mask(e.geometry, e.mask) for e in experiments)
    save_table(outputs.rows, rows)
    print(rows.to_string(index=False))
