# Reproduces Kumar et al. 2016. docs/study.md is the manual, and config/README.md lists the keys.

from snakemake.utils import min_version

min_version("9.27")

# This file's folder, which is not `workflow.basedir` when another workflow imports it as a module.
CHECKOUT = Path(workflow.current_basedir.get_path_or_uri(secret_free=True))


configfile: CHECKOUT / "config" / "config.yaml"


report: "workflow/report/study.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/race.smk"
include: "workflow/rules/volume.smk"
include: "workflow/rules/claims.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/sweep.smk"


rule finish:
    """List the results as those of one finished study, and sum it up."""
    input:
        config=rules.resolve_config.output.config,
        results=SWEEP_RESULTS if settings.sweep.vary else MAIN_RESULTS,
        claims=[] if settings.sweep.vary else rules.judge_claims.output.table,
        volumes=[OUT / "volumes" / f"{method}.sgy" for method in settings.volume.segy],
    output:
        contents=OUT / CONTENTS,
        summary=OUT / "summary.txt",
    log:
        LOGS / "finish.log",
    conda:
        ENVIRONMENT
    threads: one_core
    resources:
        mem_mb=memory_mb,
    params:
        code=code("folder:left_over", "folder:list_contents", "summary:save_summary"),
    script:
        "workflow/scripts/finish.py"


rule all:
    default_target: True
    input:
        FORMAT,
        rules.finish.output,


onstart:
    record_start(FOLDER / "runs.yaml", sys.argv[1:])


onsuccess:
    record_end(FOLDER / "runs.yaml", STARTED)
    summary = FOLDER / "summary.txt"
    if summary.exists() and summary.stat().st_mtime >= STARTED.timestamp():
        print(f"\n{summary.read_text(encoding='utf-8')}", file=sys.stderr)
