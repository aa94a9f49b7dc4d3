"""Figures of the sampling and of what it does to a slice's rank."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from seisfill.study.experiment import Experiment
from seisfill.study.figures.style import Plot, middle, panels, title
from seisfill.study.masks import stations
from seisfill.study.probes import as_matrix, matrices_to_compare
from seisfill.study.storage import load_arrays, load_table

_AXIS_NAMES = {
    "sx-sy": ("(sx, sy)", "(rx, ry)"),
    "sx-rx": ("(sx, rx)", "(sy, ry)"),
    "source-receiver": ("source", "receiver"),
    "midpoint-offset": ("midpoint", "offset"),
}
_INSET_SOURCES, _PROFILE_POINTS = 4, 40
# Matplotlib would average the kept rows with the gaps between them, and both would wash out. So
# an image gets every so-manyth row, no more than it has pixels for, and gaps have their own colour.
_MOST_ROWS, _MOST_COLUMNS = 420, 1600
_GAPS_IN_GREY = matplotlib.colormaps["RdBu_r"].with_extremes(bad="0.35")


def matrices(survey: Path, sampling: Mapping[str, Any], seed: int, frequency: float) -> Plot:
    """Show one slice in both matricizations, full and subsampled."""
    experiment = Experiment.open(survey, sampling, seed)
    geometry = experiment.geometry
    (bin,) = geometry.nearest_bins([frequency])
    truth = experiment.dataset.truth(bin).real
    clip = float(np.percentile(np.abs(truth), 90)) or 1.0
    shading = {"cmap": _GAPS_IN_GREY, "vmin": -clip, "vmax": clip, "interpolation": "nearest"}
    figure, grid = panels(2, 2, 6.8)
    profiles = []
    for axes, (layout, kind) in zip(grid.flat, matrices_to_compare(geometry), strict=True):
        held = experiment.dataset.known if kind == "full" else experiment.mask
        matrix = np.where(
            as_matrix(geometry, held, layout), as_matrix(geometry, truth, layout), np.nan
        )
        rows, columns = _AXIS_NAMES[layout]
        extent = (0, matrix.shape[1], matrix.shape[0], 0)
        image = axes.imshow(_thinned(matrix), extent=extent, **shading)
        if not geometry.is_line:
            _magnify(axes, matrix, shading, share=_INSET_SOURCES / geometry.sources[0])
        axes.set(ylabel=f"Row: {rows}", xlabel=f"Column: {columns}")
        title(axes, f"{rows} × {columns}, {kind}")
        for band in np.array_split(np.arange(len(matrix)), min(_PROFILE_POINTS, len(matrix))):
            rms = np.sqrt(np.mean(np.square(np.nan_to_num(matrix[band]), dtype=float)))
            profiles.append((layout, kind, band[0], rms))
    label = f"Real part of the {bin / geometry.duration:.1f} Hz slice; dark grey has no trace"
    figure.colorbar(image, ax=grid, label=label, location="bottom", shrink=0.5, aspect=35)
    return figure, pd.DataFrame(profiles, columns=["matricization", "sampling", "first_row", "rms"])


def _thinned(matrix: np.ndarray) -> np.ndarray:
    return matrix[:: -(-len(matrix) // _MOST_ROWS), :: -(-matrix.shape[1] // _MOST_COLUMNS)]


def _magnify(axes: Axes, matrix: np.ndarray, shading: dict[str, Any], share: float) -> None:
    """Show the middle `share` of each side in an inset."""
    rows, columns = (middle(length, max(round(length * share), 1)) for length in matrix.shape)
    inset = axes.inset_axes((0.61, 0.61, 0.38, 0.38), xticks=[], yticks=[])
    extent = (columns.start, columns.stop, rows.stop, rows.start)
    inset.imshow(matrix[rows, columns], extent=extent, **shading)
    inset.spines[:].set(color="#F0E442", linewidth=1.2)
    corner = (columns.start, rows.start)
    size = (columns.stop - columns.start, rows.stop - rows.start)
    axes.add_patch(Rectangle(corner, *size, fill=False, linewidth=1.2, edgecolor="#F0E442"))


def singular_values(decay: Path) -> Plot:
    """Show the singular values on one scale, with the full ones again behind the subsampled."""
    table = load_table(decay)
    figure, ((full, subsampled),) = panels(1, 2, 3.1, sharex=True, sharey=True)
    layouts = table.groupby("matricization", sort=False)
    for (layout, both), ink in zip(layouts, ("#D55E00", "#0072B2"), strict=True):
        look = {"color": ink, "label": " × ".join(_AXIS_NAMES[layout])}
        before, after = (both[both.sampling == kind] for kind in ("full", "subsampled"))
        full.loglog(before["index"], before.value, **look)
        subsampled.loglog(after["index"], after.value, **look)
        subsampled.loglog(before["index"], before.value, ":", color=ink, linewidth=0.8)
    subsampled.plot([], [], ":", color="0.3", linewidth=0.8, label="Before subsampling")
    for axes, heading in ((full, "Full"), (subsampled, "Subsampled")):
        title(axes, f"{heading}, {table.frequency.iloc[0]:.1f} Hz", xlabel="Index", ylim=(1e-4, 1))
        axes.grid()
    full.set_ylabel("Singular value over the full slice's norm")
    return figure, table


def velocity(grid: Path) -> Plot:
    """Show two sections of the modelled earth, with the sources and the nodes."""
    stored = load_arrays(grid)
    values, cell = stored["velocity"], float(stored["cell"])
    figure, (row,) = panels(1, 2, 2.7, sharey=True)
    _, x, y = np.array(values.shape) // 2
    shading = {"cmap": "viridis", "vmin": values.min(), "vmax": values.max()}
    for axis, (axes, section) in enumerate(zip(row, [values[:, :, y], values[:, x]], strict=True)):
        extent = cell * (np.array([0, section.shape[1], len(section), 0]) - 0.5)
        image = axes.imshow(section, extent=extent, **shading)
        for name, marker in (("sources", "r."), ("nodes", "wv")):
            axes.plot(*(cell * stored[name][:, [axis + 1, 0]].T), marker, markersize=2)
        title(axes, f"Through the middle, along {'xy'[axis]}", xlabel=f"{'xy'[axis]} (m)")
    row[0].set_ylabel("Depth (m)")
    figure.colorbar(image, ax=row, label="Velocity (m/s)")
    depth = cell * np.arange(len(values))
    return figure, pd.DataFrame({"depth": depth, "velocity": values[:, x, y]})


def source_mask(survey: Path, sampling: Mapping[str, Any], seed: int) -> Plot:
    """Show the kept sources, and count the gaps between them along each axis of the grid."""
    experiment = Experiment.open(survey, sampling, seed)
    geometry, spacing = experiment.geometry, experiment.geometry.spacing.source
    fired = stations(geometry, experiment.mask, 0)
    kept = np.broadcast_to(fired.reshape(fired.shape[: len(spacing)]), geometry.sources)
    figure, ((plan, histogram),) = panels(1, 2, 3.3)
    for label, which, ink, size in (("Removed", ~kept, "0.8", 2), ("Kept", kept, "black", 7)):
        x, *y = (np.argwhere(which) * spacing).T
        look = {"c": ink, "s": size, "linewidths": 0, "label": f"{label} ({which.sum()})"}
        plan.scatter(x, y[0] if y else np.zeros_like(x), **look)
    if geometry.is_line:
        title(plan, "Sources", xlabel="Source position (m)", yticks=[])
    else:
        title(plan, "Sources", xlabel="Source x (m)", ylabel="Source y (m)", aspect="equal")

    tables = []
    for axis, (step, name, ink) in enumerate(zip(spacing, "xy", ("#E69F00", "0.35"), strict=False)):
        lines = np.moveaxis(kept, axis, -1).reshape(-1, kept.shape[axis])
        steps = np.concatenate([np.diff(np.flatnonzero(line)) for line in lines])
        gaps, counts = np.unique(steps * step, return_counts=True)
        span = f": {gaps[0]:.4g} to {gaps[-1]:.4g} m" if len(gaps) else ""
        aside = 0.4 * step * (axis - (len(spacing) - 1) / 2)
        histogram.bar(gaps + aside, counts, 0.4 * step, color=ink, label=f"Along {name}{span}")
        tables.append(pd.DataFrame({"axis": name, "gap": gaps, "count": counts}))
    histogram.yaxis.set_major_locator(MaxNLocator(integer=True))
    title(histogram, "Gaps", xlabel="Gap between kept sources on a grid line (m)", ylabel="Count")
    return figure, pd.concat(tables)
