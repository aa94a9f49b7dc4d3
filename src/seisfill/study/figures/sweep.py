"""The figure of a parameter study."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from seisfill.study.figures.style import (
    SNR_REMOVED,
    Plot,
    colour,
    look,
    panels,
    shared_legend,
    title,
)

_MOST_COLUMNS = 3


def sweep(runs: Path, swept: list[str]) -> Plot:
    """SNR against the first swept key: a panel for each frequency and value of the others."""
    along, *others = swept
    table = pd.read_csv(runs, dtype=dict.fromkeys(swept, str), keep_default_na=False)
    # A sweep of the record's length moves the bins a little; they still belong in one panel.
    table["frequency"] = table.frequency.round(1)
    by_point = table.groupby([*swept, "method", "frequency"], sort=False).snr_removed
    spread = by_point.agg(["median", "min", "max", "count"]).add_prefix("snr_").reset_index()
    spread = spread.rename(columns={"snr_count": "seeds"})
    run_order = spread.groupby([*swept, "method"], sort=False).cumcount()
    facets = spread.groupby([*others, run_order], sort=False)

    columns = 2 if len(facets) == 4 else min(len(facets), _MOST_COLUMNS)
    rows = math.ceil(len(facets) / columns)
    figure, grid = panels(rows, columns, 0.5 + 2.4 * rows, sharey=True)
    for place, (_, facet) in enumerate(facets):
        axes, first = grid.flat[place], facet.iloc[0]
        _draw_spread(axes, facet, along)
        values = [f"{key} = {first[key]}" for key in others]
        title(axes, place, ", ".join([f"{first.frequency:.0f} Hz", *values]), wrap=True)
    for unused in grid.flat[len(facets) :]:
        unused.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel(SNR_REMOVED)
    shared_legend(figure)
    return figure, spread


def _draw_spread(axes: Axes, facet: pd.DataFrame, along: str) -> None:
    labels = facet[along].unique()
    numbers = pd.to_numeric(labels, errors="coerce")
    is_numeric = np.isfinite(numbers).all()
    places = pd.Series(numbers if is_numeric else range(len(labels)), index=labels)
    methods = facet.groupby("method", sort=False)
    for order, (method, curve) in enumerate(methods):
        curve = curve.assign(x=places[curve[along]].to_numpy()).sort_values("x")
        if is_numeric:
            x = curve.x
            axes.plot(x, curve.snr_median, color=colour(method))
        else:
            x = curve.x + 0.15 * (order - (len(methods) - 1) / 2)
        reach = [curve.snr_median - curve.snr_min, curve.snr_max - curve.snr_median]
        axes.errorbar(x, curve.snr_median, reach, fmt="o", capsize=2, lw=0.8, **look(method))
    if not is_numeric:
        axes.set_xlim(-0.5, len(labels) - 0.5)
    elif places.min() > 0 and places.max() >= 20 * places.min():
        axes.set_xscale("log")
    axes.set_xticks(places, labels, parse_math=False)
    axes.minorticks_off()
    axes.set_xlabel(along, parse_math=False)
    axes.grid()
