"""The report's figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator
from scipy import fft, ndimage

from seisfill.geometry.grids.grid import as_xy
from seisfill.report.views import Views
from seisfill.snr import decibels, snr
from seisfill.traces import Positions
from seisfill.validation.forecast import Forecast
from seisfill.validation.quality import Quality

_BLUE, _RED = "#0072b2", "#d55e00"  # distinct to colour-blind readers too


def _figure(height: float) -> Figure:
    return Figure(figsize=(10, height), layout="constrained")


def _pair(figure: FigureBase, title: str, x: str, y: str, **style: Any) -> Sequence[Axes]:
    """The axes for before and after."""
    left, right = figure.subplots(1, 2, sharex=True, sharey=True, subplot_kw=style)
    left.set(title=f"{title}: before", xlabel=x, ylabel=y)
    right.set(title=f"{title}: after", xlabel=x)
    return left, right


def error_map(views: Views, forecast: Forecast, screened: Positions | None, unit: str) -> Figure:
    known = views.positions[0]
    wanted = forecast.evidence.wanted
    figure = _figure(7.5 - 3 * views.is_line)
    new = np.where(np.isin(wanted.sources, known.sources), wanted.receivers, wanted.sources)
    new = wanted.midpoints if views.binned else new
    extent = np.ptp(as_xy(np.r_[known.sources, known.receivers, new]), axis=0).max() or 1
    size = np.clip(400 * views.main.step / extent, 3 + views.is_line, 8) ** 2
    axes = figure.subplots()

    def spots(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of one place in each pixel that holds any, and which each place falls to."""
        _, first, spot = np.unique(np.round(600 / extent * places), True, True)
        return as_xy(places[first]).T, spot

    def draw(places: np.ndarray, label: str, marker: str, scale: float, **style: Any) -> Any:
        x, y = spots(places)[0]
        return axes.scatter(x, y, scale * size, marker=marker, label=label, **style)

    if prestack := known.offsets.any():
        draw(known.receivers, "recorded receiver", "v", 0.5, c="0.72", lw=0)
    if len(new):
        signal, error = (np.bincount(spots(new)[1], values) for values in forecast.energies[:2])
        levels = np.where(signal > 0, decibels(signal, error), np.nan)
        colours = colormaps["viridis"].with_extremes(bad="#cc79a7")
        dots = draw(new, "new traces", "s", 1, c=levels, cmap=colours, lw=0, plotnonfinite=True)
        low, high = (np.nanmin(levels), np.nanmax(levels)) if signal.any() else (0, 0)
        margin = max(0, 3 - (high - low)) / 2  # a fraction of a decibel should not look dramatic
        dots.set_clim(low - margin, high + margin)
        figure.colorbar(dots, label="Expected SNR (dB)", aspect=35)
    draw(known.sources, f"recorded {'shot' if prestack else 'trace'}", "o", 0.35, c="k", lw=0)
    if forecast.evidence.kind == "shots":
        blind = forecast.evidence.blind.positions.sources
        draw(blind, "blind shot", "o", 1.6, facecolors="none", edgecolors=_RED)
    if screened:
        draw(screened.midpoints, "screened (at midpoint)", "x", 0.6, c=_RED, lw=0.8)
    axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})", aspect="equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=6)
    figure.legend(loc="outside upper center", ncols=5, frameon=False, markerscale=8 / size**0.5)
    return figure


