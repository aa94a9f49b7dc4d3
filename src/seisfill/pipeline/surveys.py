"""The pipeline from files to a file, in bounded memory and resumable."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from seisfill.files import check_space, is_stream
from seisfill.geometry.options import TargetOptions
from seisfill.io.options import ReadOptions
from seisfill.io.output import Output, Writer, check_writable
from seisfill.pipeline import messages, writing
from seisfill.pipeline.cluster import connect
from seisfill.pipeline.folder import work_folder
from seisfill.pipeline.jobs import Job, plan_jobs, saved_model
from seisfill.pipeline.judging import Filled, judge, report_page
from seisfill.pipeline.margins import traces_around
from seisfill.pipeline.memory import worker_count
from seisfill.pipeline.request import Component, Request, without_bad_traces
from seisfill.pipeline.resuming import StageShelf, Watch, digest_of_files, versions
from seisfill.pipeline.saved_models import SavedModel
from seisfill.pipeline.store import fingerprint
from seisfill.pipeline.tiles import StoredTiles
from seisfill.pipeline.workers import RunContext
from seisfill.stages import checkpoints
from seisfill.survey import Part, Survey, open_survey
from seisfill.threads import threads
from seisfill.validation.quality import Quality

_SCAN_BYTES = 200e6  # of the budget, for each thread that scans


@dataclass(frozen=True, eq=False)
class Opened:
    """A survey that has been scanned and planned, with a watch on its files."""

    survey: Survey
    watch: Watch
    is_local: bool  # whether only an area of it is wanted


@contextmanager
def run_context(output: Path, request: Request, say: Callable[[str], None]) -> Iterator[RunContext]:
    """Claim the work folder of an output, and connect to the cluster if there is one."""
    with work_folder(output) as store, connect(request.scheduler) as cluster:
        shelf = None if is_stream(output) else StageShelf(store.within("stage"))
        yield RunContext(store, cluster, say=say, progress=True, shelf=shelf)


def open_inputs(
    inputs: Sequence[Path],
    reading: ReadOptions,
    wanted: TargetOptions,
    request: Request,
    context: RunContext,
) -> Opened:
    """Scan the files and plan the output. The scan resumes as long as the files are unchanged."""
    before, shelf = versions([*inputs, *reading.geometry]), context.shelf
    is_local = wanted.area is not None
    has_pipe = None in before.values()  # which is never the same twice
    scan_shelf = shelf.about(before, reading) if shelf and not has_pipe else None
    with _reading_threads(request), checkpoints(scan_shelf):
        survey = open_survey(inputs, reading, wanted)
        known = versions(survey.paths) | before
        # A run on an area is not to read the whole survey again, only to know it when it resumes.
        digest = digest_of_files(survey.paths) if shelf and not is_local else None
    Watch(survey.paths, known, None, context.store).check()  # or the digest is of a later form
    return Opened(survey, Watch(survey.paths, known, digest, context.store), is_local)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The new traces of a survey and the verdict on them, for as long as the work folder lasts.

    Attributes:
        rows: For each component, the ascending rows of the plan that its targets are.
    """

    opened: Opened
    jobs: list[Job]
    rows: list[np.ndarray]
    parts: list[Filled]
    quality: Quality
    writer: Writer
    context: RunContext

    @property
    def made(self) -> "MadeTraces":
        return MadeTraces(self.rows, [part.tiles for part in self.parts])

    def report(self, output: Path, command: str) -> str:
        return report_page(self.opened.survey, self.parts, self.quality, self.made, output, command)

    def saved_model(self) -> SavedModel:
        models = [part.model for part in self.parts]
        return saved_model(self.jobs, models, self.quality, self.opened.survey.unit)

    def write(self, output: Path, last_check: Callable[[], None]) -> None:
        """Write every trace. The file appears only if the input and the tiles are still sound."""
        survey, request = self.opened.survey, self.jobs[0].request
        plan = survey.plan
        new = [rows[part.component.new] for rows, part in zip(self.rows, self.parts, strict=True)]
        replaced = np.sort(np.concatenate([rows[plan.recorded[rows]] for rows in new]))
        notes = messages.header_notes(survey, request, self.parts[0], len(replaced), self.quality)
        out = Output(
            self.writer, self.made, notes, request.denoise, writing.BLOCK_BYTES, replaced=replaced
        )
        numbers = [value for pair in sorted(plan.numbers.items()) for value in pair]
        # Lists of positions and of targets are no inputs of the fit, but they decide the headers.
        name = fingerprint(notes, self.writer.count, plan.origins, *numbers)

        def check_all() -> None:
            self.opened.watch.check()
            for number in range(len(self.parts)):
                self.context.store.within(number).verify()
            last_check()

        with threads(min(job.budget.threads for job in self.jobs)):
            writing.write_output(out, output, name, self.context, check_all)


