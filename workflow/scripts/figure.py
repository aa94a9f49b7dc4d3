from functools import partial
from pkgutil import resolve_name

from seisfill.study.figures.style import save_plot
from seisfill.study.job import job

with job(snakemake) as (inputs, outputs, params, workers):
    # A mask file is an input only so that an edit redraws the figure. `sampling` names it.
    files = {name: paths for name, paths in vars(inputs).items() if name != "mask"}
    draw = partial(resolve_name(params.draw), **files, **params.arguments)
    save_plot(draw, outputs.png, outputs.pdf, outputs.table)
