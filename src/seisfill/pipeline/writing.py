"""Writing an output so that it appears whole or not at all, and resumes if it is interrupted."""

import os
import shutil
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from seisfill.files import atomic, is_stream
from seisfill.io.output import Output
from seisfill.pipeline.cluster import share
from seisfill.pipeline.store import Store, fingerprint
from seisfill.pipeline.workers import Piece, RunContext, Work

# Ranges of a file start on whole mebibytes, so that no two machines write to one page or stripe.
BLOCK_BYTES = 8 * 2**20
_ENOUGH_RANGES, _LONGEST_RANGE = 16, 2**28


def write_output(
    out: Output, path: Path, name: str, context: RunContext, last_check: Callable[[], None]
) -> None:
    """Write into the work folder, and put the file in its place once it is whole.

    Args:
        name: Stands for all that decides the file's bytes, beyond the store's own fingerprint.
        last_check: May refuse the finished file. A pipe has by then been written to.
    """
    store = context.store.within("output")
    if is_stream(path):
        out.write(path)
        last_check()
        return
    if path.suffix.lower() == ".npz":  # an archive can only be written from start to end
        draft = store.file("archive.part")
        draft.touch(store.mode)
        out.write(draft)
    else:
        draft = _write_in_ranges(out, name, replace(context, store=store))
    last_check()
    with atomic(path, store.folder) as whole:
        shutil.move(draft, whole)


def _write_in_ranges(out: Output, name: str, context: RunContext) -> Path:
    """Write the ranges that an earlier run did not, and return the file that holds them all."""
    blocks = min(out.size // _ENOUGH_RANGES, _LONGEST_RANGE) // out.block_bytes
    step, store = out.block_bytes * max(blocks, 1), context.store
    draft = store.file(f"{fingerprint(name, out.head, step)[:16]}.part")
    if not draft.exists() or draft.stat().st_size != out.size:
        store.clear()
        draft.touch(store.mode)
        os.truncate(draft, out.size)
    spans = [(start, min(start + step, out.size)) for start in range(0, out.size, step)]
    _discard_damaged(store, draft, spans)
    shared = share(out, store) if context.cluster else None

    def prepare(span: tuple[int, int], loaded: bool) -> Work:
        if shared and not loaded:
            return partial(_write_shared, shared, draft, span)
        wait = out.write_range(draft, *span)  # a worker without the files would be no help
        finish = partial(_finish, wait, draft, span)
        return partial(dict, finish()) if loaded else finish

    pieces = [Piece(str(span[0]), 1, partial(prepare, span), only_waits=True) for span in spans]
    context.produce(pieces, "range", doing="Writing")
    return draft


def _discard_damaged(store: Store, draft: Path, spans: list[tuple[int, int]]) -> None:
    """Forget each finished range whose bytes are no longer those that were written."""
    for span in spans:
        key = str(span[0])
        if key in store and store.get(key)["checksum"] != _checksum(draft, span):
            store.discard(key)


def _write_shared(shared: Callable[[], Output], draft: Path, span: tuple[int, int]) -> dict:
    return _finish(shared().write_range(draft, *span), draft, span)


def _finish(wait: Callable[[], None], draft: Path, span: tuple[int, int]) -> dict[str, int]:
    """Wait until a range has reached the disk, and return the record of it."""
    wait()
    return {"checksum": _checksum(draft, span)}


def _checksum(draft: Path, span: tuple[int, int]) -> int:
    (start, stop), checksum, step = span, 0, 2**20
    with draft.open("rb") as stream:
        stream.seek(start)
        for at in range(start, stop, step):
            checksum = zlib.crc32(stream.read(min(step, stop - at)), checksum)
    return checksum
