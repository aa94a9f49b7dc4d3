"""Checks of a study against its data and its limits, made before any work."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from seisfill.errors import SeisfillError, unknown
from seisfill.estimators.grid.methods import make_method
from seisfill.files import check_space, format_size
from seisfill.lowrank.matricization import matricize
from seisfill.lowrank.problem import check_dtype
from seisfill.lowrank.solver import check_rank
from seisfill.study import ENGINE, PAPER_METHODS, RANKED_METHODS
from seisfill.study.assembly import GATHERS
from seisfill.study.dataset import Dataset, Geometry
from seisfill.study.loading import open_file
from seisfill.study.settings import PARAMETERS, Settings
from seisfill.study.wave_equation import check_wave_equation

_FIGURE_BYTES = 100e6
# A worker holds the truth, the recording, an estimate and the solver's copies.
_SLICES_IN_MEMORY, _IDLE_BYTES = 10, 250e6
_SCATTERED_TRACE_BYTES = 800  # off the grid, each trace has its own entry in the earth's tables


def check_study(settings: Settings, folder: Path) -> None:
    """Raise an error that names the key at fault, if the study cannot be run in `folder`."""
    if settings.wave_equation.enabled:
        check_wave_equation(settings)
    if settings.sweep.vary:
        _check_sweep(settings)
        return
    for method in set(settings.further.methods) & set(PAPER_METHODS):
        raise SeisfillError(f"{method} is always run. Leave it out of further.methods.")
    methods = [*PAPER_METHODS, *settings.further.methods]
    geometry = _check_experiment(settings, methods, settings.seeds, scans_ranks=True)
    view, last = settings.view, geometry.duration - geometry.dt
    for key, time in (("time", view.time), ("late", view.late)):
        if time and time > last:
            raise SeisfillError(f"view.{key} is {time:g} s. Give one in the record, {last:g} s.")
    counts = geometry.receivers
    if (at := view.receiver) is not None and not (
        len(at) == len(counts) and np.less(at, counts).all()
    ):
        raise SeisfillError(
            f"view.receiver is {at}. Give an index for each axis of the receivers, "
            f"counted from 0 and below {list(counts)}."
        )
    if settings.batches > len(geometry.bins):
        raise SeisfillError(
            f"batches is {settings.batches}, but the band holds {len(geometry.bins)} frequencies. "
            "Give at most that many."
        )
    _check_disk(settings, geometry, folder)


def _check_sweep(settings: Settings) -> None:
    sweep, modelled = settings.sweep, settings.wave_equation.enabled
    with _about("sweep.vary"):
        for key in sweep.vary:
            section = key.split(".")[0]
            if section == "seed":
                raise SeisfillError("List the seeds in sweep.seeds instead.")
            if modelled and section in ("data", "synthetic", "band"):
                raise SeisfillError(f"The wave equation is solved for one {section} only.")
            if section not in PARAMETERS:
                inner = [f"{s}.{k}" for s in ("synthetic", "sampling") for k in settings.plain(s)]
                raise unknown("parameter", key, [*PARAMETERS, *inner])
        points = [(values, settings.replaced(values)) for values in sweep.points().values()]
    methods = [method for method in sweep.methods if method != ENGINE]
    for values, point in points:
        with _about("the sweep, at " + ", ".join(f"{k} = {v}" for k, v in values.items())):
            geometry = _check_experiment(point, methods, sweep.seeds, not point.rank.fixed)
            low, high = point.band
            if not low <= min(sweep.frequencies) <= max(sweep.frequencies) <= high:
                raise SeisfillError(
                    f"sweep.frequencies is {sweep.frequencies}. "
                    f"Keep them within the band, {low:g} to {high:g} Hz."
                )
            if ENGINE in sweep.methods:
                if point.data.file or modelled:
                    raise SeisfillError(f"{ENGINE} needs the ray synthetic. Leave it out.")
                needed = _IDLE_BYTES + 12 * math.prod(geometry.shape) * geometry.sample_count
                point.limits.check_memory(needed, f"all the traces of {ENGINE}", "use fewer")


def _check_experiment(
    settings: Settings, methods: Sequence[str], seeds: Sequence[int], scans_ranks: bool
) -> Geometry:
    geometry, known = _data(json.dumps([*map(settings.plain, ("data", "synthetic", "band"))]))
    with _about("band"):
        geometry.nearest_bins(settings.band)
    tables = _SCATTERED_TRACE_BYTES if settings.synthetic.scatter else 0
    per_trace = _SLICES_IN_MEMORY * _value_bytes(settings) + tables
    settings.limits.check_memory(
        _IDLE_BYTES + per_trace * math.prod(geometry.shape),
        f"slices of {' × '.join(map(str, geometry.shape))} traces",
        "use fewer stations",
    )
    ranks = {"fixed": settings.rank.fixed, "candidates": scans_ranks and settings.rank.candidates}
    for method in dict.fromkeys([*methods, *settings.options]):
        options = dict(settings.options.get(method, {}))
        with _about(f"options.{method}" if options else "the list of methods"):
            for key in options.keys() & {"method", "rank", "eta", "seed", "monitor"}:
                raise SeisfillError(f"{key} is not a method's own option. Leave it out here.")
            check_dtype(options.pop("dtype", np.complex64))
            options.pop("denoise", None)  # every method takes it
            make_method(method, **options)
            layout = matricize(options.get("matricization"), geometry.shape, geometry.spacing)
        for key, values in ranks.items():
            if values and method in RANKED_METHODS:
                with _about(f"rank.{key}"):
                    check_rank(max(values), layout)
    for seed in seeds:
        mask = geometry.decimated(seed, settings.plain("sampling"))
        if not (known & ~mask).any():
            raise SeisfillError("No trace is removed. Raise sampling.sources_removed.")
        if not (known & mask).any():
            raise SeisfillError("No live trace is kept. Lower sampling.sources_removed.")
    return geometry


@cache
def _data(sections: str) -> tuple[Geometry, np.ndarray]:
    """Cached by the text of its config, so that a sweep scans a file once."""
    data, synthetic, band = json.loads(sections)
    if data["file"]:
        return open_file(data, band)[1:]
    dataset = Dataset.generated(synthetic, band)
    if dataset.geometry.duration < 0.4:
        raise SeisfillError(
            f"The synthetic's traces last {dataset.geometry.duration:g} s, too short to hold its "
            "first arrivals. Raise synthetic.samples or synthetic.dt to give 0.4 s or more."
        )
    return dataset.geometry, dataset.known


def _check_disk(settings: Settings, geometry: Geometry, folder: Path) -> None:
    """Against the most that the study can write, were every rank the highest it may choose."""
    names = [settings.solver(method).get("matricization") for method in PAPER_METHODS]
    sides = sum(sum(matricize(name, geometry.shape, geometry.spacing).shape) for name in names)
    copies = bool(settings.data.file) + 2 * settings.wave_equation.enabled
    values = sides * max(settings.rank.fixed or settings.rank.candidates)
    values += 4 * (GATHERS + 1) * math.prod(geometry.sources) + copies * math.prod(geometry.shape)
    needed = _value_bytes(settings) * len(geometry.bins) * values + _FIGURE_BYTES
    cure = "narrow the band or lower the ranks."
    if needed > 1e9 * settings.limits.disk_gb:
        raise SeisfillError(
            f"The study may write {format_size(needed)}. Raise limits.disk_gb, {cure}"
        )
    written = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    place = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    check_space(place, needed - written, f"Free some, {cure}")


def _value_bytes(settings: Settings) -> int:
    double = any(options.get("dtype") == "complex128" for options in settings.options.values())
    return 16 if double else 8


@contextmanager
def _about(subject: str) -> Iterator[None]:
    try:
        yield
    except SeisfillError as error:
        raise SeisfillError(f"In {subject}: {error}") from None
