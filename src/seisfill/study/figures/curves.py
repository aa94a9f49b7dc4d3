"""Figures of the methods' scores and costs."""

import math
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from seisfill.study.figures.style import Plot, colour, name, panels, title
from seisfill.study.race import FINISH_DB, FRUGAL, costs_to_reach
from seisfill.study.ranks import best_ranks
from seisfill.study.storage import load_table

_SNR_REMOVED, _FREQUENCY = "SNR on removed traces (dB)", "Frequency (Hz)"
_DOTTED: dict[str, Any] = {"color": "0.4", "linestyle": ":"}


def _curves(axes: Axes, table: pd.DataFrame, x: str, y: str, **style: Any) -> None:
    """One for each method, or each of its repeats."""
    keys = table.columns.intersection(["method", "seed"]).tolist()
    for _, curve in table.dropna(subset=y).groupby(keys, sort=False):
        method = curve.method.iloc[0]
        axes.plot(curve[x], curve[y], color=colour(method), label=name(method), **style)
    axes.grid()


def _against_frequency(
    row: np.ndarray, table: pd.DataFrame, snrs: dict[str, str], label: str, **style: Any
) -> None:
    """A panel for each column of `snrs`, with its heading, and one for the time."""
    for axes, (column, heading) in zip(row[:-1], snrs.items(), strict=True):
        _curves(axes, table, "frequency", column, **style)
        title(axes, heading, xlabel=_FREQUENCY, ylabel=label)
    _curves(row[-1], table, "frequency", "seconds", **style)
    title(row[-1], "Cost, on one core", xlabel=_FREQUENCY, ylabel="Time a slice (s)")
    row[-1].set_ylim(bottom=0)


def snr_and_time(scores: Path) -> Plot:
    snrs = {"snr_whole": "Whole slice", "snr_removed": "Removed traces"}
    table = load_table(scores)[["method", "frequency", *snrs, "seconds"]]
    figure, (row,) = panels(1, 3, 2.6)
    row[1].sharey(row[0])
    _against_frequency(row, table, snrs, "SNR (dB)", linewidth=0.9)
    return figure, table


def further_methods(comparison: Path) -> Plot:
    table = load_table(comparison)[["method", "frequency", "snr_removed", "seconds"]]
    figure, (row,) = panels(1, 2, 2.9)
    _against_frequency(row, table, {"snr_removed": "Accuracy"}, _SNR_REMOVED, marker="o")
    return figure, table


def rank_scan(scans: list[Path]) -> Plot:
    table = load_table(scans)[["method", "frequency", "rank", "snr_whole", "snr_removed"]]
    best = best_ranks(table)
    figure, (row,) = panels(1, len(best), 2.8, sharey=True)
    for axes, (frequency, scan) in zip(row, table.groupby("frequency"), strict=True):
        _curves(axes, scan, "rank", "snr_whole", marker="o")
        axes.axvline(best[frequency], label="Best for primal-dual", **_DOTTED)
        title(axes, f"{frequency:.1f} Hz", xlabel="Rank", xlim=(0, None))
    row[0].set_ylabel("SNR on the whole slice (dB)")
    return figure, table


def convergence(histories: list[Path], eta: float) -> Plot:
    table = load_table(histories).query(f"method != {FRUGAL!r}")
    goals = costs_to_reach(table).query(f"margin == {FINISH_DB}").groupby("frequency")
    figure, grid = panels(2, len(goals), 4.8, sharex="col", sharey="row", height_ratios=[3, 2])
    contents = product(("snr_removed", "misfit"), table.groupby("frequency"))
    for axes, (column, (frequency, solves)) in zip(grid.flat, contents, strict=True):
        _curves(axes, solves, "seconds", column, linewidth=0.8)
        title(axes, f"{frequency:.1f} Hz, rank {solves['rank'].iloc[0]}")
    for (snr, misfit), (_, reached) in zip(grid.T, goals, strict=True):
        label = f"Within {FINISH_DB} dB of the lower final SNR"
        snr.plot(reached.seconds, reached.snr_removed, "o", color="black", label=label)
        if eta > 0:
            misfit.axhline(eta, label="Target, eta", **_DOTTED)
        misfit.set(xlabel="Processor time (s)", xlim=(0, None))
    grid[0, 0].set_ylabel(_SNR_REMOVED)
    grid[1, 0].set(yscale="log", ylabel="Relative misfit")
    return figure, table


def sweep(runs: Path, swept: list[str]) -> Plot:
    """SNR against the first swept key: a panel for each frequency and value of the others."""
    along, *others = swept
    table = pd.read_csv(runs, dtype=dict.fromkeys(swept, str), keep_default_na=False)
    # A sweep of the record's length moves the bins a little; they still belong in one panel.
    table["frequency"] = table.frequency.round(1)
    by_point = table.groupby([*swept, "method", "frequency"], sort=False, as_index=False)
    summary = {"snr_median": "median", "snr_min": "min", "snr_max": "max", "seeds": "count"}
    spread = by_point.snr_removed.agg(**summary)
    run_order = spread.groupby([*swept, "method"], sort=False).cumcount()
    facets = spread.groupby([*others, run_order], sort=False)

    columns = 2 if len(facets) == 4 else min(len(facets), 3)
    rows = math.ceil(len(facets) / columns)
    figure, grid = panels(rows, columns, 0.5 + 2.4 * rows, sharey=True)
    for axes, (_, facet) in zip(grid.flat, facets, strict=False):
        _draw_spread(axes, facet, along)
        first = facet.iloc[0]
        title(axes, f"{first.frequency:.0f} Hz" + "".join(f"\n{k} = {first[k]}" for k in others))
    for unused in grid.flat[len(facets) :]:
        unused.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel(_SNR_REMOVED)
    return figure, spread


def _draw_spread(axes: Axes, facet: pd.DataFrame, along: str) -> None:
    labels = facet[along].unique()
    numbers = pd.to_numeric(labels, errors="coerce")
    is_numeric = np.isfinite(numbers).all()
    places = pd.Series(numbers if is_numeric else range(len(labels)), index=labels)
    methods = facet.groupby("method", sort=False)
    for order, (method, curve) in enumerate(methods):
        curve = curve.assign(x=places[curve[along]].to_numpy()).sort_values("x")
        aside = 0 if is_numeric else 0.15 * (order - (len(methods) - 1) / 2)
        reach = [curve.snr_median - curve.snr_min, curve.snr_max - curve.snr_median]
        look: dict[str, Any] = {"color": colour(method), "label": name(method), "capsize": 2}
        form = "o-" if is_numeric else "o"
        axes.errorbar(curve.x + aside, curve.snr_median, reach, fmt=form, elinewidth=0.8, **look)
    if not is_numeric:
        axes.set_xlim(-0.5, len(labels) - 0.5)
    elif places.min() > 0 and places.max() >= 20 * places.min():
        axes.set_xscale("log")
    axes.set_xticks(places, labels, parse_math=False)
    axes.minorticks_off()
    axes.set_xlabel(along, parse_math=False)
    axes.grid()
