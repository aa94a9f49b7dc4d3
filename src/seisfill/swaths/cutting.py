"""Dealing the traces of a SEG-Y file to the areas that need them, a block of traces at a time.

Traces are copied byte for byte, so each piece is read exactly as its file would be.
"""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.options import Area
from seisfill.io.inputs import list_inputs
from seisfill.io.options import NO_OVERRIDES
from seisfill.io.placing import ANGLES
from seisfill.io.segy.contradictions import settle_coordinates
from seisfill.io.segy.reading import open_segy
from seisfill.io.segy.trace_file import TraceFile

# Given some midpoints, a dealer yields the name of each piece with the rows that go to it.
Dealer = Callable[[np.ndarray], Iterator[tuple[str, np.ndarray]]]
_TRACE_COUNT, _TRAILER_COUNT = slice(3512, 3520), slice(3528, 3532)  # in revision 2's header
_FAR_FROM_ZERO = 50_000  # as map coordinates are, and those of a local grid are not
_SAMPLED = 1000  # traces, which show that


def open_plain(path: Path) -> TraceFile:
    """Open a SEG-Y file whose traces all have one length, without reading them."""
    (source,) = list_inputs([path])
    file = open_segy(source, NO_OVERRIDES, False) if source.kind == "SEG-Y" else None
    if file is None or file.extents is not None:
        raise SeisfillError(
            f"{path} is not SEG-Y with traces of one length, which swaths need. Convert it with "
            "`seisfill decimate IN OUT.sgy --remove 0`."
        )
    return settle_coordinates(file)


def records(file: TraceFile, traces: np.ndarray) -> np.ndarray:
    """Read the bytes of some whole traces, as (traces, bytes)."""
    return file.source.read_rows(file.first_trace + traces * file.trace_bytes, file.trace_bytes)


def cut(path: Path, folder: Path, deal: Dealer) -> None:
    """Write a file's traces to `folder`, as one SEG-Y file for each piece that `deal` names."""
    file = open_plain(path)
    head = bytearray(file.source.read(0, file.first_trace))
    if file.revision == 2:  # a piece has fewer traces than these state, and no trailer
        head[_TRACE_COUNT], head[_TRAILER_COUNT] = bytes(8), bytes(4)
    folder.mkdir(parents=True, exist_ok=True)
    some = np.arange(0, file.trace_count, file.trace_count // _SAMPLED + 1)
    is_on_a_map = np.abs(midpoints(file, file.read_headers(some))).max() > _FAR_FROM_ZERO
    started: set[str] = set()
    for block in file.blocks(file.trace_count):
        traces = np.arange(block.start, block.stop)
        raw = records(file, traces)
        places = midpoints(file, file.headers(traces, raw[:, : file.header_bytes]))
        if is_on_a_map:  # so a trace at zero was left with no position
            raw, places = raw[places != 0], places[places != 0]
        for name, rows in deal(places):
            with (folder / f"{name}.sgy").open("ab" if name in started else "wb") as piece:
                if name not in started:
                    piece.write(head)
                piece.write(raw[rows].data)
            started.add(name)


def midpoints(file: TraceFile, headers: np.ndarray) -> np.ndarray:
    """Return the midpoints of the stations, or the bin centres of traces that lack a station."""
    if np.isin(file.fields.get(headers, "coordinate-code"), list(ANGLES)).any():
        raise SeisfillError(
            f"{file.source.name} has geographic coordinates. Swaths need them on a map: project "
            "them first."
        )
    source, receiver, centre = (
        file.fields.measure(headers, name) for name in ("source", "receiver", "midpoint")
    )
    return np.where((centre != 0) & (source * receiver == 0), centre, (source + receiver) / 2)


def to_area(name: str, area: Area) -> Dealer:
    """Deal the traces inside an area to one piece."""

    def deal(centres: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        if (rows := np.flatnonzero(area.holds(centres))).size:
            yield name, rows

    return deal


def to_swaths(size: list[float], margin: float) -> Dealer:
    """Deal each trace to its own swath, and to every other within `margin` of its midpoint."""

    def deal(centres: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        places = np.column_stack([centres.real, centres.imag])
        spans = np.floor(np.hstack([(places - margin) / size, (places + margin) / size]))
        names = {
            f"{column}_{row}"
            for left, bottom, right, top in np.unique(spans, axis=0).astype(int).tolist()
            for column in range(left, right + 1)
            for row in range(bottom, top + 1)
        }
        for name in sorted(names):
            yield from to_area(name, swath_area(name, size).widened(margin))(centres)

    return deal


def swath_area(name: str, size: list[float]) -> Area:
    """Return the area of a swath, whose name counts its column and row from the map's origin."""
    column, row = map(int, name.split("_"))
    return Area(column * size[0], row * size[1], (column + 1) * size[0], (row + 1) * size[1])
