"""Merging the swaths' SEG-Y files into one that is sorted by inline, a block at a time."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.files import atomic, check_space
from seisfill.geometry.bins.binning import corner_line
from seisfill.io.segy.headers import TRACE, TRACE_HEADER_BYTES
from seisfill.io.segy.text import replace_notes
from seisfill.io.segy.trace_file import TraceFile
from seisfill.swaths.cutting import open_plain, records


class _Run(NamedTuple):
    """The traces that one swath has of one inline, which follow one another in its file."""

    inline: int
    crossline: int  # of the first trace
    swath: int
    start: int
    stop: int


def join(paths: Sequence[Path], output: Path, by_inline: bool) -> int:
    """Write the traces of all the files to `output`, and return how many there are.

    Unless they are bins, to be merged `by_inline`, one file simply follows another. An empty
    file stands for a swath with nothing to make.
    """
    files = [open_plain(path) for path in paths if path.stat().st_size]
    if not files:
        raise SeisfillError("No swath holds a wanted trace. Check the job's flags.")
    check_space(output.parent, sum(file.source.size for file in files), "Free some.")
    head = files[0].source.read(0, files[0].first_trace)
    if by_inline:
        runs = sorted(run for number, file in enumerate(files) for run in _inlines(file, number))
        head = replace_notes(head, "Corner: ", _corners(files, runs))  # the first swath's own
    else:
        runs = [_Run(0, 0, number, 0, file.trace_count) for number, file in enumerate(files)]

    count = 0
    with atomic(output) as draft, draft.open("wb") as stream:
        stream.write(head)
        for run in runs:
            file = files[run.swath]
            for block in file.blocks(run.stop - run.start):
                raw = records(file, run.start + np.arange(block.start, block.stop)).copy()
                _count_on(raw[:, :TRACE_HEADER_BYTES], run.start + block.start, count)
                stream.write(raw.data)
                count += len(raw)
    return count


def _count_on(headers: np.ndarray, before_in_swath: int, before: int) -> None:
    """Make the sequence numbers that count a swath's traces count the joined file's."""
    steps = 1 + np.arange(len(headers))
    for name in "line-sequence", "file-sequence":
        if (TRACE.get(headers, name) == before_in_swath + steps).all():
            TRACE.put(headers, name, (before + steps) % 2**31)


def _inlines(file: TraceFile, swath: int) -> Iterator[_Run]:
    """Find where each inline starts in a file that is sorted by inline, by bisection."""

    def number(name: str, trace: int) -> int:
        return int(TRACE.get(file.read_headers(np.array([trace])), name)[0])

    start, traces = 0, range(file.trace_count)
    while start < file.trace_count:
        inline = number("inline", start)
        stop = bisect_right(traces, inline, start, key=partial(number, "inline"))
        yield _Run(inline, number("crossline", start), swath, start, stop)
        start = stop


def _corners(files: Sequence[TraceFile], runs: Sequence[_Run]) -> list[str]:
    """State the corners of the whole grid, from the bins at the ends of each run."""
    ends = np.vstack([files[r.swath].read_headers(np.array([r.start, r.stop - 1])) for r in runs])
    numbers = np.column_stack([TRACE.get(ends, "inline"), TRACE.get(ends, "crossline")])
    centres, middle = TRACE.measure(ends, "midpoint"), numbers.mean(axis=0)
    steps = np.linalg.lstsq(numbers - middle + 0j, centres - centres.mean())[0]
    corners = product(*((int(column.min()), int(column.max())) for column in numbers.T))
    return [corner_line(i, j, centres.mean() + ([i, j] - middle) @ steps) for i, j in corners]
