"""A slice as a partly observed matrix of unit norm, cut into the blocks that suit its mask."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from seisfill.errors import SeisfillError
from seisfill.lowrank.kernels import BlockSide, EntrySide, Side, adjoint, real_dot
from seisfill.lowrank.matricization import AxisPairs, Matricization
from seisfill.lowrank.problem import Problem, normalised
from seisfill.lowrank.result import Factors
from seisfill.snr import energy

# Blocks may be indexed by the outer axis of the rows and of the columns, or by the inner ones.
_OUTER, _INNER = (0, 2, 1, 3), (1, 3, 0, 2)


@dataclass(frozen=True, eq=False)
class SampledMatrix:
    """The recorded entries of a matricized slice.

    Attributes:
        rows, columns: The data as the left factor sees them, and as the right one does.
        norm: The norm of the recorded data. The sides hold them divided by it.
        inner_blocks: Whether the blocks are indexed by the inner axes, as for missing receivers.
        start: A left factor to start from, in place of a random one.
    """

    rows: Side
    columns: Side
    norm: float
    recorded_count: int
    matricization: Matricization
    inner_blocks: bool = False
    start: np.ndarray | None = None

    @property
    def passes(self) -> int:
        """The number of products of the recorded data with a factor, so far."""
        return self.rows.passes + self.columns.passes

    def factors(self, left: np.ndarray, right: np.ndarray) -> Factors:
        """Return a solver's factors in the matricization's order and the data's units."""

        def restored(factor: np.ndarray) -> np.ndarray:
            ordered = factor.swapaxes(0, 1) if self.inner_blocks else factor
            return ordered.reshape(-1, factor.shape[-1]) * self.norm**0.5

        return Factors(restored(left), restored(right), self.matricization)

    def laid_out(self, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
        """Cut the factors of another slice into this matrix's blocks, each with unit norm."""
        if (len(factors.left), len(factors.right)) != self.matricization.shape:
            rows, columns = self.matricization.shape
            raise SeisfillError(
                f"The factors are of a {len(factors.left)} × {len(factors.right)} matrix, and "
                f"this slice makes one of {rows} × {columns}. Give factors of the same survey."
            )

        def in_blocks(factor: np.ndarray, side: Side) -> np.ndarray:
            factor = factor / float(energy(factor)) ** 0.5
            if self.inner_blocks:
                factor = factor.reshape(*side.shape[::-1], -1).swapaxes(0, 1)
            return np.ascontiguousarray(factor.reshape(*side.shape, -1), side.dtype)

        return in_blocks(factors.left, self.rows), in_blocks(factors.right, self.columns)

    def unrecoverable(self, mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Mark the traces whose row and column neither recorded entries nor smoothing join.

        An empty grid line is the plain case. Regular decimation is another: it splits the matrix
        into parts whose relative phase nothing fixes.
        """
        layout, order = self.matricization, -1 if self.inner_blocks else 1
        row_step, column_step = (
            side.penalty.step[::order] if side.penalty.weight else (0, 0)
            for side in (self.rows, self.columns)
        )
        outer, inner = zip(row_step, column_step, strict=True)
        if not isinstance(layout, AxisPairs):
            return layout.to_slice(_unjoined(layout.to_matrix(np.broadcast_to(mask, shape)), outer))
        known, lengths = mask.transpose(layout.axes), tuple(shape[axis] for axis in layout.axes)
        lost = (
            _unjoined(known.max(axis=(1, 3)), outer)[:, None, :, None]
            | _unjoined(known.max(axis=(0, 2)), inner)[None, :, None, :]
        )
        for unreached in (
            _unreached(known.any(axis=(2, 3)), lengths[:2], row_step)[:, :, None, None],
            _unreached(known.any(axis=(0, 1)), lengths[2:], column_step),
        ):
            lost = lost | unreached if unreached.any() else lost
        return np.broadcast_to(lost.transpose(np.argsort(layout.axes)), shape)


def sample(problem: Problem, matricization: Matricization) -> SampledMatrix:
    """Lay the recorded traces out: in blocks for a survey, and entry by entry for a line."""
    if isinstance(matricization, AxisPairs):
        return _sample_blocks(problem, matricization)
    mask = matricization.to_matrix(np.broadcast_to(problem.mask, problem.shape))
    matrix, norm = _unit(
        np.where(mask, matricization.to_matrix(problem.observed), 0), problem.dtype
    )
    rows, columns = EntrySide(matrix, mask), EntrySide(adjoint(matrix), mask.T)
    return SampledMatrix(rows, columns, norm, int(mask.sum()), matricization)


def _sample_blocks(problem: Problem, matricization: AxisPairs) -> SampledMatrix:
    """Cut the matrix into blocks in the way that leaves the most of them wholly unrecorded."""
    mask = problem.mask.transpose(matricization.axes)
    order = min((_OUTER, _INNER), key=lambda axes: mask.transpose(axes).any(axis=(2, 3)).mean())
    values = problem.observed.transpose(matricization.axes).transpose(order)
    mask = mask.transpose(order)
    pattern = np.broadcast_to(mask.any(axis=(2, 3)), values.shape[:2])
    recorded = np.broadcast_to(mask, values.shape)[pattern]
    blocks, whole = values[pattern], recorded.all()
    blocks, norm = _unit(blocks if whole else np.where(recorded, blocks, 0), problem.dtype)
    block_row, block_column = np.nonzero(pattern)
    return SampledMatrix(
        BlockSide(pattern, block_row, blocks, None if whole else recorded),
        BlockSide(
            pattern.T,
            block_column,
            np.conjugate(blocks, out=blocks).mT,
            None if whole else recorded.mT,
        ),
        norm,
        int(np.count_nonzero(recorded)),
        matricization,
        inner_blocks=order == _INNER,
    )


def _unit(values: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, float]:
    """Return the values with unit norm, and their norm. Any units are safe from overflow."""
    scaled, peak = normalised(values, dtype)
    norm = real_dot(scaled, scaled) ** 0.5
    scaled /= norm or 1.0
    return scaled, norm * peak


def _unjoined(pattern: np.ndarray, ties: tuple[int, ...]) -> np.ndarray:
    """Mark the entries whose row and column are not joined through recorded entries.
    Each row is also joined to the one `ties[0]` further on, and each column likewise."""
    rows, columns = (
        np.eye(n, k=tie, dtype=bool) for n, tie in zip(pattern.shape, ties, strict=True)
    )
    graph = sparse.coo_array(np.block([[rows, pattern], [pattern.T, columns]]))
    _, part = connected_components(graph)
    return part[: len(pattern), None] != part[len(pattern) :]


def _unreached(
    recorded: np.ndarray | np.bool, shape: tuple[int, ...], step: tuple[int, ...]
) -> np.ndarray:
    """Mark the rows, by their two stations, that no number of steps joins to a recorded one."""
    if not step[0]:
        return np.logical_not(recorded)
    outer, inner = np.indices(shape)
    chain = (inner - outer // step[0] * step[1]) * step[0] + outer % step[0]
    return ~np.isin(chain, chain[np.broadcast_to(recorded, shape)])
