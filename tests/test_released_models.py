"""Models that a release saved still load and predict. Once it is out, never make them anew.

Each is `fit(*recorded(rows), method=...).save(path, traces=False)`.
"""

from pathlib import Path

import numpy as np
import pytest
from small_line import FULL, NEW

import seisfill
from seisfill.snr import snr

MODELS = Path(__file__).parent / "released" / "models"
ONE_RECEIVER = FULL.fields["tracf"] == 15
ROWS = {"moveout-kriging": np.ones(len(FULL), bool), "slopes": ONE_RECEIVER}


def places(rows):
    return [np.c_[ends.real, ends.imag][rows] for ends in (FULL.sources, FULL.receivers)]


def recorded(rows):
    return FULL.samples[rows & ~NEW], *places(rows & ~NEW), 0.016


@pytest.mark.filterwarnings("ignore::seisfill.SeisfillWarning")
@pytest.mark.parametrize(("method", "rows"), ROWS.items(), ids=ROWS)
def test_a_model_of_version_0_3_0_fills_its_survey(method, rows):
    saved = seisfill.load_model(MODELS / f"0.3.0-{method}.npz")
    assert saved.quality.method == method
    made = seisfill.fit(*recorded(rows), model=saved, jobs=1).predict(*places(rows & NEW))
    assert snr(FULL.samples[rows & NEW], made) > 25
