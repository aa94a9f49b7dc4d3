"""What processors ask for: even fold, a streamer's near offsets, and a crooked line's image."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

import seisfill
from benchmarks.measuring import command, outside
from benchmarks.survey_file import write_survey
from seisfill.geometry.grids.grid import as_xy
from seisfill.snr import decibels, energy
from seisfill.survey import TargetOptions, open_survey
from seisfill.synthetic.layouts import Site, feathered_streamer, orthogonal_land
from seisfill.synthetic.migration import migrate
from seisfill.traces import Traces

BIN, MAX_OFFSET = 25.0, 300.0
BINS = TargetOptions(bins=[BIN], offset_classes=100, azimuth_sectors=2, max_offset=MAX_OFFSET)


def measure():
    land, sea = Site(land=True, statics=0.001, noise=0.1), Site(noise=0.01)
    cases = [
        (orthogonal_land().recorded, land, BINS),
        (feathered_streamer().recorded, sea, TargetOptions(near_offsets=True)),
    ]
    for at, site, wanted in cases:
        with tempfile.TemporaryDirectory() as folder:
            path, times = (
                Path(folder) / "in.sgy",
                {"dt": site.dt, "sample_count": site.sample_count},
            )
            write_survey(path, at, lambda block, site=site: site.record(block).read(), **times)
            survey = open_survey([path], wanted=wanted)
            if wanted.bins:
                yield from footprint(survey, site.traces, lambda time: 1750 + 280 * time)
            else:
                yield from near_offsets(survey, site.traces)
    if folder := outside("SEISFILL_TEST_DATA"):
        yield from migrated_line(folder / "hard/forge-302.sgy")


def migrated_line(path):
    """The FORGE line regularised and migrated, against the migration of its recorded traces."""

    def image(file, rows=slice(None)):
        traces = Traces.of(file.samples, file.positions, file.dt)[rows]
        velocity = np.interp(traces.times, [0, 0.3, 0.8, 1.6], [1200, 1700, 2400, 3400])
        return migrate(traces[traces.positions.offsets < 1500], places, velocity)[:, 50:330].ravel()

    recorded = seisfill.read(path)
    places = np.unique(recorded.positions.receivers)[20:-20:3]
    reference = image(recorded)
    # Alternate shots share the signal but not the noise. A fill with no noise would score this.
    is_odd = np.unique(recorded.positions.sources, return_inverse=True)[1] % 2 == 1
    signal = float(image(recorded, is_odd) @ image(recorded, ~is_odd) / (reference @ reference))
    yield {"case": "crooked line, signal", "amplitude_kept": signal, "correlation": signal**0.5}

    for name, flags in {
        "100 m classes": ["--offset-classes=100"],
        "50 m classes": ["--offset-classes=50"],
        "100 m classes with recorded traces": ["--offset-classes=100", "--keep-recorded"],
    }.items():
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder, "out.sgy")
            command("interpolate", path, output, "--bins=12.5", "--max-offset=1500", *flags)
            found = image(seisfill.read(output))
        yield {
            "case": f"crooked line, {name}",
            "amplitude_kept": float(found @ reference / (reference @ reference)),
            "correlation": float(np.corrcoef(found, reference)[0, 1]),
        }


def footprint(survey, truth, velocity):
    """Each stack against that of the true traces at the bin centres, away from the edges."""
    plan, recorded = survey.plan, survey.parts[0].recorded
    margin = round(MAX_OFFSET / 2 / BIN)
    inner = np.ones(len(plan), bool)
    for numbers in plan.numbers["inline"], plan.numbers["crossline"]:
        inner &= (numbers > margin) & (numbers <= numbers.max() - margin)
    targets = plan.positions[inner]
    _, first, bins = np.unique(plan.numbers["cdp"][inner], return_index=True, return_inverse=True)

    near = recorded[recorded.positions.offsets < MAX_OFFSET]
    nearest = KDTree(as_xy(plan.positions.midpoints)).query(as_xy(near.positions.midpoints))[1]
    near, nearest = near[inner[nearest]], nearest[inner[nearest]]
    own = np.searchsorted(plan.numbers["cdp"][inner][first], plan.numbers["cdp"][nearest])

    def stack(samples, at, bins):
        time = np.hypot(recorded.times, at.offsets[:, None] / velocity(recorded.times))
        rows = np.broadcast_to(np.arange(len(at))[:, None], time.shape)
        sums, fold = np.zeros((len(first), time.shape[1])), np.bincount(bins, minlength=len(first))
        np.add.at(sums, bins, map_coordinates(samples, [rows, time / recorded.dt]))
        return sums / fold.clip(1)[:, None], fold

    true, _ = stack(truth(targets), targets, bins)
    for name, (found, fold) in {
        "stack as shot": stack(near.read(), near.positions, own),
        "stack regularised": stack(_predict(recorded, targets), targets, bins),
    }.items():
        yield {"case": name, "least_fold": fold.min(), "most_fold": fold.max(), **_snr(true, found)}


def near_offsets(survey, truth):
    recorded = survey.parts[0].recorded
    targets = survey.plan.positions[~survey.plan.recorded]
    shot = np.isin(targets.sources, recorded.positions.sources)
    targets = targets[shot & (targets.offsets < 0.95 * recorded.positions.offsets.min())]
    true, found = truth(targets), _predict(recorded, targets)
    for low, high in (0, 45), (45, 95), (0, 95):
        rows = (low <= targets.offsets) & (targets.offsets < high)
        yield {"case": f"offsets {low} to {high} m", **_snr(true[rows], found[rows])}


def _predict(recorded, targets):
    ends = as_xy(recorded.positions.sources), as_xy(recorded.positions.receivers)
    model = seisfill.fit(recorded.read(), *ends, dt=recorded.dt)
    return model.predict(as_xy(targets.sources), as_xy(targets.receivers))


def _snr(true, found):
    return {"snr_db": float(decibels(energy(true), energy(true - found)))}
