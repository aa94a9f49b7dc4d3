"""Figures in the time domain. Every image of the gather has the same gain and clip."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from seisfill.snr import energy, snr
from seisfill.study import PAPER_METHODS, PRIMAL_DUAL
from seisfill.study.assembly import GAIN_POWER, middle
from seisfill.study.dataset import Dataset
from seisfill.study.figures.style import Plot, colour, name, panels, title
from seisfill.study.storage import load_arrays

_CLIP_PERCENTILE = 96
_IMAGE_COLUMNS = 600
_TIME_SLICE_TRACES = 320  # along a side; more would blur to grey
_OVERVIEW_SECONDS = 1.6
_AMPLIFICATION = 100
_WIGGLES, _WIGGLE_SECONDS = 20, 0.5


class _Gather:
    """One receiver's traces as (line, source, time); a 2D survey is a single line."""

    def __init__(self, survey: Path, gathers: Path) -> None:
        self.geometry = geometry = Dataset.open(survey).geometry
        self.stored = load_arrays(gathers)
        self.shape = (-1, geometry.sources[-1], geometry.sample_count)
        self.times = geometry.dt * np.arange(geometry.sample_count)
        self.lines = middle(len(self["truth"]), 3)
        self.gain = self.times**GAIN_POWER
        self.clip = _clip(self["truth"] * self.gain)

    def __getitem__(self, series: str) -> np.ndarray:
        return self.stored[series].reshape(self.shape)

    def residual(self, method: str) -> np.ndarray:
        known = self.stored["known"].reshape(*self.shape[:2], 1)
        return (self["truth"] - self[method]) * known

    def show_lines(self, axes: Axes, traces: np.ndarray) -> None:
        """The middle three lines, side by side."""
        lines, spacing = traces[self.lines], self.geometry.spacing.source[-1]
        self.show(axes, lines, lines.shape[1] * spacing)
        for line in range(1, len(lines)):
            axes.axvline(line * lines.shape[1] * spacing, color="white", linewidth=0.6)
        axes.set_xlabel("Source position (m)" if self.geometry.is_line else "Along three lines (m)")

    def show(self, axes: Axes, lines: np.ndarray, line_width: float) -> None:
        image = (lines * self.gain).reshape(-1, len(self.times)).T
        # Widened, so that the image is smoothed along its traces but not into its gaps.
        image = image.repeat(max(_IMAGE_COLUMNS // image.shape[1], 1), axis=1)
        extent = (0, len(lines) * line_width, self.geometry.duration, 0)
        axes.imshow(image, vmin=-self.clip, vmax=self.clip, extent=extent)

    def trace_rms(self, panel_traces: dict[str, np.ndarray]) -> pd.DataFrame:
        """The table of a figure: the RMS of each trace of the three lines."""
        line, source = np.indices(self["truth"][self.lines].shape[:2]).reshape(2, -1)
        columns = {
            label: np.sqrt(energy(traces[self.lines], axis=-1) / len(self.times)).ravel()
            for label, traces in panel_traces.items()
        }
        return pd.DataFrame({"line": line + self.lines.start, "source": source, **columns})


def volume(survey: Path, gathers: Path, series: str) -> Plot:
    """The truth, or what was recorded of it, at three zooms; a 2D line has only two."""
    gather = _Gather(survey, gathers)
    receiver = f"Gather of receiver ({', '.join(map(str, gather.stored['receiver']))})"
    if is_line := gather.geometry.is_line:
        figure, ((time_slice, lines),) = panels(1, 2, 3.6)
    else:
        figure, ((time_slice, lines), lower) = panels(2, 2, 7.4, width_ratios=[1.3, 1])
    _show_time_slice(time_slice, gather, series)
    if not is_line:
        for half in lower:
            half.remove()
        whole = figure.add_subplot(lines.get_gridspec()[1, :])
        gather.show(whole, gather[series], gather.geometry.spacing.source[0])
        title(whole, receiver, xlabel="Source x (m), source y within", ylabel="Time (s)")
    gather.show_lines(lines, gather[series])
    title(lines, receiver if is_line else "The middle three lines of (b)", ylabel="Time (s)")
    return figure, gather.trace_rms({"rms": gather[series]})


def _show_time_slice(axes: Axes, gather: _Gather, series: str) -> None:
    values, spacing = gather.stored[f"{series} time slice"], gather.geometry.spacing
    clip = _clip(gather.stored["truth time slice"])
    if gather.geometry.is_line:
        height, width = np.multiply(values.shape, [*spacing.source, *spacing.receiver])
        extent = (0, width, height, 0)
        axes.set(xlabel="Receiver position (m)", ylabel="Source position (m)")
    else:
        shots = max(_TIME_SLICE_TRACES // max(values.shape[2:]), 2)
        rows, columns = (middle(count, shots) for count in values.shape[:2])
        values = values[rows, columns]
        first = gather.stored["first_source"] + [rows.start, columns.start]
        top, left = first * spacing.source
        bottom, right = (first + values.shape[:2]) * spacing.source
        extent = (left, right, bottom, top)
        values = values.transpose(0, 2, 1, 3).reshape(values.shape[0] * values.shape[2], -1)
        axes.set(xlabel="Source y (m), receiver y within", ylabel="Source x (m), receiver x within")
    axes.imshow(values, vmin=-clip, vmax=clip, extent=extent)
    title(axes, f"Time slice at {gather.times[gather.stored['sample']]:.3g} s")


def reconstructions(survey: Path, gathers: Path) -> Plot:
    gather = _Gather(survey, gathers)
    figure, grid = panels(2, 3, 7, sharex=True, sharey=True)
    table: dict[str, np.ndarray] = {}
    for row, method in zip(grid, PAPER_METHODS, strict=True):
        residual = gather.residual(method)
        score = snr(gather["truth"], gather["truth"] - residual)
        contents = {
            f"{name(method)}, {score:.1f} dB": gather[method],
            "Residual": residual,
            f"Residual × {_AMPLIFICATION}": _AMPLIFICATION * residual,
        }
        for axes, (heading, traces) in zip(row, contents.items(), strict=True):
            gather.show_lines(axes, traces)
            title(axes, heading, colour(method), ylabel="Time (s)")
            axes.label_outer()
        table |= {f"{method} rms": gather[method], f"{method} residual rms": residual}
    return figure, gather.trace_rms(table)


def before_and_after(survey: Path, gathers: Path) -> Plot:
    gather, method = _Gather(survey, gathers), PRIMAL_DUAL
    headings = {
        "recorded": f"Recorded: {100 - 100 * gather.stored['kept'].mean():.0f} % of shots missing",
        method: f"Filled in by {method}",
        "truth": "The truth",
    }
    figure, (row,) = panels(1, 3, 3.8, sharey=True)
    for axes, (series, heading) in zip(row, headings.items(), strict=True):
        gather.show_lines(axes, gather[series])
        title(axes, heading)
    row[0].set(ylabel="Time (s)", ylim=(min(gather.geometry.duration, _OVERVIEW_SECONDS), 0))
    return figure, gather.trace_rms({f"{series} rms": gather[series] for series in headings})


def wiggles(survey: Path, gathers: Path) -> Plot:
    gather = _Gather(survey, gathers)
    line_count, source_count, sample_count = gather["truth"].shape
    length = min(round(_WIGGLE_SECONDS / gather.geometry.dt), sample_count // 2)
    start = min(int(gather.stored["sample"]), sample_count - length)
    line, sources = line_count // 2, middle(source_count, _WIGGLES)
    zoom = (line, sources, slice(start, start + length))
    spacing = gather.geometry.spacing.source[-1]
    positions, times = spacing * np.arange(source_count)[sources], gather.times[zoom[-1]]
    kept = gather.stored["kept"].reshape(line_count, -1)[line, sources]
    scale = 0.8 * spacing / _clip(gather["truth"][zoom], 99.5)

    figure, grid = panels(2, 2, 6, sharex=True, sharey=True)
    table = pd.MultiIndex.from_product([positions, times], names=["position", "time"]).to_frame()
    for row, method in zip(grid, PAPER_METHODS, strict=True):
        inks = np.where(kept, "black", colour(method))
        contents = {"reconstruction": gather[method], "residual": gather.residual(method)}
        for axes, (heading, traces) in zip(row, contents.items(), strict=True):
            for position, trace, ink in zip(positions, scale * traces[zoom], inks, strict=True):
                axes.plot(position + trace, times, color=ink, linewidth=0.5)
                lobes = {"where": trace > 0, "interpolate": True, "color": ink, "linewidth": 0}
                axes.fill_betweenx(times, position, position + trace, **lobes)
            title(axes, f"{name(method)}, {heading}", xlabel="Source position (m)")
            axes.set(ylabel="Time (s)", ylim=(times[-1], times[0]))
            axes.set_xlim(positions[0] - spacing, positions[-1] + spacing)
            axes.label_outer()
            table[f"{method} {heading}"] = traces[zoom].ravel()
    return figure, table


def _clip(values: np.ndarray, percentile: float = _CLIP_PERCENTILE) -> float:
    live = np.abs(values[values != 0])
    return float(np.percentile(live, percentile)) if live.size else 1.0
