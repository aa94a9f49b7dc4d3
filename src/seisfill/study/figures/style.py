"""The look that all figures share, and how they are saved."""

from collections.abc import Callable, Iterable
from itertools import cycle
from pathlib import Path
from string import ascii_lowercase
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seisfill.files import atomic
from seisfill.study.storage import save_table

Plot = tuple[Figure, pd.DataFrame]

SNR_REMOVED = "SNR on removed traces (dB)"
_PAGE_WIDTH = 7.2  # inches: both columns of a journal page


class _Look(NamedTuple):
    """How a method is drawn. Curves often coincide, so each has its own dashes and open marker."""

    name: str
    colour: str  # Okabe and Ito's, which colour-blind readers can tell apart
    marker: str
    linestyle: Any
    markersize: float = 5


_LOOKS = {
    "primal-dual": _Look("Primal-dual", "#0072B2", "o", "-", 3),
    "primal-dual-fixed": _Look("Primal-dual, fixed counts", "#56B4E9", "D", ":"),
    "lr-bpdn-published": _Look("LR-BPDN as published", "#D55E00", "^", "-.", 6),
    "lr-bpdn": _Look("LR-BPDN, our form", "#E69F00", "s", (0, (3, 3)), 7),
    "primal-dual+weighted": _Look("Primal-dual, weighted", "#CC79A7", "v", "--", 6),
    "primal-dual+smooth": _Look("Primal-dual, smooth", "#56B4E9", "s", ":", 6),
    "kriging": _Look("Kriging of slices", "#009E73", "x", "-"),
    "moveout-kriging": _Look("Moveout kriging", "#882255", "*", "-", 7),
}
_OTHER_LOOKS = [("black", "P"), ("#777777", "X"), ("#999933", "h"), ("#332288", "<")]
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "lines.linewidth": 1.2,
    "lines.markersize": 3,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "image.cmap": "gray",
    "image.aspect": "auto",
    "savefig.dpi": 220,
    "pdf.fonttype": 42,
}


def looks(methods: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Give each method the arguments of `Axes.plot`. Those that are not ours take turns."""
    others = cycle(_OTHER_LOOKS)
    styles: dict[str, dict[str, Any]] = {}
    for method in dict.fromkeys(methods):
        look = _LOOKS.get(method) or _Look(method, *next(others), linestyle=(0, (5, 1, 1, 1)))
        styles[method] = {"label": look.name, "color": look.colour, "marker": look.marker}
        styles[method] |= {"linestyle": look.linestyle, "markersize": look.markersize}
        styles[method] |= {"markerfacecolor": "none", "markeredgewidth": 0.9}
    return styles


def mark_short(axes: Axes, x: pd.Series, y: pd.Series) -> None:
    """Ring the points at which a solve did not reach eta."""
    if len(x):
        ring: dict[str, Any] = {"markersize": 12, "markerfacecolor": "none", "markeredgewidth": 0.7}
        axes.plot(x, y, "o", color="#CC0000", label="Eta not reached", **ring)


def middle(count: int, width: int) -> slice:
    """Select the middle `width` of `count` places, or all of them."""
    start = max(count - width, 0) // 2
    return slice(start, min(start + width, count))


def panels(rows: int, columns: int, height: float, **layout: Any) -> tuple[Figure, np.ndarray]:
    """Make a figure as wide as a page and `height` inches tall, with a grid of axes."""
    figure = Figure(figsize=(_PAGE_WIDTH, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **layout)


def title(axes: Axes, text: str, ink: str = "black", **properties: Any) -> None:
    """Head a panel with the figure's next letter, and set its labels or limits."""
    place = sum(bool(other.get_title("left")) for other in axes.figure.axes)
    axes.set_title(f"({ascii_lowercase[place % 26]}) {text}", parse_math=False, color=ink)
    axes.set(**properties)


def save_plot(draw: Callable[[], Plot], png: Path, pdf: Path, table: Path) -> None:
    """Draw a figure and save it with its numbers. One legend goes under the panels."""
    with matplotlib.style.context(["default", _STYLE]):
        figure, numbers = draw()
        entries = {
            label: handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if entries:
            columns = len(entries) if len(entries) <= 4 else 3
            place: Any = "outside lower center"
            figure.legend(entries.values(), entries, loc=place, ncols=columns, handlelength=3)
        with atomic(png) as draft:
            figure.savefig(draft)
        figure.set_layout_engine("none")  # it is laid out now
        with atomic(pdf) as draft:
            figure.savefig(draft, metadata={"CreationDate": None})
    save_table(table, numbers)
