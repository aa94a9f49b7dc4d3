"""Keys that can have no effect. Whoever set one expects another experiment than would be run."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from seisfill.errors import SeisfillError
from seisfill.study import FIXED_COUNTS, PRIMAL_DUAL, SMOOTH
from seisfill.study.methods import takes_rank
from seisfill.study.settings import PARAMETERS, Settings


def refuse_idle_keys(settings: Settings) -> None:
    """Refuse a key that is swept, or that is not at its default, if nothing would read it."""
    defaults = dict(_leaves(Settings().plain()))
    changed = [key for key, value in _leaves(settings.plain()) if value != defaults.get(key)]
    points = [settings.replaced(values) for values in settings.sweep.points().values()]
    swept = [
        leaf
        for key, values in settings.sweep.vary.items()
        for value in values
        for leaf, _ in _leaves({key: value})
    ]
    for key in changed:
        if any(_is_under(key, other) for other in swept):
            raise SeisfillError(f"{key} has no effect, since sweep.vary sets it. Leave it out.")
    for key in [*swept, *changed]:
        reasons = [_why_idle(key, point) for point in points or [settings]]
        if all(reasons):
            place = " of sweep.vary" if key in swept else ""
            raise SeisfillError(f"{key} has no effect, since {reasons[0]}. Leave it out{place}.")
    experiments = {json.dumps([point.plain(key) for key in PARAMETERS]) for point in points}
    if len(experiments) < len(points):
        raise SeisfillError("Two values in sweep.vary mean the same. Give each value once.")


def _leaves(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _is_under(key: str, section: str) -> bool:
    return key == section or key.startswith(f"{section}.")


def _why_idle(key: str, settings: Settings) -> str:
    for sections, reason in _idle(settings):
        if any(_is_under(key, section) for section in sections.split()):
            return reason
    return ""


def _idle(settings: Settings) -> Iterator[tuple[str, str]]:
    """List the keys and sections that this study does not read, each group with the reason."""
    if settings.data.file:
        yield "synthetic", "data.file gives the data"
    else:
        yield "data.read", "there is no data.file"
    wave = settings.wave_equation
    if not wave.enabled:
        yield "wave_equation", "wave_equation.enabled is false"
    elif wave.file:
        yield "synthetic.gain synthetic.seed", "the data are modelled in wave_equation.file"
    else:
        yield "synthetic.gain", "the data are modelled by the wave equation"
        yield "wave_equation.variable wave_equation.axes wave_equation.spacing", "there is no file"
    if settings.sampling.mask:
        drawn = "sampling.scheme sampling.sources_removed sampling.receivers_removed volume.masks"
        yield drawn, "sampling.mask gives the mask"
    yield from _idle_in_a_sweep(settings) if settings.sweep.vary else _idle_in_the_main(settings)
    yield from _idle_options(settings)


def _idle_in_the_main(settings: Settings) -> Iterator[tuple[str, str]]:
    yield "sweep", "sweep.vary is empty"
    if not settings.volume.methods:
        yield "volume.masks view.time view.late view.receiver batches", "volume.methods is empty"
    if not settings.further.methods:
        yield "further.frequency_count further.eta", "further.methods is empty"


def _idle_in_a_sweep(settings: Settings) -> Iterator[tuple[str, str]]:
    yield "seed repeats", "a sweep takes its seeds from sweep.seeds"
    yield "race volume further view batches", "a sweep takes the place of the main study"
    if not any(takes_rank(settings.solver(method)) for method in settings.methods):
        yield "eta rank", "none of sweep.methods takes a rank or an eta"
    if fixed := settings.rank.fixed:
        yield "rank.candidates", "rank.fixed gives the ranks"
        if fixed[0] == fixed[1]:
            yield "rank.frequencies", "rank.fixed gives one rank for all frequencies"


def _idle_options(settings: Settings) -> Iterator[tuple[str, str]]:
    for method in settings.options:
        solver, prefix = settings.solver(method), f"options.{method}"
        lends_them = method == PRIMAL_DUAL and FIXED_COUNTS in settings.methods
        if method not in settings.methods and not lends_them:
            yield prefix, f"this study does not run {method}"
        if method in settings.solvers:
            continue
        if method == SMOOTH and solver.get("smoothness") != 0:
            conjugate = f"{prefix}.inner_iterations"
            yield conjugate, "smooth factors are found by conjugate gradients"
        if solver.get("sweeps") or method == FIXED_COUNTS:
            yield f"{prefix}.tolerance", "the number of sweeps is fixed"
        if takes_rank(solver):
            yield f"{prefix}.denoise", f"{method} always returns its fit at the recorded traces"
