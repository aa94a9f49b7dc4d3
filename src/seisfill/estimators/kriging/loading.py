"""Starting numba and the compiled kernels. That holds Python's lock for half a second."""

from pathlib import Path

import numpy as np
import scipy.optimize  # noqa: F401 (or else all threads would wait for it later)

from seisfill.estimators.kriging import estimator, neighbours, systems  # noqa: F401


def is_compiled() -> bool:
    """Whether numba has kept the largest kernel since its source last changed."""
    source, kernel = Path(systems.__file__), systems.solve_neighbourhoods
    folder = kernel.stats.cache_path
    kept = Path(folder).glob(f"*.{kernel.__qualname__}-*.nbi") if folder else ()
    is_kept = any(index.stat().st_mtime > source.stat().st_mtime for index in kept)
    return is_kept or bool(kernel.signatures)


def start_numba() -> None:
    """It sets itself up in the first call of any kernel."""
    neighbours.first_distinct(np.zeros((1, 1), np.int64), 1)
