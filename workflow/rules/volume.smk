# Every frequency of the band, and the way back to time.


rule solve:
    """Complete one batch of frequencies with one method and one mask, and keep the factors."""
    input:
        **EXPERIMENT,
        ranks=rules.choose_ranks.output.ranks,
        code=own_solver,
    output:
        factors=directory(WORK / "solves" / "{method}" / "seed-{seed}" / "batch-{batch}"),
    log:
        LOGS / "solve-{method}-{seed}-{batch}.log",
    benchmark:
        BENCHMARKS / "solve-{method}-{seed}-{batch}.tsv"
    conda:
        ENVIRONMENT
    threads: every_core
    resources:
        mem_mb=memory_mb,
    params:
        sampling=SAMPLING,
        solver=solver,
        batches=settings.batches,
        code=code_with_method("solves:solve_batch", "solves:batch_bins", "experiment:Experiment"),
    script:
        "../scripts/solve.py"


rule score:
    """Score one batch against the truth, and extract the gathers from its factors."""
    input:
        **EXPERIMENT,
        solves=[batch for volume in settings.volumes for batch in solves_of(*volume)],
    output:
        extract=WORK / "extracts" / "batch-{batch}.npz",
    log:
        LOGS / "score-{batch}.log",
    benchmark:
        BENCHMARKS / "score-{batch}.tsv"
    conda:
        ENVIRONMENT
    threads: every_core
    resources:
        mem_mb=memory_mb,
    params:
        sampling=SAMPLING,
        seed=settings.seed,
        time=settings.view.time,
        receiver=settings.view.receiver,
        volumes=settings.volumes,
        batches=settings.batches,
        code=code("assembly:score_batch", "assembly:View", "experiment:Experiment"),
    script:
        "../scripts/score.py"


rule inverse_transform:
    """Bring the gathers back to time, and tabulate the scores and the amplitudes."""
    input:
        **EXPERIMENT,
        extracts=[WORK / "extracts" / f"batch-{batch}.npz" for batch in BATCHES],
    output:
        gathers=WORK / "gathers.npz",
        scores=reported(TABLES / "scores.csv", "Tables"),
        gather_scores=reported(TABLES / "gather-scores.csv", "Tables"),
        amplitudes=reported(TABLES / "amplitudes.csv", "Tables"),
    log:
        LOGS / "inverse_transform.log",
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        sampling=SAMPLING,
        time=settings.view.time,
        receiver=settings.view.receiver,
        volumes=settings.volumes,
        late=settings.view.late,
        code=code("assembly:inverse_transform", "assembly:View"),
    script:
        "../scripts/inverse_transform.py"


rule write_segy:
    """Write a method's reconstructed volume as SEG-Y."""
    input:
        **EXPERIMENT,
        solves=lambda wildcards: solves_of(wildcards.method, settings.seed),
    output:
        segy=OUT / "volumes" / "{method}.sgy",
    log:
        LOGS / "write_segy-{method}.log",
    benchmark:
        BENCHMARKS / "write_segy-{method}.tsv"
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        sampling=SAMPLING,
        seed=settings.seed,
        code=code("export:write_volume"),
    script:
        "../scripts/write_segy.py"
