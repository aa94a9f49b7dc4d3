"""Arguments and flags that several commands share, but for those of reading."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from seisfill.cli.reading import _numbers
from seisfill.errors import SeisfillError
from seisfill.geometry.options import TargetOptions

input_files = click.argument("inputs", metavar="IN...", nargs=-1, required=True, type=Path)
force_flag = click.option("--force", is_flag=True, help="Replace outputs that exist.")
json_flag = click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
seed_flag = click.option(
    "--seed", type=click.IntRange(0), metavar="N", default=0, help="Of random choices."
)

_LENGTH = {"type": float, "metavar": "LENGTH"}
_SIZE = {"callback": _numbers, "metavar": "D|DX,DY"}
_COUNT = {"type": click.IntRange(1), "metavar": "N"}
_FILES = {"type": Path, "metavar": "FILE", "multiple": True}
TARGET_FLAGS: dict[str, tuple[dict[str, Any], str]] = {
    "targets": (_FILES, "Make exactly these traces: a CSV, SEG-Y, SU or SPS file. Repeatable."),
    "densify": (_COUNT, "Make the shots, or the traces of a gather or stack, N times denser."),
    "near_offsets": ({"is_flag": True}, "Carry streamers on to zero offset."),
    "bins": (_SIZE, "Make traces at the centres of midpoint bins of this size, inline first."),
    "offset_classes": (_LENGTH, "With --bins: one in each class of this width."),
    "azimuth_sectors": (_COUNT, "With --offset-classes: sectors in 180°."),
    "offset_tiles": (_SIZE, "With --bins: one in each offset-vector tile of this size."),
    "max_offset": (_LENGTH, "With --bins: none beyond."),
    "max_distance": (_LENGTH, "Make no trace further than this from a recorded one."),
}


def ending(*suffixes: str) -> Callable[[str], Path]:
    """The type of an output whose name must tell its format."""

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
