"""The classes into which a bin's traces are divided: by offset, by azimuth too, or into tiles.

An offset vector points from source to receiver. Here it is always given in the bins' own frame,
as inline + i crossline. A class is named by a pair of whole numbers, held as one complex key.
"""

from dataclasses import dataclass

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.bins.layouts import nearest_whole
from seisfill.geometry.grids.grid import ascending
from seisfill.geometry.options import TargetOptions

_MOST_CLASSES = 2**15 - 1  # SEG-Y states the fold in two bytes


@dataclass(frozen=True)
class Rings:
    """Offset classes of one width, each divided into azimuth sectors that share 180°."""

    width: float
    sectors: int

    def keys(self, vectors: np.ndarray) -> np.ndarray:
        """Return the class of each offset vector. Opposite vectors share one."""
        sectors = nearest_whole(np.angle(vectors) * self.sectors / np.pi) % self.sectors
        return np.floor((np.abs(vectors) / self.width).round(6)) + 1j * sectors

    def centres(self, keys: np.ndarray) -> np.ndarray:
        """Return the offset vector at the centre of each class."""
        return self.width * (keys.real + 0.5) * np.exp(1j * np.pi * keys.imag / self.sectors)

    def spans(self, reach: float) -> tuple[range, range]:
        """Return the numbers that the two parts of a key take within an offset."""
        return range(int(reach / self.width) + 1), range(self.sectors)

    def numbers(self, keys: np.ndarray) -> dict[str, np.ndarray]:
        """Return the header numbers of each class, which are the same in every run."""
        return {"offset-class": keys.real + 1, "azimuth-sector": keys.imag + 1}

    def describe(self, keys: np.ndarray, unit: str) -> list[str]:
        low, high = self.width * (keys.real.min() + 0.5), self.width * (keys.real.max() + 0.5)
        lines = [f"Offset classes: {self.width:g} {unit} wide, centred from {low:g} to {high:g}."]
        if self.sectors > 1:
            lines.append(
                f"Azimuth sectors: {self.sectors} in 180 degrees, anticlockwise, 1 along inline."
            )
        return lines


@dataclass(frozen=True)
class Tiles:
    """Offset-vector tiles, one of which is centred on zero offset."""

    size: tuple[float, float]  # inline and crossline

    def keys(self, vectors: np.ndarray) -> np.ndarray:
        """Return the tile of each offset vector."""
        # Halves go to the even number, so that opposite vectors fall in opposite tiles.
        inline = np.rint((vectors.real / self.size[0]).round(6))
        return inline + 1j * np.rint((vectors.imag / self.size[1]).round(6))

    def centres(self, keys: np.ndarray) -> np.ndarray:
        """Return the offset vector at the centre of each tile."""
        return self.size[0] * keys.real + 1j * self.size[1] * keys.imag

    def spans(self, reach: float) -> tuple[range, range]:
        """Return the numbers that the two parts of a key take within an offset."""
        inline, crossline = (int(reach / side) + 1 for side in self.size)
        return range(-inline, inline + 1), range(-crossline, crossline + 1)

    def numbers(self, keys: np.ndarray) -> dict[str, np.ndarray]:
        """Return the header numbers of each tile, which are the same in every run."""
        return {"tile-inline": keys.real, "tile-crossline": keys.imag}

    def describe(self, keys: np.ndarray, unit: str) -> list[str]:
        spans = [f"{int(part.min())} to {int(part.max())}" for part in (keys.real, keys.imag)]
        return [
            f"Offset-vector tiles: {self.size[0]:g} x {self.size[1]:g} {unit}, inline x crossline.",
            f"Tile numbers: inline {spans[0]}, crossline (to the left) {spans[1]}.",
        ]


@dataclass(frozen=True)
class OneOffset:
    """The single class of a stack, or of a profile that was recorded at one offset."""

    offset: float

    def keys(self, vectors: np.ndarray) -> np.ndarray:
        return np.zeros(len(vectors), complex)

    def centres(self, keys: np.ndarray) -> np.ndarray:
        return np.full(len(keys), self.offset, complex)

    def numbers(self, keys: np.ndarray) -> dict[str, np.ndarray]:
        return {}

    def describe(self, keys: np.ndarray, unit: str) -> list[str]:
        return [f"One trace in each bin, at offset {self.offset:.6g} {unit}."]


Classes = Rings | Tiles | OneOffset


def choose_classes(offsets: np.ndarray, options: TargetOptions) -> Classes:
    """Return the classes that the flags ask for, given the lengths of the recorded offsets."""
    if not offsets.any():
        return OneOffset(0.0)
    if options.offset_classes:
        return Rings(options.offset_classes, options.azimuth_sectors or 1)
    if options.offset_tiles:
        return Tiles((options.offset_tiles[0], options.offset_tiles[-1]))
    low, usual, high = np.quantile(offsets, [0.01, 0.5, 0.99])
    if high - low > 0.2 * usual:
        raise SeisfillError(
            f"The offsets run from {offsets.min():.4g} to {offsets.max():.4g}, so --bins needs "
            "--offset-classes or --offset-tiles."
        )
    return OneOffset(float(usual))


def wanted_keys(classes: Classes, recorded: np.ndarray, options: TargetOptions) -> np.ndarray:
    """Return in order the classes within `--max-offset`: those recorded anywhere, or all."""
    reach = (options.max_offset or np.inf) * (1 + 1e-9)
    if options.all_classes and not isinstance(classes, OneOffset):
        real, imaginary = classes.spans(reach)
        if (real.stop - real.start) * len(imaginary) > _MOST_CLASSES:
            raise SeisfillError(
                f"--all-classes would give each bin more than the limit of {_MOST_CLASSES:,} "
                "traces. Lower --max-offset, or make the classes wider."
            )
        keys = np.add.outer(real, 1j * np.array(imaginary)).ravel()
    else:
        keys = ascending(recorded)
    keys = keys[np.abs(classes.centres(keys)) <= reach]
    if not keys.size:
        raise SeisfillError("No offset class has its centre within --max-offset. Raise it.")
    if max(len(keys), np.abs(keys).max()) > _MOST_CLASSES:
        raise SeisfillError(
            f"The offsets span more than the limit of {_MOST_CLASSES:,} classes. Make the classes "
            "wider, or give --max-offset."
        )
    return keys
