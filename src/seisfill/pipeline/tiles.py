"""A fitted model's predictions, made one compact tile of targets at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from seisfill.estimators.base import Model, Prediction
from seisfill.estimators.optional import anchors, detached
from seisfill.geometry.grids.grid import as_xy
from seisfill.pipeline.cluster import share
from seisfill.pipeline.memory import TILE_ARRAYS, reuse_freed_arrays
from seisfill.pipeline.store import Store
from seisfill.pipeline.workers import Piece, RunContext, Work
from seisfill.spectrum import to_spectra, to_traces
from seisfill.threads import in_parallel
from seisfill.traces import Positions

_MOST_TRACES, _LEAST_TRACES, _MOST_SAMPLES = 8192, 1000, 2_000_000  # of a tile
# A small tile draws on many times its own traces, so long traces get fewer samples still.
_LONG_TRACE, _LEAST_LONG_TRACES = 600, 250
_ENOUGH_TILES = 8  # for several workers to finish together


def cut_tiles(targets: Positions, sample_count: int) -> list[np.ndarray]:
    """Return the ascending rows of each tile. Tiles that follow each other lie side by side.

    The targets are halved again and again across their longest extent in midpoint, and at last in
    offset. The tiles are the same however the map is turned, shifted or scaled.
    """
    size = max(len(targets) // _ENOUGH_TILES + 1, _LEAST_TRACES)
    fitting = _MOST_SAMPLES / sample_count * min(_LONG_TRACE / sample_count, 1)
    size = min(size, _MOST_TRACES, max(int(fitting), _LEAST_LONG_TRACES))
    points = np.column_stack([as_xy(targets.midpoints), targets.offsets / 20])
    tiles = [np.arange(len(targets))] if len(targets) else []
    while tiles and len(tiles[0]) > size:
        tiles = [half for halves in in_parallel(partial(_halve, points), tiles) for half in halves]
    return tiles


def _halve(points: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """Split some rows into two equal parts, across the principal axis of their points."""
    points = points[rows]
    points -= points.mean(axis=0)
    points /= np.sqrt(np.vecdot(points, points).mean()) or 1
    # Power iteration from the farthest point, since a square has no principal axis of its own.
    # Rounding makes the ties on an exact grid fall alike.
    axis = points[np.vecdot(points, points).round(5).argmax()]
    axis = np.linalg.matrix_power(points.T @ points / len(points), 8) @ axis
    order = np.argsort((points @ axis / (np.linalg.norm(axis) or 1)).round(5), kind="stable")
    return [np.sort(half) for half in np.array_split(rows[order], 2)]


@dataclass(frozen=True, eq=False)
class StoredTiles:
    """The traces at a run's targets, which lie in the store tile by tile.

    Attributes:
        tile, place: For each target, the number of its tile and its row there.
        variance: The normalised kriging variance of each.
        lost: Which targets the model had no way to predict. Their traces are zero.
    """

    store: Store
    sample_count: int
    tile: np.ndarray
    place: np.ndarray
    variance: np.ndarray
    lost: np.ndarray

    @classmethod
    def of(cls, store: Store, tiles: list[np.ndarray], sample_count: int) -> "StoredTiles":
        count = sum(map(len, tiles))
        tile, place = np.zeros((2, count), np.int32)
        variance, lost = np.zeros(count), np.zeros(count, bool)
        for number, rows in enumerate(tiles):
            tile[rows], place[rows] = number, np.arange(len(rows))
            figures = store.get(_key(number), "variance", "lost")
            variance[rows], lost[rows] = figures["variance"], figures["lost"]
        return cls(store, sample_count, tile, place, variance, lost)

    def read(self, rows: np.ndarray) -> np.ndarray:
        """Return the traces at some of the targets."""
        samples = np.empty((len(rows), self.sample_count), np.float32)
        owners = self.tile[rows]
        for number in np.unique(owners):
            here = owners == number
            samples[here] = self.store.part(_key(number), "samples", self.place[rows[here]])
        return samples


def fill_tiles(
    model: Model, targets: Positions, bins: np.ndarray | None, context: RunContext, processes: int
) -> StoredTiles:
    """Predict the tiles that the store does not hold yet, keeping only the frequency `bins`.

    Only if the samples are in files can `processes` take the place of threads.
    """
    store, sample_count = context.store, model.recorded.sample_count
    tiles = cut_tiles(anchors(model, targets), sample_count)
    is_finished = all(_key(number) in store for number in range(len(tiles)))
    shared = None
    if (context.cluster or processes) and context.inputs and not is_finished:
        model.near(targets[:1])  # so that what it builds on demand is built once, here
        shared = share(model, store)

    def prepare(rows: np.ndarray, loaded: bool) -> Work:
        places = targets[rows]
        if loaded:
            return partial(_predict, detached(model.near(places)), bins, places)
        if shared:
            return partial(_predict_shared, shared, bins, places)
        return partial(_predict, model.near(places), bins, places)

    pieces = [Piece(_key(n), len(rows), partial(prepare, rows)) for n, rows in enumerate(tiles)]
    context.produce(pieces, "trace", processes=processes if shared else 0)
    return StoredTiles.of(store, tiles, sample_count)


def predict_in_band(model: Model, bins: np.ndarray | None, targets: Positions) -> Prediction:
    """Return the model's traces with only these bins of the real FFT, or with all for None."""
    made = model.predict(targets)
    if bins is None:
        return made
    spectra = to_spectra(made.samples, bins)
    return replace(made, samples=to_traces(spectra, bins, made.samples.shape[1]))


def _key(number: int) -> str:
    return f"tile-{number}"


def _predict(near: Model, bins: np.ndarray | None, targets: Positions) -> dict[str, np.ndarray]:
    made = predict_in_band(near, bins, targets)
    lost = (made.variance >= 1) & ~made.samples.any(axis=1)
    return {"samples": made.samples, "variance": made.variance, "lost": lost}


def _predict_shared(
    shared: Callable[[], Model], bins: np.ndarray | None, targets: Positions
) -> dict[str, np.ndarray]:
    """The worker chooses the neighbours too, which is a fifth of a tile's work."""
    reuse_freed_arrays(TILE_ARRAYS)
    return _predict(shared().near(targets), bins, targets)
