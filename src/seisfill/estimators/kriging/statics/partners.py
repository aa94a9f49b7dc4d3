"""Measuring statics on groups of traces: one trace, and its partners of nearly its midpoint."""

from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.neighbours.search import Metric, Search
from seisfill.estimators.kriging.points import points_of
from seisfill.estimators.kriging.transforms.beams import phasors
from seisfill.estimators.kriging.transforms.transform import Transform
from seisfill.traces import Positions, Traces, batches

METRICS = Metric.OFFSET, Metric.MIDPOINT  # that find the near partners, and the far ones
_LONGEST_LAG, _LAGS = 0.75, 65  # in dominant periods, and how many are tried
_FURTHEST = 100  # radii; a stray trace that counted as further off would leave a singular matrix


class Comparison(NamedTuple):
    """What was measured on each pair of a group's first trace with one of its partners.

    Attributes:
        log_ratios: The logarithm of the first's amplitude over the partner's.
        peak_lags, peaks: Where their cross-correlation is highest, in samples, and its value.
        trough_lags, troughs: The same with the partner's polarity reversed.
    """

    log_ratios: np.ndarray
    peak_lags: np.ndarray
    peaks: np.ndarray
    trough_lags: np.ndarray
    troughs: np.ndarray


def with_partners(search: Search, rows: np.ndarray) -> np.ndarray:
    """List each row with its near partners and then its far ones.

    The near ones are the traces most like it, and tell adjacent stations apart. The far ones share
    its midpoint but come from distant stations. Only they see the weathering's long waves.
    """
    own, radius = search.positions[rows], search.radius
    points = points_of(own)
    nearest = search.nearest(points, settings.NEAR_PARTNERS + 1, METRICS[0])[1]
    near = np.column_stack([rows, nearest[:, 1:]])
    listed = search.nearest(points, settings.PARTNER_CANDIDATES, METRICS[1])[1]
    others = search.positions[listed.T]
    unlike = abs(others.midpoints - own.midpoints) + 0.1 * abs(others.offsets - own.offsets)
    apart = np.minimum(abs(others.sources - own.sources), abs(others.receivers - own.sources))
    merit = (apart.clip(max=4 * radius) / (unlike + 0.2 * radius)).T
    merit[(listed[:, None] == near[..., None]).any(axis=1)] = -1
    best = np.argsort(-merit, kind="stable")[:, : settings.FAR_PARTNERS]
    return np.column_stack([near, np.take_along_axis(listed, best, 1)])


def whitening(search: Search, groups: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    """Return the matrix that makes the errors of the pairs independent, and alike in size.

    Within a group the pairs share the earth's slope and curvature, and the noise of its first
    trace. Each pair also has noise of its own, in inverse proportion to its weight.
    """
    partners, blocks = groups.shape[1] - 1, []
    noise = (weights.mean() + 1e-3) / (weights.reshape(-1, partners) + 1e-3)
    rows, columns = np.tril_indices(partners)
    for some in batches(np.arange(len(groups)), 4 * partners**2):
        at = search.positions[groups[some]]
        points = np.stack([at.midpoints.real, at.midpoints.imag, at.offsets], -1) / search.radius
        apart = np.clip(points[:, 1:] - points[:, :1], -_FURTHEST, _FURTHEST)
        products = apart @ apart.mT
        earth = settings.EARTH_SLOPE**2 * products + (settings.EARTH_CURVATURE * products) ** 2
        covariance = 1 + earth + noise[some, None] * np.eye(partners)
        blocks.append(np.linalg.inv(np.linalg.cholesky(covariance))[:, rows, columns].astype("f4"))
    firsts = np.arange(0, weights.size, partners, dtype=np.int32)
    places = firsts[:, None] + columns.astype(np.int32)
    starts = np.r_[0, np.cumsum(np.arange(weights.size) % partners + 1)].astype(np.int32)
    return sparse.csr_array((np.concatenate(blocks).ravel(), places.ravel(), starts))


def compare(
    recorded: Traces, positions: Positions, transform: Transform, groups: np.ndarray
) -> np.ndarray:
    """Compare the first trace of each group with the others. The rows make a `Comparison`."""
    stft = transform.stft
    used, local = np.unique(groups, return_inverse=True)
    samples, offsets = recorded.read(used), positions[used].offsets[local]
    largest = np.abs(samples).max(axis=1) + np.float32(1e-30)
    nmo = transform.nmo(points_of(positions[groups[:, 0]]))
    flat = nmo.flatten(samples / largest[:, None], local, offsets)
    size = fft.next_fast_len(flat.shape[-1], real=True)
    spectra = fft.rfft(flat, size)[..., 1 : size * stft.frequencies // (2 * stft.hop) + 1]
    power = spectra.real**2 + spectra.imag**2
    energy = power.sum(axis=-1) + 1e-20
    # The spectrum is half whitened, so that slow ground roll does not drown sharper arrivals.
    usual = np.mean(power / energy[..., None], axis=(0, 1))
    whitener = 1 / np.sqrt(usual + 0.02 * usual.max() + 1e-20)
    cross = spectra[:, :1] * spectra[:, 1:].conj() * whitener
    norms = np.sqrt(power @ whitener) + 1e-10
    lags = np.linspace(-1, 1, _LAGS) * _LONGEST_LAG / stft.dominant
    turns = phasors(-2 * np.pi * np.outer(lags, np.arange(1, len(usual) + 1) / size))
    curves = cross.view(np.float32) @ turns.view(np.float32).T
    curves /= (norms[:, :1] * norms[:, 1:])[..., None]
    sizes = np.log(energy) / 2 + np.log(largest[local])
    measured = sizes[:, :1] - sizes[:, 1:], *_summit(curves, lags), *_summit(-curves, lags)
    return np.array(measured, np.float32).reshape(len(measured), -1)


def _summit(curves: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lag at which each curve is highest, between the samples, and its height."""
    best = curves.argmax(axis=-1, keepdims=True).clip(1, len(lags) - 2)
    below, at, above = (np.take_along_axis(curves, best + k, -1)[..., 0] for k in (-1, 0, 1))
    nudge = np.clip((above - below) / np.maximum(2 * (2 * at - below - above), 1e-9), -1, 1)
    return lags[best[..., 0]] + nudge * (lags[1] - lags[0]), at
