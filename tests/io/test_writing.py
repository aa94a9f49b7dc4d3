import tracemalloc
from dataclasses import replace

import numpy as np
import obspy
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st
from segy_files import FILL, end_on, fixed_spread, line, read_back, stations, write_segy, write_su

from seisfill.errors import SeisfillError
from seisfill.io.options import ReadOptions
from seisfill.io.output import check_writable, output_bytes, write_traces
from seisfill.io.segy.text import compose_text
from seisfill.survey import open_survey

pytestmark = pytest.mark.filterwarnings("error::seisfill.errors.SeisfillWarning")

SHOTS = [1, 2, 5, 7, 9]
FORM = "".join(f"C{row:2} CLIENT{row:<30} COMPANY{row:<28}".ljust(80) for row in range(1, 41))


def raw_traces(path, count):
    """With the sequence numbers blanked, since an output counts its own."""
    traces = np.fromfile(path, "u1", offset=3600).reshape(count, -1)
    traces[:, :8] = 0
    return traces


def planned(source, options=None):
    survey = open_survey([source], options or ReadOptions())
    return survey.contents, survey.plan


def test_recorded_traces_come_back_bit_for_bit(complete, source, target):
    traces = line().shots(SHOTS)
    rng = np.random.default_rng(1)
    traces.samples[:] = rng.standard_normal(traces.samples.shape) * 1e-40  # subnormal
    traces.samples[:, 0] = -0.0
    junk = {(byte, "i"): rng.integers(-(2**31), 2**31, 35) for byte in range(121, 240, 4)}
    traces = replace(traces, fields=traces.fields | junk).having(sctrh=0)
    expected = raw_traces(write_segy(source, traces), 35)
    complete(write_segy(source, traces.shuffled()), target, block_bytes=1000)
    assert np.array_equal(raw_traces(target, 63)[np.isin(line().fields["fldr"], SHOTS)], expected)


@given(st.integers(0, 2**32 - 1))
def test_every_field_of_a_little_endian_header_is_swapped(complete, tmp_path_factory, seed):
    folder, rng = tmp_path_factory.mktemp("swap"), np.random.default_rng(seed)
    starts = sorted(segyio.tracefield.keys.values())
    taken = {9, 13, 29, 71, 73, 77, 81, 85, 89, 109, 115, 117, 157, 215}
    fields = {
        (byte, "h" if size == 2 else "i"): rng.integers(
            -(2 ** (8 * size - 1)), 2 ** (8 * size - 1), 12
        )
        for byte, size in zip(starts, np.diff([*starts, 241]).tolist(), strict=True)
        if byte not in taken
    }
    traces = line(4, 3)
    traces.fields |= fields
    complete(write_segy(folder / "little.sgy", traces, order="<"), folder / "out.sgy")
    expected = raw_traces(write_segy(folder / "big.sgy", traces), 12)
    assert np.array_equal(raw_traces(folder / "out.sgy", 12), expected)


def test_su_private_bytes_do_not_pass_into_segy(complete, tmp_path, target):
    traces = line().shots(SHOTS).having(delrt=20, sctrh=-10)
    traces.fields |= {(181, "f"): 4, (189, "f"): 25, (201, "i"): 70_000}
    complete(write_su(tmp_path / "in.su", traces), target)
    private = raw_traces(target, 63)[:, 180:232]
    assert not private[:, 8:].any()
    assert not private[np.isin(line().fields["fldr"], SHOTS)].any()
    assert open_survey([target]).delay == 0.02


