"""The covariance model, as a table of terms, and kriging under it in plain NumPy.

In one cell of time and frequency each trace is one complex number. The covariance of traces i and
j is a sum over the rows k of `TERMS`, plus a nugget that stands for noise:

    K_ij = Σ_k  a_k · (1 + Σ_c λ_kc δ²_c(i, j))⁻⁴ · φ_k(i) φ_k(j)* · m_k(i, j)  +  nugget · [i = j]

- a_k is the term's variance.
- The second factor is a rational quadratic kernel. Its variogram, 1 minus the kernel, rises with
  the six squared separations δ²_c of points.py, at the rates λ_kc that we call decays.
- φ_k is the phase of the wave that the term rides on.
- m_k is 1, unless the term is surface-consistent. Then it is 1 only for traces that share the
  source, or the receiver.

The variances, decays and nugget are the hyperparameters. They differ from cell to cell, and
hyperparameters.py supplies them. The compiled code in _simd/ reads the same table as `krige`
below, and is tested against it.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from seisfill.estimators.kriging.points import MIDPOINT_AND_OFFSET, SEPARATIONS, squared_separations

STEERED = 0  # the strongest event of a time window, which NMO and steering have flattened
UNSTEERED = 1  # an event that NMO alone would flatten, such as a flat layer or the direct wave


def plane_wave(rank: int) -> int:
    """Name one of the plane waves that still dip after steering. The strongest has rank 1."""
    return UNSTEERED + rank


class Lengths(NamedTuple):
    """A correlation length for each separation, in neighbourhood radii."""

    midpoint: float
    offset: float
    offset_vector: float
    azimuth: float
    source: float
    receiver: float


class Term(NamedTuple):
    """One term of the covariance. Its variance and lengths are only where learning starts.

    Attributes:
        wave: The wave that it rides on: `STEERED`, `UNSTEERED` or a `plane_wave`.
        shares: The station that two traces must share for the term to join them, if any.
    """

    name: str
    wave: int
    shares: Literal["source", "receiver"] | None
    variance: float
    lengths: Lengths


TERMS = (
    Term("steered event", STEERED, None, 1.0, Lengths(3, 2, 20, 10, 20, 20)),
    Term("unsteered event", UNSTEERED, None, 0.2, Lengths(4, 2, 20, 10, 20, 20)),
    Term("first plane wave", plane_wave(1), None, 1.0, Lengths(3, 2, 20, 10, 20, 20)),
    Term("its fine detail", plane_wave(1), None, 0.03, Lengths(0.7, 0.7, 3, 2, 3, 3)),
    Term("second plane wave", plane_wave(2), None, 0.1, Lengths(2, 1.5, 10, 5, 10, 10)),
    Term("one source", plane_wave(1), "source", 0.005, Lengths(4, 3, 4, 4, 4, 2)),
    Term("one receiver", plane_wave(1), "receiver", 0.005, Lengths(4, 3, 4, 4, 2, 4)),
)
ENDS = ("source", "receiver")  # the order of a trace's two station numbers


def plane_wave_count(terms: Sequence[Term]) -> int:
    """Return how many plane waves must be found for these terms. Features need at least one."""
    return max(1, *(term.wave - UNSTEERED for term in terms))


def of_the_earth(terms: Sequence[Term]) -> np.ndarray:
    """Return a mask of the terms that join all traces, as opposed to those of one station."""
    return np.array([term.shares is None for term in terms])


class Hyperparameters(NamedTuple):
    """The numbers that the terms take. The last axis runs over frequency bands.

    Attributes:
        variance: Of shape (..., terms, bands).
        decay: The rates λ, of shape (..., terms, separations, bands).
        nugget: Of shape (..., bands).
    """

    variance: np.ndarray
    decay: np.ndarray
    nugget: np.ndarray

    @classmethod
    def starting(cls, terms: Sequence[Term], radius: float, nugget: float) -> "Hyperparameters":
        """Return those of the table, for one band. A kernel falls to 0.62 at its length."""
        lengths = radius * np.array([term.lengths for term in terms], float)
        variance = np.array([term.variance for term in terms], float)
        return cls(variance[:, None], 1 / (8 * lengths[..., None] ** 2), np.array([nugget]))

    def stacked(self) -> np.ndarray:
        """Return them all as (..., hyperparameters, bands), which is the network's output."""
        decay = self.decay.reshape(*self.nugget.shape[:-1], -1, self.nugget.shape[-1])
        return np.concatenate([self.variance, decay, self.nugget[..., None, :]], axis=-2)

    @classmethod
    def unstacked(cls, stacked: np.ndarray) -> "Hyperparameters":
        """Undo `stacked`. The parts are views of the array."""
        *leading, rows, bands = stacked.shape
        terms = (rows - 1) // (1 + SEPARATIONS)
        decay = stacked[..., terms:-1, :].reshape(*leading, terms, SEPARATIONS, bands)
        return cls(stacked[..., :terms, :], decay, stacked[..., -1, :])


