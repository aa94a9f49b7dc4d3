"""Figures of the methods' scores and costs."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from seisfill.study import FIXED_COUNTS
from seisfill.study.figures.style import SNR_REMOVED, Plot, looks, mark_short, panels, title
from seisfill.study.race import FINISH_DB, costs_to_reach, finishes
from seisfill.study.ranks import best_ranks
from seisfill.study.storage import load_table

_FREQUENCY = "Frequency (Hz)"
_DOTTED: dict[str, Any] = {"color": "0.4", "linestyle": ":", "linewidth": 0.8}
_MOST_MARKERS = 12  # on a curve; one with more points is a plain line


def _curves(axes: Axes, table: pd.DataFrame, x: str, y: str, **style: Any) -> None:
    """Draw a curve for each method, or for each of its repeats."""
    keys, styles = table.columns.intersection(["method", "seed"]).tolist(), looks(table.method)
    for _, curve in table.dropna(subset=y).groupby(keys, sort=False):
        plain: dict[str, Any] = {"marker": ""} if len(curve) > _MOST_MARKERS else {}
        axes.plot(curve[x], curve[y], **styles[curve.method.iloc[0]] | plain | style)
    axes.grid(True)


def snr_and_time(histories: list[Path], scores: Path | None = None) -> Plot:
    """Show the paper's comparison over the band.

    A method that solved every frequency is a line. The rest are points, from the first repeat of
    the race, which has the same mask.
    """
    ends = finishes(load_table(histories))
    table = ends[ends.seed == ends.seed.min()]
    if scores:
        whole_band = load_table(scores)
        table = pd.concat([whole_band, table[~table.method.isin(whole_band.method)]])
    snrs = {"snr_whole": "Whole slice", "snr_removed": "Removed traces"}
    table = table[["method", "frequency", *snrs, "seconds"]]
    figure, (row,) = panels(1, 3, 2.9)
    row[1].sharey(row[0])
    for axes, (column, heading) in zip(row, snrs.items(), strict=False):
        _curves(axes, table, "frequency", column, linewidth=0.9)
        title(axes, heading, xlabel=_FREQUENCY, ylabel="SNR (dB)")
    _curves(row[2], table, "frequency", "seconds", linewidth=0.9)
    title(row[2], "Cost, on one core", xlabel=_FREQUENCY, ylabel="Time a slice (s)", ylim=(0, None))
    return figure, table


def further_methods(trials: list[Path], eta: float) -> Plot:
    """Show the further methods beside primal-dual, with the low-rank ones at a small eta."""
    table = load_table(trials)[["method", "frequency", "rank", "snr_removed", "seconds"]]
    figure, ((accuracy, cost),) = panels(1, 2, 3)
    _curves(accuracy, table, "frequency", "snr_removed")
    title(
        accuracy, f"Accuracy, with low rank at eta {eta:g}", xlabel=_FREQUENCY, ylabel=SNR_REMOVED
    )
    _curves(cost, table, "frequency", "seconds")
    title(cost, "Cost, on one core", xlabel=_FREQUENCY, ylabel="Time a slice (s)", ylim=(0, None))
    return figure, table


def rank_scan(scans: list[Path]) -> Plot:
    """Show SNR against rank at the two frequencies that set the ranks."""
    table = load_table(scans)[["method", "frequency", "rank", "status", "snr_whole", "snr_removed"]]
    best = best_ranks(table)
    figure, (row,) = panels(1, len(best), 3, sharey=True)
    for axes, (frequency, scan) in zip(row, table.groupby("frequency"), strict=True):
        _curves(axes, scan, "rank", "snr_whole")
        short = scan[scan.status == "eta-not-reached"]
        mark_short(axes, short["rank"], short.snr_whole)
        axes.axvline(best[frequency], label="Best for primal-dual", **_DOTTED)
        title(axes, f"{frequency:.1f} Hz", xlabel="Rank", xlim=(0, None))
    row[0].set_ylabel("SNR on the whole slice (dB)")
    return figure, table


def convergence(histories: list[Path], eta: float) -> Plot:
    """Show the race: SNR and misfit against each solve's own time."""
    table = load_table(histories)
    shown = table[table.method != FIXED_COUNTS]  # it follows primal-dual's curve
    goals = costs_to_reach(shown).query(f"margin == {FINISH_DB}")
    frequencies = shown.groupby("frequency")
    figure, grid = panels(2, len(frequencies), 5, sharex="col", sharey="row", height_ratios=[3, 2])
    for axes, (frequency, solves) in zip(grid[0], frequencies, strict=True):
        _curves(axes, solves, "seconds", "snr", linewidth=0.8, marker="")
        _curves(axes, finishes(solves), "seconds", "snr", linewidth=0.8)
        reached = goals[goals.frequency == frequency]
        label = f"Within {FINISH_DB} dB of the finish"
        axes.plot(reached.seconds, reached.snr_removed, "|", color="black", ms=6, label=label)
        title(axes, f"{frequency:.1f} Hz, rank {solves['rank'].iloc[0]:.0f}")
    for axes, (_, solves) in zip(grid[1], frequencies, strict=True):
        _curves(
            axes, solves[solves.misfit > 0], "seconds", "misfit", linewidth=0.8, marker="", label=""
        )
        if eta > 0:
            axes.axhline(eta, label="Target, eta", **_DOTTED)
        title(axes, "Misfit", xlabel="Processor time (s)", xscale="log")
    grid[0, 0].set(ylabel=SNR_REMOVED, ylim=(min(0, finishes(shown).snr.min()), None))
    grid[1, 0].set(yscale="log", ylabel="Relative misfit")
    return figure, table


def amplitudes(amplitudes: Path) -> Plot:
    """Show the amplitude kept and the SNR against time, with a curve for each mask."""
    table = load_table(amplitudes)
    shown = table.assign(time=(table.start + table.end) / 2, percent=100 * table.amplitude)
    figure, ((kept, snr),) = panels(1, 2, 2.9, sharex=True)
    _curves(kept, shown, "time", "percent", linewidth=0.8)
    kept.axhline(100, **_DOTTED)
    title(kept, "Amplitude of the events", xlabel="Time (s)", ylabel="Kept on removed traces (%)")
    _curves(snr, shown, "time", "snr_removed", linewidth=0.8)
    title(snr, "SNR, with the figures' gain", xlabel="Time (s)", ylabel=SNR_REMOVED)
    return figure, table
