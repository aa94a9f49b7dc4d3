"""Untidy files through the whole command, against the array interface on the same data."""

import json

import numpy as np
import pytest
from segy_files import fixed_spread, read_back, write_segy

import seisfill
from seisfill.geometry.sampling import thin
from seisfill.snr import snr
from seisfill.synthetic.survey import SyntheticSurvey

SURVEY = SyntheticSurvey((20, 15), (9, 8), dt=0.008, sample_count=64)
BAND = (10, 19)
QUICK = ("--band", "10,19", "--jobs", 1)


@pytest.fixture(scope="module")
def volume():
    return SURVEY.shot_gathers(BAND)


@pytest.fixture(scope="module")
def full(volume):
    shots, nodes = SURVEY.source_positions @ (1, 1j), SURVEY.receiver_positions @ (1, 1j)
    return fixed_spread(shots.ravel(), nodes.ravel(), volume, turn=37).having(dt=8000)


def write(path, traces):
    return write_segy(path, traces, binary={(3217, "H"): 0})


def test_a_rotated_shuffled_survey_with_dead_traces_does_as_well_as_its_array(
    run, volume, full, tmp_path
):
    fired = thin(np.ones(SURVEY.sources, bool), 0.8, "jittered", 0)
    sparse = full.shots(np.flatnonzero(fired) + 1).shuffled()
    sparse = sparse.having(trid=np.where(np.arange(len(sparse)) % 50, 1, 2))
    run("interpolate", write(tmp_path / "in.sgy", sparse), tmp_path / "out.sgy", *QUICK)
    result = read_back(tmp_path / "out.sgy")
    observed = volume * fired[..., None, None, None]
    reference = seisfill.interpolate(
        observed, fired, dt=SURVEY.dt, band=BAND, spacing=SURVEY.station_spacing, jobs=1
    )

    from_array = snr(volume[~fired], np.asarray(reference)[~fired])
    from_file = snr(volume[~fired], result.samples.reshape(volume.shape)[~fired])
    assert from_array > 10
    assert from_file > from_array - 1
    assert np.abs(result.sources - full.sources).max() < 0.02
    assert set(result.fields["trid"]) == {1}


def test_low_rank_marks_what_regular_decimation_hides_as_dead(run, full, tmp_path):
    rows = (full.fields["fldr"] - 1) // SURVEY.sources[1]
    kept = np.isin(rows, range(0, 19, 2))
    flags = ("--method", "primal-dual", "--rank", 4, "--source-spacing", 25, *QUICK)
    run("interpolate", write(tmp_path / "in.sgy", full[kept]), tmp_path / "out.sgy", *flags)
    assert np.array_equal(read_back(tmp_path / "out.sgy").fields["trid"] == 2, ~kept[rows < 19])


def test_decimate_interpolate_and_compare_need_no_flags(run, full, tmp_path):
    truth, sparse, result = (tmp_path / f"{name}.sgy" for name in ("truth", "sparse", "result"))
    run("decimate", write(truth, full), sparse)
    run("interpolate", sparse, result, "--jobs", 1)
    score = json.loads(run("compare", truth, result, "--json").stdout)
    assert (score["traces"], score["dead"], score["absent"]) == (0.8 * len(full), 0, 0)
    assert score["snr_db"] > 10
