from pathlib import Path

from seisfill.study.folder import left_over, list_contents
from seisfill.study.job import job
from seisfill.study.summary import save_summary

with job(snakemake) as (inputs, outputs, params, workers):
    folder = str(Path(snakemake.output.summary).parent)
    others = left_over(outputs.contents.parent, [*inputs.results, *inputs.volumes])
    save_summary(outputs.summary, folder, inputs.claims or None, others)
    list_contents(outputs.contents.parent, [inputs.config, *inputs.results])
