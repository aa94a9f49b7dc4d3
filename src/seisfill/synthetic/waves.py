"""The three families of waves in the synthetic survey, each at one frequency at a time.

A family works out its travel times and amplitudes once. `add` then sums its pressure into
`gathers`, of shape (shots, rx, ry), for the sources whose (sx, sy) indices are the rows of `shots`.
Arrivals later than the record are left out, since they would wrap round to its start.
"""

from dataclasses import dataclass

import numpy as np

from seisfill.synthetic import earth as rock
from seisfill.synthetic.earth import Earth, trace_reflection

SOURCE_DEPTH = 6.0
WATER_BOUNCES = np.arange(4)  # a primary and three orders of water-layer multiple
FADE_SECONDS = 0.1
SHOTS_IN_CACHE = 64


@dataclass(frozen=True, eq=False)
class Spread:
    """Source and receiver grids of one spacing, centred on the origin.

    Offsets and midpoints then fall on small grids of their own. Whatever depends on one of them is
    tabulated once, and each shot sees a window of the table.
    """

    sources: tuple[int, int]
    receivers: tuple[int, int]
    spacing: float
    decimals = 6  # to which offsets must agree to share their rays

    def source_map(self) -> np.ndarray:
        return _centred_grid(self.sources, self.spacing)

    def receiver_map(self) -> np.ndarray:
        return _centred_grid(self.receivers, self.spacing)

    def midpoint_map(self) -> np.ndarray:
        return _centred_grid(np.add(self.sources, self.receivers) - 1, self.spacing / 2)

    def offset_map(self) -> np.ndarray:
        return 2 * np.hypot(*self.midpoint_map())

    def at_midpoints(self, table: np.ndarray, sx: int, sy: int) -> np.ndarray:
        return table[..., sx : sx + self.receivers[0], sy : sy + self.receivers[1]]

    def at_offsets(self, table: np.ndarray, sx: int, sy: int) -> np.ndarray:
        return self.at_midpoints(table, self.sources[0] - 1 - sx, self.sources[1] - 1 - sy)


@dataclass(frozen=True, eq=False)
class ScatteredSpread(Spread):
    """Stations `scatter` metres RMS off their grid points. Tables have a block for each shot."""

    scatter: float
    seed: int
    decimals = 1

    def source_map(self) -> np.ndarray:
        return self._moved(super().source_map(), 3)

    def receiver_map(self) -> np.ndarray:
        return self._moved(super().receiver_map(), 4)

    def midpoint_map(self) -> np.ndarray:
        return self._pairs(1) / 2

    def offset_map(self) -> np.ndarray:
        return np.hypot(*self._pairs(-1))

    def at_midpoints(self, table: np.ndarray, sx: int, sy: int) -> np.ndarray:
        return super().at_midpoints(table, sx * self.receivers[0], sy * self.receivers[1])

    at_offsets = at_midpoints

    def _moved(self, grid: np.ndarray, stream: int) -> np.ndarray:
        rng = np.random.default_rng([self.seed, stream])
        return grid + rng.normal(0, self.scatter / np.sqrt(2), grid.shape)

    def _pairs(self, sign: int) -> np.ndarray:
        pairs = (
            self.source_map()[:, :, None, :, None] + sign * self.receiver_map()[:, None, :, None]
        )
        return pairs.reshape(2, *np.multiply(self.sources, self.receivers))


