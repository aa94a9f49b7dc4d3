"""A synthetic ocean-bottom survey, evaluated one frequency at a time.

Air guns fire just under the sea surface over hydrophones on the sea bed. At the paper's size the
volume would take 67 GB, so a slice is computed when it is wanted, for the sources that are wanted.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from seisfill.geometry.grids.layout import Spacing
from seisfill.snr import energy
from seisfill.synthetic.earth import Earth
from seisfill.synthetic.waves import Diffractions, Reflections, ScatteredSpread, Spread, WaterWaves

PEAK_FREQUENCY = 25.0  # of the Ricker wavelet
HIGH_CUT, HIGHEST_FREQUENCY = 57.0, 70.0  # the recording filter leaves little above the second
GAIN_SPREAD_PER_SECOND = 75.0  # nodes with statics of 2 ms differ in gain by 15 %


def wavelet(frequency: Any, dt: float, peak: float = PEAK_FREQUENCY) -> Any:
    """A filtered, zero-phase Ricker wavelet, scaled to give direct arrivals of about one."""
    ratio = (frequency / peak) ** 2
    passed = 1 / (1 + (frequency / peak * PEAK_FREQUENCY / HIGH_CUT) ** 16)
    return 200 * passed * ratio * np.exp(-ratio) / (peak * dt)


@dataclass(frozen=True)
class SyntheticSurvey:
    """Grids of `sources` and `receivers`, `spacing` metres apart and centred on each other.

    `noise` is the RMS of random noise as a fraction of the signal's, at every frequency. `statics`
    is the standard deviation, in seconds, of each node's own delay; its gain varies in proportion.
    Stations stand `scatter` metres RMS from their grid points. Reflectors are strengthened with
    depth, up to `gain` times for the last in the record. At 1, the direct wave has nearly all
    the energy.
    """

    sources: tuple[int, int] = (40, 40)
    receivers: tuple[int, int] = (101, 101)
    spacing: float = 25.0
    dt: float = 0.004
    sample_count: int = 1024
    noise: float = 0.0
    statics: float = 0.0
    seed: int = 0
    scatter: float = 0.0
    gain: float = 1.0

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return (*self.sources, *self.receivers)

    @property
    def source_positions(self) -> np.ndarray:
        """(sx, sy, 2): x and y in metres from the middle of the survey."""
        return np.moveaxis(self._spread.source_map(), 0, -1)

    @property
    def receiver_positions(self) -> np.ndarray:
        """(rx, ry, 2): x and y in metres from the middle of the survey."""
        return np.moveaxis(self._spread.receiver_map(), 0, -1)

    def positions(self, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sources and the receivers, each (n, 2), of a mask in the slice's shape."""
        sx, sy, rx, ry = np.nonzero(traces)
        return self.source_positions[sx, sy], self.receiver_positions[rx, ry]

    @property
    def receiver_depths(self) -> np.ndarray:
        return Earth(self.seed).water_depth(*self._spread.receiver_map())

    @property
    def station_spacing(self) -> Spacing:
        shift = self.spacing * np.subtract(self.sources, self.receivers) / 2
        return Spacing((self.spacing,) * 2, (self.spacing,) * 2, tuple(shift.tolist()))

    def signal(self, frequency: float) -> np.ndarray:
        """Compute the noise-free slice (sx, sy, rx, ry)."""
        return self._gathers(frequency, np.argwhere(np.ones(self.sources))).reshape(self.shape)

    def recording(self, frequency: float, fired: np.ndarray | bool = True) -> np.ndarray:
        """`signal` with its noise, and zero at the sources outside the mask `fired`. A shot's noise
        does not depend on which others are fired."""
        shots = np.argwhere(np.broadcast_to(fired, self.sources))
        gathers, whole = self._gathers(frequency, shots), np.zeros(self.shape, np.complex64)
        if self.noise:
            self._add_noise(gathers, shots, frequency)
        whole[tuple(shots.T)] = gathers
        return whole

    def shot_gathers(self, band: tuple[float, float] = (0.0, 75.0)) -> np.ndarray:
        """The whole recording in time, (sx, sy, rx, ry, sample): for small surveys only.

        The wavelet has no energy to speak of outside the default band.
        """
        frequencies = fft.rfftfreq(self.sample_count, self.dt)
        spectra = np.zeros((*self.shape, len(frequencies)), np.complex64)
        for index in np.flatnonzero((frequencies >= band[0]) & (frequencies <= band[1])):
            spectra[..., index] = self.recording(frequencies[index])
        return fft.irfft(spectra, self.sample_count)

    def _gathers(self, frequency: float, shots: np.ndarray) -> np.ndarray:
        frequency = float(frequency)  # a NumPy scalar would drag the sums into double precision
        gathers = np.zeros((len(shots), *self.receivers), np.complex64)
        for family in self._waves:
            family.add(gathers, shots, frequency)
        rng = np.random.default_rng([self.seed, 1])
        delay, gain = self.statics * rng.standard_normal((2, *self.receivers))
        nodes = np.exp(GAIN_SPREAD_PER_SECOND * gain - 2j * np.pi * frequency * delay)
        gathers *= (wavelet(frequency, self.dt) * nodes).astype(np.complex64)
        return gathers

    def _add_noise(self, gathers: np.ndarray, shots: np.ndarray, frequency: float) -> None:
        middle_shot = self._gathers(frequency, np.array([self.sources]) // 2)
        deviation = self.noise * float(np.sqrt(energy(middle_shot) / middle_shot.size / 2))
        for gather, shot in zip(gathers, shots.tolist(), strict=True):
            rng = np.random.default_rng([self.seed, 2, round(frequency * 1e6), *shot])
            parts = gather.view(np.float32)
            parts += deviation * rng.standard_normal(parts.shape, np.float32)

    @cached_property
    def _spread(self) -> Spread:
        grids = self.sources, self.receivers, self.spacing
        return ScatteredSpread(*grids, self.scatter, self.seed) if self.scatter else Spread(*grids)

    @cached_property
    def _waves(self) -> tuple[WaterWaves, Reflections, Diffractions]:
        setting = Earth(self.seed), self._spread, self.sample_count * self.dt
        return WaterWaves(*setting), Reflections(*setting, self.gain), Diffractions(*setting)
