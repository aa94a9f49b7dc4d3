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


if settings.data.file:

    rule load:
        """Transform a user's file to frequency slices."""
        input:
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

else:

    rule generate:
        """Define the synthetic, whose slices are computed as they are needed."""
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
        code=code("acquisition"),
    script:
        "../scripts/decimate.py"


EXPERIMENT = {"survey": WORK / "survey", "mask": WORK / "mask.npz"}
