"""The pipeline from files to a file, in bounded memory and resumable."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from seisfill import __version__
from seisfill.files import check_space, format_size, is_stream
from seisfill.geometry.binned import nearest_cells
from seisfill.io.array_file import ArrayFile
from seisfill.io.output import check_writable, output_bytes, write_traces
from seisfill.io.trace_file import blocks
from seisfill.pipeline.cluster import connect
from seisfill.pipeline.folder import work_folder
from seisfill.pipeline.request import Cells, Component, Filled, Request
from seisfill.pipeline.run import Route, fill_all
from seisfill.pipeline.store import fingerprint
from seisfill.pipeline.workers import Workshop, on_threads
from seisfill.survey import Part, Survey
from seisfill.validation.quality import Quality

_DISK_RATE = 3e8  # bytes a second


@dataclass(frozen=True, eq=False)
class Outcome:
    """The new traces and the evidence of their quality, while the work folder lasts."""

    quality: Quality
    parts: list[Filled]
    fill: Callable[[np.ndarray], np.ndarray]  # the traces made for some rows of the plan
    write: Callable[[], None]


@contextmanager
def interpolated(
    survey: Survey, output: Path, request: Request, say: Callable[[str], None]
) -> Iterator[Outcome]:
    contents, plan = survey.contents, survey.plan
    check_writable(contents, plan, output)
    rows = [part.rows[~plan.recorded[part.rows] | request.denoise] for part in survey.parts]
    traces = max(len(plan), sum(map(len, [*rows, *(part.recorded for part in survey.parts)])))
    routes = [
        Route.plan(_component(survey, part, made, request.method), request, traces)
        for part, made in zip(survey.parts, rows, strict=True)
    ]
    with work_folder(output) as store, connect(request.scheduler) as cluster:
        disk = sum(route.store_bytes() for route in routes)
        disk += 0 if is_stream(output) else output_bytes(contents, plan, output)
        cure = "Point TMPDIR at" if is_stream(output) else "Free some, or write the output to"
        check_space(store.folder, disk - store.size(), f"{cure} a larger disk.")
        say(_expectation(routes, disk))
        store.adopt(fingerprint(request, *map(_fingerprint, routes)))
        inputs = [] if is_stream(output) else survey.paths
        shop = Workshop(store, cluster, inputs, say, progress=True)
        parts, quality = fill_all(routes, shop, survey.unit)
        if inherited := _inherited(survey):
            quality.warnings.insert(
                0,
                f"{inherited:,} input traces were made by an earlier run and count as "
                "recorded, so the expected SNR is too high. Start from the recorded traces alone.",
            )

        def fill(asked: np.ndarray) -> np.ndarray:
            samples = np.zeros((len(asked), survey.sample_count), np.float32)
            for made, filled in zip(rows, parts, strict=True):
                places = np.searchsorted(made, asked)
                if len(made) and (here := made.take(places, mode="clip") == asked).any():
                    samples[here] = filled.traces(places[here])
            return samples

        write = partial(
            write_traces,
            contents,
            plan,
            output,
            fill,
            notes=_notes(survey, request, parts[0].bins, quality),
            replace_recorded=request.denoise,
            draft_folder=store.folder,
            # Every block opens the file of every frequency, but those of only a few tiles.
            block_bytes=int(
                min((request.memory or np.inf) / 40, 64e6 if parts[0].windows else 12e6)
            ),
        )
        yield Outcome(quality, parts, fill, write)


def _component(survey: Survey, part: Part, rows: np.ndarray, method: str) -> Component:
    plan, stations = survey.plan, None
    if plan.grids and plan.cells is not None:
        stations = plan.cells[rows] // plan.grids.receiver.size, plan.grids.source.shape

    def binned() -> Cells:
        found = survey.binned(part)
        recorded = nearest_cells(found.grids, part.recorded.positions)[0]
        moved = [] if part.grids else [found.describe(survey.unit)]  # else the summary has it
        return Cells(found, recorded, found.cells[np.searchsorted(part.rows, rows)], moved)

    return Component(
        part.recorded,
        plan.positions[rows],
        np.where(plan.recorded[rows], plan.origins[rows], -1),
        binned,
        method == "auto" and survey.on_grid and (part is survey.parts[0] or bool(part.grids)),
        isinstance(survey.contents, ArrayFile) and survey.contents.prestack,
        stations,
    )


def _expectation(routes: list[Route], disk: float) -> str:
    request, workers = routes[0].request, min(route.workers for route in routes)
    seconds = sum(route.seconds() for route in routes)
    if request.scheduler:
        time = f"{_duration(seconds)} of processor time on {request.scheduler}"
    else:
        time = _duration(seconds / workers + disk / _DISK_RATE)
        time += f" on {workers} worker{'s' * (workers > 1)}"
    traces = sum(len(route.component.targets) for route in routes)
    return (
        f"Method {request.method}: {traces:,} traces to make, {format_size(disk)} of disk, "
        f"roughly {time}."
    )


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.0f} h"


def _fingerprint(route: Route) -> str:
    """Of the samples themselves, since a file's date can mislead."""
    recorded, targets = route.component.recorded, route.component.targets
    spans = blocks(len(recorded), 4 * recorded.sample_count)
    samples = on_threads(route.workers, lambda span: fingerprint(recorded.read(span)), spans)
    places = [*vars(recorded.positions).values(), *vars(targets).values()]
    return fingerprint(recorded.dt, recorded.delay, route.slices is None, *places, *samples)


def _inherited(survey: Survey) -> int:
    new = survey.contents.new
    return sum(int(new[part.recorded.stored_as].sum()) for part in survey.parts)


def _notes(
    survey: Survey, request: Request, bins: np.ndarray | None, quality: Quality
) -> list[str]:
    options = "".join(f", {name} {value}" for name, value in request.given.items())
    notes = [
        f"Interpolated by seisfill {__version__}: {request.method}{options}, seed {request.seed}."
    ]
    if bins is not None:
        low, high = bins[[0, -1]] / (survey.sample_count * survey.dt)
        notes.append(f"New traces hold {low:.1f} to {high:.1f} Hz.")
    if request.denoise:
        notes.append("Recorded traces were replaced by the fit.")
    if left_out := survey.left_out():
        notes.append(f"Input traces left out: {', '.join(left_out)}.")
    return [*notes, quality.summary()]
