"""Random earths of any degree of structure, from gentle layers to steep and faulted ones.

Each is a few hundred events with their own travel times: reflections from pieces of curved and
dipping beds, their water-bottom multiples, diffractions from the beds' broken ends, and
refractions. It is kinematic, and so gives traces at any positions in a fraction of a second.
Lengths are in metres, and a map position is x + iy.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from seisfill.traces import Positions

_WATER = 1500.0
_OVERSAMPLING = 8  # of the time axis on which arrivals are placed

Event = tuple[np.ndarray, np.ndarray]  # the arrival time and the amplitude at each trace


@dataclass(frozen=True)
class StructuredEarth:
    """One random earth around the origin of the map.

    Attributes:
        dip: The RMS dip of its beds, in degrees.
        extent: How far from the origin its structure reaches, along x and along y.
        frequency: The peak of the Ricker wavelet, in Hz.
    """

    seed: int
    dip: float = 20.0
    extent: complex = 2000 + 0j
    frequency: float = 18.0
    dt: float = 0.008
    sample_count: int = 256

    def traces(self, at: Positions) -> np.ndarray:
        """Return the traces at some positions, as float32 of shape (traces, time)."""
        return render(self._events(at), len(at), self.sample_count, self.dt, self.frequency)

    def _events(self, at: Positions) -> Iterator[Event]:
        rng = np.random.default_rng(self.seed)
        duration, steepness = self.dt * self.sample_count, np.radians(self.dip)
        water_time, gradient = rng.uniform(0.1, 0.5), rng.uniform(150, 800)
        bed_length = rng.uniform(80, 240) / steepness
        disorder = rng.uniform(0.15, 0.6)  # how far single beds depart from the regional dip
        regional = _Undulation.drawn(rng, 1.5 * bed_length)
        # Lenses of velocity bend the wavefronts, differently at each depth.
        lenses = [_Undulation.drawn(rng, rng.uniform(120, 500)) for _ in range(4)]
        delays = [
            rng.uniform(0.005, 0.025) * steepness * (lens(at.sources) + lens(at.receivers))
            for lens in lenses
        ]

        yield at.offsets / _WATER + 1 / self.frequency, 30 / (30 + at.offsets)
        for _ in range(int(rng.uniform(100, 280) * (1 + 3 * steepness))):
            time = rng.uniform(water_time, duration)
            place = complex(*rng.uniform(-1, 1, 2) * [self.extent.real, self.extent.imag + 200])
            velocity = _WATER + gradient * (time - water_time) * rng.lognormal(0, 0.15)
            size = rng.choice([-1, 1]) * rng.lognormal(0, 0.8) * 0.1
            kind = rng.choice(["reflection", "diffraction", "refraction"], p=[0.62, 0.3, 0.08])
            if kind == "diffraction":
                arrival, amplitude = diffraction(at, place, time, velocity)
                amplitude *= min(2 * steepness, 0.7)
            else:
                lean = regional(np.array([place, place + 9e3 + 3e3 * time]))
                dip = steepness * (complex(*lean) + disorder * complex(*rng.normal(size=2)))
                radius = rng.choice([-1, 1]) * bed_length / steepness * rng.lognormal(1, 0.7)
                arrival, amplitude = reflection(at, place, time, velocity, dip, radius)
                if kind == "refraction":
                    arrival += time / 3 + at.offsets / (1.3 * velocity)
                    arrival -= np.hypot(time, at.offsets / velocity)
                reach = bed_length * rng.lognormal(0, 0.6)
                amplitude *= np.exp(-((abs(at.midpoints - place) / reach) ** 2))
                amplitude *= 1 + rng.normal(0, 0.8) * at.offsets / (velocity * arrival.clip(0.1))
            arrival += np.sqrt(time) * delays[int(4 * time / duration) % 4]
            yield arrival, size * amplitude / arrival.clip(0.1)
            if rng.random() < 0.4:
                bounce = water_time * np.hypot(1, at.offsets / (velocity * (time + water_time)))
                yield arrival + bounce, -0.4 * size * amplitude / arrival.clip(0.1)


@dataclass(frozen=True, eq=False)
class _Undulation:
    """A smooth random function of map position, of unit variance."""

    wavenumbers: np.ndarray
    phases: np.ndarray

    @classmethod
    def drawn(cls, rng: np.random.Generator, length: float) -> "_Undulation":
        return cls(rng.normal(0, 1 / length, (8, 2)) @ [1, 1j], rng.uniform(0, 2 * np.pi, 8))

    def __call__(self, places: np.ndarray) -> np.ndarray:
        return np.cos(np.outer(places, self.wavenumbers).real + self.phases).sum(axis=1) / 2


def reflection(
    at: Positions, place: complex, time: float, velocity: float, dip: complex, radius: float
) -> Event:
    """Return the event of a curved bed, whose dip is in radians towards x + iy."""
    slope = 2 * np.sin(min(abs(dip), 1.2)) * np.exp(1j * np.angle(dip)) / velocity
    away, half_offset = at.midpoints - place, (at.receivers - at.sources) / 2
    normal = time + (away * np.conj(slope)).real + abs(away) ** 2 / (velocity * radius)
    square = normal**2 + (at.offsets / velocity) ** 2 - (half_offset * np.conj(slope)).real ** 2
    return np.sqrt(square.clip(0)), np.clip(normal / 0.1, 0, 1)


def diffraction(at: Positions, place: complex, time: float, velocity: float) -> Event:
    """Return the event of a point scatterer under `place`, whose apex is at this time."""
    down, up = (
        np.hypot(time / 2, abs(end - place) / velocity) for end in (at.sources, at.receivers)
    )
    return down + up, (time**2 / (4 * down * up)) ** 1.5


def render(
    events: Iterable[Event], traces: int, samples: int, dt: float, frequency: float
) -> np.ndarray:
    """Place a Ricker wavelet of this peak frequency at each event's arrivals."""
    length = fft.next_fast_len(samples + int(4 / (frequency * dt)), real=True)
    last = int((samples + 2 / (frequency * dt)) * _OVERSAMPLING)
    spikes = np.zeros((traces, length * _OVERSAMPLING), np.float32)
    for arrivals, amplitudes in events:
        place = arrivals / dt * _OVERSAMPLING
        rows = np.flatnonzero((place >= 0) & (place < last) & (abs(amplitudes) > 1e-5))
        whole, part = np.divmod(place[rows], 1)
        spikes[rows, whole.astype(int)] += amplitudes[rows] * (1 - part)
        spikes[rows, whole.astype(int) + 1] += amplitudes[rows] * part
    squared = (fft.rfftfreq(length, dt) / frequency) ** 2
    wavelet = squared * np.exp(-squared)
    wavelet /= fft.irfft(wavelet, length)[0]
    spectra = fft.rfft(spikes)[:, : len(wavelet)] * wavelet.astype(np.float32)
    return fft.irfft(spectra, length)[:, :samples]
