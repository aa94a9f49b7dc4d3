"""Writing the traces of a plan, recorded and new, in the format that the output's name gives.

Every format is a head and then records of one size, so any range of a file can be made by itself.
"""

import os
import select
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.files import atomic, is_stream
from seisfill.geometry.plans.plan import Plan
from seisfill.io.arrays.writing import NUMPY_SUFFIXES, NumpyWriter
from seisfill.io.contents import Contents
from seisfill.io.merging import Fill, Merger
from seisfill.io.segy.su_writing import SuWriter
from seisfill.io.segy.trace_file import BLOCK_BYTES
from seisfill.io.segy.writing import SEGY_SUFFIXES, SegyWriter

Writer = SegyWriter | NumpyWriter


@dataclass(frozen=True, eq=False)
class Output:
    """All the bytes of one output, made a block at a time.

    Attributes:
        fill: Gives the traces for the rows that were not recorded, as `Merger` describes.
        notes: What was done, for the text header or the archive.
        replace_recorded: Whether every recorded trace is replaced by the fit too.
        replaced: The recorded rows that are filled, and marked, as if they were dead.
    """

    writer: Writer
    fill: Fill | None
    notes: Sequence[str]
    replace_recorded: bool = False
    block_bytes: int = BLOCK_BYTES
    replaced: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    @cached_property
    def head(self) -> bytes:
        return self.writer.head(self.notes)

    @property
    def size(self) -> int:
        return len(self.head) + self.writer.count * self.writer.record_bytes

    def write(self, path: Path, last_check: Callable[[], None] = lambda: None) -> None:
        """Write the output from start to end; to standard output if `path` is `-`.

        If `last_check` raises once every byte is written, no file appears.
        """
        parts = self._parts(0, self.size)
        if is_stream(path):
            write_whole(sys.stdout.buffer, parts)
            last_check()
            return
        with atomic(path) as draft, draft.open("wb") as stream:
            if isinstance(self.writer, NumpyWriter) and self.writer.archive:
                self.writer.pack(stream, parts, self.notes)
            else:
                stream.writelines(parts)
            last_check()

    def write_range(self, draft: Path, start: int, stop: int) -> Callable[[], None]:
        """Write some bytes of a file that is no archive, while others may be writing the rest.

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
        """Yield the output's bytes from `start` to `stop`, a block at a time."""
        writer, width = self.writer, self.writer.record_bytes
        merge = Merger(
            writer.contents, writer.plan, self.fill, self.replace_recorded, self.replaced
        )
        yield self.head[start:stop]
        start, stop = max(start - len(self.head), 0), stop - len(self.head)
        for first in range(start, stop, self.block_bytes):
            last = min(first + self.block_bytes, stop)
            records = writer.records(slice(first // width, -(-last // width)), merge)
            yield records.cast("B")[first % width :][: last - first]


def write_whole(stream: IO[bytes], parts: Iterable[bytes | memoryview]) -> None:
    """Write every byte or raise. An unbuffered stream may take only some of what it is given."""
    for part in parts:
        rest = memoryview(part).cast("B")
        while rest:
            written = stream.write(rest)
            if written is None:  # a pipe that does not block is full
                select.select([], [stream], [])
            rest = rest[written or 0 :]
    stream.flush()


def write_traces(contents: Contents, plan: Plan, path: Path, fill: Fill | None, **how: Any) -> None:
    """Write a plan in one go. The keywords are the further fields of `Output`."""
    writer = _writer(contents, plan, path, copying=fill is None)
    Output(writer, fill, **how).write(path, last_check=contents.check_unchanged)


def check_writable(contents: Contents, plan: Plan, path: Path) -> Writer:
    """Refuse now what writing the plan to `path` would refuse later."""
    if contents.options.su_byte_order and format_of(path) != ".su":
        raise SeisfillError(f"--su-byte-order does not apply to {path}. Leave it out.")
    writer = _writer(contents, plan, path)
    writer.check()
    return writer


def output_bytes(contents: Contents, plan: Plan, path: Path) -> int:
    """Return the size of the output; for NumPy, or with extended text, to within a few kB."""
    return _writer(contents, plan, path).size()


def format_of(path: Path) -> str:
    """Return the suffix that gives an output's format, in lower case. Standard output is SU."""
    suffix = ".su" if is_stream(path) else path.suffix.lower()
    known = (*SEGY_SUFFIXES, ".su", *NUMPY_SUFFIXES)
    if suffix not in known:
        raise SeisfillError(
            f"The name {path} gives no format to write. End it in: {', '.join(known)}."
        )
    return suffix


def _writer(contents: Contents, plan: Plan, path: Path, copying: bool = False) -> Writer:
    suffix = format_of(path)
    if suffix in NUMPY_SUFFIXES:
        return NumpyWriter(contents, plan, archive=suffix == ".npz")
    return (SuWriter if suffix == ".su" else SegyWriter)(contents, plan, copying)
