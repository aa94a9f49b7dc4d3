from seisfill.study.assembly import score_batch
from seisfill.study.experiment import Experiment
from seisfill.study.job import job
from seisfill.study.solves import batch_bins
from seisfill.study.views import View

with job(snakemake) as (inputs, outputs, params, workers):
    experiment = Experiment.open(inputs.survey, inputs.mask)
    view = View(experiment.geometry, params.time, params.receiver)
    bins = batch_bins(experiment.geometry, int(snakemake.wildcards.batch), params.batches)
    score_batch(outputs.extract, experiment, view, inputs.factors, bins, workers)
