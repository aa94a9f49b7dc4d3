# From the choice of ranks to scores and gathers.


rule scan_ranks:
    """Try every candidate rank at a low and a high frequency."""
    input:
        **EXPERIMENT,
    output:
        scan=WORK / "rank-scan-{method}.csv",
    log:
        LOGS / "scan_ranks-{method}.log",
    conda:
        ENVIRONMENT
    threads: every_core
    resources:
        mem_mb=memory_mb,
    params:
        solver=solver,
        frequencies=settings.rank.frequencies,
        candidates=sorted(settings.rank.candidates),
        code=code("ranks"),
    script:
        "../scripts/scan_ranks.py"


rule choose_ranks:
    """Give each frequency a rank, the same for both methods."""
    input:
        survey=EXPERIMENT["survey"],
        scan=[] if settings.rank.fixed else [WORK / "rank-scan-primal-dual.csv"],
    output:
        ranks=TABLES / "ranks.csv",
    log:
        LOGS / "choose_ranks.log",
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        fixed=list(settings.rank.anchors.items()),
        code=code("ranks"),
    script:
        "../scripts/choose_ranks.py"


rule solve:
    """Complete one batch of frequencies with one method, and keep the factors."""
    input:
        **EXPERIMENT,
        ranks=rules.choose_ranks.output.ranks,
    output:
        factors=directory(WORK / "factors" / "{method}" / "batch-{batch}"),
    log:
        LOGS / "solve-{method}-{batch}.log",
    conda:
        ENVIRONMENT
    threads: every_core
    resources:
        mem_mb=memory_mb,
    params:
        solver=solver,
        batches=settings.batches,
        code=code("solves"),
    script:
        "../scripts/solve.py"


rule score:
    """Score one batch against the truth, and extract the gathers from its factors."""
    input:
        **EXPERIMENT,
        factors=expand(rules.solve.output.factors, method=PAPER_METHODS, allow_missing=True),
    output:
        extract=WORK / "extracts" / "batch-{batch}.npz",
    log:
        LOGS / "score-{batch}.log",
    conda:
        ENVIRONMENT
    threads: every_core
    resources:
        mem_mb=memory_mb,
    params:
        time=settings.view.time,
        receiver=settings.view.receiver,
        batches=settings.batches,
        code=code("assembly"),
    script:
        "../scripts/score.py"


rule inverse_transform:
    """Bring the gathers back to time, and tabulate the scores."""
    input:
        **EXPERIMENT,
        extracts=expand(rules.score.output.extract, batch=BATCHES),
    output:
        gathers=WORK / "gathers.npz",
        scores=reported(TABLES / "scores.csv", "Tables"),
        gather_scores=reported(TABLES / "gather-scores.csv", "Tables"),
    log:
        LOGS / "inverse_transform.log",
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        time=settings.view.time,
        receiver=settings.view.receiver,
        late=settings.view.late,
        code=code("assembly"),
    script:
        "../scripts/inverse_transform.py"
