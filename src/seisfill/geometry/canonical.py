"""Coordinates and an order of traces that are the same however the map is shifted, turned or
scaled. They are rounded, so that ties between equally distant traces fall the same way too."""

from dataclasses import dataclass

import numpy as np

from seisfill.traces import Positions

PRECISION = 2.0**-10  # of the frame's unit


@dataclass(frozen=True)
class Frame:
    origin: complex
    step: complex  # one unit along the first axis

    @classmethod
    def of(cls, positions: Positions) -> "Frame":
        places = np.concatenate([positions.sources, positions.receivers])
        origin = complex(places.mean())
        sources, receivers = np.split(places - origin, 2)
        radius = np.sqrt(np.var(places) + positions.depths.var(dtype=float)) or 1
        lean = np.mean(sources * (radius + abs(sources)) + receivers * abs(receivers) / 2)
        if abs(lean) < 1e-6 * radius**2:  # a symmetric layout
            lean = np.sqrt(np.mean(sources**2 + receivers**2 / 2) + 1e-6 * radius**2)
        return cls(origin, complex(lean / abs(lean) * radius / 64))

    def rounded(self, positions: Positions) -> Positions:
        ends = (np.array([positions.sources, positions.receivers]) - self.origin) / self.step
        depths = positions.depths.astype(float) / abs(self.step)
        return Positions(*(np.round(at / PRECISION) * PRECISION for at in (*ends, depths)))


def canonical_order(rounded: Positions) -> np.ndarray:
    return np.lexsort(rounded.coordinates().T)