class Systems(NamedTuple):
    """The kriging systems of some blocks, one for each block and frequency band.

    A block is a group of targets that draw on the same recorded traces, its neighbours. Along the
    axis of traces, the neighbours come first and the targets follow.

    Attributes:
        points: (blocks, traces, 13), as in points.py.
        stations: (blocks, traces, 2), the numbers of each trace's source and receiver stations.
        data: (blocks, frequencies, neighbours, bands), complex. The frequencies in a band share
            its kriging weights.
        wavenumbers: (blocks, waves, 3, bands), along midpoint x, midpoint y and offset, for every
            wave after the steered one.
        target_counts: (blocks,), how many targets each block has. The rest are padding.
        neighbour_counts: (blocks, bands), how many of the first neighbours each band draws on.
            They do not increase from one band to the next. A band with none comes out as zero.
        left_out: Whether the targets are the first neighbours themselves. Each is then predicted
            from all the others.
    """

    points: np.ndarray
    stations: np.ndarray
    data: np.ndarray
    wavenumbers: np.ndarray
    target_counts: np.ndarray
    neighbour_counts: np.ndarray
    left_out: bool = False


def covariance(
    terms: Sequence[Term],
    variance: np.ndarray,
    decay: np.ndarray,
    points: np.ndarray,
    stations: np.ndarray,
    wavenumbers: np.ndarray,
) -> np.ndarray:
    """Return the matrix K of some traces in one band, without the nugget."""
    separations = squared_separations(points)
    total = np.zeros((len(points), len(points)), complex)
    for term, size, rates in zip(terms, variance, decay, strict=True):
        kernel = size * (1 + separations @ rates) ** -4.0
        if term.wave:
            phase = np.exp(1j * points[:, MIDPOINT_AND_OFFSET] @ wavenumbers[term.wave - 1])
            kernel = kernel * np.outer(phase, phase.conj())
        if term.shares:
            station = stations[:, ENDS.index(term.shares)]
            kernel = kernel * (station[:, None] == station)
        total += kernel
    return total


def krige(
    terms: Sequence[Term], hyperparameters: Hyperparameters, systems: Systems
) -> tuple[np.ndarray, np.ndarray]:
    """Solve the systems one at a time: a target with the covariances k is worth k K⁻¹ d.

    This states what the compiled code computes, and is far too slow for a survey. It returns the
    values, as (blocks, frequencies, targets, bands), and their kriging variances as shares of the
    earth's variance, as (blocks, targets, bands).
    """
    blocks, frequencies, neighbours, bands = systems.data.shape
    targets = systems.points.shape[1] - neighbours
    values = np.zeros((blocks, frequencies, targets, bands), complex)
    unexplained = np.ones((blocks, targets, bands))
    for block, band in np.argwhere(systems.neighbour_counts):
        variance, decay, nugget = (part[block, ..., band] for part in hyperparameters)
        geometry = systems.points[block], systems.stations[block]
        matrix = covariance(
            terms, variance, decay, *geometry, systems.wavenumbers[block, ..., band]
        )
        for target in range(systems.target_counts[block]):
            used = np.arange(systems.neighbour_counts[block, band])
            if systems.left_out:
                used = used[used != target]
            among = matrix[np.ix_(used, used)] + nugget * np.eye(len(used))
            cross = matrix[neighbours + target, used]
            weights = cross @ np.linalg.inv(among)
            values[block, :, target, band] = systems.data[block, :, :, band][:, used] @ weights
            explained = np.vdot(cross, weights).real
            unexplained[block, target, band] -= explained / variance[of_the_earth(terms)].sum()
    return values, unexplained
