# A parameter study, which takes the place of the main one when sweep.vary is set.


SWEEP_RESULTS = [TABLES / "runs.csv"]


rule sweep_point:
    """Score the methods at one combination of values, with one seed."""
    input:
        FORMAT,
        files=point_files,
        modelled=[SURVEY] if settings.wave_equation.enabled else [],
    output:
        rows=WORK / "points" / "{point}-seed-{seed}.csv",
    log:
        LOGS / "sweep_point-{point}-{seed}.log",
    benchmark:
        BENCHMARKS / "sweep_point-{point}-{seed}.tsv"
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        parameters=parameters,
        frequencies=settings.sweep.frequencies,
        methods=settings.swept_methods,
        code=code("sweep:run_point", methods=settings.methods),
    script:
        "../scripts/sweep_point.py"


rule sweep_table:
    """Gather every run in one tidy table."""
    input:
        runs=[
            WORK / "points" / f"{p}-seed-{seed}.csv"
            for p in POINTS
            for seed in settings.sweep.seeds
        ],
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
        code=code("sweep:sweep_table"),
    script:
        "../scripts/sweep_table.py"


use rule figure_matricizations as sweep_figure with:
    input:
        runs=rules.sweep_table.output.rows,
    output:
        **figure_files("sweep", "Parameter study", SWEEP_RESULTS),
    log:
        LOGS / "sweep_figure.log",
    params:
        **drawn_by("sweep:sweep", swept=list(settings.sweep.vary)),
