"""Narrowing a plan to the traces inside `--area`."""

from dataclasses import replace

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.options import Area
from seisfill.geometry.plans.plan import Plan


class EmptyAreaError(SeisfillError):
    """No wanted trace lies in the area. In a job of many swaths that is no fault."""


def inside_area(midpoints: np.ndarray, area: Area) -> np.ndarray:
    """Tell which midpoints lie in an area, or refuse it if none does."""
    inside = area.holds(midpoints)
    if not inside.any():
        x, y = midpoints.real, midpoints.imag
        raise EmptyAreaError(
            f"No trace has its midpoint in --area {area}. The midpoints have x from {x.min():z.2f} "
            f"to {x.max():z.2f} and y from {y.min():z.2f} to {y.max():z.2f}. Give an area that "
            "holds some."
        )
    return inside


def within_area(plan: Plan, area: Area) -> Plan:
    """Keep the rows whose midpoints lie in an area. They no longer make a whole array."""
    inside = inside_area(plan.positions.midpoints, area)
    return plan if inside.all() else replace(plan[inside], shape=None)
