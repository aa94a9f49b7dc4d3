"""Writes land.sgy, the survey of docs/whole-job.md, to the current folder.

Shot lines cross receiver lines, and shots are lost around an obstacle. The earth has one velocity,
so its plane reflectors and point diffractors can be modelled exactly.
"""

import numpy as np

import seisfill
from seisfill.synthetic.layouts import orthogonal_land
from seisfill.traces import Positions, Traces

CENTRE = 500_000 + 6_200_000j
VELOCITY, FREQUENCY, DT, SAMPLES = 2000.0, 25.0, 0.004, 128
PLANES = [(170, 0, 1.0), (290, 12, -0.8), (430, -5, 0.8)]  # depth, dip to the east, strength
POINTS = [(-90, 225), (40, 230), (110, 370)]  # x and depth, all at y = 0


def wavelets(times):
    lag = (np.pi * FREQUENCY * (DT * np.arange(SAMPLES) - times[:, None])) ** 2
    return (1 - 2 * lag) * np.exp(-lag)


def model(at):
    """Return the traces that the earth gives at any positions, with no noise."""
    sources, receivers = at.sources - CENTRE, at.receivers - CENTRE
    samples = np.zeros((len(at), SAMPLES))
    for depth, dip, strength in PLANES:
        angle = np.radians(dip)
        above = [depth * np.cos(angle) + end.real * np.sin(angle) for end in (sources, receivers)]
        samples += strength * wavelets(np.sqrt(at.offsets**2 + 4 * above[0] * above[1]) / VELOCITY)
    for x, depth in POINTS:
        path = np.hypot(abs(sources - x), depth) + np.hypot(abs(receivers - x), depth)
        samples += 0.25 * (2 * depth / path[:, None]) ** 2 * wavelets(path / VELOCITY)
    return Traces.of(samples.astype(np.float32), at, DT)


if __name__ == "__main__":
    at = orthogonal_land(lines=5, stations=24).recorded
    at = Positions.of(CENTRE + at.sources, CENTRE + at.receivers)[at.offsets < 350]
    noise = np.random.default_rng(0).normal(0, 0.05, (len(at), SAMPLES))
    ends = (np.column_stack([end.real, end.imag]) for end in (at.sources, at.receivers))
    survey = seisfill.TraceSet.of(model(at).read() + noise, *ends, DT, unit="m")
    seisfill.write("land.sgy", survey, force=True)
