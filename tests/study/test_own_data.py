"""A user's file in place of the synthetic."""

import numpy as np
import pytest
from study.harness import TINY, settings_with

from seisfill.errors import SeisfillError
from seisfill.snr import snr
from seisfill.study import PAPER_METHODS
from seisfill.study.assembly import View, inverse_transform, score_batch
from seisfill.study.dataset import Dataset
from seisfill.study.experiment import Experiment
from seisfill.study.figures import gathers, structure
from seisfill.study.loading import load_file
from seisfill.study.preflight import check_study
from seisfill.study.probes import variants
from seisfill.study.solves import solve_batch
from seisfill.study.storage import save_arrays
from seisfill.synthetic.survey import SyntheticSurvey


def loaded(traces, folder):
    np.save(folder / "traces.npy", traces)
    data = {"file": str(folder / "traces.npy"), "read": {"dt": "4e-3"}}
    settings = settings_with(TINY, {"data": data})
    check_study(settings, folder)
    load_file(folder / "survey", settings.plain("data"), settings.band)
    dataset = Dataset.open(folder / "survey")
    kept = dataset.geometry.decimated(0, settings.plain("sampling"))
    save_arrays(folder / "mask.npz", kept=kept)
    return settings, Experiment(dataset, kept)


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
    line = SyntheticSurvey((24, 1), (24, 1), spacing=10.0, sample_count=128).shot_gathers()[
        :, 0, :, 0
    ]
    settings, experiment = loaded(line, tmp_path)
    view, ranks = View(experiment.geometry, None, None), dict.fromkeys(experiment.geometry.bins, 2)
    factors = [tmp_path / method for method in PAPER_METHODS]
    for folder in factors:
        solve_batch(folder, experiment, settings.solver(folder.name), ranks, map)
    score_batch(tmp_path / "0.npz", experiment, view, factors, list(ranks), map)
    _, rows = inverse_transform(
        tmp_path / "shown.npz", experiment, view, [tmp_path / "0.npz"], None
    )
    assert rows.snr_removed[0] > 10

    tried = variants(4, experiment, 8, settings.solver("primal-dual") | {"rank": 2}, True)
    steps = {row["variant"]: row["steps"] for row in tried}
    assert set(steps) == {"geometric", "printed", "none", "none-cut-short", "spare"}
    assert steps["none-cut-short"] == steps["geometric"]
    survey, mask, shown = (tmp_path / name for name in ("survey", "mask.npz", "shown.npz"))
    assert len(gathers.volume(survey, shown, "recorded")[0].axes) == 2
    assert len(gathers.reconstructions(survey, shown)[1]) == 24
    assert gathers.wiggles(survey, shown)[1].position.nunique() == 20
    assert structure.source_mask(survey, mask)[1]["count"].sum() == 11
    assert "midpoint-offset" in set(structure.matrices(survey, mask, 16)[1].matricization)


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
