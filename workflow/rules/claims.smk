# The experiments behind single claims, the claims, and the methods beyond the paper's.


rule describe_masks:
    """Tabulate each mask's largest gaps and its spectral gap."""
    input:
        **EXPERIMENT,
    output:
        rows=reported(TABLES / "masks.csv", "Tables"),
    log:
        LOGS / "describe_masks.log",
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        sampling=SAMPLING,
        seeds=sorted({*settings.seeds, *(seed for _, seed in settings.volumes)}),
        code=code("masks:describe_mask", "experiment:Experiment"),
    script:
        "../scripts/describe_masks.py"


rule singular_values:
    """Decompose one slice in both matricizations, full and subsampled."""
    input:
        **EXPERIMENT,
    output:
        decay=WORK / "singular-values.csv",
    log:
        LOGS / "singular_values.log",
    benchmark:
        BENCHMARKS / "singular_values.tsv"
    conda:
        ENVIRONMENT
    threads: every_core
    resources:
        mem_mb=memory_mb,
    params:
        sampling=SAMPLING,
        seed=settings.seed,
        frequency=settings.view.frequency,
        code=code("probes:singular_values", "experiment:Experiment"),
    script:
        "../scripts/singular_values.py"


rule try_variants:
    """Run primal-dual without relaxing eta and with spare rank, and try sx-sy."""
    input:
        **EXPERIMENT,
        ranks=rules.choose_ranks.output.ranks,
    output:
        rows=reported(TABLES / "variants.csv", "Tables"),
    log:
        LOGS / "try_variants.log",
    benchmark:
        BENCHMARKS / "try_variants.tsv"
    conda:
        ENVIRONMENT
    threads: every_core
    resources:
        mem_mb=memory_mb,
    params:
        sampling=SAMPLING,
        seeds=settings.seeds,
        solver=settings.solver(PRIMAL_DUAL),
        code=code(
            "probes:variants",
            "race:spread_bins",
            "experiment:Experiment",
            methods=[PRIMAL_DUAL, "lr-bpdn"],
        ),
    script:
        "../scripts/try_variants.py"


rule judge_claims:
    """Set each of the paper's claims beside our measurement."""
    input:
        amplitudes=[TABLES / "amplitudes.csv"] if settings.volumes else [],
        rank_scan=SCANS,
        variants=rules.try_variants.output.rows,
        singular_values=rules.singular_values.output.decay,
        histories=HISTORIES,
    output:
        table=TABLES / "claims.csv",
        page=reported(TABLES / "claims.html", "Claims"),
    log:
        LOGS / "judge_claims.log",
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        published=published_verdicts(),
        code=code("claims:claims_table", "claims:save_claims_page"),
    script:
        "../scripts/judge_claims.py"


rule fit_closely:
    """Run primal-dual at a small eta, as the baseline of the further methods."""
    input:
        **EXPERIMENT,
        ranks=rules.choose_ranks.output.ranks,
    output:
        rows=WORK / "baseline.csv",
    log:
        LOGS / "fit_closely.log",
    benchmark:
        BENCHMARKS / "fit_closely.tsv"
    conda:
        ENVIRONMENT
    threads: every_core
    resources:
        mem_mb=memory_mb,
    params:
        sampling=SAMPLING,
        seed=settings.seed,
        solver=settings.solver(PRIMAL_DUAL) | {"eta": settings.further.eta},
        frequency_count=settings.further.frequency_count,
        code=code(
            "further:baseline", "race:spread_bins", "experiment:Experiment", methods=[PRIMAL_DUAL]
        ),
    script:
        "../scripts/fit_closely.py"


rule try_further_method:
    """Run a method that the paper does not have, at the baseline's frequencies and ranks."""
    input:
        **EXPERIMENT,
        baseline=rules.fit_closely.output.rows,
        code=own_solver,
    output:
        rows=WORK / "further-{method}.csv",
    log:
        LOGS / "try_further_method-{method}.log",
    benchmark:
        BENCHMARKS / "try_further_method-{method}.tsv"
    conda:
        ENVIRONMENT
    threads: every_core
    resources:
        mem_mb=memory_mb,
    params:
        sampling=SAMPLING,
        seed=settings.seed,
        solver=lambda wildcards: settings.replaced({"eta": settings.further.eta}).solver(
            wildcards.method
        ),
        code=code_with_method("further:further_method", "experiment:Experiment"),
    script:
        "../scripts/try_further_method.py"


FURTHER_TRIALS = [
    WORK / "baseline.csv",
    *(WORK / f"further-{method}.csv" for method in settings.further_methods),
]


rule compare_methods:
    """Sum up the further methods beside primal-dual."""
    input:
        trials=FURTHER_TRIALS,
    output:
        means=reported(TABLES / "further-methods.csv", "Tables"),
    log:
        LOGS / "compare_methods.log",
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        code=code("further:means"),
    script:
        "../scripts/compare_methods.py"