class WaterWaves:
    """The direct wave and its multiples, from image sources over each node's own water depth."""

    def __init__(self, earth: Earth, spread: Spread, duration: float) -> None:
        self.spread = spread
        bounces = WATER_BOUNCES[:3, None, None]
        self.height = _single((2 * bounces + 1) * earth.water_depth(*spread.receiver_map()))
        self.offset_squared = _single(spread.offset_map() ** 2)
        time = np.hypot(spread.offset_map(), (2 * bounces + 1) * rock.WATER_DEPTH)
        seabed = (1 + rock.SEABED_REFLECTION) * (-rock.SEABED_REFLECTION) ** bounces
        self.strength = _single(seabed * fade(time / rock.WATER_VELOCITY, duration))

    def add(self, gathers: np.ndarray, shots: np.ndarray, frequency: float) -> None:
        wavenumber = 2 * np.pi * frequency / rock.WATER_VELOCITY
        height_squared, ghost_lag = self.height**2, wavenumber * SOURCE_DEPTH * self.height
        for gather, shot in zip(gathers, shots.tolist(), strict=True):
            distance = np.sqrt(self.spread.at_offsets(self.offset_squared, *shot) + height_squared)
            amplitude = self.spread.at_offsets(self.strength, *shot) / distance
            amplitude *= np.sin(ghost_lag / distance)  # with 2i below, this is `_ghost`
            gather += 2j * _sum_arrivals(amplitude, -wavenumber * distance)


class Reflections:
    """Primaries with their ghosts and peg-leg multiples.

    Rays are traced through the flat earth. By Fermat's principle, structure then delays each one
    by the relief under its midpoint times twice its vertical slowness there, and by the overburden
    under its two ends. Each reflector is stronger than the one above by one factor, so that the
    last in the record is `gain` times as strong as the earth makes it.
    """

    def __init__(self, earth: Earth, spread: Spread, duration: float, gain: float = 1) -> None:
        self.spread = spread
        offsets, where = np.unique(spread.offset_map().round(spread.decimals), return_inverse=True)
        self.offset_index = where.reshape(spread.offset_map().shape)
        depths = earth.reflector_depths
        rays = np.array(
            [[trace_reflection(offsets, z, int(2 * n + 1)) for n in WATER_BOUNCES] for z in depths]
        )
        heard = np.flatnonzero(rays[:, 0, 0].min(axis=-1) < duration)
        # Each of these is (reflector, bounce, offset).
        self.time, self.sediment_time, spreading, slowness = np.moveaxis(rays[heard], 2, 0)
        self.amplitude = spreading * _reverberation()[:, None] * fade(self.time, duration)
        self.amplitude *= np.geomspace(1, gain, len(heard))[:, None, None]
        self.takeoff_cosine = np.sqrt(1 - (slowness * rock.WATER_VELOCITY) ** 2)

        velocity = np.array([rock.sediment_velocity(z) for z in depths])[heard, None]
        vertical_slowness = np.sqrt(velocity**-2 - slowness[:, 0] ** 2)
        self.delay_per_metre = _single(2 * vertical_slowness[:, self.offset_index])
        midpoints = spread.midpoint_map()
        self.relief, self.reflectivity = (
            _single(np.array([chart(k, *midpoints) for k in range(len(depths))])[heard])
            for chart in (earth.relief, earth.reflectivity)
        )
        self.source_delay = earth.overburden_delay(*spread.source_map())
        self.receiver_delay = earth.overburden_delay(*spread.receiver_map())

    def add(self, gathers: np.ndarray, shots: np.ndarray, frequency: float) -> None:
        omega = 2 * np.pi * frequency
        arrivals = self.amplitude * _ghost(frequency, self.takeoff_cosine)
        arrivals *= _propagation(frequency, self.time, self.sediment_time)
        flat_earth = arrivals.sum(axis=1)[:, self.offset_index]
        modulus, argument = _single(np.abs(flat_earth)), _single(np.angle(flat_earth))
        phase_per_metre = -omega * self.delay_per_metre
        source_lag, receiver_lag = (
            np.exp(-1j * omega * delay).astype(np.complex64)
            for delay in (self.source_delay, self.receiver_delay)
        )
        at_offsets, at_midpoints = self.spread.at_offsets, self.spread.at_midpoints
        for gather, (sx, sy) in zip(gathers, shots.tolist(), strict=True):
            phase = at_midpoints(self.relief, sx, sy) * at_offsets(phase_per_metre, sx, sy)
            phase += at_offsets(argument, sx, sy)
            amplitude = at_midpoints(self.reflectivity, sx, sy) * at_offsets(modulus, sx, sy)
            gather += _sum_arrivals(amplitude, phase) * receiver_lag * source_lag[sx, sy]


