"""A user's file in place of the synthetic."""

import numpy as np
import pytest
import segyio
from study.harness import TINY, settings_with

from seisfill.errors import SeisfillError
from seisfill.snr import snr
from seisfill.study.assembly import View, Volume, inverse_transform, score_batch
from seisfill.study.experiment import Experiment
from seisfill.study.export import write_volume
from seisfill.study.figures import gathers, structure
from seisfill.study.loading import load_file
from seisfill.study.preflight import check_study
from seisfill.study.probes import variants
from seisfill.study.race import finishes, race
from seisfill.study.solves import solve_batch
from seisfill.study.storage import load_arrays
from seisfill.synthetic.survey import SyntheticSurvey

FOR_A_FILE = {key: value for key, value in TINY.items() if key != "synthetic"}


def loaded(traces, folder):
    np.save(folder / "traces.npy", traces)
    data = {"file": str(folder / "traces.npy"), "read": {"dt": "4e-3"}}
    settings = settings_with(FOR_A_FILE, {"data": data})
    check_study(settings, folder)
    load_file(folder / "survey", settings.plain("data"), settings.band)
    return settings, Experiment.open(folder / "survey", settings.plain("sampling"), 0)


def test_a_survey_is_stored_as_its_slices_and_its_dead_shots_are_not_scored(tmp_path):
    traces = np.random.default_rng(0).standard_normal((4, 5, 3, 6, 128), np.float32)
    traces[2, 3] = 0
    _, experiment = loaded(traces, tmp_path)
    truth = experiment.dataset.truth(7)
    assert snr(np.fft.rfft(traces)[..., 7], truth) > 100
    assert np.argwhere(~experiment.dataset.known).tolist() == [[2, 3, 0, 0]]
    estimate = 0.9 * truth
    estimate[2, 3] = 1e6
    assert experiment.scorer(7)(estimate)["snr_whole"] == pytest.approx(20, abs=1e-3)


def test_a_line_goes_through_every_step_that_knows_the_shape_of_the_data(tmp_path):
    line = SyntheticSurvey((24, 1), (24, 1), spacing=10.0, sample_count=128).shot_gathers()
    settings, experiment = loaded(line[:, 0, :, 0], tmp_path)
    geometry, solver = experiment.geometry, settings.solver("primal-dual")
    view, ranks = View(geometry, None, None), dict.fromkeys(geometry.bins, 2)
    volumes = [Volume("primal-dual", 0, [tmp_path / "solves"])]
    solve_batch(tmp_path / "solves", experiment, solver, ranks, map)
    score_batch(tmp_path / "0.npz", experiment, view, volumes, list(ranks), map)
    survey, shown = tmp_path / "survey", tmp_path / "shown.npz"
    tables = inverse_transform(shown, {0: experiment}, view, volumes, [tmp_path / "0.npz"], None)
    assert tables["gather_scores"].snr_removed[0] > 10
    assert 0.9 < tables["amplitudes"].amplitude.max() < 1.1

    tried = variants([experiment], solver, {8: 2}, map).set_index("variant")
    assert set(tried.index) == {"geometric", "none", "spare-geometric", "spare-none"}
    assert tried.steps["none"] == tried.steps["geometric"]
    (end,) = finishes(race([experiment], solver, {8: 2}, map)).itertuples()
    assert end.snr == pytest.approx(tried.snr_removed["geometric"], abs=1e-3)

    write_volume(tmp_path / "line.sgy", experiment, volumes[0])
    with segyio.open(tmp_path / "line.sgy", ignore_geometry=True) as written:
        assert snr(load_arrays(shown)["completed"][0], written.trace.raw[12::24]) > 90

    drawn = survey, settings.plain("sampling"), 0
    assert len(gathers.volume(survey, shown, "recorded")[0].axes) == 2
    assert len(gathers.reconstructions(survey, shown)[1]) == 24
    assert gathers.wiggles(survey, shown)[1].position.nunique() == 20
    assert structure.source_mask(*drawn)[1]["count"].sum() == 11
    assert "midpoint-offset" in set(structure.matrices(*drawn, 16)[1].matricization)


@pytest.mark.parametrize(
    ("read", "message"),
    [
        ({"d_t": 1}, "Did you mean 'dt'"),
        ({"dt": "soon"}, "In data.read: dt"),
        ({"dt": 4}, "seconds"),
    ],
)
def test_a_bad_reading_option_is_named(read, message, tmp_path):
    np.save(tmp_path / "traces.npy", np.ones((4, 4, 128)))
    settings = settings_with(TINY, {"data": {"file": str(tmp_path / "traces.npy"), "read": read}})
    with pytest.raises(SeisfillError, match=message):
        check_study(settings, tmp_path)
