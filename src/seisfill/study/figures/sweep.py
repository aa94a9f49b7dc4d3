"""The figure of a parameter study."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from seisfill.study.figures.style import SNR_REMOVED, Plot, looks, mark_short, panels, title

_MOST_COLUMNS = 4


def sweep(runs: Path, swept: list[str]) -> Plot:
    """Show SNR against the first swept key, and the cost beneath it.

    There is such a pair of panels for each frequency, and for each value of the other keys.
    """
    along, *others = swept
    table = pd.read_csv(runs, converters=dict.fromkeys(swept, str))
    # A sweep of the record's length moves the bins a little, but they still belong in one panel.
    table["frequency"] = table.frequency.round(1)
    table["short"] = table.status == "eta-not-reached"
    spread = table.groupby([*swept, "method", "frequency"], sort=False, as_index=False).agg(
        snr_median=("snr_removed", "median"),
        snr_min=("snr_removed", "min"),
        snr_max=("snr_removed", "max"),
        seconds=("seconds", "median"),
        short_of_eta=("short", "sum"),
        seeds=("snr_removed", "count"),
    )
    run_order = spread.groupby([*swept, "method"], sort=False).cumcount()
    facets = [facet for _, facet in spread.groupby([*others, run_order], sort=False)]

    rows = math.ceil(len(facets) / _MOST_COLUMNS)
    columns = math.ceil(len(facets) / rows)
    figure, grid = panels(2 * rows, columns, 0.5 + 4 * rows, height_ratios=[3, 2] * rows)
    snr_panels, cost_panels = grid[::2].ravel(), grid[1::2].ravel()
    for snr, cost, facet in zip(snr_panels, cost_panels, facets, strict=False):
        snr.sharey(snr_panels[0])
        cost.sharey(cost_panels[0])
        _draw_facet(snr, cost, facet, along, looks(spread.method))
        first = facet.iloc[0]
        title(snr, f"{first.frequency:.0f} Hz" + "".join(f"\n{k} = {first[k]}" for k in others))
    for unused in (*snr_panels[len(facets) :], *cost_panels[len(facets) :]):
        unused.remove()
    for snr, cost in zip(grid[::2, 0], grid[1::2, 0], strict=True):
        snr.set_ylabel(SNR_REMOVED)
        cost.set(ylabel="Time a slice (s)", ylim=(0, None))
    return figure, spread


def _draw_facet(
    snr: Axes, cost: Axes, facet: pd.DataFrame, along: str, styles: dict[str, dict[str, Any]]
) -> None:
    """Draw each method's median and range over the seeds. Values that are text stand in a row."""
    labels = facet[along].unique()
    numbers = pd.to_numeric(labels, errors="coerce")
    is_numeric = np.isfinite(numbers).all()
    places = pd.Series(numbers if is_numeric else range(len(labels)), index=labels)
    methods = facet.groupby("method", sort=False)
    for order, (method, curve) in enumerate(methods):
        aside = 0 if is_numeric else 0.15 * (order - (len(methods) - 1) / 2)
        curve = curve.assign(x=places[curve[along]].to_numpy() + aside).sort_values("x")
        look = styles[method] if is_numeric else styles[method] | {"linestyle": ""}
        snr.plot(curve.x, curve.snr_median, **look)
        snr.vlines(curve.x, curve.snr_min, curve.snr_max, color=look["color"], linewidth=0.8)
        short = curve[curve.short_of_eta > 0]
        mark_short(snr, short.x, short.snr_median)
        cost.plot(curve.x, curve.seconds, **look)
    for axes in (snr, cost):
        if not is_numeric:
            axes.set_xlim(-0.5, len(labels) - 0.5)
        elif places.min() > 0 and places.max() >= 20 * places.min():
            axes.set_xscale("log")
        axes.set_xticks(places, labels, parse_math=False)
        axes.minorticks_off()
        axes.grid(True)
    cost.set_xlabel(along, parse_math=False)
