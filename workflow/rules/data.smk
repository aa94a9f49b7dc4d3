# The data, and what the sparse survey keeps of them.


rule resolve_config:
    """Write down the value of every key."""
    output:
        config=OUT / "config.yaml",
    log:
        LOGS / "resolve_config.log",
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        config=settings.plain(),
    script:
        "../scripts/resolve_config.py"


rule mark_format:
    """A folder without this mark was made by another version, and is recomputed."""
    output:
        touch(FORMAT),
    localrule: True


if settings.data.file:

    rule load:
        """Transform a user's file to frequency slices."""
        input:
            FORMAT,
            data_files(settings.plain("data")),
        output:
            survey=directory(WORK / "survey"),
        log:
            LOGS / "load.log",
        conda:
            ENVIRONMENT
        threads: one_core
        resources:
            mem_mb=memory_mb,
        params:
            data=settings.plain("data"),
            band=settings.band,
            code=code("loading"),
        script:
            "../scripts/load.py"

elif settings.wave_equation.enabled:

    rule velocity_grid:
        """Lay the generated earth, or the user's, on the finite-difference grid."""
        input:
            FORMAT,
            [Path(file).expanduser() for file in [settings.wave_equation.file] if file],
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
            code=code("wave_equation"),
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
        conda:
            ENVIRONMENT
        threads: every_core
        resources:
            mem_mb=memory_mb,
        params:
            survey=[settings.plain(key) for key in ("synthetic", "wave_equation", "band")],
            code=code("wave_equation"),
        script:
            "../scripts/model.py"

    rule gather_nodes:
        """Turn the nodes' gathers into frequency slices."""
        input:
            batches=expand(rules.model.output.gathers, batch=range(settings.wave_equation.batches)),
        output:
            survey=directory(WORK / "survey"),
        log:
            LOGS / "gather_nodes.log",
        conda:
            ENVIRONMENT
        threads: one_core
        resources:
            mem_mb=memory_mb,
        params:
            survey=[settings.plain(key) for key in ("synthetic", "wave_equation", "band")],
            code=code("wave_equation"),
        script:
            "../scripts/gather_nodes.py"

else:

    rule generate:
        """Define the synthetic, whose slices are computed as they are needed."""
        input:
            FORMAT,
        output:
            survey=directory(WORK / "survey"),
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
            code=code("dataset"),
        script:
            "../scripts/generate.py"


rule decimate:
    """Choose the stations to keep."""
    input:
        survey=WORK / "survey",
    output:
        mask=WORK / "mask.npz",
    log:
        LOGS / "decimate.log",
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        sampling=settings.plain("sampling"),
        seed=settings.seed,
        code=code("dataset"),
    script:
        "../scripts/decimate.py"


EXPERIMENT = {"survey": WORK / "survey", "mask": WORK / "mask.npz"}
