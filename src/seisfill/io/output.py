"""Writing the traces of a plan, recorded and new, in the format that the output's name gives.

Every format is a head and then records of one size, so any range of a file can be made by itself.
"""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from seisfill.errors import SeisfillError
from seisfill.files import atomic, is_stream
from seisfill.geometry.plans.plan import Plan
from seisfill.io.arrays.writing import NUMPY_SUFFIXES, NumpyWriter
from seisfill.io.contents import Contents
from seisfill.io.merging import Fill, merged
from seisfill.io.segy.trace_file import BLOCK_BYTES
from seisfill.io.segy.writing import SEGY_SUFFIXES, SegyWriter, SuWriter

Writer = SegyWriter | NumpyWriter


@dataclass(frozen=True, eq=False)
class Output:
    """`fill` is asked, a block at a time, for the rows that were not recorded, or for all rows if
    `replace_recorded`. Where it gives zeros, a recorded trace is kept and any other is marked
    dead. With no `fill`, the input's traces are only copied."""

    writer: Writer
    fill: Fill | None
    notes: Sequence[str]
    replace_recorded: bool = False
    block_bytes: int = BLOCK_BYTES

    @cached_property
    def head(self) -> bytes:
        return self.writer.head(self.notes)

    @property
    def size(self) -> int:
        return len(self.head) + self.writer.count * self.writer.record_bytes

    def write(self, path: Path, draft_folder: Path | None = None) -> None:
        """From start to end; to standard output if `path` is `-`."""
        parts = self._parts(0, self.size)
        if is_stream(path):
            sys.stdout.buffer.writelines(parts)
            sys.stdout.buffer.flush()
            return
        with atomic(path, draft_folder) as draft, draft.open("wb") as stream:
            if isinstance(self.writer, NumpyWriter) and self.writer.archive:
                self.writer.pack(stream, parts, self.notes)
            else:
                stream.writelines(parts)

    def write_range(self, draft: Path, start: int, stop: int) -> Callable[[], None]:
        """Some bytes of a file that is no archive, while others may be writing the rest.

        Calling what this returns waits for the disk. The file stays open till then, since one
        that is opened anew does not hear of a failed write that another has been told of.
        """
        with ExitStack() as wait:
            stream = wait.enter_context(draft.open("rb+"))
            stream.seek(start)
            stream.writelines(self._parts(start, stop))
            stream.flush()
            wait.callback(os.fsync, stream.fileno())
            return wait.pop_all().close

    def _parts(self, start: int, stop: int) -> Iterator[bytes | memoryview]:
        writer, width = self.writer, self.writer.record_bytes
        merge = partial(merged, writer.contents, writer.plan, self.fill, self.replace_recorded)
        yield self.head[start:stop]
        start, stop = max(start - len(self.head), 0), stop - len(self.head)
        for first in range(start, stop, self.block_bytes):
            last = min(first + self.block_bytes, stop)
            records = writer.records(slice(first // width, -(-last // width)), merge)
            yield records.cast("B")[first % width :][: last - first]


def write_traces(contents: Contents, plan: Plan, path: Path, fill: Fill | None, **how: Any) -> None:
    Output(_writer(contents, plan, path, copying=fill is None), fill, **how).write(path)


def check_writable(contents: Contents, plan: Plan, path: Path) -> Writer:
    """Refuse now what writing the plan to `path` would refuse later."""
    if isinstance(writer := _writer(contents, plan, path), SegyWriter):
        writer.check()
    return writer


def output_bytes(contents: Contents, plan: Plan, path: Path) -> int:
    """The size of the output; for NumPy, or with extended text headers, to within a few kB."""
    return _writer(contents, plan, path).size()


def _writer(contents: Contents, plan: Plan, path: Path, copying: bool = False) -> Writer:
    suffix = ".su" if is_stream(path) else path.suffix.lower()
    if suffix in NUMPY_SUFFIXES:
        return NumpyWriter(contents, plan, archive=suffix == ".npz")
    if suffix in (*SEGY_SUFFIXES, ".su"):
        return (SuWriter if suffix == ".su" else SegyWriter)(contents, plan, copying)
    known = ", ".join((*SEGY_SUFFIXES, ".su", *NUMPY_SUFFIXES))
    raise SeisfillError(f"The name {path} gives no format to write. End it in: {known}.")
