"""Reading part of an array from a .npy file, or from an uncompressed member of a .npz archive."""

import struct
from pathlib import Path
from typing import IO, Any, NamedTuple
from zipfile import ZipInfo

import numpy as np

_ZIP_ENTRY = struct.Struct("<26xHH")  # ends with the lengths of the two fields after it


class StoredArray(NamedTuple):
    """Where an uncompressed array lies in a file, and how it is laid out."""

    path: Path
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    start: int

    @classmethod
    def at(cls, path: Path, stream: IO[bytes], member: ZipInfo | None = None) -> "StoredArray":
        """Describe the array that starts where the stream stands, or this member of its archive."""
        if member:
            stream.seek(member.header_offset)
            stream.seek(sum(_ZIP_ENTRY.unpack(stream.read(_ZIP_ENTRY.size))), 1)
        return cls(path, *read_header(stream), stream.tell())

    def read(self, index: Any = ()) -> np.ndarray:
        """Read the part at an index, through a map that is dropped at once to free its pages."""
        with self.path.open("rb") as stream:
            order: Any = "F" if self.fortran else "C"
            part = np.memmap(stream, self.dtype, "r", self.start, self.shape, order)[index]
        return np.array(part, copy=isinstance(part, np.memmap) or None)


def read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)
