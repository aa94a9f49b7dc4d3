"""Working out how a SEG-Y or SU file is laid out: its byte order, and where its traces lie."""

from array import array
from dataclasses import replace

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.io.inputs import Input, decode_text, is_text, label_bytes
from seisfill.io.options import SAMPLE_FORMATS, ReadOptions
from seisfill.io.samples import data_bytes, swap_pairs
from seisfill.io.segy import headers as segy
from seisfill.io.segy.headers import (
    BINARY,
    FILE_HEADER_BYTES,
    TEXT_BYTES,
    TRACE,
    TRACE_HEADER_BYTES,
)
from seisfill.io.segy.text import END_STANZA
from seisfill.io.segy.trace_file import TraceFile

_FORMAT_NAMES = {code: name for name, code in SAMPLE_FORMATS.items()}
_BYTE_ORDER_MARKS = {b"\1\2\3\4": "big", b"\4\3\2\1": "little", b"\2\1\4\3": "pairs"}
_PADDING = b"\0\x20\x40\xff\x1a\r\n"  # zeros, blanks in both codes, erased blocks, ends of text
_MOST_EXTENDED_TEXTS = 32767


def open_segy(source: Input, options: ReadOptions, uneven: bool) -> TraceFile:
    """Work out the layout of a SEG-Y file. `uneven` says that its traces differ in length."""
    label = label_bytes(source.read(0, 16))
    _need(source, label + FILE_HEADER_BYTES + TRACE_HEADER_BYTES)
    raw = source.read(label, FILE_HEADER_BYTES)
    known = options.byte_order or _BYTE_ORDER_MARKS.get(raw[BINARY.span("byte-order-mark")])
    first, second = raw[BINARY.span("format")]
    order = known or ("little" if first and not second else "big")
    file = _read_file_header(source, options, label, order)
    # With no mark, only the longer fields tell swapped pairs from little-endian.
    may_be_pairs = order == "little" and not known
    if may_be_pairs and _magnitude(replace(file, byte_order="pairs")) < _magnitude(file) - 24:
        file = _read_file_header(source, options, label, "pairs")

    count, trailers = (file.binary(n) * (file.revision == 2) for n in ("trace-count", "trailers"))
    end = source.size - TEXT_BYTES * max(trailers, 0)
    if trailers < 0 and count and file.sample_count and file.binary("fixed-length"):
        end = min(end, file.first_trace + count * file.trace_bytes)
    file = _find_traces(file, end, uneven, count if trailers < 0 else 0)
    if file.trace_count < count:
        raise source.damaged(f"it holds {file.trace_count} of its {count} traces")
    extension = file.extension(file.read_raw(file.probes, samples=False)[0])
    exact = float(np.max(extension.get("sample-interval", 0)))
    return replace(file, exact_interval=exact or file.exact_interval)


def open_su(source: Input, options: ReadOptions, uneven: bool) -> TraceFile:
    """Work out the layout of an SU file, whose byte order only its first header can show."""
    _need(source, TRACE_HEADER_BYTES)
    fields, form = TRACE.moved(options.header_bytes), options.sample_format or "ieee"
    orders = [options.byte_order] if options.byte_order else ["big", "little"]
    fitting: list[TraceFile] = []
    faults = []
    for file in sorted((TraceFile(source, o, form, fields) for o in orders), key=_magnitude):
        try:
            if not fitting or _magnitude(file) < _magnitude(fitting[0]) + 8:
                fitting.append(_find_traces(file, source.size, uneven))
        except SeisfillError as fault:
            faults.append(fault)
    if len(fitting) == 2:
        raise SeisfillError(f"{source.name} makes sense in either byte order. Give --byte-order.")
    if not fitting:
        raise faults[0]
    return fitting[0]


def _need(source: Input, size: int, end: int | None = None) -> None:
    """Refuse a file that ends, or whose traces end, before `size` bytes."""
    if (source.size if end is None else end) < size:
        raise source.damaged(f"as {source.kind}, its {source.size} bytes hold no trace")


def _magnitude(file: TraceFile) -> int:
    """Count the bits in the first header's counters and codes: few, unless read backwards."""
    header = replace(file, header_bytes=TRACE_HEADER_BYTES).read_headers(np.array([0]))
    names = [name for name, (byte, _) in TRACE.places.items() if byte < 41 or 68 < byte < 73]
    return sum(TRACE.get(header, name).item().bit_length() for name in names)


