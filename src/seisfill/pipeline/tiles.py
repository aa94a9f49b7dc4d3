"""A fitted model's predictions, made one compact tile of targets at a time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from seisfill.estimators.base import Model
from seisfill.geometry.grids.grid import as_xy
from seisfill.pipeline.cluster import share
from seisfill.pipeline.fitted import BandLimited, detached
from seisfill.pipeline.memory import TILE_ARRAYS, reuse_freed_arrays
from seisfill.pipeline.workers import Piece, Work, Workshop
from seisfill.threads import in_parallel
from seisfill.traces import Positions

_MOST_TRACES, _LEAST_TRACES, _MOST_SAMPLES = 8192, 1000, 2_000_000  # of a tile
# A small tile draws on many times its own traces, so long traces get fewer samples still.
_LONG_TRACE, _LEAST_LONG_TRACES = 600, 250
_ENOUGH_TILES = 8  # for several workers to finish together


def cut_tiles(targets: Positions, sample_count: int) -> list[np.ndarray]:
    """Ascending rows, by halving across the longest extent in midpoint, and at last in offset.
    The tiles are the same however the map is turned, shifted or scaled."""
    size = max(len(targets) // _ENOUGH_TILES + 1, _LEAST_TRACES)
    fitting = _MOST_SAMPLES / sample_count * min(_LONG_TRACE / sample_count, 1)
    size = min(size, _MOST_TRACES, max(int(fitting), _LEAST_LONG_TRACES))
    points = np.column_stack([as_xy(targets.midpoints), targets.offsets / 20])
    tiles = [np.arange(len(targets))] if len(targets) else []
    while tiles and len(tiles[0]) > size:
        tiles = [half for halves in in_parallel(partial(_halve, points), tiles) for half in halves]
    return tiles


def _halve(points: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    points = points[rows]
    points -= points.mean(axis=0)
    points /= np.sqrt(np.vecdot(points, points).mean()) or 1
    # Power iteration from the farthest point, since a square has no principal axis of its own.
    # Rounding makes the ties on an exact grid fall alike.
    axis = points[np.vecdot(points, points).round(5).argmax()]
    axis = np.linalg.matrix_power(points.T @ points / len(points), 8) @ axis
    order = np.argsort((points @ axis / (np.linalg.norm(axis) or 1)).round(5), kind="stable")
    return [np.sort(half) for half in np.array_split(rows[order], 2)]


def fill_tiles(
    model: Model,
    targets: Positions,
    tiles: list[np.ndarray],
    bins: np.ndarray | None,
    shop: Workshop,
    processes: int,
) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
    """What reads the traces at some of the targets from the store; and the doubts at all.

    Only if the samples are in files can `processes` take the place of threads.
    """
    store, length = shop.store, model.recorded.sample_count
    shared = None
    keys = [f"tile-{number}" for number in range(len(tiles))]
    if (shop.cluster or processes) and shop.inputs and not all(key in store for key in keys):
        model.near(targets[:1])  # so that what it builds on demand is built once, here
        shared = share(model, store.folder)

    def prepare(rows: np.ndarray, loaded: bool) -> Work:
        places = targets[rows]
        if loaded:
            return partial(_predict, detached(model.near(places)), bins, places)
        if shared:
            return partial(_predict_shared, shared, bins, places)
        return partial(_predict, model.near(places), bins, places)

    pieces = [Piece(keys[n], len(rows), partial(prepare, rows)) for n, rows in enumerate(tiles)]
    shop.produce(pieces, "trace", processes=processes if shared else 0)
    (tile, place), doubt = np.zeros((2, len(targets)), np.int32), np.zeros(len(targets))
    for number, rows in enumerate(tiles):
        tile[rows], place[rows] = number, np.arange(len(rows))
        doubt[rows] = store.part(keys[number], "doubt", ...)

    def read(rows: np.ndarray) -> np.ndarray:
        samples = np.empty((len(rows), length), np.float32)
        for number in np.unique(owners := tile[rows]):
            here = owners == number
            samples[here] = store.part(keys[number], "samples", place[rows[here]])
        return samples

    return read, doubt


def _predict(near: Model, bins: np.ndarray | None, targets: Positions) -> dict[str, np.ndarray]:
    return vars(BandLimited(near, bins).predict(targets))


def _predict_shared(
    shared: Callable[[], Model], bins: np.ndarray | None, targets: Positions
) -> dict[str, np.ndarray]:
    """The worker chooses the neighbours too, which is a fifth of a tile's work."""
    reuse_freed_arrays(TILE_ARRAYS)
    return _predict(shared().near(targets), bins, targets)
