"""The study's tables, read back and set side by side."""

from pathlib import Path

import pandas as pd

from seisfill.study.storage import Row, load_rows


def read_table(paths: Path | list[Path]) -> pd.DataFrame:
    parts = [paths] if isinstance(paths, Path) else paths
    return pd.concat(map(pd.read_csv, parts), ignore_index=True)


def compare_methods(scores: Path, further: list[Path]) -> list[Row]:
    """The rows of the further methods, after those of the paper's at the same frequencies."""
    rows = [row for path in further for row in load_rows(path)]
    frequencies = {row["frequency"] for row in rows}
    return [row for row in load_rows(scores) if row["frequency"] in frequencies] + rows


def method_means(comparison: list[Row]) -> list[Row]:
    """Each method's SNR on the removed traces, and its time, over those frequencies."""
    table = pd.DataFrame(comparison).astype({"snr_removed": float, "seconds": float})
    summary = table.groupby("method", sort=False).agg(
        frequencies=("frequency", "count"),
        snr_mean=("snr_removed", "mean"),
        snr_min=("snr_removed", "min"),
        snr_max=("snr_removed", "max"),
        seconds=("seconds", "mean"),
    )
    return summary.reset_index().to_dict("records")