@given(
    shape=st.sampled_from([((14,), (6,)), ((6, 5), (3, 4))]),
    turn=st.floats(0, 360),
    spacings=st.lists(st.sampled_from([12.5, 20, 25, 50]), min_size=4, max_size=4),
    scalar=st.sampled_from([-10, -100]),
    sign=st.sampled_from([-1, 1]),
)
def test_new_headers_are_those_the_removed_traces_had(
    complete, tmp_path_factory, shape, turn, spacings, scalar, sign
):
    folder, axes = tmp_path_factory.mktemp("headers"), len(shape[0])
    shots, nodes = stations(shape[0], spacings[:axes]), stations(shape[1], spacings[2:][:axes]) + 7
    full = fixed_spread(shots, nodes, turn=turn)
    shot, node = shots[full.fields["fldr"] - 1], nodes[full.fields["tracf"] - 1]
    full = full.having(
        ep=full.fields["fldr"] + 100,
        offset=np.abs(node - shot) * (sign * np.sign(node.real - shot.real) if axes == 1 else 1),
        cdp=2 * (shot.real + node.real) + 50,
        selev=4 * shot.real + 2 * shot.imag,
        gelev=np.cos(node.real) * 100,
        sdepth=60,
        scalel=-10,
        scalco=scalar,
        nvs=3,
        delrt=-8,
        lagb=full.fields["tracf"],
    )
    kept = [1, 2, 5, 8, 10, 14] if axes == 1 else [1, 2, 5, 8, 14, 16, 22, 26, 30]
    truth = read_back(write_segy(folder / "full.sgy", full))
    result = read_back(
        complete(write_segy(folder / "in.sgy", full.shots(kept).shuffled()), folder / "out.sgy")
    )

    new = ~np.isin(truth.fields["fldr"], kept)
    assert np.array_equal(result.fields["flag"] == FILL, new)
    assert np.array_equal(result.samples[new, 0], 1000 + np.flatnonzero(new))
    assert np.abs(result.sources - truth.sources).max() < 2.5 / -scalar
    assert np.array_equal(result.receivers, truth.receivers)
    midpoints = (result.fields["cdpx"] + 1j * result.fields["cdpy"]) / -scalar
    assert np.abs(midpoints - (truth.sources + truth.receivers) / 2)[new].max() < 2.5 / -scalar
    assert np.abs(result.fields["offset"] - truth.fields["offset"]).max() <= 1
    assert not result.fields["lagb"][new].any()
    for name in [
        "fldr",
        "tracf",
        "ep",
        "cdp",
        "selev",
        "gelev",
        "sdepth",
        "scalel",
        "scalco",
        "nvs",
        "delrt",
        "trid",
        "ns",
        "dt",
    ]:
        assert np.array_equal(result.fields[name], truth.fields[name]), name


@pytest.mark.parametrize("make", [line, end_on])
def test_record_and_channel_numbers_never_clash(complete, source, target, make):
    traces = make(9, 7).shots(SHOTS)[np.arange(35) != 17]
    traces.fields["fldr"] = np.searchsorted(SHOTS, traces.fields["fldr"]) + 1  # numbered as shot
    result = read_back(complete(write_segy(source, traces), target))
    pairs = set(zip(result.fields["fldr"], result.fields["tracf"], strict=True))
    assert len(pairs) == len(result) == 63
    assert len(set(zip(result.fields["fldr"], result.sources, strict=True))) == 9
    assert set(result.fields["fldr"]) == set(range(1, 10))


def test_a_towed_spread_keeps_its_offsets_and_channel_order(complete, source, target):
    full = end_on(9, 7)
    result = read_back(complete(write_segy(source, full.shots(SHOTS)), target))
    result = result[np.lexsort((result.fields["tracf"], result.fields["fldr"]))]
    assert np.allclose(result.sources, full.sources, rtol=0, atol=0.01)
    assert np.allclose(result.receivers, full.receivers, rtol=0, atol=0.01)


def test_dead_and_unrecovered_traces(complete, source, target):
    traces = (
        line().shots(SHOTS).having(trid=np.where(np.arange(35) < 2, 2, 1), lagb=np.arange(35) + 1)
    )
    traces.fields["delrt"] = np.where(np.arange(35) < 2, 0, 8)
    result = read_back(complete(write_segy(source, traces), target, lost=[1, 2, 14]))
    assert set(result.fields["delrt"]) == {8}
    cells = [0, 1, 2, 14]  # dead and filled, dead still, recorded, absent and lost
    assert result.fields["trid"][cells].tolist() == [1, 2, 1, 2]
    assert result.fields["lagb"][cells].tolist() == [1, 2, 3, 0]
    assert result.samples[cells, 0].tolist() == [1000, *traces.samples[1:3, 0], 0]
    assert np.flatnonzero(~open_survey([target]).plan.recorded).tolist() == [1, 14]


def test_denoising_replaces_and_flags_the_recorded_traces(complete, source, target):
    result = read_back(
        complete(write_segy(source, line().shots(SHOTS)), target, replace_recorded=True)
    )
    assert np.array_equal(result.samples[:, 0], 1000 + np.arange(63))
    flags = [int(flag).to_bytes(4) for flag in result.fields["flag"][::7]]
    assert flags == [b"DNSD" if shot in SHOTS else b"FILL" for shot in range(1, 10)]


