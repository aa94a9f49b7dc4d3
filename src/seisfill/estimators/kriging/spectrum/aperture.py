"""One block's plane waves, and kriging under a given spectrum of them."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from seisfill.estimators.kriging import _simd, settings
from seisfill.estimators.kriging.points import MIDPOINT, OFFSET
from seisfill.estimators.kriging.transforms.beams import phasors


@cache
def wavenumber_grid(shape: tuple[int, ...]) -> np.ndarray:
    """Return the wavenumbers of a grid with odd sides, as (wavenumbers, axes).

    They are in radians for each standard deviation of the neighbours' places along that axis.
    """
    steps = np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2
    return (settings.SPECTRUM_STEP * steps).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Aperture:
    """The places of a block's traces, along the axes of its spectrum.

    A line has two axes, midpoint and offset. An area has two of midpoint, and offset.

    Attributes:
        shape: That of the grid of wavenumbers.
        neighbours, targets: (traces, axes), from the block's centre and in units of `spreads`.
        spreads: The standard deviation of the neighbours along each axis.
    """

    shape: tuple[int, ...]
    neighbours: np.ndarray
    targets: np.ndarray
    spreads: np.ndarray

    @classmethod
    def of(
        cls, neighbours: np.ndarray, targets: np.ndarray, centre: np.ndarray, is_line: bool
    ) -> "Aperture":
        """Make it from the points of the neighbours, the targets and the block's centre."""
        shape = settings.LINE_SPECTRUM if is_line else settings.AREA_SPECTRUM
        axes = np.linalg.eigh(np.cov(neighbours[:, MIDPOINT].T))[1][:, ::-1][:, : len(shape) - 1]
        axes *= np.where(axes.sum(axis=0) < 0, -1, 1)  # so that rounding cannot turn an axis round
        points = np.vstack([neighbours, targets]) - centre
        places = np.column_stack([points[:, MIDPOINT] @ axes, points[:, OFFSET]])
        spreads = places[: len(neighbours)].std(axis=0)
        spreads = np.maximum(spreads, 0.1 * spreads.max() + 1e-6)
        places = (places / spreads).astype(np.float32)
        return cls(shape, places[: len(neighbours)], places[len(neighbours) :], spreads)

    @cached_property
    def waves(self) -> np.ndarray:
        """The value of each plane wave at each neighbour, as (neighbours, wavenumbers)."""
        return phasors(self.neighbours @ wavenumber_grid(self.shape).T)

    @cached_property
    def target_waves(self) -> np.ndarray:
        return phasors(self.targets @ wavenumber_grid(self.shape).T)

    @cached_property
    def remoteness(self) -> np.ndarray:
        """Each neighbour's squared distance from the centre, over the mean of that."""
        squares = np.square(self.neighbours).sum(axis=1)
        return squares / (squares.mean() + 1e-9)

    def nuggets(self, noise: np.ndarray) -> np.ndarray:
        """Return each neighbour's nugget, as (cells, neighbours).

        `noise` is (cells, 2). Its second part grows away from the centre, since events curve and
        so depart from plane waves there.
        """
        return noise[:, :1] + noise[:, 1:] * self.remoteness**2

    def solve(self, spectrum: np.ndarray, noise: np.ndarray, data: np.ndarray) -> np.ndarray:
        """Return K⁻¹ d for each cell. The arrays have one row for each cell."""
        # Opposite wavenumbers share a cosine and a sine, which halves the two products.
        cosines, sines = self._pair_waves
        half = cosines.shape[1]
        ahead, behind = spectrum[:, :half].T, spectrum[:, : -half - 1 : -1].T
        real = cosines @ (ahead + behind) + spectrum[:, half]
        real[np.cumsum(np.arange(1, len(self.neighbours) + 1)) - 1] += self.nuggets(noise).T
        return _simd.solve_hermitian(real, sines @ (ahead - behind), data)

    def krige(self, spectrum: np.ndarray, noise: np.ndarray, data: np.ndarray) -> np.ndarray:
        """Return the targets' values, as (cells, targets), given the neighbours' `data`."""
        amplitudes = spectrum * (self.solve(spectrum, noise, data) @ self.waves.conj())
        return amplitudes @ self.target_waves.T

    @cached_property
    def _pair_waves(self) -> tuple[np.ndarray, np.ndarray]:
        """The cosines and sines of k·(x_i − x_j), for j ≤ i and the first half of the grid."""
        grid, (i, j) = wavenumber_grid(self.shape), np.tril_indices(len(self.neighbours))
        angles = (self.neighbours[i] - self.neighbours[j]) @ grid[: len(grid) // 2].T
        return np.cos(angles), np.sin(angles, out=angles)
