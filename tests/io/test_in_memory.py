"""`read` and `write`, against files built from the standard and read back by segyio."""

from dataclasses import replace

import numpy as np
import pytest
import segyio
from field_files import csv_text, write_texts
from segy_files import FILL, UTM, Traces, line, read_back, stations, write_segy, write_su

from seisfill.errors import SeisfillError
from seisfill.io.in_memory import read, write
from seisfill.io.trace_set import TraceSet

pytestmark = pytest.mark.filterwarnings("error::seisfill.errors.SeisfillWarning")

FULL = line(turn=30)
SHOTS = [1, 2, 5, 7, 9]


def xy(places):
    return np.column_stack([places.real, places.imag])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.sgy"


@pytest.fixture
def shots(tmp_path):
    sparse = FULL.having(gelev=FULL.fields["tracf"] ** 2, delrt=8).shots(SHOTS)
    return read(write_segy(tmp_path / "in.sgy", sparse))


def junk(count=63):
    rng = np.random.default_rng(0)
    bytes_ = [1, 5, 25, *range(121, 213, 4), *range(217, 240, 4)]
    return {(byte, "i"): rng.integers(-(2**31), 2**31, count) for byte in bytes_}


@pytest.mark.parametrize(
    "form",
    [
        {"encoding": "ascii", "text": "C 1 MINE", "binary": {(3227, "h"): 9, (3401, "i"): 77}},
        {"binary": {(3501, "B"): 0, (3255, "h"): 0}},
        {"extended": ["one", "((SEG: EndText))"], "binary": {(3505, "h"): -1}},
        {"binary": {(3501, "B"): 2, (3297, "I"): 0x01020304, (3513, "Q"): 63}},
    ],
)
def test_segy_comes_back_byte_for_byte(tmp_path, path, form):
    codes = np.r_[6, 2, np.ones(61)]
    traces = replace(FULL, fields=FULL.fields | junk()).having(
        trid=codes, ns=0, delrt=8 * (codes == 1)
    )
    source = write_segy(tmp_path / "in.sgy", traces, **form)
    held = read(source)
    assert held.live.tolist() == (codes == 1).tolist()
    assert (held.dt, held.delay) == (0.004, 0.008)
    assert held.receivers == pytest.approx(xy(FULL.receivers), abs=0.01)
    assert np.array_equal(held.headers["channel"], FULL.fields["tracf"])
    write(path, held)
    assert path.read_bytes() == source.read_bytes()


@pytest.mark.parametrize("order", "<>")
def test_su_comes_back_byte_for_byte(tmp_path, order):
    source = write_su(tmp_path / "in.su", replace(FULL, fields=FULL.fields | junk()), order)
    write(tmp_path / "out.su", read(source, byte_order="big" if order == ">" else "little"))
    assert (tmp_path / "out.su").read_bytes() == source.read_bytes()


def test_other_forms_become_big_endian_ieee(tmp_path, path):
    write(path, read(write_segy(tmp_path / "in.sgy", FULL, order="<", code=1)))
    assert path.read_bytes() == write_segy(tmp_path / "plain.sgy", FULL).read_bytes()


def test_reading_flags_are_keywords(tmp_path):
    source = write_segy(
        tmp_path / "in.sgy", FULL.having(sx=0, sy=0, gx=0, gy=0, ep=FULL.fields["fldr"], fldr=0)
    )
    (geometry,) = write_texts(tmp_path, {"g.csv": csv_text(FULL)})
    held = read(str(source), geometry=geometry, header_byte={"record": 17}, dt=0.002)
    assert held.dt == 0.002
    assert held.sources == pytest.approx(xy(FULL.sources), abs=0.01)
    with pytest.raises(SeisfillError, match="Did you mean 'geometry'"):
        read(source, geometri=geometry)
    with pytest.raises(SeisfillError, match="wrong kind"):
        read(source, dt="4 ms")


def test_a_stack_lies_at_its_bins(tmp_path):
    bins = UTM + stations([6], 25)
    fields = {"cdp": np.arange(6) + 1, "cdpx": 100 * bins.real, "cdpy": 100 * bins.imag}
    held = read(
        write_segy(tmp_path / "in.sgy", Traces(0 * bins, 0 * bins, FULL.samples[:6], fields))
    )
    assert np.array_equal(held.sources, xy(bins))
    assert np.array_equal(held.receivers, xy(bins))
    write(tmp_path / "out.su", held)
    with segyio.su.open(tmp_path / "out.su", endian="big", ignore_geometry=True) as file:
        assert np.array_equal(file.attributes(segyio.su.gx)[:], fields["cdpx"])


