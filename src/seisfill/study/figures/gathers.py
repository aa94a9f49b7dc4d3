"""Figures in the time domain. Every image of the gather has the same gain and clip."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from seisfill.snr import energy, snr
from seisfill.study import PRIMAL_DUAL
from seisfill.study.amplitudes import display_gain
from seisfill.study.dataset import Dataset
from seisfill.study.figures.style import Plot, looks, middle, panels, title
from seisfill.study.probes import as_matrix
from seisfill.study.storage import load_arrays

_CLIP_PERCENTILE = 96
_IMAGE_COLUMNS = 600
_OVERVIEW_SECONDS = 1.6
_AMPLIFICATION = 100
_WIGGLES, _WIGGLE_SECONDS = 20, 0.5


class _Gather:
    """One receiver's traces as (line, source, time). A 2D survey is a single line.

    Indexed by "truth" or "recorded" it gives those, and `completed` holds each method's result.
    """

    def __init__(self, survey: Path, gathers: Path) -> None:
        dataset = Dataset.open(survey)
        self.geometry, self.stored = dataset.geometry, load_arrays(gathers)
        self.shape = (-1, self.geometry.sources[-1], self.geometry.sample_count)
        self.times = self.geometry.dt * np.arange(self.geometry.sample_count)
        self.lines = middle(len(self["truth"]), 3)
        self.gain = display_gain(dataset)
        self.clip = _clip(self["truth"] * self.gain)
        results = zip(self.stored["methods"].tolist(), self.stored["completed"], strict=True)
        self.completed = {method: traces.reshape(self.shape) for method, traces in results}
        self.looks = looks(self.completed)

    def __getitem__(self, series: str) -> np.ndarray:
        return self.stored[series].reshape(self.shape)

    def residual(self, method: str) -> np.ndarray:
        known = self.stored["known"].reshape(*self.shape[:2], 1)
        return (self["truth"] - self.completed[method]) * known

    def show_lines(self, axes: Axes, traces: np.ndarray) -> None:
        """Show the middle three lines side by side."""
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
        """Make the table of a figure, with the RMS of each trace of the three lines."""
        line, source = np.indices(self["truth"][self.lines].shape[:2]).reshape(2, -1)
        columns = {
            label: np.sqrt(energy(traces[self.lines], axis=-1) / len(self.times)).ravel()
            for label, traces in panel_traces.items()
        }
        return pd.DataFrame({"line": line + self.lines.start, "source": source, **columns})


def volume(survey: Path, gathers: Path, series: str) -> Plot:
    """Show the truth, or what was recorded of it, at three zooms. A 2D line has only two."""
    gather = _Gather(survey, gathers)
    receiver = f"Gather of receiver ({', '.join(map(str, gather.stored['receiver']))})"
    if gather.geometry.is_line:
        figure, ((time_slice, lines),) = panels(1, 2, 3.6)
        _show_time_slice(time_slice, gather, series)
    else:
        figure, ((time_slice, whole), lower) = panels(2, 2, 7.2, height_ratios=[1.15, 1])
        for half in lower:
            half.remove()
        lines = figure.add_subplot(whole.get_gridspec()[1, :])
        _show_time_slice(time_slice, gather, series)
        gather.show(whole, gather[series], gather.geometry.spacing.source[0])
        title(whole, receiver, xlabel="Source x (m), source y within", ylabel="Time (s)")
    gather.show_lines(lines, gather[series])
    heading = receiver if gather.geometry.is_line else "The middle three lines of (b)"
    title(lines, heading, ylabel="Time (s)")
    return figure, gather.trace_rms({"rms": gather[series]})


def _show_time_slice(axes: Axes, gather: _Gather, series: str) -> None:
    """Show every trace at one time; for a survey, in the matricization that is completed."""
    geometry, spacing = gather.geometry, gather.geometry.spacing
    values, clip = gather.stored[f"{series}_time_slice"], _clip(gather.stored["truth_time_slice"])
    if geometry.is_line:
        height, width = np.multiply(values.shape, [*spacing.source, *spacing.receiver])
        axes.set(xlabel="Receiver position (m)", ylabel="Source position (m)")
    else:
        values = as_matrix(geometry, values, "sx-rx")
        height, width = np.multiply(geometry.sources, spacing.source)
        axes.set(xlabel="Source y (m), receiver y within", ylabel="Source x (m), receiver x within")
    # Averaged down to the panel's pixels, the events of a large slice would cancel to grey.
    sampling = "nearest" if len(values) > _IMAGE_COLUMNS else None
    axes.imshow(values, vmin=-clip, vmax=clip, extent=(0, width, height, 0), interpolation=sampling)
    title(axes, f"The whole time slice at {gather.times[gather.stored['sample']]:.3g} s")


def reconstructions(survey: Path, gathers: Path) -> Plot:
    """Show each method's gather, its residual, and the residual amplified as in the paper."""
    gather = _Gather(survey, gathers)
    rows = len(gather.completed)
    figure, grid = panels(rows, 3, 3.5 * rows, sharex=True, sharey=True)
    table: dict[str, np.ndarray] = {}
    for row, (method, completed) in zip(grid, gather.completed.items(), strict=True):
        residual, look = gather.residual(method), gather.looks[method]
        score = snr(gather["truth"], gather["truth"] - residual)
        contents = {
            f"{look['label']}, {score:.1f} dB": completed,
            "Residual": residual,
            f"Residual × {_AMPLIFICATION}": _AMPLIFICATION * residual,
        }
        for axes, (heading, traces) in zip(row, contents.items(), strict=True):
            gather.show_lines(axes, traces)
            title(axes, heading, ylabel="Time (s)")
            axes.label_outer()
        table |= {f"{method} rms": completed, f"{method} residual rms": residual}
    return figure, gather.trace_rms(table)


