"""What a run says: what to expect of it, what it learnt, and its notes for the output's header."""

from collections.abc import Sequence
from numbers import Real

from seisfill import __version__
from seisfill.files import format_duration, format_size
from seisfill.pipeline.jobs import Job
from seisfill.pipeline.judging import Filled
from seisfill.pipeline.request import Request
from seisfill.summary import left_out
from seisfill.survey import Survey
from seisfill.validation.quality import Quality

_DISK_RATE = 3e8  # bytes a second
_OVERHEAD_SECONDS = 1  # of loading libraries, whatever the method


def expectation(jobs: Sequence[Job], disk: float) -> str:
    """Say how many traces the jobs will make, and how much disk and time that should take."""
    request, seconds = jobs[0].request, [job.seconds() for job in jobs]
    traces = sum(len(job.component.targets) for job in jobs)
    start = f"Method {request.method_name}: {traces:,} traces to make, {format_size(disk)} of disk"
    if None in seconds:
        return f"{start}."
    total = sum(filter(None, seconds))
    if request.scheduler:
        return (
            f"{start}, roughly {format_duration(total)} of processor time on {request.scheduler}."
        )
    count = min(job.solvers if job.cost else job.budget.threads for job in jobs)
    workers = "1 worker" if count == 1 else f"{count} workers"
    time = format_duration(_OVERHEAD_SECONDS + total / count + disk / _DISK_RATE)
    return f"{start}, roughly {time} on {workers}."


def findings(quality: Quality) -> str:
    """List what the fit found, such as velocities and statics, one to a line."""
    return "\n".join(f"{name}: {fact}" for name, fact in quality.learnt.items())


def header_notes(
    survey: Survey, request: Request, first: Filled, replaced: int, quality: Quality
) -> list[str]:
    """Return the sentences that tell a reader of the output how it was made."""
    settings = [request.method_name]
    for name, value in request.given.items():
        settings.append(f"{name} {value}" if isinstance(value, Real | str) else f"{name} as given")
    notes = [f"Interpolated by seisfill {__version__}: {', '.join(settings)}, seed {request.seed}."]
    if first.bins is not None:
        low, high = first.bins[[0, -1]] / (survey.sample_count * survey.dt)
        notes.append(f"New traces hold {low:.1f} to {high:.1f} Hz.")
    if request.denoise:
        notes.append("Recorded traces were replaced by the fit.")
    if replaced:
        notes.append(f"Bad recorded traces that were made anew: {replaced:,}.")
    if phrases := left_out(survey):
        notes.append(f"Input traces left out: {', '.join(phrases)}.")
    return [*notes, quality.summary()]
