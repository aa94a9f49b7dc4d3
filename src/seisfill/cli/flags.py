"""Arguments and flags that several commands share. Those for reading are in `reading.py`."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from seisfill.cli.reading import _numbers
from seisfill.errors import SeisfillError
from seisfill.geometry.options import NEED_BINS, Area, TargetOptions

input_files = click.argument("inputs", metavar="IN...", nargs=-1, required=True, type=Path)
force_flag = click.option("--force", is_flag=True, help="Replace outputs that exist.")
json_flag = click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
seed_flag = click.option(
    "--seed", type=click.IntRange(0), metavar="N", default=0, help="Of random choices."
)


def _area(context: click.Context, parameter: click.Parameter, text: str | None) -> Area | None:
    corners = _numbers(context, parameter, text)
    return None if corners is None else Area.parse(corners)


_SWITCH = {"is_flag": True}
_LENGTH = {"type": float, "metavar": "LENGTH"}
_SIZE = {"callback": _numbers, "metavar": "D|DX,DY"}
_COUNT = {"type": click.IntRange(1), "metavar": "N"}
_FILES = {"type": Path, "metavar": "FILE", "multiple": True}
# For each of the TargetOptions: how Click is to parse it, and its help.
TARGET_FLAGS: dict[str, tuple[dict[str, Any], str]] = {
    "targets": (_FILES, "Make exactly these traces: a CSV, SEG-Y, SU or SPS file. Repeatable."),
    "densify": (_COUNT, "Make the shots, or the traces of a gather or stack, N times denser."),
    "densify_receivers": (_COUNT, "Make the channels of each cable or line N times denser."),
    "densify_cables": (_COUNT, "Make towed cables N times denser."),
    "near_offsets": (_SWITCH, "Carry streamers on to zero offset."),
    "area": (
        {"callback": _area, "metavar": "X0,Y0,X1,Y1"},
        "Make and write only the traces whose midpoints lie inside.",
    ),
    "max_distance": (_LENGTH, "Make no trace further than this from a recorded one."),
    "bins": (_SIZE, "Make traces at the centres of midpoint bins of this size, inline first."),
    "offset_classes": (_LENGTH, "With --bins: one in each class of this width."),
    "azimuth_sectors": (_COUNT, "With --offset-classes: sectors in 180°."),
    "offset_tiles": (_SIZE, "With --bins: one in each offset-vector tile of this size."),
    "max_offset": (_LENGTH, "With --bins: none beyond."),
    "all_classes": (_SWITCH, "With --max-offset: also the classes that were never recorded."),
    "bin_origin": (
        {"callback": _numbers, "metavar": "X,Y"},
        "With --bins: the centre of the first bin.",
    ),
    "first_bin": (
        {"callback": _numbers, "metavar": "INLINE,CROSSLINE"},
        "With --bins: the numbers of the first bin.  [default: 1,1]",
    ),
    "keep_recorded": (_SWITCH, "With --bins: fill only the bins and classes that are empty."),
}
BIN_FLAGS = ("bins", *NEED_BINS)


def ending(*suffixes: str) -> Callable[[str], Path]:
    """Make the Click type of an output whose name must tell its format."""

    def path(name: str) -> Path:
        if Path(name).suffix.lower() not in suffixes:
            raise click.BadParameter(f"End the name {name} in {' or '.join(suffixes)}.")
        return Path(name)

    return path


def target_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags that choose the traces, which the command receives as `wanted`."""

    @functools.wraps(command)
    def gather(**flags: Any) -> Any:
        given = {name: value for name in TARGET_FLAGS if (value := flags.pop(name)) is not None}
        for path in click.get_current_context().meta.get("after targets", []):
            if (path,) != flags["inputs"]:
                raise SeisfillError(
                    f"{path} follows the file of --targets, so it could be a second one. If it "
                    "is, repeat --targets before it; if not, name it before the flag."
                )
        return command(wanted=TargetOptions(**given), **flags)

    for name, (parsing, text) in reversed(TARGET_FLAGS.items()):
        click.option("--" + name.replace("_", "-"), help=text, **parsing)(gather)
    return gather
