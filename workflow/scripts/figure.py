from functools import partial
from pkgutil import resolve_name

from seisfill.study.figures.style import save_plot
from seisfill.study.job import job

with job(snakemake) as (inputs, outputs, params, workers):
    draw = partial(resolve_name(params.draw), **vars(inputs), **params.arguments)
    save_plot(draw, outputs.png, outputs.pdf, outputs.table)
