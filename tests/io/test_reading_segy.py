import warnings
from dataclasses import replace

import numpy as np
import pytest
import segyio
from segy_files import UTM, fixed_spread, line, stations, trace_bytes, write_segy, write_su

from seisfill.errors import SeisfillError, SeisfillWarning
from seisfill.io.contents import open_contents
from seisfill.io.options import ReadOptions
from seisfill.io.samples import decode
from seisfill.summary import summary
from seisfill.survey import open_survey

pytestmark = pytest.mark.filterwarnings("error::seisfill.errors.SeisfillWarning")

SHOTS = [1, 2, 5, 7, 9]
CELLS = np.flatnonzero(np.repeat(np.isin(np.arange(1, 10), SHOTS), 7))
REVISION_2 = {(3501, "B"): 2, (3297, "I"): 0x01020304}


@pytest.fixture
def clean():
    return line(turn=30).shots(SHOTS)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "line.sgy"


def assert_reads_as(traces, *paths, interval=0.004, **options):
    survey = open_survey(paths, ReadOptions(**options))
    plan, recorded = survey.plan, survey.parts[0].recorded
    assert plan.shape == (9, 7)
    assert survey.dt == pytest.approx(interval)
    assert np.array_equal(plan.cells[plan.recorded], CELLS)
    assert len(recorded) == len(CELLS)
    samples = survey.contents.store.read_samples(plan.origins[CELLS[::-1]])
    assert np.array_equal(samples, traces.samples[::-1])
    assert np.abs(plan.positions.receivers[CELLS] - traces.receivers).max() < 0.02
    return survey


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 15, 16])
def test_every_sample_format_in_either_byte_order(clean, path, order, code):
    if code < 10:
        clean.samples[::2] *= -1
    assert_reads_as(clean, write_segy(path, clean, order=order, code=code))


def test_ibm_floats_of_known_value():
    words = np.array([[0x42010000, 0xC276A000, 0x41100000, 0x40280000, 0, 0x7FFFFFFF]], ">u4")
    assert decode(words.view("u1"), "ibm", "big").tolist() == [[1, -118.625, 1, 0.15625, 0, np.inf]]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("length", [12, 257, 256])  # 257 reads the same in either order
def test_su_in_either_byte_order(tmp_path, order, length):
    traces = line(samples=length).shots(SHOTS).having(sctrh=-10, delrt=20)
    assert assert_reads_as(traces, write_su(tmp_path / "LINE.SU", traces, order)).delay == 0.02


@pytest.mark.parametrize(
    "habit",
    [
        {"encoding": "ascii", "text": "C 1 PLAIN"},
        {"binary": {(3501, "B"): 0, (3505, "h"): 2, (3269, "i"): 99}},
        {"binary": {(3501, "B"): 0}, "extended": ["one", "two"]},
        {"binary": {(3505, "h"): -1}, "extended": ["one", "((SEG: EndText))"]},
        {"binary": {(3217, "H"): 0}},
        {"binary": {(3221, "H"): 0}},
        {"binary": REVISION_2 | {(3217, "H"): 0, (3273, "d"): 4000.0}, "order": "<"},
    ],
)
def test_file_header_habits(clean, tmp_path, habit):
    assert_reads_as(clean, write_segy(tmp_path / "line.SegY", clean, **habit))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "extra", [{(3507, "i"): 1}, {(3502, "B"): 1, (3507, "h"): 1, (3509, "h"): 3}]
)
def test_revision_2_with_extra_headers_padding_and_trailer(clean, path, order, extra):
    binary = REVISION_2 | extra | {(3513, "Q"): len(clean), (3521, "Q"): 3700, (3529, "i"): 1}
    start = write_segy(path, clean, order=order, binary=binary).read_bytes()[:3600]
    rows = np.frombuffer(trace_bytes(clean, order, 5), "u1").reshape(len(clean), -1)
    path.write_bytes(
        start + bytes(100) + np.insert(rows, [240] * 240, 7, 1).tobytes() + bytes(3200)
    )
    assert_reads_as(clean, path)


@pytest.mark.parametrize(
    ("length", "binary"), [(40_000, {}), (70_000, REVISION_2 | {(3269, "i"): 70_000})]
)
def test_long_traces(path, length, binary):
    traces = line(samples=length).shots(SHOTS)
    assert_reads_as(traces, write_segy(path, traces, code=8, binary=binary))