@dataclass(frozen=True, eq=False)
class MadeTraces:
    """Reads the traces that were made for some rows of the plan. Any other row gets zeros."""

    rows: list[np.ndarray]
    tiles: list[StoredTiles]

    def __call__(self, asked: np.ndarray) -> np.ndarray:
        samples = np.zeros((len(asked), self.tiles[0].sample_count), np.float32)
        for rows, tiles in zip(self.rows, self.tiles, strict=True):
            places = np.searchsorted(rows, asked)
            if len(rows) and (here := rows.take(places, mode="clip") == asked).any():
                samples[here] = tiles.read(places[here])
        return samples


def fill_survey(
    opened: Opened, output: Path, request: Request, context: RunContext, *, always_fit: bool = False
) -> Outcome:
    """Make the traces that the plan lacks, after refusing whatever would fail later.

    With `always_fit` a model is fitted even if no trace is missing, so that it can be saved.
    """
    survey = opened.survey
    writer = check_writable(survey.contents, survey.plan, output)
    context = replace(context, store=context.store.within("made"))
    with _reading_threads(request):
        pairs = [_component(opened, part, request) for part in survey.parts]
        components, rows = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        recorded = sum(len(part.recorded) for part in survey.parts)
        tracked = max(len(survey.plan), recorded + sum(map(len, rows)))
        jobs = plan_jobs(components, request, tracked, survey.unit)
        if context.shelf:
            subject = _subject(opened, jobs)
            context.store.adopt(subject)
            context = replace(context, inputs=survey.paths, shelf=context.shelf.about(subject))
    context.say(messages.expectation(jobs, _check_disk(jobs, writer, output, context)))
    parts = [
        job.fill(context.within(number), survey.unit, always_fit=always_fit)
        for number, job in enumerate(jobs)
    ]
    quality = judge(parts, request)
    if inherited := sum(survey.contents.new[one.recorded.stored_as].sum() for one in jobs):
        quality.warnings.insert(
            0,
            f"{inherited:,} input traces were made by an earlier run and count as "
            "recorded, so the expected SNR is too high. Start from the recorded traces alone.",
        )
    return Outcome(opened, jobs, rows, parts, quality, writer, context)


def _reading_threads(request: Request) -> AbstractContextManager:
    return threads(worker_count(request.jobs, _SCAN_BYTES, request.memory or 1e18))


def _component(opened: Opened, part: Part, request: Request) -> tuple[Component, np.ndarray]:
    """Return the work on one component, and the rows of the plan that its targets are."""
    plan, recorded = opened.survey.plan, part.recorded
    origins = np.where(plan.recorded[part.rows], plan.origins[part.rows], -1)
    replaced = None
    if request.replace_bad:
        wanted = plan.positions[part.rows]
        suspects = traces_around(recorded, wanted, None) if opened.is_local else recorded
        recorded, replaced = without_bad_traces(recorded, suspects)
        origins[np.isin(origins, replaced.stored_as)] = -1
    is_target = (origins < 0) | request.denoise
    rows, stations = part.rows[is_target], None
    if plan.grids and plan.cells is not None:
        stations = plan.cells[rows] // plan.grids.receiver.size, plan.grids.source.shape
    component = Component(
        recorded,
        plan.positions[rows],
        origins[is_target],
        part.grids,
        stations,
        opened.is_local,
        replaced,
        input_length=opened.survey.contents.sample_count,
    )
    return component, rows


def _check_disk(jobs: list[Job], writer: Writer, output: Path, context: RunContext) -> float:
    """Refuse a run whose disks are too small for it, and return the bytes that it needs."""
    store, needed = context.store, sum(job.disk_bytes() for job in jobs)
    if is_stream(output):
        check_space(store.folder, needed, "Point TMPDIR at a larger disk.")
        return needed
    cure = "Free some, or write the output to a larger disk."
    check_space(store.folder, needed + writer.size() - store.size(), cure)
    home = output.resolve().parent
    if home.stat().st_dev != store.folder.stat().st_dev and not output.is_char_device():
        check_space(home, writer.size(), cure)
    return needed + writer.size()


def _subject(opened: Opened, jobs: list[Job]) -> str:
    """Return a fingerprint of all that decides the new traces."""
    request, watch = jobs[0].request, opened.watch
    files = watch.digest or [watch.versions[path] for path in watch.paths]
    values: list[object] = [
        files,
        opened.survey.contents.options,
        request.method_name,
        request.given,
    ]
    values += [request.band, request.denoise, request.replace_bad, request.seed]
    if request.saved:
        values += request.saved.arrays().values()
    for job in jobs:
        recorded, targets = job.component.recorded, job.component.targets
        values += [*vars(recorded.positions).values(), *vars(targets).values()]
        values += [recorded.stored_as, recorded.dt, recorded.delay]
        values.append(job.cost and job.cost.description)  # the budget decides a method's windows
    return fingerprint(*values)
