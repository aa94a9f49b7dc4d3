"""Checks of a study against its data, its methods and its limits, made before any work."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from seisfill.arguments import check_dtype
from seisfill.errors import SeisfillError, unknown
from seisfill.estimators.grid.methods import make_method
from seisfill.files import check_space, format_size
from seisfill.lowrank.matricization import matricize
from seisfill.lowrank.solver import check_rank
from seisfill.study import FIXED_COUNTS, PRIMAL_DUAL, PUBLISHED_RIVAL
from seisfill.study.assembly import GATHERS
from seisfill.study.dataset import Dataset, Geometry
from seisfill.study.estimators import estimator_names, make_estimator
from seisfill.study.export import volume_bytes
from seisfill.study.idle_keys import refuse_idle_keys
from seisfill.study.loading import open_file
from seisfill.study.masks import make_mask
from seisfill.study.methods import (
    LOW_RANK,
    PREDICTORS,
    low_rank_solver,
    takes_rank,
    works_on_traces,
)
from seisfill.study.own_solver import check_arguments
from seisfill.study.settings import ALWAYS_RACED, PARAMETERS, Settings
from seisfill.study.wave_equation import check_wave_equation

_FIGURE_BYTES = 100e6
# A worker holds the truth, the recording, an estimate and the solver's copies.
_SLICES_IN_MEMORY, _IDLE_BYTES = 10, 250e6
_SCATTERED_TRACE_BYTES = 800  # off the grid, each trace has its own entry in the earth's tables
_RECORDED_SAMPLE_BYTES = 20  # an estimator of whole traces holds them, and their spectra
_SET_BY_THE_STUDY = {"method", "file", "rank", "eta", "seed", "monitor", "prior"}


def check_study(settings: Settings, folder: Path) -> None:
    """Raise an error that names the key at fault, if the study cannot be run in `folder`."""
    if settings.wave_equation.enabled:
        check_wave_equation(settings)
    _check_names(settings)
    if settings.sweep.vary:
        _check_sweep(settings)
    else:
        _check_main_study(settings, folder)
    refuse_idle_keys(settings)


def _check_names(settings: Settings) -> None:
    ours = [*LOW_RANK, *PREDICTORS, *estimator_names()]
    for name in set(settings.solvers) & set(ours):
        raise SeisfillError(f"In solvers: {name} is one of ours. Give your solver another name.")
    known = list(dict.fromkeys([*ours, *settings.solvers]))
    sections = ("race", "volume", "further", "sweep")
    lists = {f"{key}.methods": getattr(settings, key).methods for key in sections}
    for key, methods in (lists | {"options": settings.options}).items():
        for method in methods:
            if method not in known:
                raise SeisfillError(f"In {key}: {unknown('method', method, known)}")
            if method == FIXED_COUNTS and key != "options":
                raise SeisfillError(f"{method} runs only in the race. Leave it out of {key}.")
    for method in set(settings.race.methods) & set(ALWAYS_RACED):
        raise SeisfillError(f"{method} is always run. Leave it out of race.methods.")
    if PRIMAL_DUAL in settings.further.methods:
        raise SeisfillError(f"{PRIMAL_DUAL} is always run. Leave it out of further.methods.")


def _check_main_study(settings: Settings, folder: Path) -> None:
    seeds = {*settings.seeds, *(seed for _, seed in settings.volumes)}
    geometry = _check_experiment(settings, sorted(seeds), scans_ranks=True)
    _check_view(settings, geometry)
    if len(geometry.bins) < 2:
        raise SeisfillError("The band holds one frequency, and the race needs two. Widen the band.")
    methods = settings.volume_methods
    if methods and PRIMAL_DUAL not in methods:
        raise SeisfillError(f"volume.methods lacks {PRIMAL_DUAL}. Add it, or give an empty list.")
    for method in methods:
        if works_on_traces(settings.solver(method)):
            raise SeisfillError(
                f"{method} does not work by frequency. Move it from volume.methods to race.methods."
            )
    for method in set(settings.volume.segy) - set(methods):
        raise SeisfillError(f"volume.segy names {method}. Add it to volume.methods too.")
    if settings.batches > len(geometry.bins):
        raise SeisfillError(
            f"batches is {settings.batches}, but the band holds {len(geometry.bins)} frequencies. "
            "Give at most that many."
        )
    _check_disk(settings, geometry, folder)


def _check_view(settings: Settings, geometry: Geometry) -> None:
    view, last = settings.view, geometry.duration - geometry.dt
    for key, time in (("time", view.time), ("late", view.late)):
        if time and time > last:
            raise SeisfillError(f"view.{key} is {time:g} s. Give one in the record, {last:g} s.")
    at, counts = view.receiver, geometry.receivers
    if at is not None and not (len(at) == len(counts) and np.less(at, counts).all()):
        raise SeisfillError(
            f"view.receiver is {at}. Give an index for each axis of the receivers, "
            f"counted from 0 and below {list(counts)}."
        )
    if view.frequency != Settings().view.frequency:
        _check_in_band("view.frequency", [view.frequency], settings)


def _check_sweep(settings: Settings) -> None:
    sweep = settings.sweep
    with _about("sweep.vary"):
        for key in sweep.vary:
            section = key.split(".")[0]
            if section == "seed":
                raise SeisfillError("List the seeds in sweep.seeds instead.")
            if settings.wave_equation.enabled and section in ("data", "synthetic", "band"):
                raise SeisfillError(f"The wave equation is solved for one {section} only.")
            if section not in PARAMETERS:
                inner = [f"{s}.{k}" for s in ("synthetic", "sampling") for k in settings.plain(s)]
                raise unknown("parameter", key, [*PARAMETERS, *inner])
        points = [(values, settings.replaced(values)) for values in sweep.points().values()]
    for values, point in points:
        with _about("the sweep, at " + ", ".join(f"{k} = {v}" for k, v in values.items())):
            _check_names(point)
            geometry = _check_experiment(point, sweep.seeds, scans_ranks=not point.rank.fixed)
            _check_in_band("sweep.frequencies", sweep.frequencies, point)
            if len(geometry.nearest_bins(sweep.frequencies)) < len(sweep.frequencies):
                raise SeisfillError(
                    "Two of sweep.frequencies fall on one slice. Leave one out, or set them "
                    f"{1 / geometry.duration:.3g} Hz or more apart."
                )


def _check_in_band(key: str, frequencies: Sequence[float], settings: Settings) -> None:
    low, high = settings.band
    for frequency in frequencies:
        if not low <= frequency <= high:
            raise SeisfillError(
                f"{key} holds {frequency:g}. Keep it within the band, {low:g} to {high:g} Hz."
            )


def _check_experiment(settings: Settings, seeds: Sequence[int], scans_ranks: bool) -> Geometry:
    """Check the data, the masks and the methods, which the main study and a sweep's point share."""
    geometry, known = _data(json.dumps([*map(settings.plain, ("data", "synthetic", "band"))]))
    with _about("band"):
        geometry.nearest_bins(settings.band)
    tables = _SCATTERED_TRACE_BYTES if settings.synthetic.scatter else 0
    traces = math.prod(geometry.shape)
    settings.limits.check_memory(
        _IDLE_BYTES + traces * (_SLICES_IN_MEMORY * _value_bytes(settings) + tables),
        f"slices of {' × '.join(map(str, geometry.shape))} traces",
        "use fewer stations",
    )
    sampling, cure = settings.plain("sampling"), "Change sampling.sources_removed or the mask."
    for seed in seeds:
        mask = make_mask(geometry, sampling, seed)
        if not (known & ~mask).any():
            raise SeisfillError(f"No trace is removed. {cure}")
        if not (known & mask).any():
            raise SeisfillError(f"No live trace is kept. {cure}")
        keeps_receivers = math.prod(mask.shape[len(geometry.sources) :]) == 1
        if sampling["receivers_removed"] and keeps_receivers and not sampling["mask"]:
            raise SeisfillError("sampling.receivers_removed is too small to remove one. Raise it.")

    ranks = {"fixed": settings.rank.fixed, "candidates": scans_ranks and settings.rank.candidates}
    for method in settings.methods:
        solver, options = settings.solver(method), settings.options.get(method, {})
        with _about(f"options.{method}" if options else f"the method {method}"):
            _check_options(settings, method, options)
            layout = matricize(solver.get("matricization"), geometry.shape, geometry.spacing)
        for key, values in ranks.items():
            if values and takes_rank(solver):
                with _about(f"rank.{key}"):
                    check_rank(max(values), layout)
        if works_on_traces(solver):
            samples = traces * mask.mean() * geometry.sample_count
            needed = _IDLE_BYTES + _RECORDED_SAMPLE_BYTES * samples
            settings.limits.check_memory(needed, f"all the traces of {method}", "use fewer")
    return geometry