def before_and_after(survey: Path, gathers: Path) -> Plot:
    """Show the gather as recorded, as filled in by primal-dual, and as it truly is."""
    gather = _Gather(survey, gathers)
    missing = 100 - 100 * gather.stored["kept"].mean()
    contents = {
        "recorded": (f"Recorded: {missing:.0f} % of shots missing", gather["recorded"]),
        PRIMAL_DUAL: (f"Filled in by {PRIMAL_DUAL}", gather.completed[PRIMAL_DUAL]),
        "truth": ("The truth", gather["truth"]),
    }
    figure, (row,) = panels(1, 3, 3.8, sharey=True)
    for axes, (heading, traces) in zip(row, contents.values(), strict=True):
        gather.show_lines(axes, traces)
        title(axes, heading)
    row[0].set(ylabel="Time (s)", ylim=(min(gather.geometry.duration, _OVERVIEW_SECONDS), 0))
    return figure, gather.trace_rms({f"{key} rms": traces for key, (_, traces) in contents.items()})


def wiggles(survey: Path, gathers: Path) -> Plot:
    """Zoom in on one source line, with each method's result and residual on one scale."""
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

    rows = len(gather.completed)
    figure, grid = panels(rows, 2, 0.3 + 3 * rows, sharex=True, sharey=True)
    table = pd.MultiIndex.from_product([positions, times], names=["position", "time"]).to_frame()
    inks = np.where(kept, "black", "#0072B2")
    for row, (method, completed) in zip(grid, gather.completed.items(), strict=True):
        contents = {"reconstruction": completed, "residual": gather.residual(method)}
        for axes, (heading, traces) in zip(row, contents.items(), strict=True):
            for position, trace, ink in zip(positions, scale * traces[zoom], inks, strict=True):
                axes.plot(position + trace, times, color=ink, linewidth=0.5)
                lobes: dict[str, Any] = {"where": trace > 0, "interpolate": True, "linewidth": 0}
                axes.fill_betweenx(times, position, position + trace, color=ink, **lobes)
            title(axes, f"{gather.looks[method]['label']}: {heading}", xlabel="Source position (m)")
            axes.set(ylabel="Time (s)", ylim=(times[-1], times[0]))
            axes.set_xlim(positions[0] - spacing, positions[-1] + spacing)
            axes.label_outer()
            table[f"{method} {heading}"] = traces[zoom].ravel()
    grid[0, 0].plot([], [], color="black", label="Recorded shot")
    grid[0, 0].plot([], [], color="#0072B2", label="Removed shot")
    return figure, table


def _clip(values: np.ndarray, percentile: float = _CLIP_PERCENTILE) -> float:
    live = np.abs(values[values != 0])
    return float(np.percentile(live, percentile)) if live.size else 1.0
