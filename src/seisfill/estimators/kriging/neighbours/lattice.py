"""A fixed lattice over the positions of traces. The targets in one of its boxes form a block.

The lattice is laid out when the model is fitted, from the recorded traces alone. A box chooses its
neighbours for points that are spread through it, and not for the targets that happen to be asked
for. That is why a trace's answer does not depend on the other targets.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import wrightomega

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.neighbours.selection import TypicalCovariance
from seisfill.estimators.kriging.points import (
    AZIMUTH,
    DEPTH,
    EDGES,
    MIDPOINT,
    OFFSET_VECTOR,
    points_of,
)
from seisfill.traces import Positions

_AXES = 5
_BISECTIONS = 9
_RING_SHIFT = 0.499  # so that zero offset falls just inside the first ring
# Unrelated multipliers, which turn the five indices of a box into one number.
_MIXING = np.array(
    [1, 0x2545F4914F6CDD1D, 0x5851F42D4C957F2D, 0x14057B7EF767814F, 0x369DEA0F31A53F85]
)
# Multiples of these, modulo 1, spread evenly through a box.
_STRIDES = 1.1347241384015194 ** -np.arange(1.0, _AXES + 1)


@dataclass(frozen=True, eq=False)
class Lattice:
    """Boxes along midpoint x, midpoint y, offset, azimuth and receiver depth.

    Along offset they are rings, which narrow towards the source. Each ring is cut into as many
    sectors of azimuth as its circumference calls for.

    Attributes:
        side: A box's side along the midpoints.
        radius: The neighbourhood radius.
        offset_weight, azimuth_weight: How much a step that way counts beside one of midpoint.
        near_field_weight: How much the logarithm of the offset adds to its step.
        filled: How much of a box the recorded traces fill along each axis, from 0 to 1. A straight
            line, for one, fills none of its width.
    """

    side: float
    radius: float
    offset_weight: float
    azimuth_weight: float
    near_field_weight: float
    filled: np.ndarray

    @classmethod
    def shaped_by(cls, covariance: TypicalCovariance, radius: float) -> "Lattice":
        """Shape the boxes so that the covariance falls equally far along every side."""
        midpoint, offset, azimuth = covariance.decay_rates(radius)
        offset_weight, azimuth_weight = np.sqrt(np.array([offset, azimuth]) / midpoint)
        return cls(
            radius,
            radius,
            float(
                np.clip(
                    settings.OFFSET_SHARE * offset_weight,
                    settings.LEAST_OFFSET_WEIGHT,
                    settings.MOST_WEIGHT,
                )
            ),
            float(min(azimuth_weight, settings.MOST_WEIGHT)),
            settings.NEAR_FIELD_WEIGHT,
            np.ones(_AXES),
        )

    def across_azimuths(self, points: np.ndarray) -> "Lattice":
        """Let a box span all azimuths but few offsets, as far as the `points` have many azimuths.

        On a line the two sides of a shot still have boxes of their own.
        """
        doubled = points[:, AZIMUTH] @ [1, 1j]
        aligned = float(abs(doubled.sum()) / (abs(doubled).sum() + 1e-9)) ** 2  # 1 on a line
        return replace(
            self,
            offset_weight=max(self.offset_weight, (1 - aligned) * settings.NOISY_OFFSET_WEIGHT),
            azimuth_weight=aligned * self.azimuth_weight,
        )

    def holding(self, traces: float, points: np.ndarray, largest: float) -> "Lattice":
        """Size the boxes, up to the `largest` side, to hold about so many recorded `points`."""
        lattice, smallest = self, self.radius / 30
        for _ in range(_BISECTIONS):
            lattice = replace(lattice, side=float(np.sqrt(smallest * largest)))
            if len(points) < traces * len(np.unique(box_numbers(lattice.boxes(points)))):
                smallest = lattice.side
            else:
                largest = lattice.side
        coordinates = lattice._coordinates(points)
        spread = np.sqrt(12 * np.mean((coordinates - np.rint(coordinates)) ** 2, axis=0))
        return replace(lattice, filled=spread.clip(max=1))

    def boxes(self, points: np.ndarray) -> np.ndarray:
        """Return the five indices of the box that holds each point."""
        boxes = np.rint(self._coordinates(points).clip(-(2**40), 2**40)).astype(np.int64)
        boxes[:, 3] %= self._sectors(boxes[:, 2])
        return boxes

    def centres(self, boxes: np.ndarray) -> np.ndarray:
        """Return the point at the centre of each box."""
        return self._points(boxes, np.zeros((1, _AXES)))[:, 0]

    def probes(self, boxes: np.ndarray, count: int) -> np.ndarray:
        """Return points that are spread evenly through each box, as (boxes, count, 13)."""
        steps = (np.arange(1, count + 1)[:, None] * _STRIDES + 0.5) % 1 - 0.5
        return self._points(boxes, steps * self.filled)

    def _coordinates(self, points: np.ndarray) -> np.ndarray:
        """Return the places of points in units of boxes, whose centres are at whole numbers."""
        vector = points[:, OFFSET_VECTOR] @ [1, 1j, 0]
        ring = self._stretched(abs(vector)) / self.side - _RING_SHIFT
        sector = np.angle(vector) / (2 * np.pi) * self._sectors(np.rint(ring))
        midpoints, depths = points[:, MIDPOINT] / self.side, points[:, DEPTH] / self.side
        return np.column_stack([midpoints, ring, sector, depths])

    def _points(self, boxes: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Undo `_coordinates`, for places that lie some steps from the centre of each box."""
        x, y, ring, sector, depth = np.moveaxis(boxes[:, None] + steps, -1, 0)
        turn = np.exp(2j * np.pi * sector / self._sectors(boxes[:, 2:3]))
        midpoints, vector = (x + 1j * y) * self.side, self._offsets(ring) * turn
        ends = midpoints - vector / 2, midpoints + vector / 2, depth * self.side
        return points_of(Positions(*map(np.ravel, ends))).reshape(*x.shape, EDGES[-1])

    def _stretched(self, offsets: np.ndarray) -> np.ndarray:
        """Return the offsets on the scale along which the rings are equally wide."""
        near_field = self.near_field_weight * self.radius * np.log1p(4 * offsets / self.radius)
        return self.offset_weight * offsets + near_field

    def _offsets(self, rings: np.ndarray) -> np.ndarray:
        """Return the offsets of some rings. Wright's omega function inverts `_stretched`."""
        ratio = self.offset_weight / (4 * self.near_field_weight)
        stretched = (rings + _RING_SHIFT) * self.side / (self.near_field_weight * self.radius)
        return (wrightomega(stretched + ratio + np.log(ratio)) / ratio - 1) * self.radius / 4

    def _sectors(self, rings: np.ndarray) -> np.ndarray:
        """Count the sectors of some rings. An even count centres one on each side of a line."""
        half_circle = np.pi * self._offsets(rings) * self.azimuth_weight / self.side
        return np.maximum(2 * np.rint(half_circle), 1).astype(np.int64)


def box_numbers(boxes: np.ndarray) -> np.ndarray:
    """Return one number for each row of indices, so that boxes are quick to tell apart."""
    return boxes @ _MIXING[: boxes.shape[1]]
