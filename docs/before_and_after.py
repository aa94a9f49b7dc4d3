"""Draws the README's picture: python docs/before_and_after.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import seisfill
from seisfill.snr import snr
from seisfill.survey.sampling import keep_stations
from seisfill.survey.synthetic import SyntheticSurvey

survey = SyntheticSurvey((24, 24), (10, 10), sample_count=384)
truth, shots = survey.shot_gathers(), keep_stations(survey.sources, 0.8)
sparse = truth * shots[..., None, None, None]
filled = seisfill.interpolate(sparse, shots, survey.dt).to_array()

time = np.arange(survey.sample_count) * survey.dt


def gather(volume):
    """Three source lines into one node, with a gain that lets the late arrivals show."""
    return (volume[10:13, :, 4, 4].reshape(-1, len(time)) * time**1.5).T


panels = {
    "Recorded: one shot in five": sparse,
    f"Filled by seisfill: {snr(truth[~shots], filled[~shots]):.0f} dB": filled,
    "Difference from the truth": filled - truth,
}
clip = np.quantile(np.abs(gather(truth)), 0.9)
figure = Figure(figsize=(10, 3.1), layout="constrained")
row = figure.subplots(1, 3, sharey=True)
for axes, (title, volume) in zip(row, panels.items(), strict=True):
    style = {"cmap": "gray", "vmin": -clip, "vmax": clip, "interpolation": "nearest"}
    axes.imshow(gather(volume), aspect="auto", extent=(0.5, 72.5, time[-1], 0), **style)
    axes.set(title=title, xlabel="Shot")
row[0].set_ylabel("Time (s)")
figure.savefig(Path(__file__).with_name("before-and-after.png"), dpi=110)
