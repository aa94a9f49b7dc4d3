"""The settings of a job in swaths, checked before any work starts."""

import glob
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import click

from seisfill.cli.interpolate import interpolate
from seisfill.cli.reading import spread_lists
from seisfill.errors import SeisfillError, unknown
from seisfill.geometry.options import Area

_SET_BY_THE_WORKFLOW = ("area", "model", "save_model", "jobs", "scheduler")
_MOVE_THE_TRACES = ("geometry", "header_bytes", "coordinate_format")


@dataclass(frozen=True)
class SwathJob:
    """The keys of a job's configuration file. docs/swaths.md describes them for users."""

    inputs: list[str]
    folder: str
    flags: list[str]  # for `seisfill interpolate`
    test_area: list[float]
    swath_size: list[float]  # in x and in y
    fit_flags: list[str]  # for the fit alone
    margin: float | None = None

    @classmethod
    def parse(cls, config: Mapping[str, Any]) -> "SwathJob":
        """Check a configuration as YAML gives it, and list the files that its patterns match."""
        keys = [field.name for field in fields(cls)]
        for key in config.keys() - keys:
            raise unknown("key", key, keys)
        for key in "inputs", "folder", "flags", "test_area", "swath_size":
            if config.get(key) in (None, "", []):
                raise SeisfillError(f"The job has no {key}. Add it, as in swaths/example.yaml.")
        test_area = _numbers(config, "test_area", (4,), "four numbers: X0, Y0, X1, Y1")
        try:
            Area.parse(test_area)
        except SeisfillError as error:
            raise SeisfillError(str(error).replace("--area", "test_area")) from None
        size = _numbers(config, "swath_size", (1, 2), "one or two positive lengths", positive=True)
        margin = None
        if config.get("margin") is not None:
            (margin,) = _numbers(config, "margin", (1,), "a positive length", positive=True)
        flags, fit_flags = _words(config, "flags"), _words(config, "fit_flags")
        _check_flags(flags, fit_flags)
        inputs, folder = _files(config["inputs"]), Path(str(config["folder"]))
        if own := [
            name for name in inputs if Path(name).resolve().is_relative_to(folder.resolve())
        ]:
            raise SeisfillError(f"The input {own[0]} lies in the job's folder. Name a new folder.")
        return cls(inputs, str(folder), flags, test_area, [size[0], size[-1]], fit_flags, margin)

    def given(self, name: str) -> Any:
        """Return the value of one of the job's flags, as the command parses it."""
        return _parsed(self.flags)[name]


def _numbers(
    config: Mapping[str, Any], key: str, counts: tuple[int, ...], what: str, positive: bool = False
) -> list[float]:
    """Read a number, a list of numbers, or numbers parted by commas as on the command line."""
    value = config[key]
    try:
        parts = value if isinstance(value, list) else str(value).split(",")
        numbers = [float(str(part)) for part in parts]
    except ValueError:
        numbers = []
    if len(numbers) not in counts or (positive and not all(1e-3 < n < 1e9 for n in numbers)):
        raise SeisfillError(f"{key} is {value!r}. Give {what}.")
    return numbers


def _words(config: Mapping[str, Any], key: str) -> list[str]:
    value = config.get(key) or ""
    try:
        return shlex.split(" ".join(map(str, value)) if isinstance(value, list) else str(value))
    except ValueError as error:
        raise SeisfillError(f"{key} cannot be read as a command line: {error}.") from None


def _files(patterns: Any) -> list[str]:
    """List the files that some names or patterns match, each of them once."""
    found: dict[Path, str] = {}
    for pattern in map(str, patterns if isinstance(patterns, list) else [patterns]):
        matches = [pattern] if Path(pattern).is_file() else sorted(glob.glob(pattern))  # noqa: PTH207
        if not (files := [name for name in matches if Path(name).is_file()]):
            raise SeisfillError(f"No file matches {pattern!r}. Check inputs.")
        found |= {Path(name).resolve(): name for name in files}
    return list(found.values())


def _parsed(flags: list[str]) -> dict[str, Any]:
    words = spread_lists(["interpolate", "in.sgy", "out.sgy", *flags])[1:]
    try:
        values = interpolate.make_context("seisfill interpolate", words).params
    except click.ClickException as error:
        raise SeisfillError(f"Check the job's flags: {error.format_message()}") from None
    if len(values["inputs"]) > 1:
        raise SeisfillError(f"The job's flags hold {values['output']}, which belongs to no flag.")
    return values


def _check_flags(flags: list[str], fit_flags: list[str]) -> None:
    """Refuse flags under which a swath would not get the traces that the whole survey gives it."""
    both = _parsed([*flags, *fit_flags])
    for name in (*_SET_BY_THE_WORKFLOW, *_MOVE_THE_TRACES):
        if both.get(name):
            flag = "--" + name.replace("_", "-").replace("bytes", "byte")
            if name in _SET_BY_THE_WORKFLOW:
                raise SeisfillError(f"The workflow sets {flag} itself. Leave it out.")
            raise SeisfillError(
                f"Swaths are cut by the coordinates in the standard header bytes, so {flag} "
                "cannot be used. Write the coordinates there first."
            )
    values = _parsed(flags)
    if values["report"]:
        raise SeisfillError("Every swath would write the same --report. Move it to fit_flags.")
    if values["targets"]:
        return
    fixes_the_grid = values["bin_origin"] and values["bearing"] is not None
    has_classes = values["offset_classes"] or values["offset_tiles"]
    if len(values["bins"] or ()) != 2 or not fixes_the_grid:
        raise SeisfillError(
            "A swath sees only its own traces, so the flags must fix what is to be made. Give "
            "--bins DX,DY with --bin-origin and --bearing, or give --targets."
        )
    if has_classes and not (values["max_offset"] and values["all_classes"]):
        raise SeisfillError(
            "A swath cannot tell which offsets were recorded elsewhere. Add --max-offset and "
            "--all-classes to the flags, so that all swaths have the same fold."
        )
