"""Which files are meant and what they are, by their content. Pipes and gzip go to disk first."""

import atexit
import gzip
import os
import re
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from seisfill.errors import SeisfillError, warn
from seisfill.files import is_stream
from seisfill.io.options import SAMPLE_FORMATS
from seisfill.io.segy.headers import FILE_HEADER_BYTES, TEXT_BYTES, TRACE_HEADER_BYTES

TRACE_KINDS = ("SEG-Y", "SU", "SEG-2")
# What a name suggests. It settles only what a folder stands for, and how damage is reported.
_SUFFIXES = {
    "SEG-Y": "sgy|segy",
    "SU": "su",
    "SEG-2": "sg2|seg2",
    "SEG-D": "sgd|segd",
    "array": "npy|npz|mat|h5|hdf5",
}
_ARRAY_MARKS = (b"\x93NUMPY", b"PK\3\4", b"\x89HDF", b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")
_GZIP_MARK = b"\x1f\x8b\x08"
_SEG2_MARKS = (b"\x55\x3a", b"\x3a\x55")
# The usual format codes of SEG-D, which stand in its third and fourth bytes as decimal digits.
_SEGD_CODES = ("8015", "8022", "8024", "8036", "8038", "8042", "8044", "8048", "8058", "8080")
_HEAD_BYTES = 2 * TRACE_HEADER_BYTES + 4 * 0xFFFF  # reaches any SU file's second header
_LABEL_BYTES = 128
_FREE_UNPACKED_BYTES, _MOST_GROWTH = 64 * 2**20, 100


@dataclass(frozen=True)
class Input:
    """A file that is opened anew for every read, so that any process can use it."""

    path: Path  # as given; for a pipe, its copy
    plain: Path  # where the bytes can be read, unpacked; absolute, for workers elsewhere
    name: str  # in messages
    kind: str | None  # one of TRACE_KINDS, "SEG-D", "array" or "text"
    size: int  # unpacked
    stamp: tuple[int, int, int]  # of the file as it was when first opened

    def check_unchanged(self) -> None:
        """Refuse a file that was replaced or written to since it was first opened.

        A result that mixed two versions of its input would look sound.
        """
        if not self.plain.exists() or _stamp(self.plain.stat()) != self.stamp:
            raise self._changed()

    def read(self, start: int, count: int) -> bytes:
        """Return `count` bytes from `start`, or fewer at the end of the file."""
        with self.plain.open("rb") as stream:
            stream.seek(start)
            return stream.read(count)

    def read_rows(
        self, starts: np.ndarray, width: int, sizes: np.ndarray | None = None
    ) -> np.ndarray:
        """Read a row of `width` bytes from each start, or `sizes` bytes followed by zeros.

        Rows that follow each other in the file are read in one call.
        """
        raw = (np.empty if sizes is None else np.zeros)((len(starts), width), np.uint8)
        buffer, rows = raw.reshape(-1).data, np.arange(len(starts))
        if sizes is None:
            rows = rows[np.diff(starts, prepend=-2 * width) != width]
            sizes = width * np.diff(rows, append=len(starts))
        runs = zip(starts[rows].tolist(), (rows * width).tolist(), sizes.tolist(), strict=True)
        with self.plain.open("rb", buffering=0) as stream:
            for start, at, size in runs:
                stream.seek(start)
                while size and (got := stream.readinto(buffer[at : at + size])):
                    at, size = at + got, size - got
                if size:
                    raise self._changed()
        return raw

    def lines(self) -> Iterator[str]:
        """Yield the lines of a text file.

        Only digits and column names matter, so a letter that is not UTF-8 does no harm.
        """
        if b"\0" in self.read(0, _HEAD_BYTES):
            raise SeisfillError(f"{self.name} is not UTF-8 text. Save it as CSV UTF-8, or as SPS.")
        with self.plain.open(encoding="utf-8-sig", errors="replace") as stream:
            yield from stream

    def damaged(self, how: object) -> SeisfillError:
        """Return the error for a file that cannot be what its writer meant."""
        return SeisfillError(f"{self.name} is cut or damaged: {how}. Copy it again.")

    def _changed(self) -> SeisfillError:
        return SeisfillError(f"{self.name} changed while it was being read. Run again.")


def list_inputs(paths: Sequence[Path]) -> list[Input]:
    """Open the files that some names stand for.

    A folder stands for its files of traces, and `-` for standard input.
    """
    files: list[Path] = []
    for path in map(Path, paths):
        if not (is_stream(path) or path.exists()):
            raise SeisfillError(f"{path} does not exist. Check the name.")
        files += _list_folder(path) if path.is_dir() else [path]
    if not files:
        raise SeisfillError("No input was given. Name a file or a folder.")
    return [_open(file) for file in {file.resolve(): file for file in files}.values()]


def decode_text(block: bytes) -> str:
    """Read a SEG-Y text header as EBCDIC or ASCII, whichever gives more letters and digits."""
    readings = (block.decode("cp037"), block.decode("latin-1"))
    return max(readings, key=lambda text: len(re.findall(r"[A-Za-z0-9 ]", text)))


def is_text(block: bytes) -> bool:
    """Say whether bytes are ASCII or EBCDIC text, which may be padded with zeros."""
    readings = (block.rstrip(b"\0").decode(code) for code in ("latin-1", "cp037"))
    return any(len(re.sub(r"[ -~\t\r\n]+", "", text)) < 0.2 * len(text) for text in readings)


def label_bytes(head: bytes) -> int:
    """Return the length of the tape label that may stand ahead of SEG-Y, or zero."""
    label = r"[ \d]{4}(SY ?\d\.\d|.{5}(RECORD|FIXREC))"
    return _LABEL_BYTES if re.match(label, decode_text(head[:15])) else 0


def _open(path: Path) -> Input:
    """Identify one file, after copying it to disk if it is a pipe or is packed."""
    name, suggested = "standard input" if is_stream(path) else str(path), _suggested_kind(path)
    if is_stream(path) and sys.stdin.isatty():
        raise SeisfillError("Standard input is a terminal. Pipe traces in, or name a file.")
    if is_stream(path) or not path.is_file():
        with nullcontext(sys.stdin.buffer) if is_stream(path) else path.open("rb") as pipe:
            path = _spool(pipe.read, name)
    (head, is_packed), plain = _head(path), path
    if is_packed:
        with path.open("rb") as packed, gzip.open(packed) as stream:
            plain = _spool(stream.read, name, packed.tell)
    found = plain.stat()
    kind = _kind(head) or suggested
    return Input(path, plain.absolute(), name, kind, found.st_size, _stamp(found))


def _stamp(found: os.stat_result) -> tuple[int, int, int]:
    return found.st_ino, found.st_size, found.st_mtime_ns


def _head(path: Path) -> tuple[bytes, bool]:
    """Return the first bytes of the content, and whether they had to be unpacked."""
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if not head.startswith(_GZIP_MARK) or _is_su(head):  # SU may start with any number
        return head, False
    try:
        return zlib.decompressobj(wbits=31).decompress(head, _HEAD_BYTES), True
    except zlib.error:
        return b"", True  # unpacking it will name the fault


def _spool(read: Callable[[int], bytes], name: str, used: Callable[[], int] | None = None) -> Path:
    """Copy a stream to a temporary file, since traces are read more than once and in any order.

    `used` tells how many packed bytes have been read.
    """
    with tempfile.NamedTemporaryFile(prefix="seisfill-", delete=False) as copy:
        atexit.register(Path(copy.name).unlink, missing_ok=True)
        try:
            while chunk := read(2**20):
                copy.write(chunk)
                if used and copy.tell() > _FREE_UNPACKED_BYTES + _MOST_GROWTH * used():
                    raise SeisfillError(
                        f"{name} unpacks to over {_MOST_GROWTH} times its size, which is the "
                        "limit. If it is sound, unpack it with gunzip first."
                    )
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise SeisfillError(f"{name} is cut or damaged ({error}). Copy it again.") from error
        except OSError as error:
            raise SeisfillError(
                f"{name} could not be copied to {tempfile.gettempdir()} ({error.strerror}). "
                "Set TMPDIR to a folder with room for it."
            ) from error
    return Path(copy.name)


def _kind(head: bytes) -> str | None:
    """Name the format that a file's first bytes show, if they show one."""
    if head.startswith(_ARRAY_MARKS) or head[512:516] == b"\x89HDF":
        return "array"
    if head.startswith(_SEG2_MARKS) and not _is_su(head):
        return "SEG-2"
    if head and b"\0" not in head[: _LABEL_BYTES + FILE_HEADER_BYTES] and is_text(head[:2000]):
        return "text" if b"\n" in head or b"\r" in head else None
    header = head[label_bytes(head) :]
    if is_text(header[:TEXT_BYTES]) and b"\0\0" in header[TEXT_BYTES:FILE_HEADER_BYTES]:
        return "SEG-Y"
    if _is_su(head):
        return "SU"
    low, high = sorted(header[3224:3226].ljust(2, b"\0"))  # the format code
    if header[2:4].hex() in _SEGD_CODES and header[:2].hex().replace("f", "0").isdigit():
        return "SEG-D"
    return "SEG-Y" if low == 0 and high in SAMPLE_FORMATS.values() else None


def _is_su(head: bytes) -> bool:
    """Say whether the first header's length leads to the end, or to a header like it."""
    for length in (int.from_bytes(head[114:116], "big"), int.from_bytes(head[114:116], "little")):
        second = head[TRACE_HEADER_BYTES + 4 * length :]
        alike = second[116:118] == head[116:118] != b"\0\0" or second[114:118] == head[114:118]
        fits = alike or len(head) == TRACE_HEADER_BYTES + 4 * length
        if length and fits and b"\0\0" in head[:114]:
            return True
    return False


def _suggested_kind(path: Path) -> str | None:
    name = path.name.lower().removesuffix(".gz")
    return next(
        (kind for kind, ends in _SUFFIXES.items() if re.search(rf"\.({ends})$", name)), None
    )


def _list_folder(folder: Path) -> list[Path]:
    """List the files that are named as traces, or else all that hold traces.

    Numbers in the names count as numbers, so shot2 comes before shot10.
    """
    files = {path for path in folder.iterdir() if path.is_file() and path.name[0] != "."}
    files -= {path.with_name(f"{path.name}.gz") for path in files}
    named = {path for path in files if _suggested_kind(path) in TRACE_KINDS}
    others = {path for path in files - named if _kind(_head(path)[0]) in TRACE_KINDS}
    if not named and not others:
        raise SeisfillError(f"The folder {folder} holds no SEG-Y, SU or SEG-2 file.")
    if named and others:
        warn(
            f"{min(others)} holds traces too, but only the files named .sgy, .segy, .su, .sg2 or "
            f".seg2 are read from {folder}. To read others, name each one."
        )
    return sorted(named or others, key=lambda p: re.sub(r"\d+", lambda n: n[0].zfill(20), p.name))
