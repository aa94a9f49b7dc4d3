"""SEG's SPS: source points, receiver points, and the relation of records and channels to them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.io.inputs import Input
from seisfill.io.lists.tables import Table

_MOST_TRACES = 20_000_000
# First and last columns, in revision 2.1 and in the layout of 1993.
_POINT = {
    "line": ((2, 11), (2, 17)),
    "point": ((12, 21), (18, 25)),
    "index": ((24, 24), (26, 26)),
    "depth": ((31, 34), (33, 36)),
    "x": ((47, 55), (47, 55)),
    "y": ((56, 65), (56, 65)),
    "elevation": ((66, 71), (66, 71)),
}
_RELATION = {
    "record": ((8, 15), (8, 11)),
    "source line": ((18, 27), (14, 29)),
    "source point": ((28, 37), (30, 37)),
    "source index": ((38, 38), (38, 38)),
    "first channel": ((39, 43), (39, 42)),
    "last channel": ((44, 48), (43, 46)),
    "channel step": ((49, 49), (47, 47)),
    "line": ((50, 59), (48, 63)),
    "first point": ((60, 69), (64, 71)),
    "last point": ((70, 79), (72, 79)),
    "index": ((80, 80), (80, 80)),
}
_DEFAULTS = {"index": 1, "source index": 1, "channel step": 1, "depth": np.nan, "elevation": np.nan}
_NUMBER = re.compile(r" *[-+]?(\d+\.?\d*|\.\d+) *")

Rows = dict[tuple, int]  # of points, by their line, index and number
# A record, its source's row, a first channel, the channels to a receiver, and the receivers' rows.
Run = tuple[int, int, int, int, np.ndarray]


class _Card(NamedTuple):
    """One line of an SPS file. `is_old` says that it has the layout of 1993."""

    text: str
    where: str
    is_old: bool = False

    def field(self, name: str) -> str:
        first, last = (_RELATION if self.text[0] == "X" else _POINT)[name][self.is_old]
        return self.text[first - 1 : last]

    def value(self, name: str) -> Any:
        """Return a field as a number. Only a line may have a name instead."""
        if _NUMBER.fullmatch(text := self.field(name)):
            return float(text)
        if name.endswith("line") or (name in _DEFAULTS and not text.strip()):
            return _DEFAULTS.get(name, text.strip())
        raise SeisfillError(
            f"{self.where} has {text.strip()!r} as its {name}. SPS has fixed columns: "
            "check that they have not shifted."
        )

    def fit(self) -> int:
        """Count the fields that differ between the layouts and end, as they should, in a digit."""
        relation = ("record", "first channel", "last channel", "first point", "last point")
        texts = map(self.field, relation if self.text[0] == "X" else ("point", "index"))
        return sum(bool(_NUMBER.fullmatch(text)) and text[-1] != " " for text in texts)


def is_sps(source: Input) -> bool:
    """Say whether a file starts with SPS header cards, or with data cards."""
    lines = (line for line in islice(source.lines(), 200) if line.strip())
    card = r"H\d\d.*|[RSX][^,;\t]{45}[ \d.+-]{19}.*|X[^,;\t]{37}[ \d]{9}[^,;\t]{24}.*"
    return any(re.fullmatch(card, line.rstrip("\n").ljust(80)) for line in islice(lines, 10))


def read_sps(sources: Sequence[Input], records: np.ndarray | None) -> tuple[Table, str | None]:
    """Tabulate the traces of these records or of all, and return the unit if it is stated.

    With no relation, a pre-plot means every source into every receiver.
    """
    cards, unit = _read_cards(sources)
    for kind, what in (("S", "source"), ("R", "receiver"), ("X", "relation")):
        if not cards[kind] and (kind != "X" or records is not None):
            names = ", ".join(source.name for source in sources)
            raise SeisfillError(f"No {what} ({kind}) cards are in {names}. Add the {what} file.")
    (shots, shot_rows), (stations, station_rows) = _points(cards["S"]), _points(cards["R"])
    every = np.fromiter(station_rows.values(), int)
    runs = [(0, shot, 1, 1, every) for shot in shot_rows.values()]
    if cards["X"]:
        wanted = None if records is None else set(np.unique(records).tolist())
        chosen = [card for card in cards["X"] if not wanted or card.value("record") in wanted]
        runs = list(_runs(chosen, shot_rows, station_rows))
    if sum(counts := [step * len(rows) for *_, step, rows in runs]) > _MOST_TRACES:
        raise SeisfillError(
            f"These SPS files stand for {sum(counts):,} traces, and the limit is {_MOST_TRACES:,}. "
            "Give a relation file with fewer records."
        )
    numbers = np.array([run[:3] for run in runs], int).reshape(-1, 3)
    record, shot, first_channel = np.repeat(numbers, counts, axis=0).T
    station = np.concatenate([every[:0], *(np.repeat(rows, step) for *_, step, rows in runs)])
    within = np.arange(len(shot)) - np.repeat(np.cumsum(counts) - counts, counts)
    channel = first_channel + within
    if cards["X"] and any(step > 1 for *_, step, _ in runs):
        steps = np.repeat([step for *_, step, _ in runs], counts)
        kept = _unclaimed(record + 1j * shot, channel, is_named=within % steps == 0)
        record, shot, channel, station = record[kept], shot[kept], channel[kept], station[kept]
    table = {"record": record, "channel": channel} if cards["X"] else {}
    table |= {"source": shots["place"][shot], "receiver": stations["place"][station]}
    table |= {f"source-{name}": shots[name][shot] for name in ("point", "elevation", "depth")}
    return table | {"receiver-elevation": stations["elevation"][station]}, unit


def _unclaimed(records: np.ndarray, channels: np.ndarray, is_named: np.ndarray) -> np.ndarray:
    """Say which rows stand, among those of cards whose channels go in steps.

    The channels between those that a card names are further components of the same receivers,
    unless they have cards of their own.
    """
    record = np.unique(records, return_inverse=True)[1]
    keys = record + 1j * channels
    is_claimed = ~is_named & np.isin(keys, keys[is_named])
    # The last such card of a record would imply channels past the record's end.
    last = np.zeros(len(keys), int)
    np.maximum.at(last, record[is_named], channels[is_named])
    is_beyond = np.isin(record, record[is_claimed]) & (channels > last[record])
    return ~(is_claimed | is_beyond)


def _stated_unit(card: str) -> str | None:
    """Read the unit of the map from the header card that names it, or that gives it in metres."""
    value = card[32:].upper().strip(" ;")
    if card.startswith("H201") and _NUMBER.fullmatch(value):
        return {1.0: "m", 0.3048: "ft"}.get(round(float(value), 4))
    if re.match(r"H20[ 0]", card) and (word := re.search(r"F[EO]*T|MET|^M\b", value)):
        return "m" if word[0].startswith("M") else "ft"
    return None


def _read_cards(sources: Sequence[Input]) -> tuple[dict[str, list[_Card]], str | None]:
    """Sort the cards of all the files by their kind, and find the unit if a header states it."""
    cards: dict[str, list[_Card]] = {"S": [], "R": [], "X": []}
    unit = None
    for source in sources:
        found = defaultdict(list)
        for number, line in enumerate(source.lines(), 1):
            where, text = f"Line {number} of {source.name}", line.rstrip(" \t\n\x1a")
            if text.startswith("H"):
                unit = _stated_unit(text) or unit
            elif text[:1] in cards:
                if len(line.rstrip("\n")) < (72 if text[0] == "X" else 65):
                    raise SeisfillError(f"{where} is cut: SPS cards have 80 columns. Mend it.")
                found[text[0]].append((text.ljust(80), where))
            elif text and text[0] not in "C#" and not text.startswith("EOF"):
                raise SeisfillError(f"{where} is no SPS card, which starts with H, S, R, X or C.")
        if not found:
            raise SeisfillError(f"{source.name} is empty of S, R and X cards. Export it again.")
        for kind, texts in found.items():
            # Headers often misstate the revision, so it is the layout in which more cards parse.
            new, old = (sum(_Card(*one, age).fit() for one in texts[:100]) for age in (False, True))
            cards[kind] += [_Card(*one, old > new) for one in texts]
    return cards, unit


def _points(cards: list[_Card]) -> tuple[Table, Rows]:
    """Tabulate source or receiver cards, and index the table's rows by line, index and point."""
    names = ("point", "x", "y", "elevation", "depth")
    table = {name: np.array([card.value(name) for card in cards]) for name in names}
    places = table["place"] = table["x"] + 1j * table["y"]
    rows: Rows = {}
    for row, card in enumerate(cards):
        first = rows.setdefault((card.value("line"), card.value("index"), table["point"][row]), row)
        if places[first] != places[row]:
            raise SeisfillError(
                f"{card.where} puts a point in a second place. Give it another index, or remove it."
            )
    return table, rows


