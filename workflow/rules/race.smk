# The choice of ranks, and the race at a few frequencies.


rule scan_ranks:
    """Try every candidate rank at a low and a high frequency."""
    input:
        **EXPERIMENT,
        code=own_solver,
    output:
        scan=WORK / "rank-scan-{method}.csv",
    log:
        LOGS / "scan_ranks-{method}.log",
    benchmark:
        BENCHMARKS / "scan_ranks-{method}.tsv"
    conda:
        ENVIRONMENT
    threads: every_core
    resources:
        mem_mb=memory_mb,
    params:
        sampling=SAMPLING,
        seed=settings.seed,
        solver=solver,
        frequencies=settings.rank.frequencies,
        candidates=sorted(settings.rank.candidates),
        code=code_with_method("ranks:scan_ranks", "experiment:Experiment"),
    script:
        "../scripts/scan_ranks.py"


rule choose_ranks:
    """Give each frequency a rank, the same for every method."""
    input:
        survey=SURVEY,
        scan=[] if settings.rank.fixed else [WORK / f"rank-scan-{PRIMAL_DUAL}.csv"],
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
        code=code("ranks:best_ranks", "ranks:rank_table"),
    script:
        "../scripts/choose_ranks.py"


rule race:
    """Record misfit and SNR along one method's solves. The others get primal-dual's misfits."""
    input:
        **EXPERIMENT,
        ranks=rules.choose_ranks.output.ranks,
        leader=leader,
        code=own_solver,
    output:
        rows=WORK / "race-{method}.csv",
    log:
        LOGS / "race-{method}.log",
    benchmark:
        BENCHMARKS / "race-{method}.tsv"
    conda:
        ENVIRONMENT
    threads: every_core
    resources:
        mem_mb=memory_mb,
    params:
        sampling=SAMPLING,
        seeds=settings.seeds,
        solver=solver,
        frequency_count=settings.race.frequency_count,
        code=code_with_method("race:race", "race:spread_bins", "experiment:Experiment"),
    script:
        "../scripts/race.py"


HISTORIES = [WORK / f"race-{method}.csv" for method in settings.raced_methods]
SCANS = [WORK / f"rank-scan-{method}.csv" for method in settings.scanned_methods]


rule time_race:
    """Tabulate each solve's end, and what it spends to reach the same SNR as the others."""
    input:
        histories=HISTORIES,
    output:
        costs=reported(TABLES / "race.csv", "Tables"),
        ends=reported(TABLES / "race-finishes.csv", "Tables"),
    log:
        LOGS / "time_race.log",
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        code=code("race:costs_to_reach"),
    script:
        "../scripts/time_race.py"