def test_traces_at_new_positions_get_the_headers_of_the_survey(shots, path):
    wanted = FULL.shots([2, 3])
    write(path, shots.at(xy(wanted.sources), xy(wanted.receivers), wanted.samples))
    result = read_back(path)
    assert np.array_equal(result.samples, wanted.samples)
    assert result.sources == pytest.approx(wanted.sources, abs=0.01)
    assert np.array_equal(result.fields["gelev"], wanted.fields["tracf"] ** 2)
    assert result.fields["flag"].tolist() == [0] * 7 + [FILL] * 7
    assert result.fields["fldr"].tolist() == [2] * 7 + [10] * 7
    assert set(result.fields["delrt"]) == {8}


def test_changes_go_into_the_headers(shots, path):
    some = shots[shots.headers["record"] == 5]
    some.sources[:] += 12.5
    some.headers["cdp"] = 77
    write(path, replace(some.with_samples(some.samples[:, ::2]), dt=0.008, delay=0.0))
    result = read_back(path)
    assert result.sources == pytest.approx(FULL.shots([5]).sources + 12.5 + 12.5j, abs=0.01)
    assert np.array_equal(result.samples, FULL.shots([5]).samples[:, ::2])
    assert [set(result.fields[name]) for name in ("cdp", "dt", "delrt")] == [{77}, {8000}, {0}]


def test_dead_traces_that_are_given_samples_become_live(tmp_path, path):
    held = read(write_segy(tmp_path / "in.sgy", FULL.having(trid=1 + (np.arange(63) == 4))))
    assert len(held.as_recorded()) == 62
    write(path, filled := held.with_samples(held.samples, new=~held.live))
    fields = read_back(path).fields
    assert filled.live.all() and set(fields["trid"]) == {1}
    assert np.flatnonzero(fields["flag"] == FILL).tolist() == [4]


@pytest.mark.parametrize("name", ["out.sgy", "out.su", "out.npz"])
def test_bare_arrays_can_be_written(tmp_path, name):
    given = TraceSet.of(FULL.samples, xy(FULL.sources), xy(FULL.receivers), 0.002, delay=0.01)
    write(tmp_path / name, given)
    again = read(tmp_path / name)
    assert (again.dt, again.delay, again.unit) == (0.002, 0.01, None)
    assert np.array_equal(again.samples, FULL.samples)
    assert again.receivers == pytest.approx(given.receivers, abs=0.01)
    assert np.array_equal(again.headers["record"], FULL.fields["fldr"])


def test_an_array_keeps_its_shape_and_its_grids(tmp_path):
    data = FULL.samples.reshape(9, 7, 12)
    np.save(tmp_path / "in.npy", data.T)
    grids = {"source_grid": (100, 0, 50, 9), "receiver_grid": (0, 0, 25, 7)}
    write(tmp_path / "out.npz", read(tmp_path / "in.npy", dt=0.004, axes=["t", "r", "s"], **grids))
    assert np.array_equal(np.load(tmp_path / "out.npz")["data"], data)
    assert read(tmp_path / "out.npz").sources[::7, 0].tolist() == list(range(100, 550, 50))


def test_refusals(shots, tmp_path, path):
    path.write_text("old")
    with pytest.raises(SeisfillError, match="force=True"):
        write(path, shots)
    with pytest.raises(SeisfillError, match="takes a TraceSet"):
        write(path, shots.samples, force=True)
    with pytest.raises(SeisfillError, match=r"shape \(35, time\)"):
        shots.with_samples(shots.samples[1:])
    with pytest.raises(SeisfillError, match=r"as \(traces, 2\)"):
        shots.at([1, 2], [3, 4])
    assert path.read_text() == "old"
    mixed = read(write_segy(tmp_path / "two.sgy", FULL.having(trid=np.resize([11, 12], 63))))
    with pytest.raises(SeisfillError, match="trace_code=11"):
        mixed.as_recorded()
