# A parameter study, which takes the place of the main one when sweep.vary is set.


rule sweep_point:
    """Score the methods at one combination of values, with one seed."""
    input:
        FORMAT,
        files=lambda wildcards: data_files(parameters(wildcards)["data"]),
        modelled=[WORK / "survey"] * settings.wave_equation.enabled,
    output:
        rows=WORK / "points" / "{point}-seed-{seed}.csv",
    log:
        LOGS / "sweep_point-{point}-{seed}.log",
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        parameters=parameters,
        frequencies=settings.sweep.frequencies,
        methods=settings.sweep.methods,
        code=code("sweep"),
    script:
        "../scripts/sweep_point.py"


rule sweep_table:
    """Gather every run in one tidy table."""
    input:
        runs=expand(rules.sweep_point.output.rows, point=POINTS, seed=settings.sweep.seeds),
    output:
        rows=reported(TABLES / "runs.csv", "Tables"),
    log:
        LOGS / "sweep_table.log",
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        swept=[values for values in POINTS.values() for seed in settings.sweep.seeds],
        code=code("sweep"),
    script:
        "../scripts/sweep_table.py"


use rule figure_matricizations as sweep_figure with:
    input:
        runs=rules.sweep_table.output.rows,
    output:
        **figure_files("sweep", "Parameter study"),
    log:
        LOGS / "sweep_figure.log",
    params:
        **drawn_by("curves.sweep", swept=list(settings.sweep.vary)),
