"""The figures of the layout: where the new traces are, and the coverage before and after."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from seisfill.geometry.grids.grid import as_xy
from seisfill.report.drawing import BLUE, GREY, RED, before_and_after, new_figure
from seisfill.report.views import Views
from seisfill.snr import decibels
from seisfill.traces import Positions
from seisfill.validation.forecast import Forecast

_PIXELS = 600  # across a map; of the places in one pixel, only one is drawn
_UNCHECKED = "#cc79a7"
_LEAST_RANGE_DB = 3  # a fraction of a decibel should not look dramatic
_MOST_FOLD_BINS = 120  # on either side of the anchor


def error_map(views: Views, forecast: Forecast, screened: Positions | None, unit: str) -> Figure:
    """The stations, with the new traces coloured by their expected SNR."""
    known, wanted = views.pools[0].positions, forecast.evidence.wanted
    new = np.where(np.isin(wanted.sources, known.sources), wanted.receivers, wanted.sources)
    new = wanted.midpoints if views.binned else new
    extent = np.ptp(as_xy(np.r_[known.sources, known.receivers, new]), axis=0).max() or 1
    size = np.clip(400 * views.main.step / extent, 4 if views.is_line else 3, 8) ** 2
    figure = new_figure(4.5 if views.is_line else 7.5)
    axes = figure.subplots()

    def pixels(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One place in each pixel that holds any, and the pixel that each place falls in."""
        cells = np.round(_PIXELS / extent * places)
        _, first, pixel = np.unique(cells, return_index=True, return_inverse=True)
        return places[first], pixel

    def draw(places: np.ndarray, label: str, marker: str, scale: float, **style: Any) -> Any:
        x, y = as_xy(pixels(places)[0]).T
        return axes.scatter(x, y, scale * size, marker=marker, label=label, **style)

    is_prestack = known.offsets.any()
    if is_prestack:
        draw(known.receivers, "recorded receiver", "v", 0.5, c=GREY, lw=0)
    if len(new):
        checked = np.where(forecast.unchecked, 0, forecast.energies[:2])
        signal, error = (np.bincount(pixels(new)[1], values) for values in checked)
        levels = np.where(signal > 0, decibels(signal, error), np.nan)
        colours = colormaps["viridis"].with_extremes(bad=_UNCHECKED)
        dots = draw(new, "new traces", "s", 1, c=levels, cmap=colours, lw=0, plotnonfinite=True)
        low, high = (np.nanmin(levels), np.nanmax(levels)) if signal.any() else (0, 0)
        margin = max(0, _LEAST_RANGE_DB - (high - low)) / 2
        dots.set_clim(low - margin, high + margin)
        figure.colorbar(dots, label="Expected SNR (dB)", aspect=35)
    draw(known.sources, f"recorded {'shot' if is_prestack else 'trace'}", "o", 0.35, c="k", lw=0)
    if "shots" in (forecast.evidence.kind or ""):
        blind = forecast.evidence.blind.positions.sources
        draw(blind, "blind shot", "o", 1.6, facecolors="none", edgecolors=RED)
    if screened:
        draw(screened.midpoints, "screened (at midpoint)", "x", 0.6, c=RED, lw=0.8)
    as_a_map(axes, unit)
    figure.legend(loc="outside upper center", ncols=5, frameon=False, markerscale=8 / size**0.5)
    return figure


def as_a_map(axes: Axes, unit: str) -> None:
    axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})", aspect="equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=5)


def coverage(views: Views, unit: str) -> Figure:
    """The fold before and after; and below it, the offsets and azimuths if there are any."""
    both = [pool.positions for pool in views.pools]
    origin = as_xy(views.distance(views.anchor.midpoints))[0]
    places = [as_xy(views.distance(at.midpoints)) for at in both]
    reach = np.vstack(places) - origin
    size = views.bin_size * (abs(reach).max() // (_MOST_FOLD_BINS * views.bin_size) + 1)
    spans = zip(origin, reach.min(axis=0) // size - 1, reach.max(axis=0) // size + 2, strict=True)
    # The odd fraction keeps the midpoints of a regular survey off the edges.
    edges = [start + size * (np.arange(low, high) + 0.437) for start, low, high in spans]
    rows = 2 if any(at.offsets.any() for at in both) else 1
    figure = new_figure((2.8 if views.is_line else 4.4) * rows)
    above, *below = figure.subfigures(rows, squeeze=False, hspace=0.05)[:, 0]
    along, fold = f"Midpoint along the line ({unit})", f"Fold in bins of {size:.3g} {unit}"
    if views.is_line:
        _bars(above, [at[:, 0] for at in places], edges[0], xlabel=along, ylabel=fold)
        for part in below:
            offsets = [views.chart(at).imag for at in both]
            _bars(part, offsets, 24, xlabel=f"Signed offset ({unit})", ylabel="Traces")
    else:
        row = before_and_after(above, "Fold", along, f"Across it ({unit})", aspect="equal")
        _counts(row, [at.T for at in places], edges, "cividis", fold)
        for part in below:
            _roses(part, both, unit)
    return figure


def _roses(figure: FigureBase, both: list[Positions], unit: str) -> None:
    compass = {"polar": True, "theta_direction": -1, "theta_offset": np.pi / 2}
    row, polar = before_and_after(figure, "Azimuths", "", "", **compass), []
    farthest = max(at.offsets.max() for at in both)
    edges = [np.radians(np.arange(-5, 360, 10)), np.linspace(0, farthest, 13)]
    for at in both:
        azimuths = 90 - np.angle(at.receivers - at.sources, deg=True)
        polar.append((np.radians((azimuths + 5) % 360 - 5), at.offsets))
    _counts(row, polar, edges, "Blues", f"Traces by offset ({unit}) and azimuth")
    row[0].yaxis.set_major_locator(MaxNLocator(3, prune="lower"))


def _bars(figure: FigureBase, values: list[np.ndarray], bins: Any, **labels: str) -> None:
    """Histograms of some values before and after."""
    axes, bins = figure.subplots(subplot_kw=labels), np.histogram_bin_edges(np.r_[*values], bins)
    axes.hist(values[0], bins, histtype="stepfilled", color=GREY, label="Before")
    axes.hist(values[1], bins, histtype="step", color=BLUE, lw=1.5, label="After")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _counts(row: Sequence[Axes], points: list, edges: list, colours: str, label: str) -> None:
    """Two-dimensional histograms of some points before and after, on one scale."""
    counts = np.ma.masked_equal([np.histogram2d(x, y, edges)[0].T for x, y in points], 0)
    for axes, shown in zip(row, counts, strict=True):
        mesh = axes.pcolormesh(*edges, shown, vmin=0, vmax=counts.max(), cmap=colours)
    axes.figure.colorbar(mesh, ax=row, label=label)
