"""The look that all figures share, and how they are saved."""

from collections.abc import Callable
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seisfill.files import atomic
from seisfill.study.storage import save_table

Plot = tuple[Figure, pd.DataFrame]

_PAGE_WIDTH = 7.2  # inches: both columns of a journal page

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = {
    "primal-dual": "#0072B2",
    "lr-bpdn": "#D55E00",
    "kriging": "#009E73",
    "auto": "#CC79A7",
    "primal-dual+smooth": "#56B4E9",
    "moveout-kriging": "#E69F00",
}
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


def colour(method: str) -> str:
    return _COLOURS.get(method, "0.3")


def name(method: str) -> str:
    return method.upper() if method == "lr-bpdn" else method.capitalize()


def panels(rows: int, columns: int, height: float, **layout: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(_PAGE_WIDTH, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **layout)


def title(axes: Axes, text: str, ink: str = "black", **properties: Any) -> None:
    """Head a panel with the figure's next letter, and set its labels or limits."""
    place = sum(bool(other.get_title("left")) for other in axes.figure.axes)
    axes.set_title(f"({ascii_lowercase[place % 26]}) {text}", parse_math=False, color=ink)
    axes.set(**properties)


def save_plot(draw: Callable[[], Plot], png: Path, pdf: Path, table: Path) -> None:
    """One legend goes under the panels, with each label once."""
    with matplotlib.style.context(["default", _STYLE]):
        figure, numbers = draw()
        entries = {
            label: handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if entries:
            figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries))
        with atomic(png) as draft:
            figure.savefig(draft)
        figure.set_layout_engine("none")  # it is laid out now
        with atomic(pdf) as draft:
            figure.savefig(draft, metadata={"CreationDate": None})
    save_table(table, numbers)
