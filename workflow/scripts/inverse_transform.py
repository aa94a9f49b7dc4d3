from seisfill.study.assembly import View, Volume, inverse_transform
from seisfill.study.experiment import Experiment
from seisfill.study.job import job
from seisfill.study.storage import save_table

with job(snakemake) as (inputs, outputs, params, workers):
    volumes = [Volume(method, seed, folders=[]) for method, seed in params.volumes]
    experiments = {v.seed: Experiment.open(inputs.survey, params.sampling, v.seed) for v in volumes}
    view = View(experiments[volumes[0].seed].geometry, params.time, params.receiver)
    tables = inverse_transform(
        outputs.gathers, experiments, view, volumes, inputs.extracts, params.late
    )
    for name, table in tables.items():
        save_table(getattr(outputs, name), table)
    print(tables["gather_scores"].to_string(index=False))
