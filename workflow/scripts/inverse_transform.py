from seisfill.study.assembly import View, inverse_transform
from seisfill.study.experiment import Experiment
from seisfill.study.job import job
from seisfill.study.storage import save_table

with job(snakemake) as (inputs, outputs, params, workers):
    experiment = Experiment.open(inputs.survey, inputs.mask)
    view = View(experiment.geometry, params.time, params.receiver)
    tables = inverse_transform(outputs.gathers, experiment, view, inputs.extracts, params.late)
    save_table(outputs.scores, tables[0])
    save_table(outputs.gather_scores, tables[1])
