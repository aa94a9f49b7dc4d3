"""Migrates one inline of land.sgy and of regular.sgy, and draws both to whole_job.png.

The reference is the image of exact traces at the regular positions.
"""

import matplotlib.pyplot as plt
import numpy as np
from make_survey import CENTRE, DT, SAMPLES, VELOCITY, model

import seisfill
from seisfill.synthetic.migration import migrate
from seisfill.traces import Traces


def load(name):
    file = seisfill.read(name)
    return Traces.of(file.samples, file.positions, file.dt)


recorded, regular = load("land.sgy"), load("regular.sgy")
inputs = {"As shot": recorded, "Regularised": regular, "Exact traces": model(regular.positions)}
x = np.arange(-160, 161, 8.0)
velocity, top = np.full(SAMPLES, VELOCITY), 25  # above that sample, few traces are in the aperture
images = {name: migrate(traces, CENTRE + x, velocity)[:, top:] for name, traces in inputs.items()}

exact = images["Exact traces"]
style = {"cmap": "gray", "aspect": "auto", "extent": (x[0], x[-1], DT * SAMPLES, DT * top)}
style |= {"vmin": -0.7 * abs(exact).max(), "vmax": 0.7 * abs(exact).max()}
figure, panels = plt.subplots(
    2, 3, figsize=(11, 6.5), sharex=True, sharey=True, layout="constrained"
)
for (above, below), (name, image) in zip(panels.T, images.items(), strict=True):
    above.imshow(image.T, **style)
    above.set(title=name)
    if image is exact:
        below.remove()
        continue
    error = np.linalg.norm(image - exact) / np.linalg.norm(exact)
    below.imshow(4 * (image - exact).T, **style)
    below.set(title=f"Its error of {error:.0%}, times 4", xlabel="x from the centre (m)")
    print(f"{name}: the image is off by {error:.0%}")
figure.supylabel("Time (s)")
figure.savefig("whole_job.png", dpi=90)