def _runs(cards: list[_Card], shots: Rows, stations: Rows) -> Iterator[Run]:
    """Yield the run of channels that each relation card stands for."""
    on_line = defaultdict(list)
    for (*line, point), row in stations.items():
        on_line[*line].append((point, row))
    lines = {line: np.array(sorted(points)).T for line, points in on_line.items()}
    line_rows = {line: rows.astype(int) for line, (_, rows) in lines.items()}
    for card in cards:
        shot = tuple(card.value(f"source {name}") for name in ("line", "index", "point"))
        *line, start, stop = map(card.value, ("line", "index", "first point", "last point"))
        ends = [("receiver", (*line, point), stations) for point in (start, stop)]
        for kind, key, known in (("source", shot, shots), *ends):
            if key not in known:
                raise SeisfillError(
                    f"{card.where} names {kind} {key[2]:.10g} of line {key[0]}, index {key[1]:g}, "
                    f"which the {kind} file lacks. Add it there."
                )
        points = lines[*line][0]
        low, high = np.searchsorted(points, sorted((start, stop)))
        first, last = int(card.value("first channel")), int(card.value("last channel"))
        step = max(int(card.value("channel step")), 1)  # the components of one receiver
        count = abs(last - first) // step + 1
        skip, rest = divmod(high - low, max(count - 1, 1))  # every second station may be live
        is_uneven = skip > 1 and np.ptp(np.diff(points[low:high]))
        if rest or is_uneven or (count == 1) != (high == low):
            raise SeisfillError(
                f"{card.where} has {count} channels for the {high - low + 1} receivers from "
                f"{start:.10g} to {stop:.10g}. Mend it, or the receiver file."
            )
        rows = line_rows[*line][low : high + 1 : max(skip, 1)]
        rows = rows[::-1] if (start > stop) != (first > last) else rows
        yield int(card.value("record")), shots[shot], min(first, last), step, rows
