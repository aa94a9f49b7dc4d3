from seisfill.study.assembly import View, score_batch
from seisfill.study.experiment import Experiment
from seisfill.study.job import job

with job(snakemake) as (inputs, outputs, params, workers):
    experiment = Experiment.open(inputs.survey, inputs.mask)
    view = View(experiment.geometry, params.time, params.receiver)
    bins = experiment.geometry.bins[int(snakemake.wildcards.batch) :: params.batches]
    score_batch(outputs.extract, experiment, view, inputs.factors, bins, workers)