@pytest.mark.parametrize("text", ["C 1 MY LINE", FORM])
def test_segyio_and_obspy_read_the_output(complete, source, target, text):
    traces = line().shots(SHOTS).having(dt=2002, ns=0)
    binary = {(3217, "H"): 0, (3205, "i"): 77, (3255, "h"): 2}
    write_segy(source, traces, order="<", code=1, text=text, encoding="ascii", binary=binary)
    complete(source, target, notes=["Filled from données\n雪.sgy"])
    stream = obspy.read(str(target), "SEGY")
    header = stream.stats.binary_file_header
    assert (header.line_number, header.measurement_system, header.seg_y_format_revision_number) == (
        77,
        2,
        256,
    )
    assert (header.data_sample_format_code, header.number_of_data_traces_per_ensemble) == (5, 7)
    assert {trace.stats.delta for trace in stream} == {0.002002}
    assert np.array_equal([trace.data for trace in stream], read_back(target).samples)
    written = target.read_bytes()[:3200].decode("cp037")
    assert "Filled from données ?.sgy" in written
    assert written.startswith(text[:80])
    assert all(word in written.split() for word in text.split() if len(word) > 3)
    assert target.stat().st_size == output_bytes(*planned(source), target)


def test_notes_that_find_no_room_go_before_the_closing_stanza():
    full = "".join(f"C{row:2} " + "x" * 76 for row in range(1, 41))
    texts = [
        block.decode("cp037").rstrip()
        for block in compose_text([full, "more", "((SEG: EndText))"], ["A note."])
    ]
    assert [texts[0], texts[1], texts[3]] == [full, "more", "((SEG: EndText))"]
    assert texts[2].endswith("A note.")


@pytest.mark.parametrize("extended", [[], ["((SEG: EndText))"]])
def test_a_full_text_header_gains_no_extended_one(complete, source, target, extended):
    full = "".join(f"C{row:2} " + "x" * 76 for row in range(1, 41))
    complete(write_segy(source, line().shots(SHOTS), text=full, extended=extended), target)
    assert target.read_bytes()[:3200].decode("cp037") == full
    assert len(obspy.read(str(target), "SEGY")) == 63


def test_repeated_hits_are_stacked_on_request(complete, source, target):
    traces = line()[[*range(63), *range(7)]]
    traces.samples[63:] += 2
    traces.fields["fldr"][63:] = 10
    result = read_back(
        complete(write_segy(source, traces), target, ReadOptions(duplicates="stack"))
    )
    assert np.array_equal(result.samples, line().samples + (np.arange(63) < 7)[:, None])


def test_angles_go_back_in_their_unit_and_into_npz_with_their_zone(complete, source, target):
    full = fixed_spread(stations([9], 1), stations([7], 1), origin=9000 + 210_000j)
    full = full.having(counit=2, scalco=-1000)
    result = read_back(complete(write_segy(source, full.shots(SHOTS)), target))
    assert np.abs([result.sources - full.sources, result.receivers - full.receivers]).max() < 0.003
    assert set(result.fields["counit"]) == {2}
    with np.load(complete(source, target.with_suffix(".npz"))) as archive:
        assert archive["crs"] == "EPSG:32631"


def test_overridden_headers_are_put_right(complete, source, target):
    write_segy(source, line().shots(SHOTS).having(counit=3, dt=1, delrt=np.arange(35)))
    survey = open_survey(
        [complete(source, target, ReadOptions(dt=0.002, delay=0.0125, coordinate_unit="ft"))]
    )
    assert (survey.dt, survey.delay, survey.unit) == (0.002, 0.0125, "ft")


def test_whole_metres_give_way_to_a_fine_grid(complete, source, target):
    traces = fixed_spread(stations([5], 2), stations([6], 2)).having(scalco=1)
    result = read_back(
        complete(write_segy(source, traces), target, ReadOptions(source_spacing=[0.5]))
    )
    assert np.allclose(np.diff(result.sources[::6]), 0.5)


@pytest.mark.parametrize(
    ("options", "name", "cause"),
    [
        ({}, "out.txt", "End it in"),
        ({"dt": 0.1}, "out.su", "Write SEG-Y"),
        ({"dt": 62.5e-6}, "out.su", "whole microseconds"),
        ({"delay": 40.0001}, "out.sgy", "cannot hold a delay"),
        ({"header_bytes": {"record": 237}}, "out.sgy", "237-240"),
    ],
)
def test_what_cannot_be_written_is_refused_early(source, tmp_path, options, name, cause):
    survey = planned(write_segy(source, line()), ReadOptions(**options))
    with pytest.raises(SeisfillError, match=cause):
        check_writable(*survey, tmp_path / name)


