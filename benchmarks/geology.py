"""What a fill keeps of the geology: weak features under noise, and the dips of faulted earths.

Each case is run by the default, by the default without the part that the case is about, and by the
MWNI peer, whose settings were tuned against the truth.
"""

from functools import partial

import numpy as np

import seisfill
from benchmarks.measuring import outside, timed
from benchmarks.mwni import mwni
from benchmarks.surveys import in_time
from seisfill.geometry.grids.grid import as_xy
from seisfill.synthetic.known_geology import KnownGeology
from seisfill.traces import Traces

GEOLOGY_SEED = 5
LAND_MWNI = {
    "domain": "midpoint-offset",
    "bins": (25, 25, 250, 250),
    "window": (32, 12, 12, 3, 3),
    "velocity": 2300,
    "highest_hz": 65,
    "rounds": 1,
}
LAND_DAMPINGS = 0.3, 0.8
STREAMER_MWNI = {
    "domain": "source-offset",
    "bins": (25, 25, 25, 25),
    "window": (24, 16, 1, 12, 1),
    "velocity": 2200,
    "highest_hz": 45,
}


def measure_known():
    """Known geology, regularised to bins and with its lost shots filled."""
    geology = KnownGeology(GEOLOGY_SEED)
    recorded = geology.recorded()
    jobs = {"bins": geology.bins(), "lost shots": geology.shooting.wanted}
    for name, options in {"auto": {}, "add_back=0": {"add_back": 0}}.items():
        model, fitting = timed(_fit, recorded, **options)
        for job, at in jobs.items():
            at = at[geology.inside(at)]
            made, seconds = timed(_predict, model, at)
            yield {
                "job": job,
                "method": name,
                **geology.score(made, at),
                "cpu_seconds": fitting + seconds,
            }
    for job, at in jobs.items():
        peer, rows, inside = (
            partial(mwni, recorded.read(), recorded.positions, at),
            [],
            geology.inside(at),
        )
        for damping in LAND_DAMPINGS:
            made, seconds = timed(peer, recorded.dt, **LAND_MWNI, damping=damping)
            rows.append({**geology.score(made[inside], at[inside]), "cpu_seconds": seconds})
        yield {"job": job, "method": "MWNI", **max(rows, key=lambda row: row["traces"])}


def measure_faulted():
    """Every streamer-NAME-{recorded,truth}.sgy in `SEISFILL_TEST_FAULTED`, with 25 m stations."""
    folder = outside("SEISFILL_TEST_FAULTED")
    for path in sorted(folder.glob("streamer-*-recorded.sgy")) if folder else ():
        name = path.name.removesuffix("-recorded.sgy")
        sparse, truth = seisfill.read(path), seisfill.read(path.with_name(f"{name}-truth.sgy"))
        recorded, at = Traces.of(sparse.samples, sparse.positions, sparse.dt), truth.positions
        tuning = (
            {"damping": 0.5, "iterations": 12}
            if "noisy" in name
            else {"damping": 0.02, "iterations": 20}
        )
        first_pass = seisfill.MoveoutKriging(crossing_dips=False)
        runs = {
            "auto": partial(_fill, recorded, at),
            "crossing_dips=False": partial(_fill, recorded, at, method=first_pass),
            "MWNI": partial(
                mwni, sparse.samples, sparse.positions, at, sparse.dt, **STREAMER_MWNI, **tuning
            ),
        }
        for method, run in runs.items():
            made, seconds = timed(run)
            yield {
                "data": name,
                "method": method,
                **in_time(truth.samples, made),
                "cpu_seconds": seconds,
            }


def _fit(recorded, **options):
    ends = as_xy(recorded.positions.sources), as_xy(recorded.positions.receivers)
    return seisfill.fit(recorded.read(), *ends, dt=recorded.dt, jobs=1, **options)


def _predict(model, at):
    return model.predict(as_xy(at.sources), as_xy(at.receivers))


def _fill(recorded, at, **options):
    return np.asarray(_predict(_fit(recorded, **options), at))
