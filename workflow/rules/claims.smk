# The experiments behind single claims, the claims, and the methods beyond the paper's.


rule singular_values:
    """Decompose one slice in both matricizations, full and subsampled."""
    input:
        **EXPERIMENT,
    output:
        decay=WORK / "singular-values.csv",
    log:
        LOGS / "singular_values.log",
    conda:
        ENVIRONMENT
    threads: every_core
    resources:
        mem_mb=memory_mb,
    params:
        frequency=settings.view.frequency,
        code=code("probes"),
    script:
        "../scripts/singular_values.py"


rule try_variants:
    """Run primal-dual with other eta schedules, spare rank and the other matricization."""
    input:
        survey=EXPERIMENT["survey"],
        ranks=rules.choose_ranks.output.ranks,
    output:
        rows=reported(TABLES / "variants.csv", "Tables"),
    log:
        LOGS / "try_variants.log",
    conda:
        ENVIRONMENT
    threads: every_core
    resources:
        mem_mb=memory_mb,
    params:
        solver=settings.solver("primal-dual"),
        spare_rank=max(settings.rank.candidates),
        seeds=settings.seeds,
        sampling=settings.plain("sampling"),
        code=[code("probes"), code("race")],
    script:
        "../scripts/try_variants.py"


rule follow_convergence:
    """Record misfit and SNR along the solves of the race."""
    input:
        survey=EXPERIMENT["survey"],
        ranks=rules.choose_ranks.output.ranks,
    output:
        rows=WORK / "convergence-{method}.csv",
    log:
        LOGS / "follow_convergence-{method}.log",
    conda:
        ENVIRONMENT
    threads: every_core
    resources:
        mem_mb=memory_mb,
    params:
        solver=solver,
        seeds=settings.seeds,
        sampling=settings.plain("sampling"),
        code=code("race"),
    script:
        "../scripts/follow_convergence.py"


rule time_race:
    """Tabulate what each method spends to reach the same SNR."""
    input:
        histories=expand(rules.follow_convergence.output.rows, method=PAPER_METHODS),
    output:
        rows=reported(TABLES / "race.csv", "Tables"),
    log:
        LOGS / "time_race.log",
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        code=code("race"),
    script:
        "../scripts/time_race.py"


rule judge_claims:
    """Set each of the paper's claims beside our measurement."""
    input:
        scores=rules.inverse_transform.output.scores,
        gather_scores=rules.inverse_transform.output.gather_scores,
        rank_scan=expand(rules.scan_ranks.output.scan, method=PAPER_METHODS),
        variants=rules.try_variants.output.rows,
        singular_values=rules.singular_values.output.decay,
        histories=expand(rules.follow_convergence.output.rows, method=PAPER_METHODS),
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
        code=code("claims"),
    script:
        "../scripts/judge_claims.py"


rule try_further_method:
    """Run a method that the paper does not have on some of the frequencies."""
    input:
        **EXPERIMENT,
        ranks=lambda wildcards: [TABLES / "ranks.csv"] * (wildcards.further in RANKED_METHODS),
    output:
        rows=WORK / "further-{further}.csv",
    log:
        LOGS / "try_further_method-{further}.log",
    conda:
        ENVIRONMENT
    threads: every_core
    resources:
        mem_mb=memory_mb,
    params:
        solver=lambda wildcards: settings.solver(wildcards.further),
        frequency_count=settings.further.frequency_count,
        code=code("probes"),
    script:
        "../scripts/try_further_method.py"


rule compare_methods:
    """Set the further methods beside the paper's."""
    input:
        scores=rules.inverse_transform.output.scores,
        further=expand(rules.try_further_method.output.rows, further=settings.further.methods),
    output:
        comparison=WORK / "comparison.csv",
        means=reported(TABLES / "further-methods.csv", "Tables"),
    log:
        LOGS / "compare_methods.log",
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        code=code("probes"),
    script:
        "../scripts/compare_methods.py"
