"""The velocities that NMO uses: scanned from the traces, or picked by the user.

Both are held as slownesses, in samples for each unit of offset, at each time of a flattened trace.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.spatial import KDTree

from seisfill.errors import SeisfillError
from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.points import MIDPOINT, OFFSET
from seisfill.estimators.kriging.transforms.nmo import NMO
from seisfill.geometry.canonical import Frame
from seisfill.geometry.grids.grid import as_xy
from seisfill.picking import best_path
from seisfill.threads import in_parallel

_TRIAL_VELOCITIES = 36
_NEAREST_PICKS = 4


@dataclass(frozen=True, eq=False)
class ScannedVelocity:
    """One slowness for each time of the record, whatever the offset."""

    slowness: np.ndarray

    def at(self, centres: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the slowness for blocks with these centres, as `NMO` takes it."""
        return self.slowness[None]


@dataclass(frozen=True, eq=False)
class PickedVelocity:
    """RMS velocity against zero-offset time, at one or more midpoints.

    Attributes:
        places: (locations, 2), in the survey's frame.
        slowness: (locations, time).
    """

    places: np.ndarray
    slowness: np.ndarray

    @classmethod
    def of(cls, picks: np.ndarray, frame: Frame, times: np.ndarray, dt: float) -> "PickedVelocity":
        """Interpolate `checked_picks` to some times, which are in samples."""
        places, location = np.unique(picks[:, :2] @ [1, 1j], return_inverse=True)
        curves = np.split(picks[:, 2:], np.flatnonzero(np.diff(location)) + 1)
        velocities = np.array([np.interp(times * dt, *curve.T) for curve in curves])
        return cls(as_xy((places - frame.origin) / frame.step), abs(frame.step) / dt / velocities)

    def at(self, centres: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the slowness for blocks with these centres, by the time at their own offsets."""
        ranks = list(range(1, min(_NEAREST_PICKS, len(self.places)) + 1))
        distances, nearest = KDTree(self.places).query(centres[:, MIDPOINT], ranks)
        weights = 1 / (distances**2 + 1e-9)
        weights /= weights.sum(axis=1, keepdims=True)
        slowness = np.einsum("bk,bkt->bt", weights, self.slowness[nearest])
        arrivals = np.hypot(times.clip(0), slowness * centres[:, OFFSET, None])
        # Where hyperbolas cross, the deeper reflection decides.
        arrivals = np.minimum.accumulate(arrivals[:, ::-1], axis=1)[:, ::-1]
        return np.array(
            [np.interp(times, *curve) for curve in zip(arrivals, slowness, strict=True)]
        )


def checked_picks(velocity: ArrayLike) -> np.ndarray:
    """Return a user's velocity as sorted rows of x, y, time and velocity, or refuse it."""
    refusal = SeisfillError(
        "velocity must be a positive number, (time, velocity) pairs, or rows of "
        "(x, y, time, velocity), with times in seconds and lengths in the survey's unit."
    )
    try:
        picks = np.asarray(velocity)
    except ValueError:
        raise refusal from None
    picks = np.array([[0, picks]]) if picks.ndim == 0 and picks.dtype.kind in "iuf" else picks
    if picks.dtype.kind not in "iuf" or picks.ndim != 2 or picks.shape[1] not in (2, 4):
        raise refusal
    if not (len(picks) and np.isfinite(picks).all() and (picks[:, -1] > 0).all()):
        raise refusal
    picks = np.unique(np.pad(picks.astype(float), ((0, 0), (4 - picks.shape[1], 0))), axis=0)
    if (repeated := (np.diff(picks[:, :3], axis=0) == 0).all(axis=1)).any():
        time = picks[repeated.argmax(), 2]
        raise SeisfillError(f"velocity has two picks at {time:g} s in one place. Keep one of them.")
    return picks


def scan_slowness(
    samples: np.ndarray, groups: np.ndarray, offsets: np.ndarray, start: float, window: int
) -> np.ndarray:
    """Find the slowness at each time that makes the traces of some groups most like their first.

    `groups` holds rows of `samples`, as (groups, traces), and `offsets` their offsets. `start` is
    the time of the first sample, and `window` the length over which likeness is measured.
    """
    count, apart = samples.shape[1], offsets[:, 1:] - offsets[:, :1]
    if not apart.any():
        return np.zeros(count)
    # The trials run from a fraction of a sample between neighbours to half a window.
    tried = np.r_[0, np.geomspace(0.3, window / 2, _TRIAL_VELOCITIES)] / np.sqrt(np.mean(apart**2))
    step = max(window // 4, 1)
    edges = np.arange(0, count, step)

    def smoothed(products: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter1d(np.add.reduceat(products, edges, axis=-1), 1.0)

    first = samples[groups[:, :1]]
    energy = smoothed(first**2)
    energy += 0.03 * energy.mean(axis=-1, keepdims=True) + 1e-30  # so that silence is not alike

    def likeness(slowness: float) -> np.ndarray:
        nmo = NMO(np.full((1, count), slowness), offsets[:, 0], start, 0)
        moved = nmo.flatten(samples, groups[:, 1:], offsets[:, 1:])
        return np.mean(smoothed(first * moved) / (energy + smoothed(moved**2)), axis=(0, 1))

    best = _smooth_path(np.array(list(in_parallel(likeness, tried))))
    path = np.interp(best, np.arange(len(tried)), tried)
    path = ndimage.gaussian_filter1d(path, 1.5, mode="nearest")
    return np.interp(np.arange(count), edges + step / 2, path)


def _smooth_path(scores: np.ndarray) -> np.ndarray:
    """Find the best row of each column, to a fraction, with a cost on each move between rows."""
    rows = np.arange(len(scores))
    tilted = scores.copy()
    tilted[:, 0] -= 1e-4 * rows  # a tie goes to the least moveout
    best = best_path(tilted, settings.VELOCITY_CHANGE_COST)
    below, at, above = (
        scores[(best + k).clip(0, rows[-1]), np.arange(len(best))] for k in (-1, 0, 1)
    )
    bend = np.minimum(below - 2 * at + above, -1e-9)
    return best + (best > 0) * np.clip((below - above) / (2 * bend), -0.5, 0.5)
