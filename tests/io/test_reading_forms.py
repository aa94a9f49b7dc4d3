"""The same traces under other names, in other wrappings, and under headers that mislead."""

import gzip
import pickle
import struct
import subprocess
import sys
import warnings
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from segy_files import line, trace_bytes, write_segy, write_su

from seisfill.cli import main
from seisfill.errors import SeisfillError, SeisfillWarning
from seisfill.io.contents import open_contents
from seisfill.io.options import ReadOptions
from seisfill.io.samples import Kind

pytestmark = pytest.mark.filterwarnings("error::seisfill.errors.SeisfillWarning")

REVISION_2 = {(3501, "B"): 2, (3297, "I"): 0x01020304}
LABEL = f"   1SY2.0RECORDB2  {0:10}{0:10}01-JAN-2020{'1':>12}".ljust(128)
# Values that IBM and IEEE floats both hold exactly.
NOISE = np.random.default_rng(1).standard_normal((20, 40)).astype("f4")
NOISE = (NOISE.view("u4") & 0xFFFFFFF8).view("f4")
CLEAN = line(4, 5, NOISE, turn=30)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "traces"


def assert_holds(traces, *paths, **options):
    scan = open_contents(paths, ReadOptions(**options))
    backwards = np.arange(len(traces))[::-1]
    assert np.array_equal(scan.store.read_samples(backwards), traces.samples[::-1])
    assert scan.acquisition.sources == pytest.approx(traces.sources, abs=0.01)
    assert scan.acquisition.receivers == pytest.approx(traces.receivers, abs=0.01)
    assert np.array_equal(scan.acquisition.records, traces.fields["fldr"])
    return scan


def as_ibm(samples):
    """IEEE numbers with the bits of the normalised IBM floats of these values."""
    power = np.floor(np.log2(np.abs(samples, dtype=float)) / 4) + 1
    words = (samples < 0) * 2**31 + (power + 64) * 2**24 + np.abs(samples) / 16**power * 2**24
    return words.astype("u4").view("f4")


def extension(trace, order, length):
    block = bytearray(232) + b"SEG00001"
    ends = (trace.sources[0], trace.receivers[0])
    struct.pack_into(order + "4d", block, 96, *(part for z in ends for part in (z.real, z.imag)))
    struct.pack_into(order + "I", block, 136, length)
    return bytes(block)


@settings(max_examples=60)
@given(
    order=st.sampled_from(["big", "little", "pairs"]),
    lengths=st.sampled_from(
        [[40], [40] * 12 + [32] * 8, [30, 40], [36] * 8 + [32, 40] + [36] * 10]
    ),
    true_and_stated=st.sampled_from([(5, 5), (5, 1), (1, 1), (1, 5), (5, 2)]),
    extended=st.booleans(),
    label=st.sampled_from([b"", LABEL.encode(), LABEL.encode("cp037")]),
    trailer=st.sampled_from([b"", b"((SEG: EndText))".ljust(3200), "NOTE".encode("cp037") * 800]),
    padding=st.sampled_from([b"", bytes(7), bytes(800), bytes(70_000), b"\x40" * 400]),
    packed=st.booleans(),
)
def test_oddities_in_any_combination(
    tmp_path_factory, order, lengths, true_and_stated, extended, label, trailer, padding, packed
):
    path, sign = tmp_path_factory.mktemp("odd") / "LINE_07", "<" if order == "little" else ">"
    lengths = np.resize(lengths, len(CLEAN))
    binary = {(3225, "h"): true_and_stated[1], (3221, "H"): lengths[0] * (not extended)}
    binary |= REVISION_2 | {(3507, "i"): extended, (3529, "i"): -1}
    start = write_segy(path, CLEAN, order=sign, binary=binary).read_bytes()[:3600]
    body = start[3200:]
    for row, length in enumerate(lengths):
        samples = NOISE[[row], :length]
        trace = replace(
            CLEAN[[row]], samples=as_ibm(samples) if true_and_stated[0] == 1 else samples
        )
        raw = trace_bytes(trace.having(ns=0, sx=0, gy=0) if extended else trace, sign, 5)
        body += raw[:240] + extension(trace, sign, length) * extended + raw[240:]
    if order == "pairs":
        body = np.frombuffer(body, "u2").byteswap().tobytes()
    content = label + start[:3200] + body + trailer + padding
    path.write_bytes(gzip.compress(content, 1) if packed else content)

    with warnings.catch_warnings(record=True, action="always") as warned:
        scan = assert_holds(
            replace(CLEAN, samples=NOISE * (np.arange(40) < lengths[:, None])), path
        )
    said = " ".join(str(warning.message) for warning in warned)
    assert ("floats" in said) == (true_and_stated[0] != true_and_stated[1])
    assert ("padded with zeros" in said) == (np.ptp(lengths) > 0)
    assert (scan.dt(), scan.paths) == (0.004, [path])