def _check_options(settings: Settings, method: str, given: Mapping[str, Any]) -> None:
    for key in given.keys() & _SET_BY_THE_STUDY:
        raise SeisfillError(f"{key} is not a method's own option. Leave it out here.")
    solver, options = settings.solver(method), dict(given)
    if works_on_traces(solver):
        make_estimator(method, **options)
        return
    check_dtype(options.pop("dtype", np.complex64))
    if method in settings.solvers:
        options.pop("matricization", None)
        check_arguments(Path(solver["file"]), options)
        return
    options.pop("denoise", None)  # the predictors take it, and it is idle for the rest
    if method in LOW_RANK:
        accepted = {field.name for field in fields(resolve_name(LOW_RANK[method]))}
        accepted -= _SET_BY_THE_STUDY | ({"precondition"} if method == PUBLISHED_RIVAL else set())
        for key in sorted(options.keys() - accepted):
            raise unknown(f"{method} option", key, sorted(accepted))
        if method == FIXED_COUNTS and options.get("subproblem") == "closed-form":
            raise SeisfillError("The closed form has no iterations to count. Leave subproblem out.")
        low_rank_solver(method, **{k: value for k, value in options.items() if value is not None})
    else:
        make_method(method, **options)
    if not isinstance(given.get("denoise", False), bool):
        raise SeisfillError(f"denoise is {given['denoise']!r}. Give true or false, without quotes.")


