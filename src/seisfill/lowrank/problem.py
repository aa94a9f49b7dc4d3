"""One checked frequency slice, as every method receives it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from seisfill.arguments import check_count, check_dtype, check_mask, check_spacing
from seisfill.errors import SeisfillError
from seisfill.geometry.grids.layout import Spacing


@dataclass(frozen=True, eq=False)
class Problem:
    """A slice to complete. `observed` counts only where `mask` is set."""

    observed: np.ndarray
    mask: np.ndarray  # as many axes as `observed`, and broadcastable to it
    spacing: Spacing
    dtype: np.dtype
    seed: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.observed.shape


def pose(
    observed: ArrayLike, mask: ArrayLike, spacing: Spacing | None, dtype: DTypeLike, seed: int
) -> Problem:
    """Check a user's slice and its settings, and return them as a `Problem`."""
    values = np.asarray(observed)
    if values.ndim not in (2, 4) or values.size == 0 or values.dtype.kind not in "iufc":
        raise SeisfillError(
            f"The slice is {values.dtype} of shape {values.shape}. Give numbers with axes "
            "(sx, sy, rx, ry), or (source, receiver) for a line."
        )
    check_count("seed", seed, least=0)
    return Problem(
        values,
        check_mask(mask, values.shape),
        check_spacing(spacing, values.ndim // 2),
        check_dtype(dtype),
        seed,
    )


def normalised(values: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, float]:
    """Return recorded values scaled to a peak of 1 in the working precision, and that scale."""
    peak = float(np.abs(values).max())
    if not np.isfinite(peak):
        raise SeisfillError(
            "The recorded traces hold NaN or infinity. Set the mask False at those traces."
        )
    return (values / (peak or 1.0)).astype(dtype, copy=False), peak