def test_record_numbers_are_range_checked(source, target):
    traces = line().shots(SHOTS).having(fldr=2**31 - 2)
    with pytest.raises(SeisfillError, match="as the record"):
        check_writable(*planned(write_segy(source, traces)), target)


@pytest.mark.parametrize("name", ["out.sgy", "out.su", "out.npy", "out.npz"])
def test_a_failure_leaves_the_old_file_and_no_other(source, tmp_path, name):
    survey = planned(write_segy(source, line().shots(SHOTS)))
    (tmp_path / name).write_text("old")
    with pytest.raises(SeisfillError, match="NaN"):
        write_traces(
            *survey,
            tmp_path / name,
            lambda cells: np.where(cells[:, None] > 40, np.nan, np.ones(12, "f4")),
            notes=[],
            block_bytes=1000,
        )
    assert (tmp_path / name).read_text() == "old"
    assert {path.name for path in tmp_path.iterdir()} == {"in.sgy", name}


def test_numpy_output_has_nan_where_there_is_no_trace(complete, source, tmp_path):
    traces = end_on(9, 7).shots(SHOTS)
    survey = open_survey([write_segy(source, traces)])
    lost = np.flatnonzero(~survey.plan.recorded)[:1]
    array = np.load(complete(source, tmp_path / "out.npy", lost=lost, block_bytes=500))
    with np.load(complete(source, tmp_path / "out.npz", lost=lost)) as archive:
        assert np.array_equal(archive["data"], array, equal_nan=True)
        assert np.array_equal(archive["mask"], np.isfinite(array).all(axis=-1))
        assert (archive["mask"].sum(), archive["new"].sum(), array.shape) == (62, 27, (9, 15, 12))
        assert np.allclose(
            archive["source_xy"][[0, 1, 4, 6, 8]] @ (1, 1j), traces.sources[::7], rtol=0
        )
    assert np.array_equal(array[0, 6::-1], traces.samples[:7])


def test_segy_to_npz_and_back_needs_no_flags(complete, source, target, tmp_path):
    full = fixed_spread(stations([4, 3], [25, -50]), stations([2, 5], [40, -20]) + 9, turn=20)
    complete(complete(write_segy(source, full.having(delrt=8)), tmp_path / "a.npz"), target)
    result = read_back(target)
    assert np.array_equal(result.samples, full.samples)
    assert np.abs([result.sources - full.sources, result.receivers - full.receivers]).max() < 0.02
    assert set(result.fields["delrt"]) == {8}
    assert not result.fields["flag"].any()


def test_memory_does_not_grow_with_the_samples(complete, source, target):
    peaks = []
    for length in (2000, 16_000):
        write_segy(source, line(30, 40, length).shots(range(1, 31, 2)), code=8)
        tracemalloc.start()
        complete(source, target, ReadOptions(source_spacing=[25]))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize("name", ["compass", "soda-lakes"])
def test_outside_lines_get_the_headers_of_their_full_files(complete, outside_data, target, name):
    result = read_back(complete(outside_data / f"lines/{name}-sparse.sgy", target))
    truth = read_back(outside_data / f"lines/{name}-full.sgy")
    for field in ("fldr", "tracf", "sx", "sy", "gx", "gy", "scalco", "delrt"):
        assert np.array_equal(result.fields[field], truth.fields[field]), field


def test_the_blank_header_of_a_dead_shot_does_not_spread(complete, source, target):
    traces = line().shots(SHOTS)
    record = traces.fields["fldr"]
    alive = record != 5
    sparse = traces.having(selev=(800 + record) * alive, fldr=record * alive, trid=2 - alive)
    fields = read_back(complete(write_segy(source, sparse), target)).fields
    assert fields["selev"][::7].tolist() == [801, 802, 803, 804, 0, 806, 807, 808, 809]
    assert fields["fldr"][::7].tolist() == [1, 2, 3, 4, 0, 6, 7, 8, 9]


def test_a_fractional_delay_leaves_the_other_times_their_meaning(complete, source, target):
    write_segy(source, line().shots(SHOTS).having(muts=120))
    fields = read_back(complete(source, target, ReadOptions(delay=0.0025))).fields
    for name, stored in {"sctrh": -10, "delrt": 25, "muts": 1200}.items():
        assert (fields[name] == stored).all()


def test_a_mute_that_no_longer_fits_beside_the_delay_is_refused_early(source, target):
    traces = line().shots(SHOTS)
    write_segy(source, traces.having(muts=4000 + traces.fields["tracf"]))
    with pytest.raises(SeisfillError, match=r"mute of 400\d ms"):
        check_writable(*planned(source, ReadOptions(delay=0.0025)), target)
