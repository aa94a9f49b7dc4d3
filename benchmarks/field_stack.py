"""A noisy vibroseis line with half its shots removed, judged by its stack."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import map_coordinates

import seisfill
from benchmarks.measuring import outside, timed
from seisfill.geometry.grids.grid import as_xy
from seisfill.snr import snr

PICTURE = Path("results/benchmarks/field-stack.png")
BIN, ONE_IN, STRETCH_MUTE = 12.5, 2, 1.35
SHOWN = np.s_[40:-40, 40:300]  # the bins of full fold, and the times that hold reflections


def measure():
    """Correlate the stack of the removed traces with that of the new, and of the kept, traces."""
    if not (folder := outside("SEISFILL_TEST_DATA")):
        return
    line = seisfill.read(folder / "hard/forge-302.sgy")
    at = line.positions
    sources, receivers = as_xy(at.sources), as_xy(at.receivers)
    along = np.linalg.svd(receivers - receivers.mean(axis=0), full_matrices=False)[2][0]
    shot = np.unique(sources @ along, return_inverse=True)[1]
    firsts = np.arange(0, shot.max() + 1, ONE_IN)
    kept = np.isin(shot, firsts + np.random.default_rng(0).integers(ONE_IN, size=len(firsts)))

    def fill():
        model = seisfill.fit(line.samples[kept], sources[kept], receivers[kept], line.dt, jobs=1)
        return model.predict(sources[~kept], receivers[~kept])

    filled = line.samples.copy()
    filled[~kept], seconds = timed(fill)
    distances = (sources + receivers) / 2 @ along
    bins = np.rint((distances - distances.min()) / BIN).astype(int)
    times = line.dt * np.arange(line.samples.shape[1])
    velocity = np.interp(times, [0, 0.3, 0.8, 1.6], [1200, 1700, 2400, 3400])
    arrivals = np.hypot(times, at.offsets[:, None] / velocity)
    live = (arrivals < STRETCH_MUTE * times) & (arrivals < times[-1])

    def stack(samples, rows):
        places = np.broadcast_arrays(np.flatnonzero(rows)[:, None], arrivals[rows] / line.dt)
        sums, fold = np.zeros((2, bins.max() + 1, len(times)))
        np.add.at(sums, bins[rows], map_coordinates(samples, places, order=1) * live[rows])
        np.add.at(fold, bins[rows], live[rows])
        return (sums / fold.clip(1))[SHOWN]

    every, before = np.ones_like(kept), stack(line.samples, kept)
    panels = {
        "Before: half the shots": before,
        "After seisfill": stack(filled, every),
        "All the shots, for comparison": stack(line.samples, every),
    }
    _picture(panels, times[SHOWN[1]]).savefig(PICTURE, dpi=80)
    removed, new = (stack(samples, ~kept).ravel() for samples in (line.samples, filled))
    yield {
        "snr_db": snr(line.samples[~kept], filled[~kept]),
        "new_stack_correlation": np.corrcoef(removed, new)[0, 1],
        "kept_stack_correlation": np.corrcoef(removed, before.ravel())[0, 1],
        "cpu_seconds": seconds,
    }


def _picture(panels, times):
    """Draw the stacks side by side, all at the gain of the last."""
    figure = Figure((12, 4.4), layout="constrained")
    clip = 2.8 * list(panels.values())[-1].std()
    for axes, (title, stack) in zip(
        figure.subplots(1, 3, sharey=True), panels.items(), strict=True
    ):
        extent = 0, len(stack) * BIN / 1000, times[-1], times[0]
        axes.imshow(stack.T, cmap="gray", vmin=-clip, vmax=clip, extent=extent, aspect="auto")
        axes.set(title=title, xlabel="Distance (km)")
    figure.axes[0].set_ylabel("Time (s)")
    return figure