class Diffractions:
    """Single scattering at points, along straight rays."""

    def __init__(self, earth: Earth, spread: Spread, duration: float) -> None:
        x, y, depth, strength = earth.diffractors.T
        below_seabed = depth - rock.WATER_DEPTH
        growth = rock.VELOCITY_GRADIENT * below_seabed / rock.SEDIMENT_VELOCITY
        rising_time = np.log1p(growth) / rock.VELOCITY_GRADIENT
        falling_time = rising_time + rock.WATER_DEPTH / rock.WATER_VELOCITY

        def distances(stations: np.ndarray, height: np.ndarray) -> np.ndarray:
            east, north = stations[..., None]
            return np.sqrt((east - x) ** 2 + (north - y) ** 2 + height**2)

        down = distances(spread.source_map(), depth)
        up = distances(spread.receiver_map(), below_seabed)
        self.down_time, self.up_time = down * falling_time / depth, up * rising_time / below_seabed
        self.down_sediment_time = self.down_time * rising_time / falling_time
        self.takeoff_cosine = depth / down
        last_arrival = self.down_time.max(axis=(0, 1)) + self.up_time.max(axis=(0, 1))
        self.down_amplitude = strength * fade(last_arrival, duration) / down
        self.up_amplitude = 1 / up

    def add(self, gathers: np.ndarray, shots: np.ndarray, frequency: float) -> None:
        fired = tuple(shots.T)
        down = self.down_amplitude[fired] * _ghost(frequency, self.takeoff_cosine[fired])
        down *= _propagation(frequency, self.down_time[fired], self.down_sediment_time[fired])
        up = self.up_amplitude * _propagation(frequency, self.up_time, self.up_time)
        down, up = down.astype(np.complex64), up.astype(np.complex64)
        for start in range(0, len(shots), SHOTS_IN_CACHE):
            some = slice(start, start + SHOTS_IN_CACHE)
            gathers[some] += np.tensordot(down[some], up, (-1, -1))


def _ghost(frequency: float, takeoff_cosine: np.ndarray) -> np.ndarray:
    """A source less its mirror image in the sea surface, seen from afar."""
    return 2j * np.sin(2 * np.pi * frequency * SOURCE_DEPTH * takeoff_cosine / rock.WATER_VELOCITY)


def _propagation(frequency: float, time: np.ndarray, sediment_time: np.ndarray) -> np.ndarray:
    return np.exp(-np.pi * frequency * (2j * time + sediment_time / rock.QUALITY_FACTOR))


def _reverberation() -> np.ndarray:
    """The series of (1 − z) / (1 + Rz)²: the receiver ghost, and ringing water at both ends."""
    ringing = (WATER_BOUNCES + 1) * (-rock.SEABED_REFLECTION) ** WATER_BOUNCES
    return np.diff(ringing, prepend=0)


def _sum_arrivals(amplitude: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Σ amplitude · exp(i phase) over the first axis. Real cos and sin are much the faster."""
    total = np.empty(phase.shape[1:], np.complex64)
    total.real = np.einsum("kxy,kxy->xy", amplitude, np.cos(phase))
    total.imag = np.einsum("kxy,kxy->xy", amplitude, np.sin(phase))
    return total


def fade(time: np.ndarray, duration: float) -> np.ndarray:
    """One for most of the record, falling smoothly to zero shortly before its end."""
    return np.sin(np.pi / 2 * np.clip((duration - time) / FADE_SECONDS - 0.5, 0, 1)) ** 2


def _centred_grid(counts: tuple[int, int] | np.ndarray, spacing: float) -> np.ndarray:
    axes = [spacing * (np.arange(count) - (count - 1) / 2) for count in counts]
    return np.array(np.meshgrid(*axes, indexing="ij"))


def _single(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32)
