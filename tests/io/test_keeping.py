"""What came in goes out: every sample, trace and header word that the input had."""

import io
import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from segy_files import FILL, UTM, Traces, line, read_back, write_segy, write_su

from seisfill.errors import SeisfillError, SeisfillWarning
from seisfill.io.contents import open_contents
from seisfill.io.options import ReadOptions
from seisfill.io.output import write_traces, write_whole
from seisfill.survey import open_survey

SHOTS = [1, 2, 5, 7, 9]
PART = int.from_bytes(b"PART")


def made(rows, count=12):
    """What the `complete` fixture fills some rows with."""
    return 1000 + np.asarray(rows)[:, None] + np.arange(count)


def cube(inlines=8, crosslines=9):
    i, j = np.indices((inlines, crosslines)).reshape(2, -1)
    bins, samples = UTM + 25 * j + 25j * i, line(inlines, crosslines).samples
    return Traces(bins, bins, samples, {"iline": 700 + i, "xline": 1400 + j}), i, j


def words(path, byte, count):
    return np.fromfile(path, ">i4", offset=3600).reshape(count, -1)[:, byte // 4]


@pytest.mark.parametrize("null", [np.nan, -np.inf, 1e35, -999.25])
def test_bad_samples_cost_only_themselves(complete, source, target, null):
    traces = line(samples=40)
    bad = np.zeros(traces.samples.shape, bool)
    bad[10, [3, 39]] = bad[20, 5:30] = bad[30] = True
    write_segy(source, replace(traces, samples=np.where(bad, null, traces.samples)))
    with pytest.warns(SeisfillWarning, match="masked samples"):
        result = read_back(complete(source, target, block_bytes=3000))
        drawn_on = open_survey([source]).parts[0].recorded
    assert np.array_equal(result.samples, np.where(bad, made(range(63), 40), traces.samples))
    assert result.fields["flag"][[10, 20, 30]].tolist() == [PART, PART, FILL]
    assert np.setdiff1d(range(63), drawn_on.stored_as).tolist() == [20, 30]
    assert np.abs(drawn_on.read()).max() < 200


def test_a_mask_of_samples_costs_only_those(complete, tmp_path):
    data, mask = line(1, 20, 40).samples, np.ones((20, 40), bool)
    mask[4:7, 10:25] = mask[12] = False
    np.savez(tmp_path / "in.npz", data=data.T, mask=mask.T, dt=0.004, axes="t,x")
    with pytest.warns(SeisfillWarning, match="masked samples: 3"):
        result = np.load(complete(tmp_path / "in.npz", tmp_path / "out.npz"))
    assert np.array_equal(result["data"], np.where(mask, data, made(range(20), 40)))
    assert np.flatnonzero(result["new"]).tolist() == [12]


def test_a_mute_of_nan_on_every_trace_leaves_them_live(complete, source, target):
    traces = line().shots(SHOTS)
    traces.samples[:, :5] = np.nan
    with pytest.warns(SeisfillWarning, match="masked samples: 35"):
        result = read_back(complete(write_segy(source, traces), target))
    assert np.array_equal(result.shots(SHOTS).samples[:, 5:], traces.samples[:, 5:])
    assert np.sum(result.fields["flag"] == FILL) == 28


def test_a_screened_trace_that_is_replaced_is_marked_new(complete, source, target):
    traces = line().having(lagb=np.arange(63))
    result = read_back(complete(write_segy(source, traces), target, replaced=np.array([3, 40])))
    assert np.flatnonzero(result.fields["flag"] == FILL).tolist() == [3, 40]
    assert np.array_equal(result.samples[[3, 40]], made([3, 40]))
    assert np.array_equal(result.fields["lagb"], np.arange(63))


@settings(max_examples=8)
@given(st.integers(100, 3000), st.sampled_from([0, 1]))
def test_auxiliary_traces_stay_with_their_records(complete, tmp_path_factory, block, last):
    folder, channels = tmp_path_factory.mktemp("auxiliary"), line().fields["tracf"]
    is_sweep = channels == (7 if last else 1)
    traces = line().having(trid=np.where(is_sweep, 6, 1), dt=np.where(is_sweep, 1000, 4000))
    sparse = traces.having(tracl=np.arange(63) + 1).shots(SHOTS)
    path = complete(write_segy(folder / "in.sgy", sparse), folder / "out.sgy", block_bytes=block)
    result, expected = read_back(path), traces[np.isin(traces.fields["fldr"], SHOTS) | ~is_sweep]
    for name in ("fldr", "tracf", "trid", "dt"):
        assert np.array_equal(result.fields[name], expected.fields[name]), name
    assert np.array_equal(result.shots(SHOTS).samples, sparse.samples)
    assert np.array_equal(result.fields["tracl"], np.arange(59) + 1)
    assert struct.unpack_from(">2h", path.read_bytes(), 3212) == (6, 1)


def test_a_sweep_is_not_cut_to_the_length_of_the_records(complete, tmp_path, target):
    (folder := tmp_path / "shots").mkdir()
    write_segy(folder / "1.sgy", line().shots(SHOTS))
    write_segy(folder / "2.sgy", line(1, 1, 99).having(trid=6))
    with pytest.raises(SeisfillError, match=r"99 samples.*--trace-code 1"):
        complete(folder, target)
    assert len(read_back(complete(folder, target, ReadOptions(trace_code=1)))) == 63


@pytest.mark.parametrize("by_crossline", [False, True])
def test_dead_padding_keeps_a_cube_whole(complete, source, target, by_crossline):
    full, i, j = cube()
    inside = abs(i - 3.5) + abs(j - 4) < 4
    padded = replace(full, sources=full.sources * inside, receivers=full.sources * inside)
    padded = padded.having(trid=2 - inside)[np.lexsort([i, j] if by_crossline else [j, i])]
    sparse = padded[(padded.fields["iline"] != 703) | (padded.fields["xline"] != 1404)]
    result = read_back(complete(write_segy(source, sparse, binary={(3229, "h"): 4}), target))
    assert np.array_equal(result.fields["iline"], full.fields["iline"])
    assert np.array_equal(result.fields["xline"], full.fields["xline"])
    assert np.array_equal(result.fields["trid"], 2 - inside)


def test_decimating_keeps_the_auxiliary_traces_of_the_shots_that_stay(run, source, target):
    write_segy(source, line().having(trid=np.where(line().fields["tracf"] == 1, 6, 1)))
    run("decimate", source, target, "--remove", 0.4)
    fields = read_back(target).fields
    assert fields["fldr"][fields["trid"] == 6].tolist() == np.unique(fields["fldr"]).tolist()


@pytest.mark.parametrize(("inline", "crossline"), [(5, 21), (1, 5), (221, 225)])
def test_bin_numbers_in_other_words_are_kept_and_continued(
    complete, source, target, inline, crossline
):
    full, i, j = cube()
    full.fields = {(inline, "i"): 700 + i, (crossline, "i"): 1 + j}
    kept = (np.arange(72) % 5 != 3) | (j % 8 == 0)
    complete(write_segy(source, full[kept], binary={(3229, "h"): 4}), target)
    found = zip(
        read_back(target).sources, *(words(target, b, 72) for b in (inline, crossline)), strict=True
    )
    assert set(found) == set(zip(full.sources, 700 + i, 1 + j, strict=True))


@pytest.mark.parametrize(
    "names",
    [
        np.random.default_rng(0).permutation(35) + 1,
        np.add.outer(SHOTS, np.arange(7) / 1000).ravel() * 1000,
    ],
)
def test_sequence_numbers_that_name_traces_are_kept_and_stay_unique(
    complete, source, target, names
):
    traces = line().shots(SHOTS).having(tracl=names)
    traces.fields[5, "i"] = 77
    result = read_back(complete(write_segy(source, traces), target))
    assert np.array_equal(result.shots(SHOTS).fields["tracl"], names.round())
    assert len(set(result.fields["tracl"])) == 63
    assert set(words(target, 5, 63)) == {77}


@pytest.mark.parametrize("order", "<>")
def test_su_keeps_its_own_words(complete, tmp_path, order):
    traces, rng = line().shots(SHOTS), np.random.default_rng(0)
    traces.fields |= {(byte, "h"): rng.integers(1, 30_000, 35) for byte in range(209, 240, 2)}
    traces.fields |= {(197, "f"): 2, (201, "f"): 3, (205, "i"): 35}
    path = complete(write_su(tmp_path / "in.su", traces, order), tmp_path / "out.su")
    expected = write_su(
        tmp_path / "expected.su", replace(traces, fields=traces.fields | {(205, "i"): 63}), order
    )
    rows = np.fromfile(path, "u1").reshape(9, -1)[np.subtract(SHOTS, 1)]
    assert rows.tobytes() == expected.read_bytes()


@pytest.mark.parametrize("order", "<>")
def test_further_headers_of_revision_2_are_kept(complete, source, target, order):
    full, binary = line(), {(3501, "B"): 2, (3297, "I"): 0x01020304, (3507, "i"): 2}
    content = write_segy(source, full.shots(SHOTS), order=order, binary=binary).read_bytes()
    extra = np.zeros((35, 480), "u1")
    extra[:, 232:240], extra[:, 472:] = list(b"SEG00001"), list(b"ACME0001")
    extra[:, 96:104].view(order + "f8")[:, 0] = exact = full.shots(SHOTS).sources.real + 0.00125
    extra[:, 240] = np.arange(35) + 1
    rows = np.frombuffer(content, "u1", offset=3600).reshape(35, -1)
    source.write_bytes(content[:3600] + np.hstack([rows[:, :240], extra, rows[:, 240:]]).tobytes())

    written = np.fromfile(complete(source, target), "u1", offset=3600).reshape(63, -1)
    old = np.isin(full.fields["fldr"], SHOTS)
    stated = written[:, 336:344].copy().view(">f8")[:, 0]
    assert np.array_equal(stated[old], exact)
    assert stated[~old] == pytest.approx(full.sources.real[~old], abs=0.01)
    assert np.array_equal(written[old, 480:720], extra[:, 240:])
    assert open_contents([target]).acquisition.sources == pytest.approx(full.sources, abs=0.01)


def test_a_stream_that_takes_little_at_a_time_gets_everything():
    class Narrow(io.BytesIO):
        def write(self, data):
            return super().write(data[:7])

    write_whole(stream := Narrow(), [b"head", np.arange(30, dtype="u1").reshape(5, 6).data])
    assert stream.getvalue() == b"head" + bytes(range(30))


def test_nothing_is_written_from_a_file_that_was_replaced(source, target, tmp_path):
    survey = open_survey([write_segy(source, line())])
    write_segy(tmp_path / "next.sgy", line()).replace(source)
    with pytest.raises(SeisfillError, match="changed while"):
        write_traces(survey.contents, survey.plan, target, None, notes=[])
    assert not target.exists()