def _read_file_header(source: Input, options: ReadOptions, label: int, order: str) -> TraceFile:
    """Return the layout that the binary header states, when read in one byte order."""
    raw = source.read(label, FILE_HEADER_BYTES)
    header = np.array(bytearray(raw))
    if order == "little":
        swap = TEXT_BYTES + segy.byte_swap(segy.BINARY_WIDTHS)
        header[np.sort(swap)] = header[swap]
    elif order == "pairs":
        header[TEXT_BYTES:] = swap_pairs(header[TEXT_BYTES:])
    binary = {name: BINARY.get(header, name).item() for name in BINARY.places}
    if not (form := options.sample_format or _FORMAT_NAMES.get(code := binary["format"])):
        meaning = "fixed point with gain, obsolete" if code == 4 else "not one of SEG-Y's"
        raise SeisfillError(
            f"{source.name} has the unsupported sample format code {code} ({meaning}). If the "
            "code is wrong, give --sample-format, and --byte-order if the file is little-endian."
        )
    # Revision 1 is the number 0x0100, whose bytes some writers swap and some do not.
    minor, revision = sorted((binary["revision"], binary["minor-revision"]))
    texts = _extended_texts(source, label + FILE_HEADER_BYTES, binary["extended-texts"])
    start, length = label + FILE_HEADER_BYTES + TEXT_BYTES * len(texts), binary["sample-count"]
    extra = exact = 0
    if revision == 2:
        extra, exact = binary["extra-trace-headers"], binary["extended-sample-interval"]
        # Revision 2.1 cut the field to its first two bytes, and some files of 2.0 follow it.
        if minor == 1 or extra > 0xFFFF:
            extra = extra & 0xFFFF if order == "little" else extra >> 16
        if binary["first-trace"] not in (0, start):
            start = label + binary["first-trace"]
        length = max(binary["extended-sample-count"], 0) or length
    _need(source, start + TRACE_HEADER_BYTES)
    return TraceFile(
        source,
        order,
        form,
        TRACE.moved(options.header_bytes),
        sample_count=length,
        first_trace=start,
        header_bytes=TRACE_HEADER_BYTES * (1 + max(extra, 0)),
        revision=revision if revision <= 2 else 0,
        file_header=header,
        texts=[decode_text(raw[:TEXT_BYTES]), *texts],
        exact_interval=exact if 0 < exact < np.inf else 0,
        unit={1: "m", 2: "ft"}.get(binary["measurement-system"]),
    )


def _extended_texts(source: Input, start: int, count: int) -> list[str]:
    """Read the extended text headers. A count of -1 means: up to the closing stanza.

    The count's bytes were free in revision 0, so it is believed only as far as text follows.
    """
    texts, has_stanza = [], False
    for number in range(_MOST_EXTENDED_TEXTS if count == -1 else count):
        block = source.read(start + TEXT_BYTES * number, TEXT_BYTES)
        text = decode_text(block)
        has_stanza |= text.startswith("((")  # which data may follow
        if not (has_stanza or is_text(block[:TRACE_HEADER_BYTES]) or not any(block)):
            break
        if len(block) < TEXT_BYTES:
            raise source.damaged("it ends within its extended text headers")
        texts.append(text)
        if count == -1 and END_STANZA.search(text):
            break
    return texts


def _find_traces(file: TraceFile, end: int, uneven: bool, most: int = 0) -> TraceFile:
    """Settle the traces' lengths: their own or the binary header's, whichever fit."""
    _need(file.source, file.first_trace + file.header_bytes, end)
    own = replace(file, sample_count=int(_stated(file, np.array([0]))[0][0]))
    found = None if uneven else _evenly(own, end, own_length=True) or _evenly(file, end)
    found = replace(found, is_probed=True) if found else _walk(file, end, most)
    if not (found := found or _evenly(file, end, padded=True)):
        raise _misfit(file if file.sample_count else own, end - file.first_trace)
    if found.extents is None and file.sample_count not in (0, found.sample_count):
        return found.remarking(
            f"has traces of {found.sample_count} samples, though its binary header says "
            f"{file.sample_count} samples."
        )
    return found


