"""A survey that is filled as swaths must come out as from one run with the same model."""

import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import yaml
from segy_files import Traces, read_back, stations, write_segy

from seisfill.errors import SeisfillError
from seisfill.swaths import cutting, steps
from seisfill.swaths.job import SwathJob
from seisfill.synthetic.layouts import Site
from seisfill.traces import Positions

WORKFLOW = Path(__file__).parents[1] / "swaths"
CENTRE = 431_000 + 6_712_000j
BINS = "--bins 25,25 --bin-origin 429000,6711000 --bearing 85 --first-bin 101,501"
FLAGS = f"{BINS} --offset-classes 100 --max-offset 200 --all-classes"
JOB = {
    "inputs": "shots/*.sgy",
    "folder": "a job",
    "flags": FLAGS,
    "test_area": [430_200, 6_711_000, 430_700, 6_713_000],
    "swath_size": [431_000, 100_000],
}


@pytest.fixture
def survey(tmp_path, monkeypatch):
    """A narrow survey, 2 km long, in two files, in the current folder."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    shots, nodes = (
        grid - grid.mean() + rng.normal(0, 3, (len(grid), 2)) @ [1, 1j]
        for grid in (stations([40, 3], [50, 25]), stations([80, 2], [25, 50]))
    )
    at = Positions.of(shots.repeat(len(nodes)), np.tile(nodes, len(shots)))
    at = at[at.offsets < 220]
    records = np.cumsum(np.diff(at.sources, prepend=0) != 0)
    numbers = {"fldr": records, "tracf": 1 + np.arange(len(at)) - np.searchsorted(records, records)}
    samples = Site(sample_count=96, noise=0.3).record(at).read()
    traces = Traces(CENTRE + at.sources, CENTRE + at.receivers, samples, numbers)
    Path("shots").mkdir()
    for number in 0, 1:
        write_segy(Path(f"shots/{number}.sgy"), traces[records % 2 == number])
    return traces


def one_run(run, *flags):
    model = "--model", "a job/model.npz", "--jobs", 1
    run("interpolate", "shots", "one.sgy", *flags, *model)
    return read_back(Path("one.sgy")), read_back(Path("a job/whole.sgy"))


def test_the_workflow_gives_what_one_run_does(survey, run):
    Path("shots/1.sgy").unlink()
    Path("job.yaml").write_text(yaml.safe_dump(JOB | {"fit_flags": "--method mean", "margin": 600}))
    words = "-s", WORKFLOW / "Snakefile", "--configfile", "job.yaml", "--cores", "1"
    done = subprocess.run([sys.executable, "-m", "snakemake", *words], capture_output=True)
    assert not done.returncode, done.stderr.decode()
    assert len(list(Path("a job/swaths").glob("*.sgy"))) == 2
    one, joined = one_run(run, *FLAGS.split())
    for name in "tracl", "iline", "xline", "cdp", "offset", "sx", "gy", "cdpx":
        assert np.array_equal(joined.fields[name], one.fields[name]), name
    assert (joined.samples != one.samples).any(axis=1).mean() < 0.01  # ties may fall otherwise
    assert corners("one.sgy").shape == (4, 4)
    assert np.abs(corners("a job/whole.sgy") - corners("one.sgy")).max() < 0.5


def test_kriged_swaths_that_each_lack_part_of_the_input_show_no_seam(survey, run):
    job = in_this_process(fit_flags="")
    assert largest_share(job) < 0.95
    one, joined = one_run(run, *FLAGS.split())
    errors = np.abs(joined.samples - one.samples).max(axis=1) / np.abs(one.samples).max()
    # A rare block swaps one of its last neighbours, since a candidate lay beyond the margin.
    assert np.quantile(errors, 0.99) < 1e-5
    assert errors.max() < 3e-3


def largest_share(job):
    """The share of the input that the largest swath holds."""
    sizes = [sum(Path(p).stat().st_size for p in parts) for parts in steps.swaths(job).values()]
    return max(sizes) / sum(path.stat().st_size for path in Path("shots").iterdir())


def corners(path):
    text = Path(path).read_bytes()[:3200].decode("cp037")
    pattern = r"Corner: inline (\d+), crossline (\d+) at x ([\d.]+), y ([\d.]+)"
    return np.array(re.findall(pattern, text), float)


def in_this_process(**changes):
    job = SwathJob.parse(JOB | {"fit_flags": "--method mean"} | changes)
    for number in 0, 1:
        steps.cut_test(job, number)
    steps.fit(job, 1)
    for number in 0, 1:
        steps.cut(job, number)
    steps.list_swaths(job)
    for name in steps.swaths(job):
        steps.fill(job, name, 1)
    steps.join(job)
    return job


def test_small_swaths_hold_only_part_of_the_input(survey, run):
    job = in_this_process(
        swath_size=[1000.1, 100_000], margin=200, flags=f"{FLAGS} --keep-recorded"
    )
    assert largest_share(job) < 0.7
    assert not min(path.stat().st_size for path in Path("a job/swaths").glob("*.sgy"))
    one, joined = one_run(run, *FLAGS.split(), "--keep-recorded")
    assert np.array_equal(joined.fields["cdp"], one.fields["cdp"])
    # The plain mean has no bound on its reach, so a few new traces miss a neighbour.
    differs = (joined.samples != one.samples).any(axis=1)
    assert differs.mean() < 0.01


def test_listed_targets_are_each_made_once(survey, run):
    wanted = survey[::7]
    ends = wanted.sources + 9, wanted.receivers
    table = np.column_stack([part for end in ends for part in (end.real, end.imag)])
    np.savetxt("t.csv", table, "%.2f", ",", header="sx,sy,gx,gy", comments="")
    in_this_process(flags="--targets t.csv", margin=600)
    one, joined = one_run(run, "--targets", "t.csv")
    order = [np.lexsort([t.fields[n] for n in ("sx", "sy", "gx", "gy")]) for t in (one, joined)]
    assert np.array_equal(one.sources[order[0]], joined.sources[order[1]])
    assert (one.samples[order[0]] != joined.samples[order[1]]).any(axis=1).mean() < 0.01


def test_cutting_copies_traces_whole_in_memory_that_does_not_grow_with_the_file(tmp_path):
    places = CENTRE + np.arange(12_000) * (0.25 + 0j)
    traces = Traces(
        places, places + 10j, np.ones((12_000, 1000), "f4"), {"fldr": np.arange(12_000)}
    )
    path = write_segy(tmp_path / "in.sgy", traces)
    tracemalloc.start()
    cutting.cut(path, tmp_path / "pieces", cutting.to_swaths([1000, 1e6], 4))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * path.stat().st_size
    size, whole = 4240, path.read_bytes()
    piece = (tmp_path / "pieces/432_6.sgy").read_bytes()
    assert piece == whole[:3600] + whole[3600 + 3984 * size : 3600 + 8016 * size]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"swathsize": 5}, "Did you mean 'swath_size'"),
        ({"inputs": "none/*.sgy"}, "No file matches"),
        ({"folder": "/"}, "lies in the job's folder"),
        ({"folder": None}, "has no folder"),
        ({"test_area": [1, 2, 3]}, "test_area is .* four numbers"),
        ({"test_area": "5,0,1,1"}, "test_area takes the south-west corner"),
        ({"swath_size": [0, 5]}, "positive lengths"),
        ({"margin": True}, "positive length"),
        ({"flags": "--densify 2"}, "must fix what is to be made"),
        ({"flags": f"{BINS} --offset-classes 100"}, "--all-classes"),
        ({"flags": f"{FLAGS} --jobs 2"}, "sets --jobs itself"),
        ({"flags": f"{FLAGS} --header-byte source-x=181"}, "standard header bytes"),
        ({"flags": f"{FLAGS} --bims 5"}, "No such option"),
        ({"flags": f"{FLAGS} 7"}, "belongs to no flag"),
    ],
)
def test_bad_settings_are_refused_by_name(changes, cause, tmp_path):
    (tmp_path / "a.sgy").touch()
    with pytest.raises(SeisfillError, match=cause):
        SwathJob.parse(JOB | {"inputs": [str(tmp_path / "*.sgy")]} | changes)


def test_swaths_far_smaller_than_their_margin_are_refused(survey):
    with pytest.raises(SeisfillError, match="copied to about 121 swaths"):
        steps.cut(SwathJob.parse(JOB | {"swath_size": 100, "margin": 500}), 0)
    assert not Path("a job").exists()


def test_the_example_job_is_accepted():
    example = yaml.safe_load((WORKFLOW / "example.yaml").read_text()) | {"inputs": __file__}
    assert SwathJob.parse(example).given("first_bin") == (1001, 2001)


def test_a_long_run_of_traces_without_positions_is_left_out(tmp_path):
    places = (CENTRE + np.arange(3000)) * (np.arange(3000) > 2500)
    traces = Traces(places, places, np.ones((3000, 1000), "f4"), {"fldr": np.arange(3000)})
    pieces = tmp_path / "pieces"
    cutting.cut(write_segy(tmp_path / "in.sgy", traces), pieces, cutting.to_swaths([1e5, 1e6], 4))
    assert [path.stat().st_size for path in pieces.iterdir()] == [3600 + 499 * 4240]
