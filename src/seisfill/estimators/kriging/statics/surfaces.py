"""Smooth surfaces over the map, as quadratic B-splines on the nodes of a grid that data reach."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from seisfill.traces import batches

_ROW = 2**31  # a node's number is its column, plus this times its row


def _splines(places: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the nine nodes around each place, and the weight of each."""
    steps = np.clip(np.stack([places.real, places.imag]) / cell, -_ROW / 4, _ROW / 4)
    first = np.floor(steps - 0.5)
    u = (steps - first - 0.5).astype(np.float32)
    pieces = [(1 - u) ** 2 / 2, 0.5 + u - u * u, u * u / 2]
    x, y = np.stack(pieces, axis=-1)
    i, j = first.astype(np.int64)[..., None] + np.arange(3)
    shape = len(places), 9
    nodes, weights = i[..., None] + _ROW * j[:, None], x[..., None] * y[:, None]
    return nodes.reshape(shape), weights.reshape(shape)


@dataclass(frozen=True, eq=False)
class Mesh:
    """The numbered nodes of a square grid, `cell` apart. Places are x + iy."""

    cell: float
    nodes: np.ndarray

    @classmethod
    def under(cls, places: np.ndarray, cell: float) -> "Mesh":
        """Return the mesh of just those nodes that some places need."""
        reached = [np.unique(_splines(some, cell)[0]) for some in batches(places, 20)]
        return cls(cell, np.unique(np.concatenate(reached)))

    @property
    def places(self) -> np.ndarray:
        """The place of each node."""
        rows = (self.nodes + _ROW // 2) // _ROW
        return self.cell * (self.nodes - rows * _ROW + 1j * rows)

    def basis(self, places: np.ndarray) -> sparse.csr_array:
        """Return the matrix from heights at the nodes to heights at some places.

        Off the mesh, a surface fades to zero.
        """
        nodes, weights = _splines(places, self.cell)
        columns = np.searchsorted(self.nodes, nodes).clip(max=len(self.nodes) - 1)
        return rows_of(columns, weights * (self.nodes[columns] == nodes), len(self.nodes))


@dataclass(frozen=True, eq=False)
class Surface:
    """A smooth function of map position, given by its heights at the nodes of a mesh."""

    mesh: Mesh
    heights: np.ndarray

    def at(self, places: np.ndarray) -> np.ndarray:
        return self.mesh.basis(places) @ self.heights


def rows_of(columns: np.ndarray, values: np.ndarray, width: int) -> sparse.csr_array:
    """Build a sparse matrix that has equally many entries in each row."""
    starts = np.arange(len(columns) + 1, dtype=np.int32) * columns.shape[1]
    values = np.broadcast_to(values, columns.shape).astype(np.float32).ravel()
    return sparse.csr_array(
        (values, columns.astype(np.int32).ravel(), starts), (len(columns), width)
    )
