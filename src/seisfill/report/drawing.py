"""What the figures share: sizes and colours, the gain, and seismic panels with their numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from scipy import ndimage

BLUE, RED, GREY = "#0072b2", "#d55e00", "0.72"  # distinct to colour-blind readers too
_CLIP = 2.5  # times the rms amplitude that the gain was taken from
_TICKS = 6


def new_figure(height: float) -> Figure:
    return Figure(figsize=(10, height), layout="constrained")


def before_and_after(
    figure: FigureBase, title: str, x: str, y: str, **style: Any
) -> Sequence[Axes]:
    """Two axes side by side, with one scale."""
    left, right = figure.subplots(1, 2, sharex=True, sharey=True, subplot_kw=style)
    left.set(title=f"{title}: before", xlabel=x, ylabel=y)
    right.set(title=f"{title}: after", xlabel=x)
    return left, right


def gain_from(traces: np.ndarray, neighbours: int) -> np.ndarray:
    """The AGC of some input traces, averaged over so many neighbours.

    Whatever is shown with it keeps its amplitude relative to them. Empty traces and mutes are left
    out of the average, so that a panel with gaps has the gain of a full one.
    """
    power, window = np.square(traces, dtype=float), traces.shape[1] // 6 + 1
    if not power.any():
        return np.ones_like(power)
    live = np.flatnonzero(power.any(axis=1))
    nearest = np.round(np.interp(np.arange(len(power)), live, np.arange(len(live)))).astype(int)
    power = power[live[nearest]]
    smooth = ndimage.uniform_filter(power, (neighbours, window)).clip(0)
    floor = ndimage.uniform_filter1d(power.mean(axis=1, keepdims=True), neighbours, axis=0).clip(0)
    level = np.sqrt(smooth + 1e-3 * floor)
    return 1 / np.where(level > 0, level, np.inf)


def show(axes: Axes, traces: np.ndarray, times: np.ndarray, step: float = 1) -> None:
    """Draw gained traces in grey, `step` apart."""
    extent = (-step / 2, step * (len(traces) - 0.5), times[-1], times[0] - 1e-9)
    wide = traces.repeat(400 // len(traces) + 1, axis=0)  # or the image would interpolate them
    clip = _CLIP / max(len(times) / 500, 1) ** 0.7  # a long record is averaged down, and fades
    axes.imshow(wide.T, "gray", aspect="auto", vmin=-clip, vmax=clip, extent=extent)


def shared_numbers(numbers: Mapping[str, np.ndarray]) -> list[str]:
    """The header numbers that some traces have in common, such as "shot 12" or "inline 40"."""
    distinct = {name: np.unique(values[values != 0]) for name, values in numbers.items()}
    return [f"{name} {values[0]:.0f}" for name, values in distinct.items() if len(values) == 1]


def number_traces(axes: Axes, numbers: Mapping[str, np.ndarray], step: float = 1) -> None:
    """Mark the top of a panel with the first of the header numbers that changes along it."""
    for name, values in numbers.items():
        known = np.flatnonzero(values)
        if len(np.unique(values[known])) > max(len(known) / 4, 1):
            ticks = known[np.unique(np.linspace(0, len(known) - 1, _TICKS).round().astype(int))]
            top = axes.secondary_xaxis("top")
            top.set_xticks(step * ticks, [f"{value:.0f}" for value in values[ticks]], size="small")
            top.set_xlabel(name[0].upper() + name[1:], size="small")
            return
