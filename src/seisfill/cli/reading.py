"""The flags that every command which reads a survey shares."""

import functools
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from seisfill.io.options import CHOICES, MOVABLE_FIELDS, SAMPLE_FORMATS, ReadOptions, flag_for


def _numbers(_: click.Context, __: click.Parameter, text: str | None) -> tuple[float, ...] | None:
    """Parse a flag's value such as 25,50."""
    try:
        return None if text is None else tuple(map(float, text.split(",")))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not numbers parted by commas.") from None


def _places(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, int]:
    """Parse the values of --header-byte, each one or more FIELD=BYTE."""
    pairs = [pair.split("=") for text in texts for pair in text.split(",")]
    try:
        return {name.strip(): int(byte) for name, byte in pairs}
    except ValueError:
        raise click.BadParameter("Give FIELD=BYTE, as in source-x=181.") from None


_SPACING = "Spacing of the {} grid; it may be finer than the recorded one."
_GRID = "First station, spacing and size of the {} grid. In 3D: X0,Y0,DX,DY,NX,NY."
_GEOMETRY = (
    "Positions from SPS source, receiver and relation files, or a CSV with the columns "
    "record,channel,source_x,source_y,receiver_x,receiver_y."
)
_FIELDS = f"SEG-Y, SU: where a field starts. Repeatable. Fields: {', '.join(MOVABLE_FIELDS)}."
# For each of the ReadOptions: what it takes, unless that is a choice, and its help.
_FLAGS = {
    "source_spacing": ("D|DX,DY", _SPACING.format("source")),
    "source_grid": ("X0,Y0,D,N", _GRID.format("source")),
    "receiver_spacing": ("D|DX,DY", _SPACING.format("receiver")),
    "receiver_grid": ("X0,Y0,D,N", _GRID.format("receiver")),
    "bearing": ("DEGREES", "Direction of the grids' first axis, clockwise from north."),
    "duplicates": (None, "Make one trace of those in one cell.  [default: keep all]"),
    "dt": ("SECONDS", "Sample interval."),
    "delay": ("SECONDS", "Time of the first sample."),
    "coordinate_unit": (None, "Unit of the coordinates."),
    "geometry": ("FILE...", _GEOMETRY),
    "coordinate_format": (None, "SEG-Y, SU: what the coordinate fields hold."),
    "byte_order": (None, "SEG-Y, SU: byte order."),
    "sample_format": ("NAME", f"SEG-Y, SU: one of {', '.join(SAMPLE_FORMATS)}."),
    "header_bytes": ("FIELD=BYTE", _FIELDS),
    "trace_code": ("CODE", "SEG-Y, SU: use only traces with this code, such as one component."),
    "su_byte_order": (None, "Byte order of SU output.  [default: an SU input's, or big]"),
    "variable": ("NAME", "NumPy, MATLAB: the array of samples."),
    "axes": ("ORDER", "NumPy, MATLAB: such as t,r,s or t,sx,sy,rx,ry."),
    "mask": ("NAME|FILE", "NumPy, MATLAB: 1 for each recorded source, trace or sample, else 0."),
}
_PARSING: dict[str | None, dict[str, Any]] = {  # of what is not plain text
    **{takes: {"callback": _numbers} for takes in ("D|DX,DY", "X0,Y0,D,N")},
    **{takes: {"type": float} for takes in ("DEGREES", "SECONDS")},
    "CODE": {"type": int},
    "FILE...": {"type": Path, "multiple": True},
    "FIELD=BYTE": {"callback": _places, "multiple": True},
}


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, which receives them as one argument, `reading`."""

    @functools.wraps(command)
    def gather(*arguments: Any, **flags: Any) -> Any:
        reading = ReadOptions(**{name: flags.pop(name) for name in _FLAGS})
        return command(*arguments, reading=reading, **flags)

    for name, (takes, text) in reversed(_FLAGS.items()):
        parsing = _PARSING.get(takes, {}) if takes else {"type": click.Choice(CHOICES[name])}
        click.option(flag_for(name), name, metavar=takes, help=text, **parsing)(gather)
    return gather


def spread_lists(words: list[str]) -> list[str]:
    """Let `--geometry A B C` stand for the flag three times; Click would take B for an input."""
    spread: list[str] = []
    flag = None
    for word in words:
        if flag and spread[-1] != flag:
            is_output = words[0] == "targets" and word.lower().endswith(".csv")
            flag = flag if _lists_positions(word) and not is_output else None
            spread += [flag] if flag else []
        spread.append(word)
        if word.partition("=")[0] in ("--geometry", "--targets"):
            flag = word.partition("=")[0]
    return spread


def after_target_traces(words: list[str]) -> list[Path]:
    """Return the existing files named right after those of `--targets`.

    Such a file could be meant as more targets, as IN or as OUT.
    """
    words = [part for word in spread_lists(words) for part in re.split("(?<=^--targets)=", word)]
    after = [word for flag, word in zip(words, words[2:], strict=False) if flag == "--targets"]
    return [Path(word) for word in after if Path(word).exists()]


def _lists_positions(word: str) -> bool:
    """Say whether a word is a further list, and not IN or OUT. Traces are never plain text."""
    if re.search(r"^[^-].*\.(csv|[srx]ps|[srx]\d*)(\.gz)?$", word.lower()):
        return True
    with suppress(OSError):
        if Path(word).is_file():
            with Path(word).open("rb") as stream:
                return b"\n" in (start := stream.read(4000)) and b"\0" not in start
    return False
