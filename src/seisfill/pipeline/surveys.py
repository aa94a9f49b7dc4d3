"""The pipeline from files to a file, in bounded memory and resumable."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from seisfill import __version__
from seisfill.files import atomic, check_space, format_size, is_stream
from seisfill.geometry.grids.binned import nearest_cells
from seisfill.io.arrays.array_file import ArrayFile
from seisfill.io.output import Output, Writer, check_writable
from seisfill.pipeline.cluster import connect, share
from seisfill.pipeline.folder import work_folder
from seisfill.pipeline.journal import Journal
from seisfill.pipeline.memory import worker_count
from seisfill.pipeline.request import Cells, Component, Filled, Request
from seisfill.pipeline.run import Route, fill_all
from seisfill.pipeline.store import fingerprint, stamps
from seisfill.pipeline.workers import Piece, Work, Workshop
from seisfill.survey import Part, Survey
from seisfill.threads import in_parallel, kept_by, threads, together
from seisfill.validation.quality import Quality

_DISK_RATE = 3e8  # bytes a second
_SCAN_BYTES = 200e6  # of the budget, for each thread that scans
# Ranges of a file start on whole mebibytes, so that no two machines write to one page or stripe.
_MIB, _ENOUGH_RANGES, _LONGEST_RANGE = 2**20, 16, 2**28


@dataclass(frozen=True, eq=False)
class Outcome:
    """The new traces and the evidence of their quality, while the work folder lasts."""

    quality: Quality
    parts: list[Filled]
    fill: Callable[[np.ndarray], np.ndarray]  # the traces made for some rows of the plan
    write: Callable[[], None]


@contextmanager
def workshop(output: Path, request: Request, say: Callable[[str], None]) -> Iterator[Workshop]:
    with work_folder(output) as store, connect(request.scheduler) as cluster:
        journal = Journal(None if is_stream(output) else store.folder)
        yield Workshop(store, cluster, say=say, progress=True, journal=journal)


def reading_threads(request: Request) -> AbstractContextManager:
    return threads(worker_count(request.jobs, _SCAN_BYTES, request.memory or 1e18))


def while_unchanged(shop: Workshop, paths: Sequence[Path], *options: object) -> Journal | None:
    """For work on some files, which resumes while those and the options stay as they are."""
    files = [file for path in paths for file in (path.iterdir() if path.is_dir() else [path])]
    files = sorted(file for file in files if not file.is_dir())
    if not all(map(Path.is_file, files)):  # a pipe is never the same twice
        return None
    return shop.journal.about(paths, stamps(files), *options)


def fill_survey(survey: Survey, output: Path, request: Request, shop: Workshop) -> Outcome:
    plan, store, length = survey.plan, shop.store, survey.sample_count
    rows = [part.rows[~plan.recorded[part.rows] | request.denoise] for part in survey.parts]
    with reading_threads(request):
        (writer, routes), digests = together(
            partial(_prepare, survey, rows, output, request, shop),
            partial(_digests, [] if is_stream(output) else survey.paths, shop),
        )
    if not is_stream(output):
        options = survey.contents.options
        store.adopt(subject := fingerprint(request, options, *digests, *map(_fingerprint, routes)))
        shop = replace(shop, inputs=survey.paths, journal=shop.journal.about(subject))
    parts, quality = fill_all(routes, shop, survey.unit)
    if inherited := _inherited(survey):
        quality.warnings.insert(
            0,
            f"{inherited:,} input traces were made by an earlier run and count as "
            "recorded, so the expected SNR is too high. Start from the recorded traces alone.",
        )
    readers = [filled.traces for filled in parts]

    def fill(asked: np.ndarray) -> np.ndarray:
        samples = np.zeros((len(asked), length), np.float32)
        for made, read in zip(rows, readers, strict=True):
            places = np.searchsorted(made, asked)
            if len(made) and (here := made.take(places, mode="clip") == asked).any():
                samples[here] = read(places[here])
        return samples

    jobs = min(route.workers for route in routes)
    # Every block opens the file of every frequency, but those of only a few tiles.
    block = min((request.memory or np.inf) / 40, 64e6) / jobs if parts[0].windows else 8 * _MIB
    notes = _notes(survey, request, parts[0].bins, quality)
    out = Output(writer, fill, notes, request.denoise, _MIB * int(block // _MIB or 1))
    if is_stream(output) or output.suffix.lower() == ".npz":
        return Outcome(quality, parts, fill, partial(out.write, output, store.folder))
    numbers = [value for pair in sorted(plan.numbers.items()) for value in pair]
    name = fingerprint(request.memory, out.head, plan.origins, *numbers)
    return Outcome(quality, parts, fill, partial(_write_in_ranges, out, output, name, shop, jobs))


def _prepare(
    survey: Survey, rows: list[np.ndarray], output: Path, request: Request, shop: Workshop
) -> tuple[Writer, list[Route]]:
    """Refuse now what would fail later, and say what to expect."""
    writer = check_writable(survey.contents, survey.plan, output)
    recorded = sum(len(part.recorded) for part in survey.parts)
    traces = max(len(survey.plan), recorded + sum(map(len, rows)))
    routes = [
        Route(_component(survey, part, made, request.method), request, traces)
        for part, made in zip(survey.parts, rows, strict=True)
    ]
    disk = sum(route.store_bytes() for route in routes) + writer.size() * (not is_stream(output))
    cure = "Point TMPDIR at" if is_stream(output) else "Free some, or write the output to"
    check_space(shop.store.folder, disk - shop.store.size(), f"{cure} a larger disk.")
    shop.say(_expectation(routes, disk))
    return writer, routes


def _write_in_ranges(out: Output, path: Path, name: str, shop: Workshop, jobs: int) -> None:
    """Into a file in the work folder, which takes its place once whole. `name` stands for all
    that decides its bytes, beyond the store's own fingerprint."""
    blocks = min(out.size // _ENOUGH_RANGES, _LONGEST_RANGE) // out.block_bytes
    step = out.block_bytes * max(blocks, 1)
    store = shop.store.within("output")
    draft = store.folder / f"{store.prefix}{fingerprint(name, step)[:16]}.part"
    if not draft.exists() or draft.stat().st_size != out.size:
        store.clear("*")
        draft.touch()
        os.truncate(draft, out.size)
    shared = share(out, store.folder) if shop.cluster else None

    def prepare(start: int, loaded: bool) -> Work:
        span = draft, start, min(start + step, out.size)
        if shared and not loaded:
            return partial(_write_shared, shared, *span)
        wait = out.write_range(*span)  # a worker without the files would be no help
        if not loaded:
            return lambda: wait() or {}
        wait()
        return dict

    starts = range(0, out.size, step)
    pieces = [Piece(str(at), 1, partial(prepare, at), only_waits=True) for at in starts]
    with threads(jobs):
        replace(shop, store=store).produce(pieces, "range", doing="Writing")
    with atomic(path, store.folder) as whole:
        shutil.move(draft, whole)


def _write_shared(shared: Callable[[], Output], draft: Path, start: int, stop: int) -> dict:
    shared().write_range(draft, start, stop)()
    return {}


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
    request, seconds = routes[0].request, sum(route.seconds() for route in routes)
    if request.scheduler:
        time = f"{_duration(seconds)} of processor time on {request.scheduler}"
    else:
        jobs = min(route.workers for route in routes)
        time = _duration(seconds / jobs + disk / _DISK_RATE)
        time += f" on {jobs} worker{'s' * (jobs > 1)}"
    traces = sum(len(route.component.targets) for route in routes)
    return (
        f"Method {request.method}: {traces:,} traces to make, {format_size(disk)} of disk, "
        f"roughly {time}."
    )


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.0f} h"


def _digests(paths: Sequence[Path], shop: Workshop) -> list[str]:
    """Of the bytes themselves, so that a file may be moved or copied between runs."""

    def digest(span: tuple[Path, int]) -> str:
        return fingerprint(np.fromfile(span[0], np.uint8, 16 * _MIB, offset=span[1]))

    spans = [(path, at) for path in paths for at in range(0, path.stat().st_size, 16 * _MIB)]
    with kept_by(while_unchanged(shop, paths)):
        return list(in_parallel(digest, spans))


def _fingerprint(route: Route) -> str:
    recorded, targets = route.component.recorded, route.component.targets
    places = [*vars(recorded.positions).values(), *vars(targets).values(), recorded.stored_as]
    return fingerprint(recorded.dt, recorded.delay, route.slices is None, *places)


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
