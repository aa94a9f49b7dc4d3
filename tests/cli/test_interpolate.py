import json
import re
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from segy_files import FILL, end_on, line, read_back, write_segy
from wavefields import traces

from seisfill.snr import snr

FULL = line(24, 20, traces((24, 20)))
KEPT = [1, 3, 4, 7, 9, 10, 12, 15, 16, 19, 21, 24]
NEW = ~np.isin(FULL.fields["fldr"], KEPT)
QUICK = ("--jobs", "1", "--method", "mean")


@pytest.fixture
def sparse(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_segy(tmp_path / "sparse.sgy", FULL.shots(KEPT))


def test_fills_a_line_and_says_how_well(run, sparse, tmp_path):
    said = run("interpolate", sparse, "dense.sgy", "--jobs", "1")
    dense = read_back("dense.sgy")
    np.testing.assert_array_equal(dense.samples[~NEW], FULL.samples[~NEW])
    np.testing.assert_allclose(dense.sources, FULL.sources, atol=0.01, rtol=0)
    np.testing.assert_array_equal(dense.fields["flag"] == FILL, NEW)
    found = snr(FULL.samples[NEW], dense.samples[NEW])
    expected = float(re.search(r"Expected SNR: ([\d.]+) dB", said.stdout)[1])
    assert 25 < expected < found + 3
    assert "100%" in said.stderr and "Warning" not in said.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["dense.sgy", "sparse.sgy"]


def test_a_rolling_spread_on_a_finer_grid_than_was_shot(run, tmp_path):
    full = end_on(41, 16)
    source, receiver = (
        np.rint((p - full.sources[0]).real / 25).astype(int) for p in (full.sources, full.receivers)
    )
    full.samples = traces((61, 61), 96)[source + 20, receiver + 20]
    sparse = write_segy(tmp_path / "sparse.sgy", full.shots(range(1, 42, 2)))
    run("interpolate", sparse, tmp_path / "dense.sgy", "--source-spacing", 25, "--jobs", 1)
    full, dense = (
        part[np.lexsort((part.receivers.real, part.sources.real))]
        for part in (full, read_back(tmp_path / "dense.sgy"))
    )
    new = dense.fields["flag"] == FILL
    assert (len(dense), new.sum()) == (41 * 16, 20 * 16)
    assert snr(full.samples[new], dense.samples[new]) > 35


def test_what_low_rank_cannot_recover_is_marked_dead(run, tmp_path):
    sparse = write_segy(tmp_path / "sparse.sgy", FULL.shots(range(1, 24, 2)))
    flags = ("--source-spacing", 25, "--method", "primal-dual", "--band", "30,40", "--jobs", 1)
    said = run("interpolate", sparse, tmp_path / "dense.sgy", *flags)
    assert "cannot recover 220 traces" in said.stderr
    codes = read_back(tmp_path / "dense.sgy").fields["trid"].reshape(23, 20)
    assert (codes[1::2] == 2).all() and (codes[::2] == 1).all()


def test_denoise_replaces_the_recorded_traces(run, sparse):
    run("interpolate", sparse, "dense.sgy", "--denoise", "--jobs", 1)
    assert 30 < snr(FULL.samples[~NEW], read_back("dense.sgy").samples[~NEW]) < 120


@pytest.mark.parametrize("band", [["20,40"], ["20", "40"], ["20-40"], ["20:40"]])
def test_the_band_can_be_spelt_as_people_do(run, sparse, band):
    said = run("interpolate", "--band", *band, sparse, "dense.sgy", "--json", *QUICK)
    assert [row["hz"] for row in json.loads(said.stdout)["frequencies"]] == [
        k / 0.256 for k in range(6, 11)
    ]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data)