def coverage(views: Views, unit: str) -> Figure:
    """Fold above; below, offsets and azimuths if there are any."""
    origin = as_xy(views.distance(views.anchor.midpoints))[0]
    places = [as_xy(views.distance(at.midpoints)) for at in views.positions]
    reach = np.vstack(places) - origin
    size = views.bin_size * (abs(reach).max() // (120 * views.bin_size) + 1)
    spans = zip(origin, reach.min(axis=0) // size - 1, reach.max(axis=0) // size + 2, strict=True)
    edges = [start + size * (np.arange(low, high) + 0.499) for start, low, high in spans]
    farthest = max(at.offsets.max() for at in views.positions)
    figure = _figure((2.8 if views.is_line else 4.4) * (1 + (farthest > 0)))
    above, *below = figure.subfigures(1 + (farthest > 0), squeeze=False, hspace=0.05)[:, 0]
    along, fold = f"Midpoint along the line ({unit})", f"Fold in bins of {size:.3g} {unit}"
    if views.is_line:
        _bars(above, [at[:, 0] for at in places], edges[0], xlabel=along, ylabel=fold)
        for part in below:
            offsets = [views.chart(at).imag for at in views.positions]
            _bars(part, offsets, 24, xlabel=f"Signed offset ({unit})", ylabel="Traces")
        return figure
    row = _pair(above, "Fold", along, f"Across it ({unit})", aspect="equal")
    _counts(row, [at.T for at in places], edges, "cividis", fold)
    for part in below:
        rose = {"polar": True, "theta_direction": -1, "theta_offset": np.pi / 2}
        row, polar = _pair(part, "Azimuths", "", "", **rose), []
        edges = [np.radians(np.arange(-5, 360, 10)), np.linspace(0, farthest, 13)]
        for at in views.positions:
            azimuths = 90 - np.angle(at.receivers - at.sources, deg=True)
            polar.append((np.radians((azimuths + 5) % 360 - 5), at.offsets))
        _counts(row, polar, edges, "Blues", f"Traces by offset ({unit}) and azimuth")
        row[0].yaxis.set_major_locator(MaxNLocator(3, prune="lower"))
    return figure


def _bars(figure: FigureBase, values: list[np.ndarray], bins: Any, **labels: str) -> None:
    axes, bins = figure.subplots(subplot_kw=labels), np.histogram_bin_edges(np.r_[*values], bins)
    axes.hist(values[0], bins, histtype="stepfilled", color="0.72", label="Before")
    axes.hist(values[1], bins, histtype="step", color=_BLUE, lw=1.5, label="After")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _counts(row: Sequence[Axes], points: list, edges: list, colours: str, label: str) -> None:
    counts = np.ma.masked_equal([np.histogram2d(x, y, edges)[0].T for x, y in points], 0)
    for axes, shown in zip(row, counts, strict=True):
        mesh = axes.pcolormesh(*edges, shown, vmin=0, vmax=counts.max(), cmap=colours)
    axes.figure.colorbar(mesh, ax=row, label=label)


def _gain(traces: np.ndarray, neighbours: int) -> np.ndarray:
    """AGC. Over several traces, so that a faint one still looks faint."""
    power = np.square(traces, dtype=float)
    power = ndimage.uniform_filter(power, (neighbours, traces.shape[1] // 6 + 1)).clip(0)
    level = np.sqrt(power + 1e-4 * power.mean(axis=1, keepdims=True))
    return 1 / np.where(level > 0, level, np.inf)


def _show(axes: Axes, traces: np.ndarray, times: np.ndarray, step: float = 1) -> None:
    extent = (-step / 2, step * (len(traces) - 0.5), times[-1], times[0] - 1e-9)
    wide = traces.repeat(400 // len(traces) + 1, axis=0)  # or the image would interpolate them
    clip = 2.5 / max(len(times) / 500, 1) ** 0.7  # a long record is averaged down, and fades
    axes.imshow(wide.T, "gray", aspect="auto", vmin=-clip, vmax=clip, extent=extent)


def blind_panels(evidence: Any) -> Figure:
    gathers = [(g.samples, g.predicted) for g in evidence.gathers]
    figure = _figure(0.6 + 3.2 * len(gathers))
    rows = figure.subplots(len(gathers), 3, squeeze=False)
    for row, (blind, predicted) in zip(rows, gathers, strict=True):
        panels = {"Recorded": (truth := blind), "Predicted": predicted}
        panels[f"Difference (SNR {snr(truth, predicted):.1f} dB)"] = truth - predicted
        for axes, (name, traces) in zip(row, panels.items(), strict=True):
            _show(axes, traces * _gain(truth, 1), evidence.times)
            axes.set(title=name, xlabel="Trace", ylabel="Time (s)")
            axes.label_outer()
    return figure


def sections(views: Views, unit: str) -> Figure:
    figure, panels = _figure(5), views.main.read()
    row = _pair(figure, views.main.title, f"Distance ({unit})", "Time (s)")
    for axes, traces in zip(row, panels * _gain(panels[1], 9), strict=True):
        _show(axes, traces, views.times, views.main.step)
    return figure


def time_slices(views: Views, unit: str) -> Figure:
    """At the strongest event past the first quarter, with the decay by offset taken out."""
    patches, figure, early = views.patches(), _figure(4.8), len(views.times) // 4
    places, after = patches[1]
    offsets, after = np.sort(places.offsets), after[np.argsort(places.offsets)]
    levels = ndimage.median_filter(after.std(axis=1), 31)
    levels[levels == 0] = np.inf
    sample = early + np.median(abs(after[:, early:]) / levels[:, None], axis=0).argmax()
    limit = np.quantile(abs(after[:, sample]) / levels, 0.95) or 1
    across = f"{'Signed offset' if views.is_line else 'Across it'} ({unit})"
    title = f"Time slice at {views.times[sample]:.3f} s"
    row = _pair(figure, title, f"Along the line ({unit})", across, facecolor="0.6")
    size = min(70_000 / len(np.unique(views.chart(places).round(1))), 100)
    for axes, (at, traces) in zip(row, patches, strict=True):
        values = traces[:, sample] / np.interp(at.offsets, offsets, levels)
        x, y = as_xy(views.chart(at)).T
        axes.scatter(x, y, size, values, marker="s", cmap="RdBu_r", vmin=-limit, vmax=limit, lw=0)
    return figure


def fk_spectra(views: Views, dt: float, highest: float, unit: str) -> Figure:
    panels, figure, nyquist = views.across.read(), _figure(4.2), 0.5 / views.across.step
    title = f"{views.across.title}, {(count := panels.shape[1])} traces"
    extent = (-nyquist, nyquist, 0, 0.5 / dt)
    row = _pair(figure, title, f"Wavenumber (1/{unit})", "Frequency (Hz)")
    taper = np.hanning(count + 2)[1:-1, None] * _gain(panels[1], 9)
    for axes, traces in zip(row, panels * taper, strict=True):
        power = np.abs(fft.fftshift(fft.ifft(fft.rfft(traces), 4 * count, axis=0), 0)).T ** 2
        level = decibels(power, power.max() or 1)[::-1]
        image = axes.imshow(level, "magma", aspect="auto", vmin=-45, vmax=0, extent=extent)
        axes.locator_params(axis="x", nbins=5)
    axes.set_ylim(0, highest or None)
    figure.colorbar(image, label="dB below the peak")
    return figure


def curves(quality: Quality, highest: float, unit: str) -> Figure:
    figure, classes = _figure(5.8), {"Time (s)": quality.times}
    classes |= {f"Offset ({unit})": quality.offsets} if len(quality.offsets) > 1 else {}
    panels = figure.subplot_mosaic([list(classes), ["Frequency (Hz)"] * len(classes)])
    for label, axes in panels.items():
        axes.set(xlabel=label, ylabel="Expected SNR (dB)")
        axes.axhline(0, color="k", lw=0.8)
        axes.grid(alpha=0.3)
    for label, rows in classes.items():
        start, end, level = np.array([list(row.values())[:3] for row in rows], float).T
        panels[label].errorbar((start + end) / 2, level, xerr=(end - start) / 2, fmt="o", c=_BLUE)
    table = [[row["hz"], row["expected_snr"], row["energy_share"]] for row in quality.frequencies]
    hz, level, share = np.array([row for row in table if row[0] <= highest], float).T
    panels["Frequency (Hz)"].plot(hz, level, color=_BLUE)
    behind = panels["Frequency (Hz)"].twinx()
    behind.fill_between(hz, share, color="0.5", alpha=0.2, lw=0)
    behind.set(ylim=(0, None), yticks=[], ylabel="Energy of the data (grey)")
    return figure