@pytest.mark.parametrize("fields", [{"dt": 0}, {"ns": 0}, {"ns": 462}, {"trid": 0}, {"trid": 11}])
def test_trace_header_habits(clean, path, fields):
    assert_reads_as(clean, write_segy(path, clean.having(**fields)))


def test_an_interval_beyond_a_signed_field(clean, path):
    assert_reads_as(
        clean,
        write_segy(path, clean.having(dt=40_000), binary={(3217, "H"): 40_000}),
        interval=0.04,
    )


def test_a_wrong_length_in_the_binary_header(clean, path):
    with pytest.warns(SeisfillWarning, match="says 500 samples"):
        assert_reads_as(clean, write_segy(path, clean, binary={(3221, "H"): 500}))


@pytest.mark.parametrize(
    ("delay", "scalar", "seconds"), [(-10, 0, -0.01), (125, -10, 0.0125), (4, 100, 0.4)]
)
def test_delay_and_its_scalar(clean, path, delay, scalar, seconds):
    write_segy(path, clean.having(delrt=delay, sctrh=scalar))
    assert open_survey([path]).delay == pytest.approx(seconds)


def test_coordinate_scalars_that_vary_by_trace_and_feet(path):
    traces = fixed_spread(stations([9], 100), stations([7], 100), origin=512_300 + 6_212_300j)
    traces = traces.shots(SHOTS).having(scalco=np.resize([-100, 0, 1, 10, 100, -10], 35))
    assert assert_reads_as(traces, write_segy(path, traces, binary={(3255, "h"): 2})).unit == "ft"


def test_centimetres_survive_at_utm_size(path):
    survey = open_survey([write_segy(path, fixed_spread(stations([5], 0.05), stations([6], 0.05)))])
    assert survey.plan.grids.source.spacing == pytest.approx([0.05], rel=1e-6)
    assert survey.plan.grids.source.origin == pytest.approx(UTM, abs=1e-6)


def test_shuffled_shots_in_a_folder_of_mixed_files(clean, tmp_path):
    for shot in SHOTS[1:]:
        write_segy(tmp_path / f"shot{shot}.sgy", clean.shots([shot]).shuffled(), code=1)
    write_su(tmp_path / "shot10.su", clean.shots([1]))
    (tmp_path / "notes.txt").write_text("not seismic")
    survey = assert_reads_as(clean, tmp_path, tmp_path / "shot2.sgy")
    assert [path.stem for path in survey.paths] == ["shot2", "shot5", "shot7", "shot9", "shot10"]


def test_auxiliary_dead_and_spoilt_traces(path):
    traces = line()[[*range(63), 0, 0]]
    codes = np.r_[np.ones(63), 6, 4]
    codes[10], traces.samples[20], traces.samples[30, 3], traces.samples[40, 0] = (
        2,
        0,
        np.nan,
        -np.inf,
    )
    traces.receivers[63:] = 0
    write_segy(path, traces.having(trid=codes, dt=np.where(codes > 2, 500, 4000)))
    with pytest.warns(SeisfillWarning, match="masked samples: 2.*trace 31 of"):
        survey = open_survey([path])
    assert np.flatnonzero(~survey.plan.recorded).tolist() == [10, 20, 30, 40]
    assert summary(survey)[-3:] == [
        "counted as missing: 2 dead",
        "only their bad samples are filled: 2 incomplete",
        "copied as they are: 2 auxiliary",
    ]


