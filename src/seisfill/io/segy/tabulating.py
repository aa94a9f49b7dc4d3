"""The one pass over files of traces: a table of the header fields that planning needs."""

from functools import partial
from typing import NamedTuple

import numpy as np

from seisfill.io.lists.tables import HEIGHTS, NUMBERS, Table
from seisfill.io.samples import Kind, classify
from seisfill.io.segy import headers as segy
from seisfill.io.segy.trace_file import TraceFile, TraceFiles
from seisfill.stages import stage
from seisfill.threads import in_parallel

DEAD_CODES = (2, 3)
SEISMIC_CODES = (0, 1, *range(11, 18))  # 11 to 17 name a sensor's component
STATICS = ("source-static", "receiver-static", "total-static")
# The fields on which the live traces of a survey should agree.
SHARED = ("sample-interval", "delay", "coordinate-scalar", "coordinate-code")
_FIELDS = (*segy.POINTS, *NUMBERS, "offset", *HEIGHTS, *STATICS, *segy.SEQUENCES, *SHARED)
_BLOCKS_IN_A_STAGE = 64  # a quarter of a gigabyte, which an interrupted run need not read again

Task = tuple[TraceFile, slice]


class UnevenTraces(Exception):
    """A file that was taken for traces of one size states several."""


class Numbering(NamedTuple):
    """What one of the two sequence numbers in bytes 1-8 holds."""

    counts_traces: bool  # as the standard says; some programs put an inline or a CDP there
    highest: int | None = None  # if no two traces share a value


def tabulate(files: TraceFiles, trace_code: int | None) -> Table:
    """Read every trace once. With a `trace_code`, only the traces of that code are seismic.

    Besides header fields, the table has the columns "kind", "incomplete", "new" and "length".
    """
    by_code = np.full(2**16, Kind.AUXILIARY, np.uint8)
    by_code[list(DEAD_CODES)] = Kind.DEAD
    by_code[np.mod(SEISMIC_CODES if trace_code is None else trace_code, 2**16)] = Kind.LIVE
    tasks = [(file, span) for file in files.files for span in file.blocks(file.trace_count)]
    table: Table = {}
    start = 0
    for first in range(0, len(tasks), _BLOCKS_IN_A_STAGE):
        some = tasks[first : first + _BLOCKS_IN_A_STAGE]
        part = stage(f"scan-{first}", Table, partial(_read_blocks, by_code, some))
        count = len(part["kind"])
        for name, values in part.items():
            if name not in table:
                table[name] = np.zeros(files.trace_count, values.dtype)
            if values.any():  # zeros that are never written take no memory
                table[name][start : start + count] = values
        start += count
    return table


def _read_blocks(kinds_by_code: np.ndarray, tasks: list[Task]) -> Table:
    """Tabulate consecutive blocks. A column of zeros is left empty, to keep checkpoints small."""
    blocks = list(in_parallel(partial(_read_block, kinds_by_code), tasks))
    part = {}
    for name, first in blocks[0].items():
        is_blank = name != "kind" and not any(block[name].any() for block in blocks)
        part[name] = first[:0] if is_blank else np.concatenate([block[name] for block in blocks])
    return part


def _read_block(kinds_by_code: np.ndarray, task: Task) -> Table:
    """Tabulate one block of a file's traces, and judge each by its code and its samples."""
    file, traces = task[0], np.r_[task[1]]
    raw = file.read_raw(traces)
    headers, samples = file.headers(traces, raw[0]), file.samples(traces, raw)
    lengths, stated = file.lengths(traces), file.fields.get(headers, "sample-count")
    if file.is_probed and (stated == lengths).any() and stated[stated != lengths].any():
        raise UnevenTraces
    if file.extents is not None:  # padding must not hide that a trace is constant
        samples = np.where(np.arange(file.sample_count) < lengths[:, None], samples, samples[:, :1])

    block = {name: file.fields.measure(headers, name) for name in (*_FIELDS, "data-use")}
    by_code, (by_samples, is_incomplete) = kinds_by_code[block["trace-code"]], classify(samples)
    block["kind"] = np.where(by_code == Kind.LIVE, by_samples, by_code)
    block["incomplete"] = is_incomplete & (by_code == Kind.LIVE)
    block["new"] = file.fields.get(headers, "flag") == segy.NEW_FLAG
    block["length"] = lengths.astype(np.uint32)
    return block


def numbering_of(
    values: np.ndarray, live: np.ndarray, files: TraceFiles, is_stack: bool
) -> Numbering:
    """Judge whether a sequence number counts traces, by its values on the live ones."""
    traces = np.flatnonzero(live)
    numbers = values[traces].astype(np.int64)
    if not numbers.any():
        return Numbering(False)
    in_one_file = np.diff(files.starts.searchsorted(traces, "right")) == 0
    steps, strides = np.diff(numbers)[in_one_file], np.diff(traces)[in_one_file]
    # A count has gaps where traces were removed. So has a bin number, but it seldom starts at one.
    starts_at_one = numbers[0] <= traces[0] + 1
    counts = starts_at_one and (steps > 0).all() and np.gcd.reduce(steps) <= 1
    if not counts and not is_stack:  # a piece of a longer count, or counts that were joined
        goes_on, starts_again = steps == strides, numbers[1:][in_one_file] <= strides
        counts = (goes_on | starts_again).all() and goes_on.sum() >= starts_again.sum()
    is_unique = not counts and len(np.unique(numbers)) == len(numbers)
    return Numbering(bool(counts), int(values.max()) if is_unique else None)
