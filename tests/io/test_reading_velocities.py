"""Velocity picks as people write them: one meaning, or a message that asks for it."""

import numpy as np
import pytest
from segy_files import UTM, line, write_segy

from seisfill.errors import SeisfillError
from seisfill.io.contents import open_contents
from seisfill.io.lists.velocities import read_velocities


@pytest.fixture
def picks(tmp_path):
    def read(text, system=1):
        survey = write_segy(tmp_path / "in.sgy", line(3, 3, 500), binary={(3255, "h"): system})
        (tmp_path / "v.csv").write_text(text)
        return np.array(read_velocities(tmp_path / "v.csv", open_contents([survey])))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "time,velocity\n0.2,1524\n1.25,3048\n",
        "Vrms (km/s),TWT [ms]\n3.048,1250\n1.524,200\n",
        "time_ms\tvelocity_ft/s\tnote\n200\t5000\tsea floor\n1250\t10000\t\n",
        "Picks of line 7\n\nt;v\n0,2;1524\n1,25;3048\n1,25;3048\n",
        "cdp time rms_velocity\n100 0.2 1524\n100 1.25 3048\n",
    ],
)
def test_one_function_in_any_unit(picks, text):
    assert picks(text) == pytest.approx(np.array([[0.2, 1524], [1.25, 3048]]))


def test_picks_by_position_for_a_survey_in_feet(picks):
    x, y = UTM.real, UTM.imag
    text = f"x,y,time,velocity (m/s)\n{x + 50},{y},1,3048\n{x},{y},1,1524\n"
    assert picks(text, 2) == pytest.approx(np.array([[x, y, 1, 5000], [x + 50, y, 1, 10_000]]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,velocity\n200,1500\n1250,3000\n", "time_ms"),
        ("time,velocity\n0.2,1.5\n", "velocity_km/s"),
        ("time,velocity\n0.2,12000\n", "velocity_ft/s"),
        ("time,velocity (m/s)\n0.2,0\n", "positive"),
        ("time,velocity_m/s\n0.2,1.8\n", "true unit"),
        ("time,velocity_km/s\n0.2,1800\n", "true unit"),
        ("time,velocity_m/s\n0.2,1800\n0.4,99999\n", "velocity 99999"),
        ("time_s,velocity\n100,1800\n200,2200\n", "true unit"),
        ("il,time,velocity\n1,0.1,1800\n1,0.2,2200\n9,0.11,2800\n", "several places"),
        ("time (samples),velocity\n2,1500\n", "unknown unit"),
        ("time,velocity_ft/s\n0.2,5000\n", "--coordinate-unit"),
        ("time;velocity\n0,2;1.500\n", "'1.500' as velocity"),
        ("time,velocity\n-0.2,1500\n", "from 0 on"),
        ("time,velocity\n0.2,1500\n0.2,1600\n", "two velocities for 0.2 s"),
        ("time,velocity\n0.2,\n", "Line 2 .* as velocity"),
        ("time,interval velocity\n0.2,1500\n", "no column velocity"),
        ("cdp,time,velocity\n1,0.2,1500\n2,0.3,1600\n", "by bin numbers"),
        ("y,time,velocity\n1,0.2,1500\n", "no column x"),
        ("x,y,time,velocity\n1,2,0.2,1500\n", "survey's own coordinates"),
    ],
)
def test_picks_in_doubt_are_refused(picks, text, cause):
    with pytest.raises(SeisfillError, match=cause):
        picks(text, system=0)