@pytest.mark.parametrize("name", ["line.sgy", "line.npy", "line.dat", "line.su.gz"])
@pytest.mark.parametrize("order", "<>")
def test_su_under_any_name_and_padded(tmp_path, name, order):
    (tmp_path / name).write_bytes(trace_bytes(CLEAN, order, 5) + bytes(999))
    assert assert_holds(CLEAN, tmp_path / name).files.format_name.startswith("SU")


@pytest.mark.parametrize("mark", [b"\x1f\x8b\x08\0", b"\x55\x3a\1\0", b"\xff\xfe\0\0"])
def test_su_whose_first_number_is_the_mark_of_another_format(path, mark):
    assert_holds(CLEAN, write_su(path, CLEAN.having(tracl=int.from_bytes(mark, "little"))))


@pytest.mark.parametrize("write", [write_su, lambda p, t, order: write_segy(p, t, order=order)])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("samples", [NOISE, np.rint(100 * NOISE) + 0])
def test_samples_in_another_byte_order_than_the_headers(path, write, order, samples):
    write(path, replace(CLEAN, samples=samples.byteswap()), order)
    with pytest.warns(SeisfillWarning, match="another byte order"):
        assert_holds(replace(CLEAN, samples=samples), path)


def test_swapped_pairs_with_no_mark(path):
    plain = write_segy(path, CLEAN).read_bytes()
    path.write_bytes(plain[:3200] + np.frombuffer(plain[3200:], "u2").byteswap().tobytes())
    assert_holds(CLEAN, path)


def test_a_flag_overrides_the_evidence_of_the_samples(path):
    ibm = replace(CLEAN, samples=as_ibm(NOISE))
    assert_holds(ibm, write_segy(path, ibm), sample_format="ieee")


def test_real_traces_under_true_and_false_format_codes():
    folder = Path(find_spec("obspy").origin).parent / "io/segy/tests/data"
    for name in ("1.sgy", "example.y", "ld0042_file_00018.sgy", "planes.segy"):
        with warnings.catch_warnings(action="ignore"):
            samples = open_contents([folder / f"{name}_first_trace"]).store.read_samples(np.r_[0])
        assert np.allclose(samples, np.load(folder / f"{name}_first_trace.npy"), 1e-6, 0), name
    path = folder / "00001034.sgy_first_trace"  # under IBM's code
    assert b"MSDOS IEEE" in path.read_bytes()[:3200]
    with pytest.warns(SeisfillWarning, match="IEEE floats in place of IBM"):
        samples = open_contents([path]).store.read_samples(np.r_[0])
    assert np.array_equal(samples[0], np.fromfile(path, "<f4", offset=3840))


def test_junk_as_the_count_of_extended_texts(path):
    blank = line(4, 5, NOISE, origin=0).having(trid=0, scalco=0)
    for revision in (0, 1):
        binary = {(3501, "B"): revision, (3505, "h"): 39}
        assert_holds(blank, write_segy(path, blank, binary=binary))


def test_files_of_unequal_length_and_a_longer_sweep(tmp_path):
    write_segy(tmp_path / "1.sgy", CLEAN[:10])
    write_su(tmp_path / "2.su", replace(CLEAN, samples=NOISE[:, :30])[10:])
    write_segy(tmp_path / "3.sgy", line(1, 1, 99).having(trid=6))
    with pytest.warns(SeisfillWarning, match="30 to 40 samples"):
        scan = open_contents([tmp_path])
    assert np.array_equal(scan.store.read_samples(np.array([12]))[0], [*NOISE[12, :30], *[0] * 10])


