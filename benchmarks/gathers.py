"""Single field gathers, a field stack and a modelled cube, through the command's default."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measuring import command, outside
from seisfill.io.contents import open_contents
from seisfill.io.options import ReadOptions
from seisfill.snr import decibels, energy, snr

# With the PSNR published for a GAN on the same mask (PAULGOYES/GAN_guided_seismic).
GATHERS = {
    "stratton-shot": 33.7,
    "alaska-stack": 35.0,
    "viking-alternate": None,
    "viking-random": None,
}
# A deep-water shot, whose files also hold the result of PINNslope (DeepWave-KAUST/PINNslope).
SPARSE = ("gom-one-in-5", "gom-one-in-7")


def measure():
    """Yield a row for each gather. Only the cube needs no outside data."""
    yield {"data": "cube", **score_cube()}
    if not (folder := outside("SEISFILL_TEST_DATA")):
        return
    for name, published in GATHERS.items():
        yield {"data": name, **score(*load(name)), "published_psnr": published}
    for name in SPARSE:
        with np.load(folder / f"hard/{name}.npz") as arrays:
            truth, kept = arrays["data"].astype(np.float32), arrays["mask"].astype(bool)
            row = score(truth, kept, float(arrays["dt"]), "--delay", float(arrays["delay"]))
            published = snr(truth[~kept], arrays["published"][~kept])
        yield {"data": name, **row, "published_snr": published}
    for path in sorted(folder.glob("gathers/yilmaz/*"), key=lambda path: int(path.suffix[1:])):
        yield {"data": f"yilmaz-{path.suffix[1:]}", **score(*load_shot(path))}


def load(name):
    """The whole gather, a mask of the traces to keep, and the sample interval."""
    with np.load(outside("SEISFILL_TEST_DATA") / f"gathers/{name}.npz") as arrays:
        return arrays["data"].astype(np.float32), arrays["mask"].astype(bool), float(arrays["dt"])


def load_shot(path):
    """The same, with each trace scaled to unit RMS and one in four removed at random."""
    contents = open_contents([path], ReadOptions())
    data = contents.store.read_samples(np.arange(len(contents.acquisition.live)))
    kept = np.random.default_rng(0).permutation(len(data)) % 4 > 0
    return data / np.sqrt(np.mean(data**2, axis=1, keepdims=True)), kept, contents.dt()


def score_cube():
    """Fill a fifth of a stacked cube of 100 × 100 × 64 samples, with two reflectors and some noise.
    The version that SEISFILL_TEST_BASELINE names, if any, is timed beside this one."""
    (x, y), rng = 12.5 * np.indices((100, 100))[..., None], np.random.default_rng(0)
    dipping, folded = 0.05 + 4e-5 * x + 2e-5 * y, 0.18 + 0.02 * np.sin(x / 90) * np.cos(y / 120)
    phases = (np.pi * 25 * (0.004 * np.arange(64) - np.array([dipping, folded]))) ** 2
    truth = np.tensordot([1, -0.7], (1 - 2 * phases) * np.exp(-phases), 1)
    lost = rng.random((100, 100)) < 0.2
    data = ((truth + rng.normal(0, 0.01, truth.shape)) * ~lost[..., None]).astype(np.float32)
    options = data, 0.004, "--axes", "inline,crossline,t"
    filled, quality, cost = through_command(*options)
    row = {"snr": snr(truth[lost], filled[lost]), "expected_snr": quality["expected_snr"]}
    row["cpu_seconds"] = cost["cpu_seconds"]
    if baseline := outside("SEISFILL_TEST_BASELINE"):
        filled, _, cost = through_command(*options, source=baseline)
        row["baseline_snr"] = snr(truth[lost], filled[lost])
        row["baseline_cpu_seconds"] = cost["cpu_seconds"]
    return row


def score(truth, kept, dt, *flags):
    """Fill the traces that are not `kept`, and score them beside linear interpolation."""
    filled, quality, cost = through_command(truth * kept[:, None], dt, *flags)
    places = np.arange(len(truth))
    linear = np.array([np.interp(places, places[kept], row[kept]) for row in truth.T]).T
    return {
        "snr": snr(truth[~kept], filled[~kept]),
        "expected_snr": quality["expected_snr"],
        "linear_snr": snr(truth[~kept], linear[~kept]),
        # As published: over the whole gather, with its range as the peak.
        "psnr": float(decibels(float(np.ptp(truth)) ** 2 * truth.size, energy(truth - filled))),
        "cpu_seconds": cost["cpu_seconds"],
    }


def through_command(data, dt, *flags, source=None):
    """The array with its traces of zeros filled, the quality figures, and what the run cost."""
    with TemporaryDirectory() as folder:
        sparse, dense = Path(folder, "sparse.npy"), Path(folder, "dense.npy")
        np.save(sparse, data)
        flags = "--dt", dt, "--jobs", 1, "--json", *flags
        said, cost = command("interpolate", sparse, dense, *flags, source=source)
        return np.load(dense), json.loads(said), cost
