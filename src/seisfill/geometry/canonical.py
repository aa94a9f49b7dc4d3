"""Coordinates and an order of traces that do not depend on the map.

They are the same however the survey is shifted, turned or scaled, so any choice that is made in
them is too. They are rounded, so that ties between equally distant traces also fall the same way.
"""

from dataclasses import dataclass

import numpy as np

from seisfill.traces import Positions

PRECISION = 2.0**-10  # of the frame's unit


@dataclass(frozen=True)
class Frame:
    """A coordinate frame that is fixed by the survey itself."""

    origin: complex
    step: complex  # one unit along the first axis

    @classmethod
    def of(cls, positions: Positions) -> "Frame":
        """Find the frame of some traces.

        Its origin is the mean station, and its unit 1/64 of the stations' RMS distance from that.
        Its first axis points to the side on which the layout is heavier.
        """
        places = np.concatenate([positions.sources, positions.receivers])
        origin = complex(places.mean())
        sources, receivers = np.split(places - origin, 2)
        radius = np.sqrt(np.var(places) + positions.depths.var(dtype=float)) or 1
        lean = np.mean(sources * (radius + abs(sources)) + receivers * abs(receivers) / 2)
        if abs(lean) < 1e-6 * radius**2:  # a symmetric layout
            lean = np.sqrt(np.mean(sources**2 + receivers**2 / 2) + 1e-6 * radius**2)
        return cls(origin, complex(lean / abs(lean) * radius / 64))

    def rounded(self, positions: Positions) -> Positions:
        """Express positions in this frame, rounded to `PRECISION`."""
        ends = (np.array([positions.sources, positions.receivers]) - self.origin) / self.step
        depths = positions.depths.astype(float) / abs(self.step)
        return Positions(*(np.round(at / PRECISION) * PRECISION for at in (*ends, depths)))


def canonical_order(rounded: Positions) -> np.ndarray:
    """Return the order that sorts traces by their positions, as `Frame.rounded` gives them."""
    return np.lexsort(rounded.coordinates().T)
