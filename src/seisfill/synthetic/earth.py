"""A marine earth: water over folded, faulted sediments whose velocity grows with depth.

Lengths are in metres, with depth downwards and the origin under the middle of the survey. Every
property is a function of position, so one seed is one earth whatever grid samples it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

WATER_DEPTH = 200.0
WATER_VELOCITY = 1500.0
SEABED_REFLECTION = 0.3
SEDIMENT_VELOCITY = 1700.0  # at the sea bed
VELOCITY_GRADIENT = 0.6  # per second
QUALITY_FACTOR = 150.0  # of the sediments; water does not absorb

REFLECTOR_COUNT = 14
DIFFRACTOR_COUNT = 48
FAULT_THROW = 14.0
FAULT_STRIKE = 0.35  # its drift in x for each metre of y


def sediment_velocity(depth: float) -> float:
    return SEDIMENT_VELOCITY + VELOCITY_GRADIENT * (depth - WATER_DEPTH)


def _fault_position(y: np.ndarray, depth: np.ndarray | float) -> np.ndarray:
    """The x of a steep normal fault."""
    return 60 + FAULT_STRIKE * y + 0.15 * depth


def trace_reflection(offset: np.ndarray, depth: float, water_legs: int) -> np.ndarray:
    """Rays that reflect at `depth`, cross the water `water_legs` times and end on the sea bed.

    They are straight in the water and arcs of circles in the sediments. The rows are, at each
    offset: the time, its part in the sediments, the geometrical spreading (zero where no ray
    arrives) and the horizontal slowness.
    """
    bottom_velocity = sediment_velocity(depth)
    incidence = np.linspace(1e-4, np.pi / 2 - 1e-2, 2000)
    slowness = np.sin(incidence) / bottom_velocity
    in_water, at_seabed, at_reflector = (
        np.sqrt(1 - (slowness * velocity) ** 2)
        for velocity in (WATER_VELOCITY, SEDIMENT_VELOCITY, bottom_velocity)
    )
    water_path = water_legs * WATER_DEPTH / in_water
    reach = water_path * slowness * WATER_VELOCITY
    reach += 2 * (at_seabed - at_reflector) / (slowness * VELOCITY_GRADIENT)
    sediment_time = (2 / VELOCITY_GRADIENT) * np.log(
        bottom_velocity * (1 + at_seabed) / (SEDIMENT_VELOCITY * (1 + at_reflector))
    )
    wavefront_area = reach * np.gradient(reach, slowness) / slowness * in_water * at_seabed
    # Fading the last, grazing rays keeps the arrival from ending on a cliff.
    amplitude = WATER_VELOCITY / np.sqrt(wavefront_area) * np.tanh(4 * at_reflector) ** 2
    time = water_path / WATER_VELOCITY + sediment_time
    rows = (time, None), (sediment_time, None), (amplitude, 0), (slowness, None)
    return np.array([np.interp(offset, reach, row, right=beyond) for row, beyond in rows])


@dataclass(frozen=True)
class Earth:
    """The structure of the earth. Maps take `x` and `y` as arrays that broadcast together."""

    seed: int = 0

    @cached_property
    def reflector_depths(self) -> np.ndarray:
        evenly = np.geomspace(WATER_DEPTH + 140, 4400, REFLECTOR_COUNT)
        return evenly * self._random("depths").uniform(0.96, 1.04, REFLECTOR_COUNT)

    @cached_property
    def diffractors(self) -> np.ndarray:
        """Rows of (x, y, depth, scattering length): half on the fault, half anywhere."""
        rng = self._random("diffractors")
        x, y = rng.uniform(-900, 900, (2, DIFFRACTOR_COUNT))
        depth = np.geomspace(WATER_DEPTH + 100, 2500, DIFFRACTOR_COUNT)
        x[::2] = _fault_position(y[::2], depth[::2])
        return np.column_stack([x, y, depth, rng.normal(0, 5, DIFFRACTOR_COUNT)])

    def water_depth(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return WATER_DEPTH + 0.004 * x - 0.002 * y + self._texture("sea bed", 500, x, y)

    def overburden_delay(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Seconds lost crossing the shallow sediments, in which a slow channel meanders."""
        across_channel = y + 150 - 120 * np.sin(x / 350)
        channel = 0.003 * np.exp(-((across_channel / 160) ** 2))
        return channel + 0.001 * self._texture("overburden", 300, x, y)

    def relief(self, reflector: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """How far a reflector lies below its nominal depth. Older beds are more deformed."""
        depth = self.reflector_depths[reflector]
        dip = 0.05 * x + 0.02 * y
        anticline = -45 * np.exp(-((x + 150) ** 2 + 0.5 * (y - 100) ** 2) / 500**2)
        folds = 8 * self._texture("folds", 400, x, y)
        fault = FAULT_THROW / 2 * np.tanh((x - _fault_position(y, depth)) / 60)
        own_shape = 2.5 * self._texture(f"relief {reflector}", 250, x, y)
        return np.tanh((depth - WATER_DEPTH) / 900) * (dip + anticline + folds + fault) + own_shape

    def reflectivity(self, reflector: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        rng = self._random(f"contrast {reflector}")
        contrast = rng.choice([-1, 1]) * rng.uniform(0.03, 0.11)
        return contrast * (1 + 0.3 * self._texture(f"facies {reflector}", 200, x, y))

    def velocity(self, depth: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """For finite differences: thin beds, folded, and cut by a fault and a slow channel."""
        rng, burial = self._random("beds"), depth - self.water_depth(x, y)
        tops = np.cumsum(rng.uniform(20, 80, 400))  # in metres below the sea bed, before folding
        anticline = 90 * np.exp(-((x + 150) ** 2 + 0.5 * (y - 100) ** 2) / 400**2)
        fault = 30 * np.tanh((x - _fault_position(y, depth)) / 10)
        uplift = anticline + 25 * self._texture("folds", 200, x, y) - fault - 0.08 * x
        age = burial + np.tanh(burial / 250) * uplift
        # Each contact is a ramp, lest the grid turn a dipping one into diffracting steps.
        ramps = np.add.outer(tops, [-6, 6]).ravel()
        beds = np.interp(age, ramps, np.repeat(rng.uniform(-0.12, 0.12, len(tops) + 1), 2)[1:-1])
        channel = np.exp(-(((y + 150 - 120 * np.sin(x / 200)) / 90) ** 2) - (burial / 90) ** 2)
        facies = 0.02 * self._texture("facies", 80, x, y)
        rock = (1900 + VELOCITY_GRADIENT * age) * (1 + beds + facies - 0.12 * channel)
        return WATER_VELOCITY + np.clip(burial / 12, 0, 1) * np.maximum(rock - WATER_VELOCITY, 0)

    def _texture(self, name: str, length: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """A smooth random map of unit variance and the given correlation length."""
        rng, count = self._random(name), 24
        waves = zip(*rng.normal(0, 1 / length, (2, count)), rng.random(count), strict=True)
        ripples = [np.cos(kx * x + ky * y + 2 * np.pi * phase) for kx, ky, phase in waves]
        return np.sqrt(2 / count) * np.sum(ripples, axis=0)

    def _random(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *name.encode()])
