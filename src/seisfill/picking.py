"""Picking a velocity function from a panel of scores, as a processor does on a semblance plot."""

import numpy as np


def best_path(scores: np.ndarray, cost: float) -> np.ndarray:
    """Return the row of each column that gives the best total, less a `cost` for each row moved."""
    rows = np.arange(len(scores))
    costs = cost * np.abs(rows[:, None] - rows)
    totals, origins = np.zeros(len(rows)), []
    for column in scores.T:
        origins.append(np.argmax(totals - costs, axis=1))
        totals = np.max(totals - costs, axis=1) + column
    path = [totals.argmax()]
    for origin in origins[:0:-1]:
        path.append(origin[path[-1]])
    return np.array(path[::-1])
