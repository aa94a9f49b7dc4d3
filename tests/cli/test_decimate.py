import json

import numpy as np
import pytest
from segy_files import fixed_spread, line, read_back, stations, write_segy


@pytest.fixture
def full(tmp_path):
    return write_segy(tmp_path / "full.sgy", line(40, 10).having(trid=np.tile([1] * 9 + [2], 40)))


def test_a_fifth_of_the_shots_remain_as_they_were(run, full, tmp_path):
    assert "Kept 8 of 40 sources" in run("decimate", full, tmp_path / "a.sgy").output
    truth, sparse = read_back(full), read_back(tmp_path / "a.sgy")
    records = np.unique(sparse.fields["fldr"])
    assert ((records - 1) // 5).tolist() == list(range(8))
    assert records[[0, -1]].tolist() == [1, 40]
    expected = truth.shots(records)
    live = expected.fields["trid"] == 1
    assert np.array_equal(sparse.samples[live], expected.samples[live])
    assert all(np.array_equal(sparse.fields[name], expected.fields[name]) for name in truth.fields)


def test_the_seed_decides(run, full, tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        run("decimate", full, tmp_path / f"{name}.sgy", "--seed", seed)
    a, b, c = (read_back(tmp_path / f"{name}.sgy").fields["fldr"].tolist() for name in "abc")
    assert a == b != c


@pytest.mark.parametrize("name", ["a.sgy", "a.npz"])
def test_the_grids_of_a_survey_are_found_again(run, tmp_path, name):
    full = write_segy(
        tmp_path / "full.sgy", fixed_spread(stations([12, 9], 25), stations([6, 5], 25), turn=10)
    )
    run("decimate", full, tmp_path / name, "--remove-receivers", 0.5)
    facts = json.loads(run("info", tmp_path / name, "--json").stdout)
    found = [(facts[end]["shape"], facts[end]["recorded"]) for end in ("sources", "receivers")]
    assert found == [([12, 9], 22), ([6, 5], 15)]


def test_regular_decimation_tells_the_flag_that_restores_the_grid(run, full, tmp_path):
    flag = run("decimate", full, tmp_path / "a.sgy", "--scheme", "regular").output.split()[-1]
    assert "sources: 8 at 125 m" in run("info", tmp_path / "a.sgy").output
    assert "sources: 40 at 25 m" in run("info", tmp_path / "a.sgy", flag).output


def test_nothing_is_replaced_unasked(run, full, tmp_path):
    before = full.read_bytes()
    assert "is an input" in run("decimate", full, full, "--force", fails=True).output
    assert "is an input" in run("decimate", tmp_path, full, "--force", fails=True).output
    assert full.read_bytes() == before
    (tmp_path / "a.sgy").write_text("old")
    assert "--force" in run("decimate", full, tmp_path / "a.sgy", fails=True).output
    run("decimate", full, tmp_path / "a.sgy", "--force")
    assert len(read_back(tmp_path / "a.sgy")) == 80
