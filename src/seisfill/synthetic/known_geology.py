"""A noisy land survey over geology that is known exactly, to measure what an interpolation keeps.

The earth is a sum of parts: strong layers, and five weak features of the kinds that a processor
looks for in a stack. Each part is known at any position. So a least-squares fit of some traces to
the parts gives the share of each that they hold, where 1 is right. Lengths are in metres, and a
map position is x + iy.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from seisfill.snr import snr
from seisfill.synthetic.layouts import Shooting, orthogonal_land
from seisfill.synthetic.structure import Event, diffraction, reflection, render
from seisfill.traces import Positions, Traces

PARTS = ("layers", "channel", "AVO", "azimuthal AVO", "diffractions", "steep event")
_VELOCITY, _FREQUENCY, _DT, _SAMPLES = 2300.0, 26.0, 0.004, 176
_TARGET_TIME = 0.34  # of the reflector that carries the channel and both kinds of AVO
_BIN = 25.0


@dataclass(frozen=True)
class KnownGeology:
    """One random earth, and an orthogonal survey over it that has lost a quarter of its shots.

    Attributes:
        noise: The RMS of the noise. The layers' peaks are from 0.5 to 0.8.
        lines, stations: How many lines there are each way, and how many stations on each.
    """

    seed: int = 0
    noise: float = 0.1
    lines: int = 5
    stations: int = 24

    @property
    def shooting(self) -> Shooting:
        return orthogonal_land(self.lines, self.stations, self.seed)

    def recorded(self) -> Traces:
        """Return the traces that were shot, with their noise."""
        at = self.shooting.recorded
        white = np.random.default_rng([self.seed, 1]).normal(size=(len(at), _SAMPLES))
        noise = ndimage.gaussian_filter1d(white, 0.7)
        samples = self.parts(at).sum(axis=0) + self.noise * noise / noise.std()
        return Traces.of(samples.astype(np.float32), at, _DT)

    def inside(self, at: Positions) -> np.ndarray:
        """Return a mask of the positions in the full-fold middle of the survey."""
        edge = np.maximum(abs(at.midpoints.real), abs(at.midpoints.imag))
        return (edge < 0.27 * _BIN * self.stations) & (at.offsets < 450)

    def bins(self) -> Positions:
        """Return the centres of 25 m bins, each in nine offset-vector tiles of 250 m."""
        steps = np.arange(-self.stations // 2, self.stations // 2) + 0.5
        midpoints = _BIN * (steps[:, None] + 1j * steps).ravel()
        vectors = 250 * (np.arange(-1, 2)[:, None] + 1j * np.arange(-1, 2)).ravel()
        return Positions.of(*((midpoints[:, None] + end * vectors / 2).ravel() for end in (-1, 1)))

    def parts(self, at: Positions) -> np.ndarray:
        """Return the `PARTS` as (parts, traces, time). Their sum is the truth."""
        each = [render(events, len(at), _SAMPLES, _DT, _FREQUENCY) for events in self._events(at)]
        return np.array(each)

    def score(self, samples: np.ndarray, at: Positions) -> dict[str, float]:
        """Return the share of each part in some traces, their SNR, and their stack's SNR."""
        parts = self.parts(at)
        design = parts.reshape(len(PARTS), -1).T.astype(float)
        kept, truth = np.linalg.lstsq(design, samples.ravel())[0], parts.sum(axis=0)
        scores = {
            "traces": snr(truth, samples),
            "stack": snr(_stack(truth, at), _stack(samples, at)),
        }
        return dict(zip(PARTS, kept.tolist(), strict=True)) | scores

    def _events(self, at: Positions) -> Iterator[list[Event]]:
        rng = np.random.default_rng(self.seed)

        def bed(time: float, degrees: float) -> np.ndarray:
            dip = np.radians(degrees) * np.exp(2j * np.pi * rng.random())
            return reflection(at, 0j, time, _VELOCITY, dip, np.inf)[0]

        target, ones = bed(_TARGET_TIME, 3), np.ones(len(at))
        yield [(bed(0.2, 1), 0.8 * ones), (target, 0.5 * ones), (bed(0.56, 7), -0.7 * ones)]
        turned = at.midpoints * np.exp(2j * np.pi * rng.random())
        meander = turned.imag - 40 * np.cos(turned.real / 70 + rng.uniform(0, 6))
        yield [(target, 0.35 * np.exp(-((meander / 22) ** 2)))]
        sine_squared = 1 / (1 + (_VELOCITY * _TARGET_TIME / at.offsets.clip(1e-3)) ** 2)
        yield [(target, -1.3 * sine_squared)]
        azimuth = np.angle(at.receivers - at.sources) - rng.uniform(0, np.pi)
        yield [(target, 0.5 * sine_squared * np.cos(2 * azimuth))]
        scatterers = zip(rng.uniform(-100, 100, (2, 2)) @ [1, 1j], (0.45, 0.6), strict=True)
        arrivals = (diffraction(at, place, time, _VELOCITY) for place, time in scatterers)
        yield [(times, 0.09 * amplitudes) for times, amplitudes in arrivals]
        yield [(bed(0.45, 24), 0.1 * ones)]


def _stack(samples: np.ndarray, at: Positions) -> np.ndarray:
    """Stack traces in 25 m bins after NMO at the true velocity, below the stretch mute."""
    times = np.hypot(_DT * np.arange(35, _SAMPLES), at.offsets[:, None] / _VELOCITY) / _DT
    flat = ndimage.map_coordinates(samples, np.broadcast_arrays(np.arange(len(at))[:, None], times))
    midpoints = at.midpoints / _BIN
    bins = np.unique(np.floor(midpoints.real) + 1j * np.floor(midpoints.imag), return_inverse=True)[
        1
    ]
    sums = np.zeros((bins.max() + 1, flat.shape[1]))
    np.add.at(sums, bins, flat)
    return sums / np.bincount(bins)[:, None]
