"""The products with the observed data that every low-rank solver is made of.

The matrix is cut into blocks, of which only the recorded ones are kept. A factor has the shape
(block rows, rows of a block, rank). Block row i sees the block columns Ω(i), and with R fixed the
misfit depends on the data only through

    G_i = Σ_{j∈Ω(i)} R_jᴴ R_j        C_i = Σ_{j∈Ω(i)} B_ij R_j

so no kernel forms the whole matrix. A `Side` serves the left factor; the side of the conjugate
transpose serves the right one.
"""

from abc import ABC, abstractmethod

import numpy as np

from seisfill.lowrank.penalties import Penalty


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def real_dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return Re⟨a, b⟩, summed in double precision: misfits are small differences of such terms."""
    return float(np.vecdot(a, b).real.sum(dtype=np.float64))


def column_dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return Re⟨a, b⟩ for each column of each block."""
    real = a.real.dtype
    parts = np.einsum("bik,bik->bk", *(np.ascontiguousarray(x).view(real) for x in (a, b)))
    return parts[:, ::2].astype(float) + parts[:, 1::2]


def times(factor: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """Multiply a factor in blocks by a small matrix on the right."""
    flat = factor.reshape(-1, factor.shape[-1])
    return (flat @ mixing.astype(factor.dtype)).reshape(*factor.shape[:2], -1)


def gram(factor: np.ndarray, other: np.ndarray | None = None) -> np.ndarray:
    """Return LᴴL, or LᴴV for another factor V, over all the blocks."""
    a, b = (x.reshape(-1, x.shape[-1]) for x in (factor, factor if other is None else other))
    return (adjoint(a) @ b).astype(np.complex128)


class Side(ABC):
    """The recorded data as one factor sees them.

    Attributes:
        shape: That of its factor, less the rank.
        passes: How many times the data have been multiplied by a factor.
        penalty: The one on its factor.
        coverage: For each row, the share of its recorded blocks' entries that are there. It is
            None if no block has holes.
    """

    def __init__(self, pattern: np.ndarray, block_rows: int, dtype: np.dtype) -> None:
        self.shape = (len(pattern), block_rows)
        self.dtype, self.real = dtype, np.finfo(dtype).dtype
        self.passes, self.penalty = 0, Penalty()
        self.coverage: np.ndarray | None = None
        self._pattern = pattern.astype(self.real)

    @property
    def is_separable(self) -> bool:
        """Whether the subproblem falls apart by block, and so has a closed form."""
        return self.coverage is None and not self.penalty.weight

    def grams(self, right: np.ndarray, other: np.ndarray | None = None) -> np.ndarray:
        """Return G, or Σ R_jᴴ V_j for another factor V. Holes within blocks count as recorded."""
        products = adjoint(right) @ (right if other is None else other)
        as_reals = products.reshape(len(products), -1).view(self.real)
        return (self._pattern @ as_reals).view(self.dtype).reshape(-1, *products.shape[1:])

    def model_times(self, left: np.ndarray, right: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Return P(L Rᴴ) V, where P zeroes what was not recorded."""
        return left @ self.grams(right, other)

    @abstractmethod
    def data_times(self, other: np.ndarray) -> np.ndarray:
        """Return B V, which is C when V is the right factor."""

    @abstractmethod
    def misfit(self, left: np.ndarray, right: np.ndarray) -> float:
        """Return ‖P(L Rᴴ) − B‖ from the residual itself, so free of cancellation."""


class EntrySide(Side):
    """Blocks of one entry: any mask, with a Gram matrix for each row. It suits lines."""

    def __init__(self, matrix: np.ndarray, mask: np.ndarray) -> None:
        super().__init__(mask, 1, matrix.dtype)
        self._matrix = np.ascontiguousarray(matrix)

    def data_times(self, other: np.ndarray) -> np.ndarray:
        self.passes += other.shape[-1] > 1
        return (self._matrix @ other[:, 0])[:, None]

    def misfit(self, left: np.ndarray, right: np.ndarray) -> float:
        residual = (left[:, 0] @ adjoint(right[:, 0])) * self._pattern - self._matrix
        return real_dot(residual, residual) ** 0.5


class BlockSide(Side):
    """Each block row's recorded blocks, laid side by side for one matrix product."""

    def __init__(
        self,
        pattern: np.ndarray,
        block_row: np.ndarray,
        blocks: np.ndarray,
        recorded: np.ndarray | None,
    ) -> None:
        """`blocks` are in order of block column within each `block_row`, and zero at the holes
        where `recorded` is False."""
        super().__init__(pattern, blocks.shape[1], blocks.dtype)
        rows = np.flatnonzero(pattern.any(axis=1)).tolist()

        def panels(stack: np.ndarray) -> dict[int, np.ndarray]:
            return {i: np.hstack([stack[k] for k in np.flatnonzero(block_row == i)]) for i in rows}

        self._columns = {i: np.flatnonzero(pattern[i]) for i in rows}
        self._panels = panels(blocks)
        self._recorded = None if recorded is None else panels(recorded)
        if self._recorded is not None:
            self.coverage = np.zeros(self.shape, self.real)
            for i, known in self._recorded.items():
                self.coverage[i] = known.mean(axis=1)

    def data_times(self, other: np.ndarray) -> np.ndarray:
        self.passes += other.shape[-1] > 1
        product = np.zeros((*self.shape, other.shape[-1]), self.dtype)
        for i, panel in self._panels.items():
            np.matmul(panel, self._seen(other, i), out=product[i])
        return product

    def model_times(self, left: np.ndarray, right: np.ndarray, other: np.ndarray) -> np.ndarray:
        if self._recorded is None:
            return super().model_times(left, right, other)
        self.passes += 1 + (other.shape[-1] > 1)
        product = np.zeros((*self.shape, other.shape[-1]), self.dtype)
        conjugate = right.conj()
        for i in self._panels:
            np.matmul(self._model(left, conjugate, i), self._seen(other, i), out=product[i])
        return product

    def misfit(self, left: np.ndarray, right: np.ndarray) -> float:
        conjugate = right.conj()
        residuals = (self._model(left, conjugate, i) - panel for i, panel in self._panels.items())
        return sum(real_dot(residual, residual) for residual in residuals) ** 0.5

    def _seen(self, factor: np.ndarray, i: int) -> np.ndarray:
        """Return the rows of the other side's factor that block row i has data for."""
        return factor[self._columns[i]].reshape(-1, factor.shape[-1])

    def _model(self, left: np.ndarray, right_conjugate: np.ndarray, i: int) -> np.ndarray:
        """Return L Rᴴ at the recorded entries of block row i."""
        panel = left[i] @ self._seen(right_conjugate, i).T
        if self._recorded is not None:
            panel *= self._recorded[i]
        return panel
