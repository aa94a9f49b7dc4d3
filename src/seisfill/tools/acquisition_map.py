"""The picture of `seisfill info --plot`: where the stations are, and what would be made."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seisfill.files import atomic
from seisfill.geometry.grids.grid import Geometry
from seisfill.geometry.plans.plan import Plan
from seisfill.io.contents import Contents
from seisfill.survey import Survey
from seisfill.traces import Positions

_MOST_POINTS = 50_000
_GREY = "#b0b5bd"


class _Style(NamedTuple):
    name: str
    colour: str
    marker: str
    ink: float  # the total area of the markers, which shrink as there are more of them


_SOURCES = _Style("sources", "#c1440e", "o", 2500)
_RECEIVERS = _Style("receivers", "#1f6fb2", "v", 5000)
_TRACES = _Style("traces", "#30343b", "s", 60_000)


def save_map(contents: Contents, survey: Survey | None, path: Path) -> None:
    """Draw the stations and save the picture. Without a plan, draw the coordinates as they are."""
    figure, title = Figure(figsize=(12, 5.8), layout="constrained"), Path(contents.name).name
    if survey is None:
        recorded = Positions.of(np.empty(0), np.empty(0))
        if found := contents.acquisition:
            recorded = Positions.of(found.sources, found.receivers)[found.live]
        _two_maps(figure, recorded, recorded, "")
    else:
        plan, part, unit = survey.plan, survey.parts[0], f" ({survey.unit})"
        recorded = part.recorded.positions
        title += f": {plan.layout}"
        if not survey.listed:
            title += f", {100 * survey.missing_share:.1f} % of traces missing"
        if plan.bins:
            _stations_and_bins(figure, recorded, plan, unit)
        elif recorded.depths.any():
            _map_and_well(figure, recorded, plan.positions, unit)
        elif part.grids and len(part.grids.shape) == 2:
            _map_and_chart(figure, recorded, plan.positions, part.grids, unit)
        else:
            _two_maps(figure, recorded, plan.positions, unit)
    figure.suptitle(title, parse_math=False)
    with atomic(path) as draft:
        figure.savefig(draft, dpi=130)


def _two_maps(figure: Figure, recorded: Positions, wanted: Positions, unit: str) -> None:
    """Draw the sources and the receivers side by side."""
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    _draw(left, _SOURCES, recorded.sources, wanted.sources)
    _draw(right, _RECEIVERS, recorded.receivers, wanted.receivers)
    _as_maps(unit, left, right)


def _stations_and_bins(figure: Figure, recorded: Positions, plan: Plan, unit: str) -> None:
    """Draw the stations, and beside them the centres of the bins over the recorded midpoints."""
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    _draw(left, _RECEIVERS, recorded.receivers, recorded.receivers)
    _draw(left, _SOURCES, recorded.sources, recorded.sources)
    centres = np.unique(plan.numbers["midpoint-x"] + 1j * plan.numbers["midpoint-y"])
    _scatter(right, recorded.midpoints, "recorded midpoints", 1, _GREY, ".")
    _scatter(right, centres, "bin centres", np.clip(8000 / len(centres), 1, 6), "#30343b", "s")
    _as_maps(unit, left, right)


def _map_and_well(figure: Figure, recorded: Positions, wanted: Positions, unit: str) -> None:
    """Draw the sources on a map, and the receivers of a borehole by their depth."""
    left, right = figure.subplots(1, 2)
    _draw(left, _SOURCES, recorded.sources, wanted.sources)
    _draw(right, _RECEIVERS, *(at.receivers.real + 1j * at.depths for at in (recorded, wanted)))
    _as_maps(unit, left)
    right.set(xlabel=f"x{unit}", ylabel=f"depth{unit}", yinverted=True)
    right.ticklabel_format(useOffset=False, style="plain")


def _map_and_chart(
    figure: Figure, recorded: Positions, wanted: Positions, grids: Geometry, unit: str
) -> None:
    """Draw a 2D line on a map, and beside it the line's stacking chart."""

    def stations(at: Positions) -> np.ndarray:
        shot, station = grids.source.nearest(at.sources)[0], grids.receiver.nearest(at.receivers)[0]
        return (station + 1 + 1j * (shot + 1))[(shot >= 0) & (station >= 0)]

    left, right = figure.subplots(1, 2)
    _draw(left, _RECEIVERS, recorded.receivers, wanted.receivers)
    _draw(left, _SOURCES, recorded.sources, wanted.sources)
    _as_maps(unit, left)
    _draw(right, _TRACES, stations(recorded), stations(wanted))
    right.set(xlabel="receiver station", ylabel="source station")


def _as_maps(unit: str, *panels: Axes) -> None:
    """Label panels as maps, true to scale unless two that share their axes would be slivers."""
    for panel in panels:
        panel.set(xlabel=f"x{unit}", ylabel=f"y{unit}")
        panel.ticklabel_format(useOffset=False, style="plain")
        panel.locator_params(nbins=5)
        if len(panels) == 1:
            panel.set_aspect("equal", adjustable="datalim")
        elif np.ptp(panel.get_ylim()) > 0.1 * np.ptp(panel.get_xlim()):
            panel.set_aspect("equal", adjustable="box")


def _draw(panel: Axes, style: _Style, recorded: np.ndarray, wanted: np.ndarray) -> None:
    """Plot the recorded places in colour, and in grey the other wanted ones."""
    recorded, missing = np.unique(recorded), np.setdiff1d(wanted, recorded)
    size = np.clip(style.ink / (1 + len(recorded) + len(missing)), 1, min(style.ink / 80, 70))
    _scatter(panel, recorded, f"recorded {style.name}", size, style.colour, style.marker)
    _scatter(panel, missing, f"missing {style.name}", size, _GREY, style.marker)


def _scatter(
    panel: Axes, places: np.ndarray, name: str, size: float, colour: str, marker: str
) -> None:
    """Plot some places, or a sample of very many, and add them to the legend."""
    if len(shown := places[:: 1 + len(places) // _MOST_POINTS]):
        label = f"{name}: {len(places):,}"
        panel.scatter(shown.real, shown.imag, size, colour, marker=marker, lw=0, label=label)
        legend = panel.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
        for handle in legend.legend_handles:
            handle.set_sizes([36])  # type: ignore[union-attr]
