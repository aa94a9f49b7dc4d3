from seisfill.study.assembly import inverse_transform, score_table
from seisfill.study.experiment import Experiment
from seisfill.study.job import job
from seisfill.study.storage import save_rows
from seisfill.study.views import View

with job(snakemake) as (inputs, outputs, params, workers):
    experiment = Experiment.open(inputs.survey, inputs.mask)
    view = View(experiment.geometry, params.time, params.receiver)
    rows = inverse_transform(outputs.gathers, experiment, view, inputs.extracts, params.late)
    save_rows(outputs.gather_scores, rows)
    save_rows(outputs.scores, score_table(inputs.extracts))