@pytest.mark.parametrize(
    ("fields", "binary", "cause", "cure"),
    [
        ({"dt": 0}, {(3217, "H"): 0}, "no sample interval.*--dt", {"dt": 0.004}),
        ({"dt": 2000}, {}, "disagree: 2 ms in trace 1 .*4 ms in the binary.*--dt", {"dt": 0.004}),
        ({"delrt": np.arange(35) // 30 * 800}, {}, "mixed delays.*--delay", {"delay": 0}),
        ({}, {(3225, "h"): 4}, "format code 4.*--sample-format", {"sample_format": "ieee"}),
        ({}, {(3225, "h"): 0}, "format code 0.*--sample-format", {"sample_format": "ieee"}),
        ({}, {(3225, "h"): 3}, "cut.*--sample-format", {"sample_format": "ieee"}),
        ({}, {(3297, "I"): 0x04030201}, "--byte-order", {"byte_order": "big"}),
        ({"trid": 30}, {}, "only auxiliary.*--trace-code", {"trace_code": 30}),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(clean, path, fields, binary, cause, cure):
    write_segy(path, clean.having(**fields), binary=binary)
    with pytest.raises(SeisfillError, match=cause):
        open_survey([path])
    assert_reads_as(clean, path, **cure)


@pytest.mark.parametrize("order", "<>")
def test_coordinates_in_other_bytes(clean, path, order):
    places = {"source-x": 181, "source-y": 185, "receiver-x": 201, "receiver-y": 209}
    values = [
        100 * part(end) for end in (clean.sources, clean.receivers) for part in (np.real, np.imag)
    ]
    moved = {(byte, "i"): value for byte, value in zip(places.values(), values, strict=True)}
    write_segy(
        path,
        replace(clean, fields=clean.fields | moved).having(sx=0, sy=0, gx=0, gy=0),
        order=order,
    )
    with pytest.warns(SeisfillWarning, match=r"no coordinates.*--header-byte"):
        open_survey([path])
    assert_reads_as(clean, path, header_bytes=places)


def test_components_are_never_mixed(clean, path):
    both = clean[np.tile(np.arange(35), 2)].having(trid=np.repeat([11, 12], 35))
    both.samples[:35] *= 2
    write_segy(path, both)
    one, other = (part.recorded.read() for part in open_survey([path]).parts)
    assert np.array_equal(one, 2 * other)
    assert_reads_as(clean, path, trace_code=12)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: replace(t, samples=0 * t.samples), "is dead"),
        (
            lambda t: replace(t, sources=t.sources / 2e5, receivers=t.receivers / 2e5).having(
                scalco=-10000
            ),
            "look geographic",
        ),
    ],
)
def test_what_is_no_survey(clean, path, change, cause):
    with pytest.raises(SeisfillError, match=cause):
        open_survey([write_segy(path, change(clean))])


@pytest.mark.parametrize("suffix", [".sgy", ".su"])
@pytest.mark.parametrize("size", [0, 100, 3700, 5000, -1])
def test_a_cut_file(clean, tmp_path, suffix, size):
    path = (write_segy if suffix == ".sgy" else write_su)(tmp_path / f"cut{suffix}", clean)
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(SeisfillError, match="is cut"):
        open_survey([path])


def test_files_that_do_not_belong_together(clean, path, tmp_path):
    write_segy(path, clean)
    with pytest.raises(SeisfillError, match="some in feet"):
        open_survey([path, write_segy(tmp_path / "b.sgy", clean, binary={(3255, "h"): 2})])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"dt": 4}, "in seconds"),
        ({"header_bytes": {"sourcex": 1}}, "Did you mean 'source-x'"),
        ({"header_bytes": {"source-x": 238}}, "1 to 237"),
        ({"source_spacing": (0,)}, "positive"),
        ({"source_grid": (0, 0, 25, 2.5)}, "whole numbers"),
        ({"source_grid": (0, 0, 25, 9), "source_spacing": (25,)}, "Leave out"),
        ({"source_spacing": (25, 25)}, "This is a line"),
        ({"axes": "s,r,t"}, "--axes does not apply"),
    ],
)
def test_senseless_options(clean, path, options, cause):
    with pytest.raises(SeisfillError, match=cause):
        open_survey([write_segy(path, clean)], ReadOptions(**options))


def test_outside_files_read_as_segyio_reads_them(outside_data):
    for path in sorted((outside_data / "formats").iterdir()):
        if path.name == "Format4msb.sgy":  # IBM floats under an obsolete code
            continue
        with warnings.catch_warnings(action="ignore"):
            files = open_contents([path]).store
        headers, samples = files.read(np.arange(files.trace_count))
        opener = segyio.su.open if path.suffix == ".su" else segyio.open
        with opener(
            path, ignore_geometry=True, endian="little" if "lsb" in path.name else "big"
        ) as file:
            assert np.array_equal(samples, file.trace.raw[:]), path.name
            for name, byte in (("record", 9), ("offset", 37), ("source-y", 77), ("delay", 109)):
                assert np.array_equal(files.fields.get(headers, name), file.attributes(byte)[:])


@pytest.mark.parametrize("order", "<>")
def test_weighting_factors_scale_integers_only(clean, path, order):
    powers = 15 + clean.fields["tracf"]
    weighted = replace(clean, fields=clean.fields | {(169, "h"): powers})
    assert_reads_as(clean, write_segy(path, weighted, code=5, order=order))
    volts = replace(clean, samples=clean.samples / 2.0 ** powers[:, None])
    survey = assert_reads_as(volts, write_segy(path, weighted, code=2, order=order))
    assert not survey.contents.read(np.arange(35))[0][:, 168:170].any()
