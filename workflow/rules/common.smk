# The checked settings, and the helpers that the rules share.

import csv
import re
import sys
from datetime import UTC, datetime

from joblib import cpu_count

from seisfill.errors import SeisfillError
from seisfill.study import PRIMAL_DUAL
from seisfill.study.config_file import check_config_file, command_line_overrides
from seisfill.study.estimators import estimator_classes
from seisfill.study.folder import CONFIG, CONTENTS, FORMAT_MARK, ORIGIN
from seisfill.study.folder import checked_owner, origin_of, version_of
from seisfill.study.job import memory_to_request
from seisfill.study.loading import data_files
from seisfill.study.methods import entry_point, works_on_traces
from seisfill.study.preflight import check_study
from seisfill.study.provenance import conda_environment, record_end, record_start
from seisfill.study.reruns import code_digest
from seisfill.study.settings import PARAMETERS, read_settings

STARTED = datetime.now(UTC)
IS_MODULE = not workflow.modifier.is_main_snakefile()
CONFIG_FILES = list(workflow.overwrite_configfiles or [])
# A module is given its config by the workflow that imports it, and takes no name from its files.
IMPORTER = [workflow.main_snakefile] if IS_MODULE else []
DEFAULTS = CHECKOUT / "config" / "config.yaml"

try:
    settings = read_settings(config, [] if IS_MODULE else CONFIG_FILES)
    OUT = Path("results", settings.name)
    FOLDER = Path(
        workflow.modifier.path_modifier.replace_prefix(str(OUT))
    )  # with a module's prefix
    OVERRIDES = command_line_overrides(sys.argv)
    CONFIG_ORIGIN = origin_of([*IMPORTER, *CONFIG_FILES], OVERRIDES, DEFAULTS)
    if workflow.is_main_process:
        for file in [DEFAULTS, *CONFIG_FILES]:
            check_config_file(Path(file))
        check_study(settings, FOLDER)
        CONFIG_ORIGIN = checked_owner(FOLDER, settings, CONFIG_ORIGIN)
except SeisfillError as error:
    sys.exit(f"Error in the config: {error}")

config.update(settings.plain())
WORK, TABLES, FIGURES, LOGS, BENCHMARKS = (
    OUT / part for part in ("work", "tables", "figures", "logs", "benchmarks")
)
FORMAT = OUT / FORMAT_MARK
SURVEY = WORK / "survey"
SAMPLING = settings.plain("sampling")
BATCHES = range(settings.batches)
POINTS = settings.sweep.points()
CORES = workflow.resource_settings.cores or 1  # --report is given none
CLUSTER_THREADS = 8
ENVIRONMENT = conda_environment(CHECKOUT, settings.wave_equation.enabled)


wildcard_constraints:
    batch=r"\d+",
    seed=r"\d+",
    method="|".join(map(re.escape, settings.methods)),


def every_core(wildcards):
    """Count the threads of a job with workers. It runs alone, so solves are timed under one load."""
    return CORES if workflow.local_exec else CLUSTER_THREADS


def one_core(wildcards):
    """Give any other job one real core, though --cores may promise more than there are."""
    return -(-CORES // cpu_count()) if workflow.local_exec else 1


def memory_mb(wildcards, threads):
    return memory_to_request(threads, settings.limits.worker_memory_gb)


def code(*names, methods=()):
    """Make a parameter that changes with some names in seisfill.study, or with a method's code."""
    solvers = [settings.solver(method) for method in methods]
    entries = [f"seisfill.study.{name}" for name in names] + [*map(entry_point, solvers)]
    if any(map(works_on_traces, solvers)):
        entries += estimator_classes()
    return code_digest(*entries)


def code_with_method(*names):
    """Do the same for a rule that runs the method of its wildcard."""
    return lambda wildcards: code(*names, methods=[wildcards.method])


def solver(wildcards):
    return settings.solver(wildcards.method)


def users_files(*names):
    """Make some of the user's own files inputs. Their full paths escape a module's prefix.

    Snakemake overlooks a file that is replaced by an older one, so each has a mark of its version.
    """
    paths = [Path(name).expanduser().absolute() for name in names if name]
    marks = [WORK / "versions" / version_of(path) for path in paths if path.exists()]
    return [*map(str, paths), *marks]


def own_solver(wildcards):
    return users_files(settings.solvers.get(wildcards.method))


EXPERIMENT = {"survey": SURVEY, "mask": users_files(settings.sampling.mask)}


def leader(wildcards):
    """Find primal-dual's race, which every other method's follows."""
    return [] if wildcards.method == PRIMAL_DUAL else [WORK / f"race-{PRIMAL_DUAL}.csv"]


def solves_of(method, seed):
    """List the batches of one method's solves of the whole band, with one seed's mask."""
    return [WORK / "solves" / method / f"seed-{seed}" / f"batch-{batch}" for batch in BATCHES]


def point_settings(wildcards):
    return settings.replaced(POINTS[wildcards.point])


def parameters(wildcards):
    """Gather all that the scores at a point of a sweep depend on."""
    point = point_settings(wildcards).plain()
    return {key: point[key] for key in PARAMETERS}


def point_files(wildcards):
    point = point_settings(wildcards)
    files = [*data_files(point.plain("data")), point.sampling.mask, *point.solvers.values()]
    return users_files(*files)


def drawn_by(function, **arguments):
    """Make the parameters of a figure: a function of seisfill.study.figures, and what it is told."""
    digest = code(f"figures.{function}", "figures.style:save_plot")
    return {"draw": f"seisfill.study.figures.{function}", "arguments": arguments, "code": digest}


def reported(path, category):
    """Mark an output for the report, with the caption of the same name."""
    caption = CHECKOUT / "workflow" / "report" / f"{path.stem}.rst"
    labels = {"name": path.stem.replace("-", " ")}
    return report(path, caption=caption, category=category, labels=labels)


def figure_files(name, category, results):
    """Name a figure's three files, and add them to a list of the study's results."""
    png, pdf, table = (FIGURES / f"{name}.{suffix}" for suffix in ("png", "pdf", "csv"))
    results += [png, pdf, table]
    return {"png": reported(png, category), "pdf": pdf, "table": table}


def published_verdicts():
    """Read the verdict on each claim at the paper's size, as the checkout has it."""
    path = CHECKOUT / "results" / "published" / "paper-slices" / "tables" / "claims.csv"
    if not path.exists():
        return {}
    with path.open(encoding="utf-8", newline="") as stream:
        return {row["claim"]: row["verdict"] for row in csv.DictReader(stream)}
