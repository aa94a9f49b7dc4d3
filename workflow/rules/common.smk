# The checked settings, and the helpers that the rules share.

import sys
from datetime import UTC, datetime

from joblib import cpu_count

from seisfill.errors import SeisfillError
from seisfill.study import PAPER_METHODS, RANKED_METHODS
from seisfill.study.loading import data_files
from seisfill.study.preflight import check_study
from seisfill.study.provenance import conda_environment, record_run
from seisfill.study.reruns import code_digest
from seisfill.study.settings import PARAMETERS, read_settings

STARTED = datetime.now(UTC)

try:
    settings = read_settings(config, workflow.overwrite_configfiles)
    OUT = Path("results", settings.name)
    if workflow.is_main_process:
        check_study(settings, OUT)
except SeisfillError as error:
    sys.exit(f"Error in the config: {error}")

config.update(settings.plain())
WORK, TABLES, FIGURES, LOGS = (OUT / part for part in ("work", "tables", "figures", "logs"))
FORMAT = WORK / "format-2"
BATCHES = range(settings.batches)
POINTS = settings.sweep.points()
CORES = workflow.resource_settings.cores or 1  # --report is given none
CLUSTER_THREADS = 8
ENVIRONMENT = conda_environment(Path(workflow.basedir), settings.wave_equation.enabled)


wildcard_constraints:
    batch=r"\d+",
    seed=r"\d+",
    method="|".join(PAPER_METHODS),


def every_core(wildcards):
    """Threads for a job with workers. It runs alone, so all solves are timed under one load."""
    return CORES if workflow.local_exec else CLUSTER_THREADS


def one_core(wildcards):
    """Threads for any other job: one real core, though --cores may promise more than there are."""
    return -(-CORES // cpu_count()) if workflow.local_exec else 1


def memory_mb(wildcards, threads):
    """The limit for each worker, and for the process that gathers their results."""
    return round(1000 * settings.limits.worker_memory_gb * (threads + (threads > 1)))


def code(module):
    """A parameter that changes with a module of seisfill.study, or with any that it imports."""
    return code_digest(f"seisfill.study.{module}")


def solver(wildcards):
    return settings.solver(wildcards.method)


def parameters(wildcards):
    """All that the scores at a point of a sweep depend on."""
    config = settings.replaced(POINTS[wildcards.point]).plain()
    return {key: config[key] for key in PARAMETERS}


def drawn_by(function, **arguments):
    """The parameters of a figure: a function of seisfill.study.figures, and what it is told."""
    home, name = f"figures.{function}".rsplit(".", 1)
    return {"draw": f"seisfill.study.{home}:{name}", "arguments": arguments, "code": code(home)}


def reported(path, category):
    """An output that the report shows, with the caption of the same name."""
    caption = Path(workflow.basedir, "workflow", "report", f"{path.stem}.rst")
    labels = {"name": path.stem.replace("-", " ")}
    return report(path, caption=caption, category=category, labels=labels)


def figure_files(name, category):
    return {
        "png": reported(FIGURES / f"{name}.png", category),
        "pdf": FIGURES / f"{name}.pdf",
        "table": FIGURES / f"{name}.csv",
    }


def main_study(wildcards):
    """The claims, the race, and the output of every rule that draws a figure."""
    figures = [rule for rule in workflow.rules if rule.name.startswith("figure_")]
    tables = rules.judge_claims, rules.time_race
    return [f"{path}" for rule in (*tables, *figures) for path in rule.output]
