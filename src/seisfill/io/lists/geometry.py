"""Finding each trace's row in the lists that `--geometry` names."""

from collections.abc import Callable, Sequence

import numpy as np

from seisfill.errors import SeisfillError, warn
from seisfill.io.inputs import Input
from seisfill.io.lists.sps import is_sps, read_sps
from seisfill.io.lists.tables import Table, joined, read_positions


def read_lists(sources: Sequence[Input], records: np.ndarray | None) -> tuple[Table, str | None]:
    """Read CSV files one after another, or a set of SPS files; and their unit, if they state it.

    If `records` are to be looked up in them, they must number their rows.
    """
    if any(map(is_sps, sources)):
        return read_sps(sources, records)
    tables, units = zip(*(read_positions(one, records is not None) for one in sources), strict=True)
    return joined(tables), next(filter(None, units), None)


def match_rows(
    listed: Table, table: Table, live: np.ndarray, name: str, locate: Callable[[int], str]
) -> np.ndarray:
    """Return each trace's row of the lists called `name`, by record and channel, or -1."""
    keys, own = (one["record"] + 1j * one["channel"] for one in (listed, table))
    twice = _in_two_places(listed, keys)
    if twice.size and "source-point" in listed and table["source-point"].any():
        # A recorder's numbers start again, and then only the source point tells records apart.
        shots = np.concatenate(
            [one["record"] + 1j * one["source-point"] for one in (listed, table)]
        )
        shots = np.unique(shots, return_inverse=True)[1]
        keys = shots[: len(keys)] + 1j * listed["channel"]
        own = shots[len(keys) :] + 1j * table["channel"]
        twice = _in_two_places(listed, keys)
    if twice.size:
        raise SeisfillError(f"{name} puts {_spell(listed, twice[0])} in two places. Remove one.")

    distinct, first = np.unique(keys, return_index=True)
    nearest = np.searchsorted(distinct, own)
    rows = np.append(first, -1)[nearest]
    rows[np.append(distinct, np.nan)[nearest] != own] = -1
    absent = live & (rows < 0)
    if absent.any() or rows.max() < 0:
        trace = int(absent.argmax())
        raise SeisfillError(
            f"{name} has no position for {absent.sum():,} live traces, the first being "
            f"{_spell(table, trace)} ({locate(trace)}). Add them; or, if the numbers are in other "
            "bytes, give --header-byte record=17."
        )
    repeats = live.sum() - np.count_nonzero(np.bincount(rows[live]))
    if repeats and "trace-code" not in table:  # components may share a channel
        warn(
            f"{repeats:,} traces have the record and channel of another, and so get its position "
            f"from {name}. Unless they are repeats, number the records apart."
        )
    return rows


def _in_two_places(listed: Table, keys: np.ndarray) -> np.ndarray:
    """Return the rows whose key an earlier row has too, at another position."""
    _, first, each = np.unique(keys, return_index=True, return_inverse=True)
    differs = [listed[end] != listed[end][first[each]] for end in ("source", "receiver")]
    return np.flatnonzero(np.any(differs, axis=0))


def _spell(table: Table, row: int) -> str:
    return f"record {table['record'][row]:.0f}, channel {table['channel'][row]:.0f}"