@cache
def _data(sections: str) -> tuple[Geometry, np.ndarray]:
    """Open the data of a config, given as JSON so that a sweep scans a file only once."""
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
    """Check the most that the study can write, were every rank the highest that it may choose."""
    traces, rank = math.prod(geometry.shape), max(settings.rank.fixed or settings.rank.candidates)
    values = traces * (bool(settings.data.file) + 2 * settings.wave_equation.enabled)
    for method, _ in settings.volumes:
        solver = settings.solver(method)
        layout = matricize(solver.get("matricization"), geometry.shape, geometry.spacing)
        values += sum(layout.shape) * rank if takes_rank(solver) else traces
        values += 3 * (GATHERS + 1) * math.prod(geometry.sources)
    needed = _value_bytes(settings) * len(geometry.bins) * values + _FIGURE_BYTES
    if settings.volumes:
        needed += 8 * traces * (settings.batches + 1)  # the time slices
    cure = "narrow the band or lower the ranks."
    if settings.volume.segy:
        needed += len(settings.volume.segy) * volume_bytes(geometry)
        cure = "or leave volume.segy out."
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
    """Lead the message of any refusal with the part of the config that it is about."""
    try:
        yield
    except SeisfillError as error:
        raise SeisfillError(f"In {subject}: {error}") from None
