import warnings
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from field_files import seg2_bytes
from segy_files import line, read_back

from seisfill.errors import SeisfillError
from seisfill.io.contents import open_contents
from seisfill.io.samples import Kind

pytestmark = pytest.mark.filterwarnings("error::seisfill.errors.SeisfillWarning")

LINE = line(3, 4, np.random.default_rng(0).integers(-30_000, 30_000, (12, 8)), origin=5 + 2j)


def write_shots(folder, traces=LINE, **form):
    for record in np.unique(traces.fields["fldr"]):
        (folder / f"{record + 8}.dat").write_bytes(seg2_bytes(traces.shots([record]), **form))
    return [folder]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 2, 3, 4, 5])
def test_every_sample_format_in_either_byte_order(tmp_path, order, code):
    traces = replace(LINE, samples=LINE.samples * (1 if code == 1 else 4 ** np.arange(8)))
    notes = {"DESCALING_FACTOR": ["5.0E-001", "1", "2", "0,25"], "DELAY": -0.0105}
    scan = open_contents(write_shots(tmp_path, traces, order=order, code=code, notes=notes))
    factors = np.tile([0.5, 1, 2, 0.25], 3)[:, None]
    assert np.array_equal(scan.store.read_samples(np.arange(12)), traces.samples * factors)
    assert np.array_equal(scan.acquisition.sources, LINE.sources)
    assert np.array_equal(scan.acquisition.receivers, LINE.receivers)
    assert np.array_equal(scan.acquisition.records, LINE.fields["fldr"])
    assert (scan.dt(), scan.delay(), scan.unit()) == (0.004, pytest.approx(-0.0105), "m")


def test_units_kinds_and_numbers_from_the_names(tmp_path):
    notes = {
        "SHOT_SEQUENCE_NUMBER": None,
        "SAMPLE_INTERVAL": "0.0000625",
        "TRACE_TYPE": ["SEISMIC_DATA", "DEAD", "UPHOLE", "seismic_data"],
        "RECEIVER_LOCATION": ["12 0 36", "24", "36", "48"],
    }
    scan = open_contents(write_shots(tmp_path, notes=notes, shared=["UNITS INCHES"]))
    assert scan.acquisition.records[::4].tolist() == [9, 10, 11]
    assert scan.kinds[:4].tolist() == [Kind.LIVE, Kind.DEAD, Kind.AUXILIARY, Kind.LIVE]
    assert scan.acquisition.receivers[:4].tolist() == [1, 2, 3, 4]
    assert scan.acquisition.numbers["receiver-elevation"][:2].tolist() == [3, 0]
    assert (scan.dt(), scan.unit()) == (62.5e-6, "ft")


def test_blows_components_and_a_delay_of_many_digits(tmp_path):
    sensors = [
        "VERTICAL_GEOPHONE 1",
        "SH_HORIZONTAL_GEOPHONE",
        "SV_HORIZONTAL_GEOPHONE",
        "HYDROPHONE",
    ]
    notes = {"STACK": [1, 2, 4, 8], "RECEIVER": sensors, "DELAY": -0.051125}
    scan = open_contents(write_shots(tmp_path, notes=notes))
    headers, samples = scan.read(np.arange(4))
    assert np.array_equal(samples, LINE.samples[:4] / [[1], [2], [4], [8]])
    assert headers[:, 28:32].view(">i2").T.tolist() == [[12, 13, 14, 11], [1, 2, 4, 8]]
    assert scan.delay() == pytest.approx(-0.051125, abs=6e-6)


@pytest.mark.parametrize(
    ("notes", "cause"),
    [
        ({"SAMPLE_INTERVAL": [0.004, 0.004, 0.002, 0.004]}, "mixes sample intervals"),
        ({"SOURCE_LOCATION": "north"}, "SOURCE_LOCATION is 'NORTH'"),
        ({"DELAY": "1e30"}, "too large"),
    ],
)
def test_refusals(tmp_path, notes, cause):
    with pytest.raises(SeisfillError, match=cause):
        open_contents(write_shots(tmp_path, notes=notes))


def test_the_output_has_the_positions_of_the_strings(tmp_path, complete):
    full = line(9, 7, origin=100)
    write_shots(tmp_path, full.shots([1, 2, 5, 7, 9]), notes={"DELAY": -0.01})
    written = read_back(complete(tmp_path, tmp_path / "out.sgy"))
    assert written.sources == pytest.approx(full.sources)
    assert written.receivers == pytest.approx(full.receivers)
    assert np.array_equal(written.fields["offset"], (full.receivers - full.sources).real)
    assert set(written.fields["delrt"]) == {-10}


def assert_agrees_with_obspy(path):
    with warnings.catch_warnings(action="ignore"):
        import obspy

        stream = obspy.read(path, format="SEG2")
    scan = open_contents([path])
    samples = scan.store.read_samples(np.arange(len(stream)))
    blows = [[int(trace.stats.seg2.STACK)] for trace in stream]
    assert np.allclose(samples * blows, [t.data * t.stats.calib for t in stream], rtol=1e-6, atol=0)
    assert scan.dt() == pytest.approx(stream[0].stats.delta)
    return scan


def test_a_real_20_bit_record():
    folder = Path(find_spec("obspy").origin).parent / "io/seg2/tests/data"
    scan = assert_agrees_with_obspy(folder / "20180307_031245000.0.seg2")
    assert "20-bit" in scan.files.format_name
    assert (scan.acquisition.sources[0], scan.acquisition.receivers[0]) == (1000, 1004)


def test_outside_records(outside_data):
    for path in (outside_data / "seg2").iterdir():
        assert assert_agrees_with_obspy(path).delay() == -0.01
