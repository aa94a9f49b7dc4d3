"""Reading columns of numbers from CSV as people save it.

Columns are found by name, below any title lines, and may be parted by commas, semicolons, tabs,
bars or blanks. Numbers may have a decimal comma. One that could be read in two ways is refused.
"""

import csv
import re
import unicodedata
import warnings
from array import array
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.io.inputs import Input

_DELIMITERS = ",;\t| "
_MOST_TITLE_LINES = 200
_BLANKS = ("", "-", "NA", "N/A", "#N/A", "NULL", "NONE")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error
_SUMMARY = re.compile(r"(?i)\W*(grand |sub)?(totals?|sum|summe|gesamt|mean|average)\W*")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# Its mark may be a decimal one, or may part the thousands.
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
# Thousands are parted by the first mark, since it comes twice or a decimal mark follows.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ,.'’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_WHOLE, _FINITE = "Give a whole number", "Give a finite number, such as 431250.5"
_IN_DOUBT = (
    "Its mark may be a decimal one or may part thousands. Save the file with commas between the "
    "columns, decimal points, and no separator of thousands"
)


class CsvFile:
    """A table whose header line has been found.

    Attributes:
        names: The field that each column holds, or "" for a column that is not read.
        titles: Each field's column title as it was written, which may state a unit.
        unread: The titles of the other columns, in lower case and without punctuation.
    """

    def __init__(
        self, source: Input, spellings: Mapping[str, str], needs: Sequence[Sequence[str]]
    ) -> None:
        """Find the first line that names all the fields of one of the sets in `needs`.

        `spellings` maps column titles to fields. Titles are compared in lower case, without
        punctuation or anything in brackets.
        """
        self.source = source
        lines, lacking = list(islice(source.lines(), _MOST_TITLE_LINES)), list(needs[0])
        for number, line in enumerate(lines, 1):
            for delimiter in _DELIMITERS:
                cells = next(_split([line[:10_000].strip("\r\n").lstrip("#")], delimiter))
                names = [spellings.get(_bare(cell), "") for cell in cells]
                if any(set(need) <= set(names) for need in needs):
                    self._skipped, self._delimiter, self.names = number, delimiter, names
                    self.titles = dict(zip(names, cells, strict=True))
                    self.unread = [_bare(c) for c, n in zip(cells, names, strict=True) if not n]
                    self._refuse_twins()
                    return
                lacking = min(lacking, [name for name in needs[0] if name not in names], key=len)
        fault = (
            f"has no column {spelt(', '.join(lacking))}" if "".join(lines).strip() else "is empty"
        )
        raise SeisfillError(
            f"{source.name} {fault}. Its first line must name the columns "
            f"{spelt(','.join(needs[0]))}, with the rows below."
        )

    def read(self, needed: Collection[str], whole: Collection[str] = ()) -> dict[str, np.ndarray]:
        """Return each field's column. Those not `needed` have NaN where a cell is blank."""
        table = self._read_plain(whole) or self._read_by_cell(needed, whole)
        self._refuse_summary_row()
        return table

    def _lines(self) -> Iterator[str]:
        return islice(self.source.lines(), self._skipped, None)

    def _refuse_twins(self) -> None:
        for name in filter(None, self.names):
            if self.names.count(name) > 1:
                raise SeisfillError(
                    f"{self.source.name} has two columns for {spelt(name)}. Remove one."
                )

    def _refuse_summary_row(self) -> None:
        """Refuse a last row that is labelled as a total, which would pass for a far position."""
        filled = (line for line in self._lines() if line.strip(" \t\n\x1a,;|"))
        ends = [*islice(filled, 1), *deque(filled, maxlen=1)]
        labels = [list(filter(_SUMMARY.fullmatch, row)) for row in _split(ends, self._delimiter)]
        if len(ends) == 2 and labels[1] and not labels[0]:
            raise SeisfillError(
                f"The last row of {self.source.name} is labelled {labels[1][0].strip()!r}, so it "
                "seems to sum up the others. Remove it."
            )

    def _read_plain(self, whole: Collection[str]) -> dict[str, np.ndarray] | None:
        """Read a full table of plain numbers, as most are, ten times as fast; or return None."""
        lines = self._lines()
        if self._delimiter == ";":  # where a point is in doubt, and makes this reading fail
            lines = (line.replace(".", "?").replace(",", ".") for line in lines)
        unread: Any = {column: len for column, name in enumerate(self.names) if not name}
        between = self._delimiter.strip(" ") or None
        with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            plain = np.loadtxt(lines, delimiter=between, comments=None, converters=unread, ndmin=2)
            table = {name: values for name, values in zip(self.names, plain.T, strict=True) if name}
            is_whole = not any((table[name] % 1).any() for name in table.keys() & set(whole))
            if is_whole and (abs(plain) < 2**31).all():
                return table
        return None

    def _rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Yield the number of each line that holds data, and its cells by field."""
        rows, width = _split(self._lines(), self._delimiter), len(self.names)
        try:
            for cells in rows:
                line = self._skipped + rows.line_num
                padded = zip(self.names, cells + [""] * width, strict=False)
                texts = {name: _normalised(text) for name, text in padded if name}
                if not "".join(cells).strip(" \t\x1a") or self._is_comment(cells, texts):
                    continue
                if "".join(cells[width:]).strip():
                    raise SeisfillError(
                        f"Line {line} of {self.source.name} has {len(cells)} values for {width} "
                        "columns. Write numbers with a decimal point and no separator of thousands."
                    )
                yield line, texts
        except csv.Error as error:
            name = self.source.name
            raise SeisfillError(f"{name} is not proper CSV ({error}). Save it again.") from None

    def _is_comment(self, cells: list[str], texts: dict[str, str]) -> bool:
        """Say whether a row is a comment. It is not if its # starts a label such as "#4 spare"."""
        if not _COMMENT.match(cells[0]):
            return False
        is_numeric = [re.fullmatch(r"[-+.,' \deE]*\d", text) for text in texts.values() if text]
        return bool(self.names[0]) or not is_numeric or not all(is_numeric)

    def _read_by_cell(
        self, needed: Collection[str], whole: Collection[str]
    ) -> dict[str, np.ndarray]:
        """Read the table slowly, so as to take any spelling of a number and to name a fault."""
        columns = {name: array("d") for name in self.names if name}
        for line, texts in self._rows():
            for name, text in texts.items():
                value = self._number(text)
                if value is None or not _suits(value, name in needed, name in whole):
                    cure = _IN_DOUBT if value is None else _WHOLE if name in whole else _FINITE
                    where = f"Line {line} of {self.source.name}"
                    raise SeisfillError(f"{where} has {text[:40]!r} as {spelt(name)}. {cure}.")
                columns[name].append(value)
        if not any(columns.values()):
            raise SeisfillError(f"{self.source.name} is empty but for its header. Add its rows.")
        return {name: np.array(values) for name, values in columns.items()}

    def _number(self, text: str) -> float | None:
        """Read a cell: NaN if it is blank, infinity if it is no number, None if it is in doubt."""
        if doubtful := _TWO_WAYS.fullmatch(text):
            mark = doubtful[1]
            decimal, grouping = self._marks
            if decimal == {mark} and mark not in grouping:
                return float(text.replace(",", "."))
            return float(text.replace(mark, "")) if mark in grouping - decimal else None
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        if _PLAIN.fullmatch(plain := text.replace(",", ".")):
            return float(plain)
        return np.nan if text.upper() in (*_BLANKS, "NAN") else np.inf

    @cached_property
    def _marks(self) -> tuple[set[str], set[str]]:
        """The decimal marks, and those that part thousands, in the numbers that leave no doubt."""
        decimal, grouping = set(), set()
        for _, texts in self._rows():
            for text in texts.values():
                if _TWO_WAYS.fullmatch(text):
                    continue
                if grouped := _GROUPED.fullmatch(text):
                    grouping.add(grouped[1])
                    decimal |= set(grouped[2] or "")
                else:
                    decimal |= set(text) & set(".,")
        # Spreadsheets part columns by semicolons in the countries that write decimal commas.
        return decimal or {"," if self._delimiter == ";" else "."}, grouping


def spelt(name: str) -> str:
    """Spell a field as the title of its column."""
    return name.replace("-", "_")


def _suits(value: float, is_needed: bool, is_whole: bool) -> bool:
    if np.isnan(value):
        return not is_needed
    return abs(value) < 2**31 and (value.is_integer() or not is_whole)


def _bare(title: str) -> str:
    return re.sub(r"[(\[].*|[\W_]", "", title.lower())


def _normalised(text: str) -> str:
    """Strip a cell, and make its blanks and its minus sign the plain ones."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    return text.strip()


def _split(lines: Iterable[str], delimiter: str) -> Any:
    parted = (" ".join(line.split()) for line in lines) if delimiter == " " else lines
    return csv.reader(parted, delimiter=delimiter, skipinitialspace=True)
