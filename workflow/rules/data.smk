# The study's folder, and its data.


rule resolve_config:
    """Write down the value of every key, and which config the folder belongs to."""
    input:
        FORMAT,
    output:
        config=OUT / CONFIG,
        origin=OUT / ORIGIN,
    log:
        LOGS / "resolve_config.log",
    priority: 100
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        config=settings.plain() | {"replace": False},
        origin=CONFIG_ORIGIN,
    script:
        "../scripts/resolve_config.py"


rule mark_format:
    """Everything follows from this mark, so a folder of another version is recomputed whole."""
    output:
        touch(FORMAT),
    localrule: True


rule mark_version:
    """Mark one version of a user's file, so that what follows from it is made again."""
    output:
        touch(WORK / "versions" / "{version}"),
    localrule: True


if settings.data.file:

    rule load:
        """Transform a user's file to frequency slices."""
        input:
            FORMAT,
            users_files(*data_files(settings.plain("data"))),
        output:
            survey=directory(SURVEY),
        log:
            LOGS / "load.log",
        benchmark:
            BENCHMARKS / "load.tsv"
        conda:
            ENVIRONMENT
        threads: one_core
        resources:
            mem_mb=memory_mb,
        params:
            data=settings.plain("data"),
            band=settings.band,
            code=code("loading:load_file"),
        script:
            "../scripts/load.py"

elif settings.wave_equation.enabled:

    rule velocity_grid:
        """Lay the generated earth, or the user's, on the finite-difference grid."""
        input:
            FORMAT,
            users_files(settings.wave_equation.file),
        output:
            grid=WORK / "velocity.npz",
        log:
            LOGS / "velocity_grid.log",
        conda:
            ENVIRONMENT
        threads: one_core
        resources:
            mem_mb=memory_mb,
        params:
            survey=[settings.plain(key) for key in ("synthetic", "wave_equation", "band")],
            code=code("wave_equation:velocity_grid"),
        script:
            "../scripts/velocity_grid.py"

    rule model:
        """Shoot from one batch of nodes, and record at every source."""
        input:
            grid=rules.velocity_grid.output.grid,
        output:
            gathers=directory(WORK / "nodes" / "batch-{batch}"),
        log:
            LOGS / "model-{batch}.log",
        benchmark:
            BENCHMARKS / "model-{batch}.tsv"
        conda:
            ENVIRONMENT
        threads: every_core
        resources:
            mem_mb=memory_mb,
        params:
            survey=[settings.plain(key) for key in ("synthetic", "wave_equation", "band")],
            code=code("wave_equation:model_batch"),
        script:
            "../scripts/model.py"

    rule gather_nodes:
        """Turn the nodes' gathers into frequency slices."""
        input:
            batches=[WORK / "nodes" / f"batch-{n}" for n in range(settings.wave_equation.batches)],
        output:
            survey=directory(SURVEY),
        log:
            LOGS / "gather_nodes.log",
        benchmark:
            BENCHMARKS / "gather_nodes.tsv"
        conda:
            ENVIRONMENT
        threads: one_core
        resources:
            mem_mb=memory_mb,
        params:
            survey=[settings.plain(key) for key in ("synthetic", "wave_equation", "band")],
            code=code("wave_equation:gather_nodes"),
        script:
            "../scripts/gather_nodes.py"

else:

    rule generate:
        """Define the synthetic, whose slices are computed as they are needed."""
        input:
            FORMAT,
        output:
            survey=directory(SURVEY),
        log:
            LOGS / "generate.log",
        conda:
            ENVIRONMENT
        threads: one_core
        resources:
            mem_mb=memory_mb,
        params:
            synthetic=settings.plain("synthetic"),
            band=settings.band,
            code=code("dataset:Dataset"),
        script:
            "../scripts/generate.py"