def _stated(file: TraceFile, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lengths and the intervals in some traces' headers."""
    raw = file.read_raw(traces, samples=False)[0]
    lengths, intervals = raw[:, 114:118].view(">u2" if file.byte_order == "big" else "<u2").T
    longer = file.extension(raw).get("sample-count", 0)
    return np.where(longer, longer, lengths), intervals


def _evenly(
    file: TraceFile, end: int, *, own_length: bool = False, padded: bool = False
) -> TraceFile | None:
    """Lay the file out as traces of one size, if that leads to headers throughout.

    With `own_length` those must state this length. Otherwise they need only be alike.
    """
    filled = _end_of_content(file, end) if padded else end
    count = -(-(filled - file.first_trace) // file.trace_bytes)
    stop = file.first_trace + count * file.trace_bytes
    if not file.sample_count or count < (2 if own_length else 1) or stop > end:
        return None
    file = replace(file, trace_count=count)
    lengths, intervals = _stated(file, file.probes)
    if own_length:
        return file if (lengths == file.sample_count).all() else None
    is_alike = np.ptp(lengths) == 0 or (intervals.all() and np.ptp(intervals) == 0)
    is_alike = is_alike or np.isin(lengths, (0, file.sample_count)).all()
    first, last = map(np.any, file.read_raw(np.array([0, count - 1]), samples=False)[0])
    # A blank header at the end is padding; one at the start leaves nothing to compare.
    return file if (is_alike and last) or not (first or padded) else None


def _walk(file: TraceFile, end: int, most: int) -> TraceFile | None:
    """Follow the headers' lengths, if they lead to the end, to padding or to a text trailer."""
    filled, place, found = _end_of_content(file, end), file.first_trace, array("q")
    with file.source.plain.open("rb", buffering=0) as stream:
        while place < filled and not (most and len(found) == 3 * most):
            stream.seek(place)
            header, size = stream.read(2 * TRACE_HEADER_BYTES), file.header_bytes
            if found and _is_trailer(file, header, place, filled):
                break
            if place + size > end or not any(header[:TRACE_HEADER_BYTES]):
                return None
            length = int.from_bytes(
                header[114:116], "big" if file.byte_order == "big" else "little"
            )
            if size > TRACE_HEADER_BYTES:
                extension = file.extension(np.frombuffer(header, np.uint8)[None])
                length, extra = extension["sample-count"].item() or length, extension["headers"]
                size = TRACE_HEADER_BYTES * (1 + extra.item()) if extra else size
            length = length or file.sample_count
            found.extend((place, place + size, length))
            place += size + data_bytes(length, file.sample_format)
            if not length or place > end:
                return None
    if not found:
        return None
    extents = np.array(found).reshape(-1, 3)
    sizes, lengths = extents[:, 1] - extents[:, 0], extents[:, 2]
    file = replace(file, sample_count=int(lengths.max()), trace_count=len(extents))
    is_even = np.ptp(lengths) == np.ptp(sizes) == 0
    return replace(file, header_bytes=int(sizes[0])) if is_even else replace(file, extents=extents)


def _is_trailer(file: TraceFile, start: bytes, place: int, filled: int) -> bool:
    """Say whether the bytes at `place`, which begin with `start`, are text and no trace."""
    is_stanza = start[:2] in (b"((", b"MM")  # in ASCII or EBCDIC
    if file.revision is None or (b"\0\0" in start[:40] and not is_stanza):
        return False
    if is_stanza and file.revision == 2:
        return is_text(start[:16])
    last = file.source.read(max(place, filled - 80), min(80, filled - place))
    return is_text(start) and is_text(last)


def _end_of_content(file: TraceFile, end: int) -> int:
    """Where the padding starts. The last trace may reach into it."""
    while end > file.first_trace:
        start = max(end - 2**16, file.first_trace)
        if content := file.source.read(start, end - start).rstrip(_PADDING):
            return start + len(content)
        end = start
    return end


def _misfit(file: TraceFile, size: int) -> SeisfillError:
    """Return the error for a file whose `size` bytes of traces fit no trace length."""
    if not file.sample_count:
        return file.source.damaged("no header gives the number of samples")
    whole, rest = divmod(size, file.trace_bytes)
    fault = f"leave {rest} bytes over" if rest else "do not lead from header to header"
    return SeisfillError(
        f"{file.source.name} is cut or damaged: {whole} traces of {file.sample_count} "
        f"{file.sample_format} samples {fault}. Copy it again; or, if its header is wrong, give "
        "--sample-format or --byte-order."
    )
