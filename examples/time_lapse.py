"""A monitor survey taken to its baseline

Between two streamer surveys a reservoir has brightened. The monitor was shot 12 m further on and
with another feather, which leaves false changes in the difference. `--targets` predicts the monitor
at the baseline's own positions, and `compare` gives the NRMS that is left.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import run, show, write_segy

from seisfill.synthetic.layouts import Site
from seisfill.traces import Positions, Traces

site = Site(sample_count=176, noise=0.02)


def streamer(ahead, feather):
    shots = ahead + 25.0 * np.arange(40)[:, None] + np.zeros(24)
    cable = (100 + 12.5 * np.arange(24)) * np.exp(1j * np.radians(feather) * np.cos(shots / 500))
    return Positions.of(shots.ravel(), (shots - cable).ravel())


def change(at):
    """A new reflection at 0.45 s, about 200 m long."""
    times = site.dt * np.arange(site.sample_count)
    lag = (np.pi * site.frequency * (times - np.hypot(0.45, at.offsets / 1900)[:, None])) ** 2
    size = 0.15 * np.exp(-(((at.midpoints.real - 400) / 110) ** 4))
    return size[:, None] * (1 - 2 * lag) * np.exp(-lag)


first, second = streamer(0, 0), streamer(12, 3)
baseline = site.traces(first)
monitor = site.record(second).read() + change(second)
write_segy("baseline.sgy", Traces.of(baseline, first, site.dt))
write_segy("monitor.sgy", Traces.of(monitor, second, site.dt))

run("seisfill interpolate monitor.sgy moved.npz --targets baseline.sgy --force")
run("seisfill compare baseline.sgy moved.npz --vintages")

moved = np.load("moved.npz")["data"]
panels = {
    "Baseline": (baseline, 0.6),
    "Monitor as shot, less baseline": (monitor - baseline, 0.15),
    "Monitor moved, less baseline": (moved - baseline, 0.15),
    "The true change": (change(first), 0.15),
}
channel = slice(12, None, 24)
span = tuple(first.midpoints[channel].real[[0, -1]])
figure, row = plt.subplots(1, 4, figsize=(13, 4), layout="constrained")
for axes, (title, (traces, clip)) in zip(row, panels.items(), strict=True):
    show(axes, traces[channel], site.dt, title, clip, "Midpoint at 250 m offset (m)", span)
figure.savefig("time_lapse.png")
