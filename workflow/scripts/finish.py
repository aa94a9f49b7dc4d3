from pathlib import Path

from seisfill.study.folder import list_contents
from seisfill.study.job import job
from seisfill.study.summary import save_summary

with job(snakemake) as (inputs, outputs, params, workers):
    folder = str(Path(snakemake.output.summary).parent)
    save_summary(outputs.summary, folder, inputs.claims or None)
    list_contents(outputs.contents.parent, [inputs.config, *inputs.results])
