"""Groups of traces to compare for statics: one, and its partners of nearly its midpoint."""

import numpy as np
from scipy import fft, sparse

from seisfill.estimators.kriging.neighbours import Metric, Neighbours, points_of
from seisfill.estimators.kriging.waveform import Waveform
from seisfill.traces import Positions, Traces, batches

# Partners, and the candidates for the far ones. With 6 and 2 a swath's statics were less exact.
_NEAR, _FAR, DEPTH = 10, 6, 48
METRICS = Metric.OFFSET, Metric.MIDPOINT  # that find the near ones, and the far
# Of the earth over a neighbourhood, in units of a pair's noise. The slope need only be large; with
# three times the curvature a swath's statics had half as much error again.
_SLOPE, _CURVATURE = 150, 5


def with_partners(search: Neighbours, rows: np.ndarray) -> np.ndarray:
    """Each row, the traces most like it, and those at its midpoint from stations far from its own.
    The first tell adjacent stations apart; only the others see the weathering's long waves."""
    own, unit = search.positions[rows], search.unit
    points = points_of(own)
    near = np.column_stack([rows, search.nearest(points, _NEAR + 1, METRICS[0])[1][:, 1:]])
    listed = search.nearest(points, DEPTH, METRICS[1])[1]
    others = search.positions[listed.T]
    unlike = abs(others.midpoints - own.midpoints) + 0.1 * abs(others.offsets - own.offsets)
    apart = np.minimum(abs(others.sources - own.sources), abs(others.receivers - own.sources))
    merit = (apart.clip(max=4 * unit) / (unlike + 0.2 * unit)).T
    merit[(listed[:, None] == near[..., None]).any(axis=1)] = -1
    best = np.argsort(-merit, kind="stable")[:, :_FAR]
    return np.column_stack([near, np.take_along_axis(listed, best, 1)])


def whitening(search: Neighbours, groups: np.ndarray, trust: np.ndarray) -> sparse.csr_array:
    """What makes the errors of the pairs independent, and alike in size. Within a group they share
    the earth's slope and curvature, and the noise of its first trace."""
    partners, blocks = groups.shape[1] - 1, []
    noise = (trust.mean() + 1e-3) / (trust.reshape(-1, partners) + 1e-3)
    rows, columns = np.tril_indices(partners)
    for some in batches(np.arange(len(groups)), 4 * partners**2):
        at = search.positions[groups[some]]
        points = np.stack([at.midpoints.real, at.midpoints.imag, at.offsets], -1) / search.unit
        apart = points[:, 1:] - points[:, :1]
        products = apart @ apart.mT
        covariance = 1 + _SLOPE**2 * products + (_CURVATURE * products) ** 2
        covariance += noise[some, None] * np.eye(partners)
        blocks.append(np.linalg.inv(np.linalg.cholesky(covariance))[:, rows, columns].astype("f4"))
    places = np.arange(0, trust.size, partners, dtype=np.int32)[:, None] + columns.astype(np.int32)
    starts = np.r_[0, np.cumsum(np.arange(trust.size) % partners + 1)].astype(np.int32)
    return sparse.csr_array((np.concatenate(blocks).ravel(), places.ravel(), starts))


def compare(
    recorded: Traces, positions: Positions, waveform: Waveform, rows: np.ndarray
) -> np.ndarray:
    """The first trace of each row against the others: its log amplitude over theirs, and their
    correlation's peak and trough."""
    cells, moveout = waveform.cells, waveform.moveout
    used, local = np.unique(rows, return_inverse=True)
    samples, offsets = recorded.read(used), positions[used].offsets[local]
    peaks = np.abs(samples).max(axis=1) + np.float32(1e-30)
    flat = moveout.flatten(samples / peaks[:, None], local, offsets[:, :1], offsets)
    size = fft.next_fast_len(flat.shape[-1], real=True)
    spectra = fft.rfft(flat, size)[..., 1 : size * cells.frequencies // (2 * cells.hop) + 1]
    power = spectra.real**2 + spectra.imag**2
    energy = power.sum(axis=-1) + 1e-20
    # Half whitened, so that slow ground roll does not drown the sharper arrivals.
    usual = np.mean(power / energy[..., None], axis=(0, 1))
    whitener = 1 / np.sqrt(usual + 0.02 * usual.max() + 1e-20)
    cross = spectra[:, :1] * spectra[:, 1:].conj() * whitener
    norms = np.sqrt(power @ whitener) + 1e-10
    lags = np.linspace(-1, 1, 65) * 0.75 / cells.dominant
    turns = np.exp(-2j * np.pi * np.outer(lags, np.arange(1, len(usual) + 1) / size))
    curves = cross.view(np.float32) @ turns.astype(np.complex64).view(np.float32).T
    curves /= (norms[:, :1] * norms[:, 1:])[..., None]
    sizes = np.log(energy) / 2 + np.log(peaks[local])
    measured = sizes[:, :1] - sizes[:, 1:], *_summit(curves, lags), *_summit(-curves, lags)
    return np.array(measured, np.float32)


def _summit(curves: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    best = curves.argmax(axis=-1, keepdims=True).clip(1, len(lags) - 2)
    below, at, above = (np.take_along_axis(curves, best + k, -1)[..., 0] for k in (-1, 0, 1))
    nudge = np.clip((above - below) / np.maximum(2 * (2 * at - below - above), 1e-9), -1, 1)
    return lags[best[..., 0]] + nudge * (lags[1] - lags[0]), at
