# Reproduces Kumar et al. 2016. docs/study.md is the manual; config/README.md lists the keys.

from snakemake.utils import min_version

min_version("9.27")


configfile: Path(workflow.basedir, "config", "config.yaml")


report: "workflow/report/study.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/claims.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/sweep.smk"


rule all:
    default_target: True
    input:
        FORMAT,
        rules.resolve_config.output,
        rules.sweep_figure.output if settings.sweep.vary else main_study,


onsuccess:
    record_run(OUT / "runs.yaml", sys.argv[1:], STARTED)
