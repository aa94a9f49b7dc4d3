# One rule for each figure. Its inputs are the arguments of the function that draws it.


PAPER, FURTHER = "Figures of the paper", "Further figures"
GATHERS = {"survey": SURVEY, "gathers": WORK / "gathers.npz"}
SCORES = {"scores": TABLES / "scores.csv"} if settings.volumes else {}
# Each figure adds its own files.
MAIN_RESULTS = [
    TABLES / f"{name}.csv"
    for name in ("claims", "masks", "race", "race-finishes", "ranks", "variants")
] + [TABLES / "claims.html"]


rule figure_matricizations:
    input:
        **EXPERIMENT,
    output:
        **figure_files("01-matricizations", PAPER, MAIN_RESULTS),
    log:
        LOGS / "figure_matricizations.log",
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        **drawn_by(
            "structure:matrices",
            sampling=SAMPLING,
            seed=settings.seed,
            frequency=settings.view.frequency,
        ),
    script:
        "../scripts/figure.py"


use rule figure_matricizations as figure_singular_values with:
    input:
        decay=rules.singular_values.output.decay,
    output:
        **figure_files("02-singular-values", PAPER, MAIN_RESULTS),
    log:
        LOGS / "figure_singular_values.log",
    params:
        **drawn_by("structure:singular_values"),


use rule figure_matricizations as figure_snr_and_time with:
    input:
        **SCORES,
        histories=HISTORIES,
    output:
        **figure_files("07-snr-and-time", PAPER, MAIN_RESULTS),
    log:
        LOGS / "figure_snr_and_time.log",
    params:
        **drawn_by("curves:snr_and_time"),


use rule figure_matricizations as figure_source_mask with:
    input:
        **EXPERIMENT,
    output:
        **figure_files("08-source-mask", FURTHER, MAIN_RESULTS),
    log:
        LOGS / "figure_source_mask.log",
    params:
        **drawn_by("structure:source_mask", sampling=SAMPLING, seed=settings.seed),


use rule figure_matricizations as figure_rank_scan with:
    input:
        scans=SCANS,
    output:
        **figure_files("09-rank-scan", FURTHER, MAIN_RESULTS),
    log:
        LOGS / "figure_rank_scan.log",
    params:
        **drawn_by("curves:rank_scan"),


use rule figure_matricizations as figure_convergence with:
    input:
        histories=HISTORIES,
    output:
        **figure_files("10-convergence", FURTHER, MAIN_RESULTS),
    log:
        LOGS / "figure_convergence.log",
    params:
        **drawn_by("curves:convergence", eta=settings.eta),


if settings.volumes:
    MAIN_RESULTS += [TABLES / f"{name}.csv" for name in ("scores", "gather-scores", "amplitudes")]

    use rule figure_matricizations as figure_full_volume with:
        input:
            **GATHERS,
        output:
            **figure_files("03-full-volume", PAPER, MAIN_RESULTS),
        log:
            LOGS / "figure_full_volume.log",
        params:
            **drawn_by("gathers:volume", series="truth"),

    use rule figure_matricizations as figure_decimated_volume with:
        input:
            **GATHERS,
        output:
            **figure_files("04-decimated-volume", PAPER, MAIN_RESULTS),
        log:
            LOGS / "figure_decimated_volume.log",
        params:
            **drawn_by("gathers:volume", series="recorded"),

    use rule figure_matricizations as figure_reconstructions with:
        input:
            **GATHERS,
        output:
            **figure_files("05-reconstructions", PAPER, MAIN_RESULTS),
        log:
            LOGS / "figure_reconstructions.log",
        params:
            **drawn_by("gathers:reconstructions"),

    use rule figure_matricizations as figure_wiggles with:
        input:
            **GATHERS,
        output:
            **figure_files("06-wiggles", PAPER, MAIN_RESULTS),
        log:
            LOGS / "figure_wiggles.log",
        params:
            **drawn_by("gathers:wiggles"),

    use rule figure_matricizations as figure_before_and_after with:
        input:
            **GATHERS,
        output:
            **figure_files("11-before-and-after", FURTHER, MAIN_RESULTS),
        log:
            LOGS / "figure_before_and_after.log",
        params:
            **drawn_by("gathers:before_and_after"),

    use rule figure_matricizations as figure_amplitudes with:
        input:
            amplitudes=TABLES / "amplitudes.csv",
        output:
            **figure_files("14-amplitudes", FURTHER, MAIN_RESULTS),
        log:
            LOGS / "figure_amplitudes.log",
        params:
            **drawn_by("curves:amplitudes"),


if settings.further_methods:
    MAIN_RESULTS += [TABLES / "further-methods.csv"]

    use rule figure_matricizations as figure_further_methods with:
        input:
            trials=FURTHER_TRIALS,
        output:
            **figure_files("12-further-methods", FURTHER, MAIN_RESULTS),
        log:
            LOGS / "figure_further_methods.log",
        params:
            **drawn_by("curves:further_methods", eta=settings.further.eta),


if settings.wave_equation.enabled:

    use rule figure_matricizations as figure_velocity with:
        input:
            grid=rules.velocity_grid.output.grid,
        output:
            **figure_files("13-velocity", FURTHER, MAIN_RESULTS),
        log:
            LOGS / "figure_velocity.log",
        params:
            **drawn_by("structure:velocity"),
