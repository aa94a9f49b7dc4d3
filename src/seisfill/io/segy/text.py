"""SEG-Y's text headers: 40 lines of 80 characters, in EBCDIC or ASCII."""

import re
import textwrap
from collections.abc import Sequence

from seisfill.io.segy.headers import TEXT_BYTES

_LINES, _WIDTH = 40, 80
_EBCDIC = "cp037"
_REVISIONS = {1: "SEG Y REV1", 2: "SEG-Y_REV2.0"}
_LINE_NUMBER = re.compile(r"^C ?\d{0,2}(\s|$)")
_OLD_CLOSING = re.compile(r"SEG.?Y.?REV.?[\d.]*|END (TEXTUAL HEADER|EBCDIC)", re.IGNORECASE)
END_STANZA = re.compile(r"\(\( *SEG *: *End *Text *\)\)", re.IGNORECASE)


def compose_text(originals: Sequence[str], notes: Sequence[str], revision: int = 1) -> list[bytes]:
    """Encode the main text header and any extended ones: the original text, then the notes.

    ObsPy refuses extended headers, so a file never gains one: notes that find no room, even with
    the original closed up, are written only if the input had extended text of its own.
    """
    main, *extended = originals or [""]
    if not any(END_STANZA.sub("", text).strip("\0 \r\n") for text in extended):
        extended = []
    closing = (_REVISIONS[revision], "END TEXTUAL HEADER")
    wrapped = [line for note in notes for line in textwrap.wrap(note, _WIDTH - 4)]
    lines = _close_up(_split(main), _LINES - len(closing) - len(wrapped))
    room = max(_LINES - len(closing) - len(lines), 0)
    added = [*wrapped[:room], *[""] * (room - len(wrapped)), *closing]
    added = added[len(lines) + len(added) - _LINES :]
    lines += [f"C{row:2} {line}" for row, line in enumerate(added, len(lines) + 1)]

    ending = [extended.pop()] if extended and END_STANZA.search(extended[-1]) else []
    for start in range(room, len(wrapped), _LINES - 1) if extended or ending else ():
        extended.append(_join(["((seisfill: Notes))", *wrapped[start : start + _LINES - 1]]))
    return [text.encode(_EBCDIC, errors="replace") for text in (_join(lines), *extended, *ending)]


def holds_notes(originals: Sequence[str], notes: Sequence[str]) -> bool:
    """Say whether the last of some short notes finds room, and so all of them do."""
    return notes[-1].encode(_EBCDIC, errors="replace") in b"".join(compose_text(originals, notes))


def replace_notes(head: bytes, opening: str, notes: Sequence[str]) -> bytes:
    """Put short notes in the place of those that begin with `opening`, in a header of our own."""
    lines = _split(head[:TEXT_BYTES].decode(_EBCDIC))
    rows = [row for row, line in enumerate(lines) if _words(line).startswith(opening)]
    for row, note in zip(rows, notes, strict=False):
        lines[row] = f"C{row + 1:2} {note}"[:_WIDTH]
    return _join(lines).encode(_EBCDIC) + head[TEXT_BYTES:]


def _close_up(lines: list[str], limit: int) -> list[str]:
    """Shorten a header towards `limit` lines from the bottom up, losing none of its words."""
    while lines and (not _words(lines[-1]) or _OLD_CLOSING.fullmatch(_words(lines[-1]))):
        lines.pop()
    for row in reversed(range(len(lines))):
        if len(lines) > limit and not _words(lines[row]):
            del lines[row]
    for row in reversed(range(len(lines) - 1)):
        joined = f"{' '.join(lines[row].split())} | {_words(lines[row + 1])}"
        if len(lines) > limit and len(joined) <= _WIDTH:
            lines[row : row + 2] = [joined]
    return lines


def _words(line: str) -> str:
    return " ".join(_LINE_NUMBER.sub("", line).split())


def _split(text: str) -> list[str]:
    padded = text.replace("\0", " ").ljust(TEXT_BYTES)
    return [padded[start : start + _WIDTH] for start in range(0, TEXT_BYTES, _WIDTH)]


def _join(lines: list[str]) -> str:
    return "".join(line.ljust(_WIDTH) for line in lines).ljust(TEXT_BYTES)
