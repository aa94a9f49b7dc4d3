from seisfill.study.assembly import View, Volume, score_batch
from seisfill.study.experiment import Experiment
from seisfill.study.job import job

with job(snakemake) as (inputs, outputs, params, workers):
    experiment = Experiment.open(inputs.survey, params.sampling, params.seed)
    view = View(experiment.geometry, params.time, params.receiver)
    batches = [
        inputs.solves[n : n + params.batches] for n in range(0, len(inputs.solves), params.batches)
    ]
    volumes = [
        Volume(*volume, folders) for volume, folders in zip(params.volumes, batches, strict=True)
    ]
    bins = experiment.geometry.bins[int(snakemake.wildcards.batch) :: params.batches]
    score_batch(outputs.extract, experiment, view, volumes, bins, workers)
