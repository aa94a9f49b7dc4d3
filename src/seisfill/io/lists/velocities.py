"""Reading what `--velocity` names: picks of two-way time and RMS velocity, as CSV."""

import re
from pathlib import Path

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.io.contents import Contents
from seisfill.io.inputs import list_inputs
from seisfill.io.lists.csv_files import CsvFile
from seisfill.io.lists.targets import on_map
from seisfill.io.placing import METRES_IN_A_FOOT

# Each unit as it is spelt once its punctuation is gone, in seconds or in metres a second.
_TIME_UNITS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3}
_SPEED_UNITS = {
    length + second: metres
    for length, metres in {"m": 1.0, "km": 1e3, "ft": METRES_IN_A_FOOT}.items()
    for second in ("s", "sec", "ps")
}
_TITLES = {
    "time": ("time", "twt", "twtt", "t0", "tnmo", "t"),
    "velocity": ("rmsvelocity", "velocityrms", "velocity", "vrms", "vnmo", "vstack", "vel", "v"),
    "x": ("x", "cdpx", "midpointx", "xcoord", "easting"),
    "y": ("y", "cdpy", "midpointy", "ycoord", "northing"),
    "bin": ("cdp", "cmp", "inline", "crossline", "xline"),
}
_UNITS = {"time": _TIME_UNITS, "velocity": _SPEED_UNITS}
_SPELLINGS = {
    title + unit: name
    for name, titles in _TITLES.items()
    for title in titles
    for unit in ("", *_UNITS.get(name, ()))
    if name != "bin"
} | {title: title for title in _TITLES["bin"]}
_LATEST = 10  # times the end of the record; later picks are in milliseconds
_SLOWEST, _FASTEST = 20.0, 9000.0  # metres a second, from shear waves in mud to the upper mantle
_RADAR_INTERVAL, _LIGHT = 1e-7, 3e8  # in seconds, and metres a second

Picks = tuple[tuple[float, ...], ...]


def read_velocities(path: Path, contents: Contents) -> Picks:
    """Return sorted rows of (time, velocity), or of (x, y, time, velocity).

    Times are in seconds, and velocities and positions in the unit of the survey's map.
    """
    source, *others = list_inputs([path])
    if others or contents.unit() == "cells":
        cure = "Name one file" if others else "Give the array's spacings, or leave it out"
        raise SeisfillError(f"--velocity needs one CSV file and a survey with lengths. {cure}.")
    file, name = CsvFile(source, _SPELLINGS, [["time", "velocity"]]), source.name
    if "y" in file.names and "x" not in file.names:
        raise SeisfillError(f"{name} has a column y but no column x. Add it.")
    table = file.read(["time", "velocity", "x", "y"])
    if "x" not in table and any(len(np.unique(table.get(n, 0))) > 1 for n in _TITLES["bin"]):
        raise SeisfillError(f"{name} places its picks by bin numbers. Add the columns x and y.")

    steps = np.diff(table["time"])
    if "x" not in table and "" in file.names and (steps > 0).any() and (steps < 0).any():
        raise SeisfillError(
            f"The times in {name} start again, as if it held picks from several places. Title the "
            "columns of their positions x and y; or, if it is one function, sort it by time."
        )

    columns = [_seconds(table["time"], file, contents), _speeds(table["velocity"], file, contents)]
    if "x" in table:
        places = _places(table, name, contents)
        columns = [places.real, places.imag, *columns]
    picks = np.unique(np.column_stack(columns), axis=0)
    clashes = np.flatnonzero((np.diff(picks[:, :-1], axis=0) == 0).all(axis=1))
    if clashes.size:
        raise SeisfillError(
            f"{name} has two velocities for {picks[clashes[0], -2]:g} s at one place. Remove one, "
            "or give each pick its position in the columns x and y."
        )
    return tuple(map(tuple, picks.tolist()))


def _seconds(times: np.ndarray, file: CsvFile, contents: Contents) -> np.ndarray:
    """Convert the times to seconds, and refuse those that cannot be in the unit stated."""
    name, seconds = file.source.name, times * (_unit(file, "time") or 1)
    end = contents.delay() + contents.sample_count * contents.dt()
    if seconds.min() < 0:
        raise SeisfillError(f"{name} has the time {times.min():g}. Give two-way times from 0 on.")
    if seconds.max() > max(_LATEST * end, 30):
        raise SeisfillError(
            f"{name} has times up to {times.max():g}, and the traces end at {end:g} s. Say their "
            "true unit in the title of the column, as time_ms or time_s."
        )
    return seconds


def _speeds(speeds: np.ndarray, file: CsvFile, contents: Contents) -> np.ndarray:
    """Convert the velocities to the survey's unit, and refuse those that no rock has."""
    name, stated = file.source.name, _unit(file, "velocity")
    own = METRES_IN_A_FOOT if contents.unit() == "ft" else 1.0
    if stated == METRES_IN_A_FOOT and not (contents.stated_unit() or contents.projection):
        raise SeisfillError(
            f"{name} is in feet, and {contents.name} does not state its unit. Give it with "
            "--coordinate-unit ft or m."
        )
    metres = speeds * (stated or own)
    is_radar = contents.dt() < _RADAR_INTERVAL
    unlikely = (metres < _SLOWEST) | (metres > (_LIGHT if is_radar else _FASTEST))
    if unlikely.any():
        raise SeisfillError(
            f"{name} has the velocity {speeds[unlikely][0]:g}. Give positive velocities, with "
            "their true unit in the title, as velocity_m/s, velocity_km/s or velocity_ft/s."
        )
    return metres / own


def _places(table: dict[str, np.ndarray], name: str, contents: Contents) -> np.ndarray:
    """Return where the picks lie, and refuse picks that are on another map."""
    places = on_map(table["x"] + 1j * table.get("y", 0), contents)
    if (found := contents.acquisition) is None:
        return places
    midpoints = (found.sources + found.receivers)[found.live] / 2
    if not midpoints.any():
        midpoints = found.numbers.get("midpoint", found.sources)[found.live]
    centre = midpoints.mean()
    reach = 100 * max(np.abs(midpoints - centre).max(), 100)  # the input may be a small test area
    if np.abs(places - centre).min() > reach:
        raise SeisfillError(
            f"The picks in {name} lie around ({places.mean().real:.8g}, {places.mean().imag:.8g}) "
            f"and the survey around ({centre.real:.8g}, {centre.imag:.8g}). Give x and y in the "
            "survey's own coordinates."
        )
    return places


def _unit(file: CsvFile, field: str) -> float | None:
    """Return the size of the unit that a column's title states, in brackets or after its name."""
    title, units = file.titles[field], _UNITS[field]
    word = re.sub(r"[\W_]", "", title.lower())
    endings = [word.removeprefix(start) for start in _TITLES[field] if word.startswith(start)]
    for ending in endings:
        if not ending or ending in units:
            return units.get(ending)
    raise SeisfillError(
        f"The column {title.strip()!r} of {file.source.name} has an unknown unit. Give times in "
        "s or ms, and velocities in m/s, km/s or ft/s."
    )
