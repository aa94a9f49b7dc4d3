"""Revision 2's further trace headers, which go from SEG-Y input to SEG-Y output.

The first of them may be the standard's Extension 1, whose values override the standard header's
and so must agree with what is written there. The others are a vendor's, and are only copied.
"""

import numpy as np

from seisfill.io.segy.headers import EXTENSION, TRACE_HEADER_BYTES, Fields, byte_swap
from seisfill.io.segy.trace_file import TraceFiles, is_first_extension

_NAME = slice(232, 240)
_SWAP = byte_swap([*[8] * 17, 4, 4, 8, 4, 2, 2, 8, 8, *[1] * 64])
_SEQUENCES = Fields.of((1, "i8", "line-sequence file-sequence"))
# How far the standard header may round an offset, and a coordinate or a height.
_OFFSET_ROUNDING, _USUAL_ROUNDING = 0.51, 0.11


def count_extra_headers(files: TraceFiles | None) -> int | None:
    """Return how many further headers every trace has, or None if the traces differ in that."""
    sizes = {TRACE_HEADER_BYTES} if files is None else set()
    for file in files.files if files else ():
        if file.revision != 2:
            sizes.add(TRACE_HEADER_BYTES)
        elif file.extents is None:
            sizes.add(file.header_bytes)
        else:
            sizes.update(np.unique(file.extents[:, 1] - file.extents[:, 0]).tolist())
    return sizes.pop() // TRACE_HEADER_BYTES - 1 if len(sizes) == 1 else None


def read_extra_headers(files: TraceFiles, traces: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` further headers of some traces, with Extension 1 made big-endian.

    A trace numbered -1 is new, and gets blank headers under the names of the first trace's.
    """
    extra = np.zeros((len(traces), count, TRACE_HEADER_BYTES), np.uint8)
    for file, rows, own in files.by_file(traces.clip(0)) if count else ():
        raw = file.read_extra(own, count).reshape(len(own), count, -1)
        if file.byte_order == "little":
            is_standard = is_first_extension(raw[:, 0])
            raw[is_standard, 0] = raw[is_standard, 0].take(_SWAP, axis=1)
        extra[rows] = raw
    extra[traces < 0, :, : _NAME.start] = 0
    return extra


def with_extra_headers(
    headers: np.ndarray, extra: np.ndarray, fields: Fields, dt: float, sample_count: int
) -> np.ndarray:
    """Join headers and their further ones, after bringing each Extension 1 into agreement.

    A value that the standard header holds to within its rounding stays, for its precision.
    """
    if not extra.shape[1]:
        return headers
    rows = np.flatnonzero(is_first_extension(extra[:, 0]))
    standard, extension = headers[rows], extra[rows, 0]
    is_new = ~extension[:, : _NAME.start].any(axis=1)
    exact = {"sample-count": sample_count, "sample-interval": 1e6 * dt, "headers": extra.shape[1]}
    for table in (_SEQUENCES, EXTENSION):
        for name, (_, kind) in table.places.items():
            if name in fields.moves:
                continue
            own = extension[:, table.span(name)].view(">" + kind)[:, 0]
            true = exact[name] if name in exact else fields.measure(standard, name)
            rounding = _OFFSET_ROUNDING if name == "offset" else _USUAL_ROUNDING
            is_stale = (own != 0) & (
                np.abs(own - np.float64(true)) > (0 if name in exact else rounding)
            )
            own[:] = np.where(is_new | is_stale, true, own)
    joined = np.concatenate([headers[:, None], extra], axis=1)
    joined[rows, 1] = extension
    return joined.reshape(len(headers), -1)