@pytest.mark.parametrize("method", ["auto", "primal-dual"])
def test_the_report_is_one_offline_page_with_the_same_numbers(run, sparse, tmp_path, method):
    name = "<b>$x & 'y'.sgy"  # the input is named with its folder, which the page must not show
    flags = ("--report", "qc.html", "--json", "--method", method, "--jobs", 1, "--band", "20,50")
    numbers = json.loads(run("interpolate", sparse, name, *flags).stdout)
    page = Page((tmp_path / "qc.html").read_text("utf-8"))
    links = [value for _, tag in page.tags for key, value in tag.items() if key in ("src", "href")]
    assert tmp_path.name not in "".join(page.text)
    assert len(links) >= 4 and all(link.startswith("data:") for link in links)
    assert name in page.text and f"{numbers['expected_snr']:.1f} dB" in page.text
    assert json.loads(next(text for text in page.text if text.startswith("{"))) == numbers
    assert [value is None for value in numbers["source_snr"]] == [s in KEPT for s in range(1, 25)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sparse.sgy", "sparse.sgy", "--force"], "never replaced"),
        (["sparse.sgy", "taken.sgy"], "--force"),
        (["sparse.sgy", "out.sgy", "--report", "taken.html"], "--force"),
        (["sparse.sgy", "out.sgy", "--report", "out.sgy"], "in .html"),
        (["sparse.sgy", "nowhere/out.sgy"], "does not exist"),
        (["sparse.sgy", "out.txt"], "End it in"),
        (["absent.sgy", "out.sgy"], "absent.sgy"),
        (["sparse.sgy", "out.sgy", "--method", "krigging"], "Did you mean 'kriging'"),
        (["sparse.sgy", "out.sgy", "--band", "3,200"], "Nyquist"),
        (["sparse.sgy", "out.sgy", "--band", "wide"], "LOW,HIGH"),
        (["sparse.sgy", "out.sgy", "--method", "primal-dual", "--eta", "3"], "below 1"),
        (["sparse.sgy", "out.sgy", "--eta", "0.1"], "no effect on the method auto"),
        (["sparse.sgy", "out.sgy", "--add-back", "nan"], "from 0 to 1"),
        (["sparse.sgy", "out.sgy", "--add-back", "0", "--method", "mean"], "no effect"),
        (["sparse.sgy", "out.npz", "--save-model", "out.npz"], "both the output and the model"),
        (["sparse.sgy", "out.sgy", "--save-model", "model.pkl"], "in .npz"),
        (
            ["sparse.sgy", "out.sgy", "--method", "primal-dual", "--rank", "500"],
            "rank of at most 22",
        ),
        (["sparse.sgy", "out.sgy", "--memory", "2"], "with its unit"),
        (["sparse.sgy", "out.sgy", "--memory", "10MB"], "Give at least"),
    ],
)
def test_mistakes_get_their_cure_and_change_nothing(run, sparse, tmp_path, arguments, message):
    for name in ("taken.sgy", "taken.html"):
        (tmp_path / name).write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert message in run("interpolate", *arguments, fails=True).stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "seisfill", "interpolate", "--help"]
    said = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--method" in said.stdout and "click" in said.stderr
    assert not re.search("numpy|scipy|matplotlib|h5py", said.stderr)


def wrapped(survey):
    """Summing the eighths of a trace keeps every eighth frequency, and slices solve each alone."""
    samples = survey.samples.reshape(len(survey), 8, -1).sum(axis=1)
    fields = {name: survey.fields[name] for name in ("fldr", "trid")}
    return replace(survey, samples=samples, fields=fields)


@pytest.mark.parametrize(
    ("name", "flags", "total", "median"),
    [
        ("compass", ["--method", "primal-dual", "--rank", 10], 16.5, 23),
        ("compass", [], 58, 58),
        ("soda-lakes", ["--method", "primal-dual", "--band", "0,150"], 0.5, 1),
        ("soda-lakes", [], 4.9, 8.4),
        ("loma-blanca", [], 3.55, 5.8),
    ],
)
def test_outside_lines(run, outside_data, tmp_path, name, flags, total, median):
    sparse, full = (outside_data / f"lines/{name}-{kind}.sgy" for kind in ("sparse", "full"))
    truth = read_back(full)
    if name == "compass" and flags:
        truth, sparse = wrapped(truth), write_segy(tmp_path / "in.sgy", wrapped(read_back(sparse)))
    said = run("interpolate", sparse, tmp_path / "dense.sgy", "--json", *flags)
    dense = read_back(tmp_path / "dense.sgy")
    new = ~np.isin(truth.fields["fldr"], read_back(sparse).fields["fldr"]) & (
        truth.fields["trid"] == 1
    )
    found = snr(truth.samples[new], dense.samples[new])
    assert found > total
    assert np.median(list(map(snr, truth.samples[new], dense.samples[new]))) > median
    if not flags:  # right in time, too
        late = np.s_[new, truth.samples.shape[1] // 2 :]
        assert snr(truth.samples[late], dense.samples[late]) > -0.05
    assert found - 6 < json.loads(said.stdout)["expected_snr"] < found + 3


@pytest.mark.parametrize("first", ["dense.sgy", "dense.npz"])
def test_a_second_pass_is_told_that_its_estimate_flatters(run, sparse, first):
    run("interpolate", sparse, first, *QUICK)
    said = run("interpolate", first, "twice.npz", "--json", *QUICK)
    assert json.loads(said.stdout)["warnings"][0].startswith("240 input traces were made by an")


@pytest.mark.parametrize("command", ["interpolate", "decimate"])
def test_a_glob_with_no_output_never_costs_the_last_shot(run, tmp_path, command):
    shots = [write_segy(tmp_path / f"shot{n}.sgy", FULL.shots([n])) for n in KEPT]
    before = shots[-1].read_bytes()
    assert "Add the name of the output" in run(command, *shots, "--force", fails=True).output
    assert shots[-1].read_bytes() == before
