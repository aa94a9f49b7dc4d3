"""The picture of `seisfill info --plot`: where the stations are, and which are missing."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seisfill.files import atomic
from seisfill.io.contents import Contents
from seisfill.survey import Survey
from seisfill.traces import Positions

_MOST_POINTS = 50_000


def save_map(contents: Contents, survey: Survey | None, path: Path) -> None:
    """Draw what there is: without a plan, the coordinates as they stand."""
    title, unit, chart = Path(contents.name).name, "", None
    recorded = wanted = Positions.of(np.empty(0), np.empty(0))
    if survey:
        part, wanted, unit = survey.parts[0], survey.plan.positions, f" ({survey.unit})"
        recorded = part.recorded.positions
        share = f", {100 * survey.missing_share:.1f} % of traces missing"
        title += f": {survey.plan.layout}{share * (not survey.listed)}"
        chart = survey.binned(part).layout if part.grids and len(part.grids.shape) == 2 else None
    elif found := contents.acquisition:
        recorded = wanted = Positions.of(found.sources, found.receivers)[found.live]
    figure, in_well = Figure(figsize=(12, 5.8), layout="constrained"), recorded.depths.any()
    shared = not (chart or in_well)
    left, right = figure.subplots(1, 2, sharex=shared, sharey=shared)
    had, has = (
        at.receivers.real + 1j * at.depths if in_well else at.receivers for at in (recorded, wanted)
    )
    _draw(left if chart else right, "receivers", had, has, "#1f6fb2", "v", 5000)
    _draw(left, "sources", recorded.sources, wanted.sources, "#c1440e", "o", 2500)
    for panel in (left, right):
        panel.set(xlabel=f"x{unit}", ylabel=f"y{unit}")
        panel.ticklabel_format(useOffset=False, style="plain")
        panel.locator_params(nbins=5)
    if chart:  # a line's stacking chart
        cells = (np.divmod(cells, chart.shape[1]) for cells in (chart.recorded, chart.wanted))
        had, has = (station + 1 + 1j * (shot + 1) for shot, station in cells)
        _draw(right, "traces", had, has, "#30343b", "s", 60_000)
        right.set(xlabel="receiver station", ylabel="source station")
    elif in_well:
        right.set(ylabel=f"depth{unit}", yinverted=True)
    for panel in (left, right)[: 1 + shared]:
        if not shared or np.ptp(panel.get_ylim()) > 0.1 * np.ptp(panel.get_xlim()):
            panel.set_aspect("equal", adjustable="box" if shared else "datalim")
    figure.suptitle(title, parse_math=False)
    with atomic(path) as draft:
        figure.savefig(draft, dpi=130)


def _draw(
    panel: Axes, what: str, had: np.ndarray, has: np.ndarray, colour: str, marker: str, ink: float
) -> None:
    kinds = {"recorded": np.unique(had), "missing": np.setdiff1d(has, had)}
    size = np.clip(ink / (1 + sum(map(len, kinds.values()))), 1, min(ink / 80, 70))
    for (kind, places), shade in zip(kinds.items(), (colour, "#b0b5bd"), strict=True):
        if len(shown := places[:: 1 + len(places) // _MOST_POINTS]):
            label = f"{kind} {what}: {len(places):,}"
            panel.scatter(shown.real, shown.imag, size, shade, marker=marker, lw=0, label=label)
            scale = 6 / size**0.5
            panel.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, markerscale=scale)
