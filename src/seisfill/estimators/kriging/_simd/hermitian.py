"""Solving many Hermitian systems whose matrices are given, sixteen at a time."""

import numpy as np

from seisfill.estimators.kriging._simd.cholesky import factorise_rows, solve, start_of
from seisfill.estimators.kriging._simd.lanes import COMPLEX, WIDTH, aligned, load, splat, store
from seisfill.estimators.kriging.compiling import compiled


@compiled
def solve_packed(real: np.ndarray, imag: np.ndarray, vectors: np.ndarray) -> None:
    """Replace each row vector by itself times K⁻¹.

    `real` and `imag` hold the lower triangles of the matrices K, as (entries row by row, systems).
    `vectors` is (entries, real or imaginary part, systems). The systems fill whole sets of lanes.
    """
    count, systems = len(vectors), real.shape[1]
    factor, row = aligned(start_of(count + 1)), aligned(count * COMPLEX)
    for first in range(0, systems, WIDTH):
        for entry in range(len(real)):
            store(factor, entry * COMPLEX, load(real, entry * systems + first))
            store(factor, entry * COMPLEX + WIDTH, load(imag, entry * systems + first))
        for done in range(0, count, 2):
            factorise_rows(factor, done, min(done + 2, count), splat(0))
        for part in range(2 * count):
            store(row, part * WIDTH, load(vectors, part * systems + first))
        solve(factor, count, row)
        for part in range(2 * count):
            store(vectors, part * systems + first, load(row, part * WIDTH))