def test_a_folder_is_read_by_content_unless_names_tell(tmp_path):
    write_segy(tmp_path / "shot10", CLEAN[10:])
    (tmp_path / "shot9.gz").write_bytes(gzip.compress(trace_bytes(CLEAN[:10], "<", 5)))
    (tmp_path / "notes").write_text("Rain.\n" * 900)
    assert_holds(CLEAN, tmp_path)
    write_segy(tmp_path / "all.sgy", CLEAN)
    with pytest.warns(SeisfillWarning, match="shot10 holds traces too"):
        assert_holds(CLEAN, tmp_path)


def test_standard_input():
    content = gzip.compress(trace_bytes(CLEAN, "<", 5))
    assert "SU, little-endian" in CliRunner().invoke(main, ["info", "-"], input=content).output
    assert "standard input is empty" in CliRunner().invoke(main, ["info", "-"], input=b"").output


def test_gzip_that_is_cut_or_grows_past_the_limit(path):
    path.write_bytes(gzip.compress(trace_bytes(CLEAN, "<", 5))[:-20])
    with pytest.raises(SeisfillError, match="is cut"):
        open_contents([path])
    path.write_bytes(gzip.compress(bytes(2**22)) * 2500)  # 10 GB
    with pytest.raises(SeisfillError, match="100 times its size"):
        open_contents([path])


def test_a_store_is_read_from_elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored = pickle.dumps(open_contents([write_segy(Path("a.sgy"), CLEAN)]).store)
    monkeypatch.chdir(tmp_path.parent)
    assert np.array_equal(pickle.loads(stored).read_samples(np.array([7, 2])), NOISE[[7, 2]])


def test_a_file_that_shrinks_is_not_read_as_zeros(path):
    store = open_contents([write_segy(path, CLEAN)]).store
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(SeisfillError, match="changed while"):
        store.read_samples(np.arange(20))


def test_the_readers_load_no_library_that_few_files_need():
    code = "import sys, seisfill.io.contents; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"h5py", "pyproj", "scipy.io"} & set(loaded)


def test_stuck_and_null_traces(path):
    samples = NOISE.copy()
    samples[1:5] = [[0.5], [-999.25], [1e30], [-32768]]
    samples[6, 20:], samples[7, 3] = -999.25, 3.4e38
    with pytest.warns(SeisfillWarning, match="null values.*: 2, the first being trace 7"):
        kinds = open_contents([write_segy(path, replace(CLEAN, samples=samples))]).kinds
    assert kinds.tolist() == [0, *[Kind.DEAD] * 4, 0, Kind.NOT_FINITE, *[0] * 13]


def test_test_records_are_left_out_unless_there_is_nothing_else(path):
    first = np.arange(20) < 5
    marked = CLEAN.having(dt=np.where(first, 500, 4000))
    write_segy(path, replace(marked, fields=marked.fields | {(35, "h"): 1 + first}))
    with pytest.warns(SeisfillWarning, match="5 traces .* marked as tests"):
        scan = open_contents([path])
    assert np.array_equal(scan.acquisition.seismic, ~first)
    assert scan.dt() == 0.004
    for junk in (2, np.arange(20), np.arange(20) % 3):
        write_segy(path, replace(CLEAN, fields=CLEAN.fields | {(35, "h"): junk}))
        assert open_contents([path]).acquisition.live.all()


def test_a_dead_trace_gets_the_component_that_its_station_lacks(path):
    codes = np.tile([14, 12, 13], 20)
    stated = np.where(np.isin(np.arange(60), [4, 6, 8, 9, 10, 11]), 2, codes)
    scan = open_contents([write_segy(path, CLEAN[np.arange(60) // 3].having(trid=stated))])
    assert np.array_equal(scan.acquisition.numbers["trace-code"], codes)


def test_su_keeps_bin_numbers_but_not_its_own_floats(path):
    d1, d2 = np.array([0.004, 12.5], "f4").view("i4")
    scan = open_contents([write_su(path, CLEAN.having(cdpx=d1, iline=d2, sctrh=9, flag=7))])
    assert not scan.read(np.arange(20))[0][:, 180:].any()
    scan = open_contents([write_su(path, CLEAN.having(cdpx=51234500, cdpy=621234500, iline=301))])
    assert scan.acquisition.numbers["midpoint"][0] == 512345 + 6212345j
    assert scan.acquisition.numbers["inline"][0] == 301
