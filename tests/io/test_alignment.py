"""Statics and delays are taken out of the recorded traces, and put into the new ones."""

from dataclasses import replace

import numpy as np
import pytest
from segy_files import FILL, line, read_back, write_segy

from seisfill.errors import SeisfillError
from seisfill.io.output import check_writable, write_traces
from seisfill.survey import open_survey

DT, LENGTH = 0.004, 80
FULL = line(16, 16, LENGTH)
KEPT = [1, 2, 3, 5, 6, 8, 10, 11, 12, 14, 16]


def wavefield(sources, receivers, times):
    """A direct wave that starts right at the top of the record, and a dipping reflection."""
    offsets, middles = np.abs(receivers - sources), (sources + receivers - 2 * FULL.sources[0]).real
    arrivals = 0.065 + offsets / 4000, np.hypot(0.15 + 4e-5 * middles, offsets / 2500)
    lags = [(np.pi * 25 * (times - arrival[:, None])) ** 2 for arrival in arrivals]
    return sum((1 - 2 * lag) * np.exp(-lag) for lag in lags)


def recorded(traces, first_times):
    return wavefield(
        traces.sources, traces.receivers, first_times[:, None] + DT * np.arange(LENGTH)
    )


def fill_exactly(survey, path, late=0.0):
    """Check the traces that an estimator would see, and answer as a perfect one would."""
    seen, plan = survey.parts[0].recorded, survey.plan
    times = seen.times + late
    truth = wavefield(seen.positions.sources, seen.positions.receivers, times)
    assert np.abs(seen.read() - truth).max() < 0.02

    def fill(rows):
        at = plan.positions[rows]
        return wavefield(at.sources, at.receivers, times).astype("f4")

    write_traces(survey.contents, plan, path, fill, notes=[])
    return read_back(path)


@pytest.mark.parametrize("sign", [1, -1, 0])
@pytest.mark.parametrize("ends", ["both", "source"])
def test_statics_of_either_sign_or_already_applied(tmp_path, sign, ends):
    rng = np.random.default_rng(1)
    of_shots, of_stations = rng.integers(-7, 8, (2, 16)) * [[1], [ends == "both"]]
    statics = of_shots[FULL.fields["fldr"] - 1], of_stations[FULL.fields["tracf"] - 1]
    full = replace(FULL, samples=recorded(FULL, sign * sum(statics) / 1e3))
    sparse = full.having(sstat=statics[0], gstat=statics[1]).shots(KEPT)
    survey = open_survey([write_segy(tmp_path / "in.sgy", sparse)])
    assert (survey.alignment.sign if survey.alignment else 0) == sign

    usual = sign * np.median(sparse.fields["sstat"] + sparse.fields["gstat"]) / 1e3
    result = fill_exactly(survey, tmp_path / "out.sgy", usual)
    assert np.array_equal(result.fields["gstat"], statics[1])
    assert np.array_equal(result.shots(KEPT).samples, sparse.samples.astype("f4"))
    own = sign * (result.fields["sstat"] + result.fields["gstat"]) / 1e3
    assert np.abs(result.samples - recorded(result, own)).max() < 0.02


def test_a_delay_that_changes_along_the_line(tmp_path):
    delays = np.where(FULL.fields["fldr"] > 8, 10, -20)
    full = replace(FULL, samples=recorded(FULL, delays / 1e3)).having(delrt=delays)
    survey = open_survey([write_segy(tmp_path / "in.sgy", full.shots(KEPT))])
    result = fill_exactly(survey, tmp_path / "out.sgy")
    new = result[result.fields["flag"] == FILL]
    assert dict(zip(new.fields["fldr"], new.fields["delrt"], strict=True)).items() >= {
        (4, -20),
        (13, 10),
    }
    assert np.abs(result.samples - recorded(result, result.fields["delrt"] / 1e3)).max() < 0.02
    with pytest.raises(SeisfillError, match="mixed delays"):
        check_writable(survey.contents, survey.plan, tmp_path / "out.npy")
