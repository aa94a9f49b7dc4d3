"""Figures of the sampling and of what it does to a slice's rank."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from seisfill.study.assembly import middle
from seisfill.study.experiment import Experiment
from seisfill.study.figures.style import Plot, panels, title
from seisfill.study.probes import as_matrix, matrices_to_compare
from seisfill.study.storage import load_arrays, load_table

_AXIS_NAMES = {
    "sx-sy": ("(sx, sy)", "(rx, ry)"),
    "sx-rx": ("(sx, rx)", "(sy, ry)"),
    "source-receiver": ("source", "receiver"),
    "midpoint-offset": ("midpoint", "offset"),
}
_MOST_PIXELS, _INSET_SOURCES, _PROFILE_POINTS = 1600, 4, 40


def matrices(survey: Path, mask: Path, frequency: float) -> Plot:
    experiment = Experiment.open(survey, mask)
    geometry = experiment.geometry
    (bin,) = geometry.nearest_bins([frequency])
    clip = float(np.percentile(np.abs(experiment.dataset.truth(bin).real), 90)) or 1.0
    figure, grid = panels(2, 2, 6.6)
    profiles = []
    for axes, (layout, sampling) in zip(grid.flat, matrices_to_compare(geometry), strict=True):
        matrix = as_matrix(experiment, bin, layout, sampling).real
        rows, columns = _AXIS_NAMES[layout]
        extent = (0, matrix.shape[1], matrix.shape[0], 0)
        image = axes.imshow(_shrunk(matrix), cmap="RdBu_r", vmin=-clip, vmax=clip, extent=extent)
        if not geometry.is_line:
            _magnify(axes, matrix, clip, share=_INSET_SOURCES / geometry.sources[0])
        axes.set(ylabel=f"Row: {rows}", xlabel=f"Column: {columns}")
        title(axes, f"{rows} × {columns}, {sampling}")
        bands = np.array_split(np.arange(len(matrix)), min(_PROFILE_POINTS, len(matrix)))
        profiles += [
            (layout, sampling, band[0], np.sqrt(np.mean(np.square(matrix[band], dtype=float))))
            for band in bands
        ]
    label = f"Real part of the {bin / geometry.duration:.1f} Hz slice"
    figure.colorbar(image, ax=grid, label=label, location="bottom", shrink=0.5, aspect=35)
    return figure, pd.DataFrame(profiles, columns=["matricization", "sampling", "first_row", "rms"])


def _shrunk(matrix: np.ndarray) -> np.ndarray:
    """Averaged over small blocks, which spares Matplotlib an image of 16 million pixels."""
    for axis, length in enumerate(matrix.shape):
        step = -(-length // _MOST_PIXELS)
        matrix = np.add.reduceat(matrix, np.arange(0, length, step), axis) / step
    return matrix


def _magnify(axes: Axes, matrix: np.ndarray, clip: float, share: float) -> None:
    """Show the middle `share` of each side in an inset."""
    rows, columns = (middle(length, max(round(length * share), 1)) for length in matrix.shape)
    inset = axes.inset_axes((0.61, 0.61, 0.38, 0.38), xticks=[], yticks=[])
    extent = (columns.start, columns.stop, rows.stop, rows.start)
    inset.imshow(matrix[rows, columns], cmap="RdBu_r", vmin=-clip, vmax=clip, extent=extent)
    corner = (columns.start, rows.start)
    size = (columns.stop - columns.start, rows.stop - rows.start)
    axes.add_patch(Rectangle(corner, *size, fill=False, linewidth=0.8))


def singular_values(decay: Path) -> Plot:
    table = load_table(decay)
    figure, (row,) = panels(1, 2, 2.9, sharex=True, sharey=True)
    for axes, (sampling, both) in zip(row, table.groupby("sampling"), strict=True):
        curves = both.groupby("matricization", sort=False)
        for (layout, curve), ink in zip(curves, ("#E69F00", "black"), strict=True):
            label = " × ".join(_AXIS_NAMES[layout])
            axes.loglog(curve["index"], curve.value, color=ink, label=label)
        heading = f"{sampling.capitalize()}, {table.frequency.iloc[0]:.1f} Hz"
        title(axes, heading, xlabel="Index", ylim=(1e-4, 1.5))
        axes.grid()
    row[0].set_ylabel("Singular value over the largest")
    return figure, table


def velocity(grid: Path) -> Plot:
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


def source_mask(survey: Path, mask: Path) -> Plot:
    experiment = Experiment.open(survey, mask)
    geometry = experiment.geometry
    receiver_axes = tuple(range(len(geometry.sources), len(geometry.shape)))
    kept, spacing = np.asarray(experiment.mask.any(receiver_axes)), geometry.spacing.source
    figure, ((plan, histogram),) = panels(1, 2, 3.3)
    for fired, style in ((~kept, {"c": "0.8", "s": 2}), (kept, {"c": "black", "s": 7})):
        x, *y = (np.argwhere(fired) * spacing).T
        label = f"{'Kept' if fired is kept else 'Removed'} ({fired.sum()})"
        plan.scatter(x, y[0] if y else np.zeros_like(x), linewidths=0, label=label, **style)
    if geometry.is_line:
        title(plan, "Sources", xlabel="Source position (m)", yticks=[])
    else:
        title(plan, "Sources", xlabel="Source x (m)", ylabel="Source y (m)", aspect="equal")

    gaps = np.concatenate([np.diff(np.flatnonzero(line)) for line in np.atleast_2d(kept)])
    gaps, counts = np.unique(gaps * spacing[-1], return_counts=True)
    histogram.bar(gaps, counts, width=0.8 * spacing[-1], color="0.35")
    histogram.yaxis.set_major_locator(MaxNLocator(integer=True))
    heading = f"Gaps of {gaps[0]:.4g} to {gaps[-1]:.4g} m" if len(gaps) else "No gaps"
    title(histogram, heading, xlabel="Gap between kept sources along a line (m)", ylabel="Count")
    return figure, pd.DataFrame({"gap": gaps, "count": counts})
