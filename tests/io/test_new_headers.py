"""Plans that lie on no grid, made by hand from a complete survey whose headers are the answer."""

import numpy as np
import obspy
import pytest
import segyio
from segy_files import (
    FILL,
    UTM,
    Traces,
    fixed_spread,
    line,
    read_back,
    stations,
    write_segy,
    write_su,
)

from seisfill.errors import SeisfillError, SeisfillWarning
from seisfill.geometry.plans.plan import Plan
from seisfill.io.contents import open_contents
from seisfill.io.options import ReadOptions
from seisfill.io.output import check_writable, output_bytes, write_traces
from seisfill.traces import Positions


def ones(rows):
    return np.ones((len(rows), 12), "f4")


def plan_of(full, kept, depths=None, numbers=(), layout="test", **more):
    places = Positions.of(full.sources, full.receivers)
    places.depths[:] = 0 if depths is None else depths
    numbers = {"record": full.fields["fldr"], "channel": full.fields["tracf"], **dict(numbers)}
    return Plan(layout, places, np.where(kept, kept.cumsum() - 1, -1), kept, numbers, **more)


@pytest.fixture
def write(tmp_path):
    def written(recorded, plan, name="out.sgy", options=None, writer=write_segy, **form):
        source, target = (
            writer(tmp_path / ("in.su" if writer is write_su else "in.sgy"), recorded, **form),
            tmp_path / name,
        )
        contents = open_contents([source], options or ReadOptions())
        check_writable(contents, plan, target)
        write_traces(contents, plan, target, ones, notes=["A note."], block_bytes=20_000)
        assert abs(target.stat().st_size - output_bytes(contents, plan, target)) <= 6000 * (
            "np" in name
        )
        return target

    return written


def thinned(full):
    return full.fields["fldr"] % 3 != 2


def test_a_crooked_line_carries_its_heights_bins_mutes_and_signs(write):
    road = np.cumsum(20 * np.exp(1.1j * np.sin(np.arange(40) / 6)))
    full = fixed_spread(road, road, turn=140)
    shot, node = full.fields["fldr"], full.fields["tracf"]
    full = full[abs(shot - node) < 5]
    shot, node = full.fields["fldr"], full.fields["tracf"]
    distance = np.abs(full.receivers - full.sources)
    full = full.having(
        offset=np.sign(shot - node) * distance,
        selev=9000 + 500 * np.sin(shot / 5),
        gelev=9000 + 500 * np.cos(node * 2),
        scalel=-100,
        cdp=shot + node,
        muts=40 + distance,
    )
    kept = thinned(full)
    result = read_back(write(full[kept], plan_of(full, kept)))
    assert np.abs([result.sources - full.sources, result.receivers - full.receivers]).max() < 0.01
    for name, slack in {"offset": 1, "gelev": 0.5, "selev": 15, "cdp": 1, "muts": 1.5}.items():
        assert np.abs(result.fields[name] - full.fields[name]).max() <= slack, name


def test_scattered_shots_get_their_bins_and_a_sloping_sea_floor(write):
    rng = np.random.default_rng(0)
    shots = stations([8, 8], 50) + rng.normal(0, 8, (64, 2)) @ (1, 1j)
    full = fixed_spread(shots, stations([5, 4], 90) + rng.normal(0, 9, (20, 2)) @ (1, 1j))
    middle, shot = (full.sources + full.receivers) / 2 - UTM, full.sources - UTM
    inline, crossline = np.rint([100 + middle.real / 25, 300 + middle.imag / 25])
    full = full.having(
        iline=inline, xline=crossline, cdp=1000 * inline + crossline, selev=shot.real
    )
    kept = ~np.isin(full.fields["fldr"], [11, 20, 29, 30, 44, 54])
    fields = {
        k: v[~kept] for k, v in read_back(write(full[kept], plan_of(full, kept))).fields.items()
    }
    assert (
        np.mean((fields["iline"] == inline[~kept]) & (fields["xline"] == crossline[~kept])) > 0.97
    )
    assert np.array_equal(fields["cdp"], 1000 * fields["iline"] + fields["xline"])
    assert np.abs(fields["selev"] - shot.real[~kept]).max() < 1


def test_junk_is_not_carried_over(write):
    junk = np.random.default_rng(0).integers(1, 30_000, 108)
    full = line(12, 9).having(cdp=junk, muts=junk, sdepth=60_000 * junk)
    kept = thinned(full)
    fields = read_back(write(full[kept], plan_of(full, kept))).fields
    assert not any(fields[name][~kept].any() for name in ("cdp", "muts", "sdepth"))


def test_lines_sailed_both_ways_keep_their_negative_offsets(write):
    full = line(6, 4)
    astern = np.where(full.fields["fldr"] > 3, 25, -25) * full.fields["tracf"]
    full = Traces(full.sources, full.sources + astern, full.samples, full.fields)
    kept = thinned(full)
    result = read_back(write(full.having(offset=-abs(astern))[kept], plan_of(full, kept)))
    assert np.array_equal(result.fields["offset"], -abs(astern))


def test_a_borehole_gives_each_level_its_elevation(write):
    full = fixed_spread(stations([7], 25) + 50, np.zeros(5))
    depths = 12.5 * full.fields["tracf"]
    full = full.having(gelev=10 * (300 - depths), scalel=-10)
    kept = thinned(full) & (full.fields["tracf"] < 5)
    fields = read_back(write(full[kept], plan_of(full, kept, depths))).fields
    assert np.array_equal(fields["gelev"], full.fields["gelev"])


def test_targets_stand_where_they_were_asked_for_with_their_bins_and_distances(write):
    recorded, wanted = line(origin=1000), line(3, 2, origin=1012.34 + 5.67j)
    numbers = {"inline": np.arange(6) + 7, "cdp": np.arange(6) + 1, "distance": np.arange(6) * 1.25}
    path = write(
        recorded.having(scalco=1),
        plan_of(wanted, np.zeros(6, bool), None, numbers, "listed targets"),
    )
    result = read_back(path)
    middle = (result.fields["cdpx"] + 1j * result.fields["cdpy"]) / -result.fields["scalco"]
    assert np.abs(result.sources - wanted.sources).max() < 0.071
    assert np.abs(middle - (wanted.sources + wanted.receivers) / 2).max() < 0.071
    assert result.fields["iline"].tolist() == [7, 8, 9, 10, 11, 12]
    with segyio.open(path, ignore_geometry=True) as file:
        assert file.attributes(233)[:].tolist() == [0, 125, 250, 375, 500, 625]


def test_a_recorded_trace_at_a_bin_centre_takes_the_bins_numbers(write):
    full = line().having(cdp=5)
    plan = plan_of(full, thinned(full), None, {"cdp": np.arange(63) + 1}, "midpoint bins")
    fields = read_back(write(full[plan.recorded], plan)).fields
    assert np.array_equal(fields["cdp"], np.arange(63) + 1)
    assert np.array_equal(fields["cdpx"], 50 * (full.sources + full.receivers).real)


def stack():
    bins = UTM + stations([4, 5], 25)
    inline, crossline = np.indices((4, 5)).reshape(2, -1) + np.array([[10], [50]])
    fields = {"fldr": 0 * inline, "tracf": 0 * inline, "iline": inline, "xline": crossline}
    full = Traces(bins, bins, line(4, 5).samples, fields | {"cdp": np.arange(20) + 1})
    kept = np.arange(20) % 3 != 1
    plan = plan_of(
        full,
        kept,
        numbers={"inline": inline, "crossline": crossline},
        coordinates="midpoints",
        shape=(4, 5),
        cells=np.arange(20),
    )
    stored = Traces(0 * bins, 0 * bins, full.samples, full.fields)
    return stored.having(cdpx=100 * bins.real, cdpy=100 * bins.imag), plan


def test_a_stack_opens_as_a_cube(write):
    full, plan = stack()
    path = write(full[plan.recorded], plan, binary={(3229, "h"): 4})
    with segyio.open(path) as file:
        assert (list(file.ilines), list(file.xlines)) == ([10, 11, 12, 13], [50, 51, 52, 53, 54])
        assert file.bin[segyio.BinField.SortingCode] == 4
    result = read_back(path)
    assert all(np.array_equal(result.fields[n], full.fields[n]) for n in ("cdp", "cdpx", "cdpy"))
    assert not result.sources.any()


def test_a_stack_in_su_keeps_its_place(write):
    full, plan = stack()
    with pytest.warns(SeisfillWarning, match="no place for inline"):
        path = write(full[plan.recorded], plan, "out.su")
    with segyio.su.open(path, endian="big", ignore_geometry=True) as file:
        assert np.array_equal(file.attributes(73)[:], full.fields["cdpx"])
        assert not file.attributes(181)[:].any()


@pytest.mark.parametrize("order", ["<", ">"])
def test_su_comes_out_in_the_order_that_went_in(write, order):
    full = line().having(delrt=8)
    kept = thinned(full)
    path = write(full[kept], plan_of(full, kept), "out.su", writer=write_su, order=order)
    stream = obspy.read(str(path), "SU", byteorder=order)
    assert np.array_equal([t.data for t in stream], np.where(kept[:, None], full.samples, 1))
    headers = [trace.stats.su.trace_header for trace in stream]
    assert [h.original_field_record_number for h in headers] == full.fields["fldr"].tolist()
    assert {h.delay_recording_time for h in headers} == {8}
    assert np.array_equal(open_contents([path]).new, ~kept)


@pytest.mark.parametrize("order", ["<", ">"])
@pytest.mark.parametrize(
    ("step", "options", "expected"),
    [
        (1, ReadOptions(), [5, 100, 24, -300]),
        (2, ReadOptions(), [5, 100, 12, -300]),
        (1, ReadOptions(dt=0.002, delay=0), [0, 0, 24, -300]),
    ],
)
def test_su_to_su_keeps_its_axes(write, order, step, options, expected):
    full, kept = line(1, 9), np.isin(np.arange(9), step * np.array([0, 1, 3, 4]))
    full.fields |= {(181, "f"): 5, (185, "f"): 100, (189, "f"): 24, (193, "f"): -300}
    path = write(full[kept], plan_of(full, kept), "out.su", options, write_su, order=order)
    assert np.fromfile(path, order + "f4").reshape(9, -1)[:, 45:49].tolist() == [expected] * 9


def test_su_to_su_keeps_the_bins_that_segyread_left(write):
    full, plan = stack()
    result = open_contents([write(full[plan.recorded], plan, "out.su", writer=write_su)])
    assert np.array_equal(result.acquisition.numbers["inline"], full.fields["iline"])


def test_su_has_no_scalar_of_times(write):
    full = line().having(delrt=80, muts=300, sctrh=-10)
    plan = plan_of(full, thinned(full))
    with segyio.su.open(
        write(full[plan.recorded], plan, "o.su"), endian="big", ignore_geometry=True
    ) as su:
        assert (set(su.attributes(109)[:]), set(su.attributes(111)[:])) == ({8}, {30})
    with pytest.raises(SeisfillError, match=r"SU cannot hold a delay of 8\.5"):
        write(full.having(delrt=85)[plan.recorded], plan, "o.su")


@pytest.mark.parametrize(("dt", "revision"), [(0.004, 1), (1 / 48_000, 2), (0.1, 2)])
def test_revision_2_is_written_only_where_it_is_needed(write, dt, revision):
    full = line()
    kept = thinned(full)
    path = write(full[kept], plan_of(full, kept), options=ReadOptions(dt=dt))
    assert path.read_bytes()[3500] == revision
    assert open_contents([path]).dt() == pytest.approx(dt, rel=1e-12)
    assert np.array_equal([t.data for t in obspy.read(str(path), "SEGY")], read_back(path).samples)
    if revision == 2:
        with pytest.raises(SeisfillError, match="Write SEG-Y"):
            write(full[kept], plan_of(full, kept), "out.su", ReadOptions(dt=dt))


def test_new_traces_get_no_date_that_would_keep_obspy_from_reading(write):
    full = line()
    full.fields |= {(157, "h"): 2020, (159, "h"): full.fields["fldr"], (161, "h"): 12}
    kept = thinned(full)
    stream = obspy.read(str(write(full[kept], plan_of(full, kept))), "SEGY")
    assert [trace.stats.starttime.year == 2020 for trace in stream] == kept.tolist()


def test_components_keep_their_codes_and_sequence_numbers_count_the_file(write):
    full = line()[np.arange(63).repeat(3)]
    full = full.having(trid=np.tile([12, 13, 14], 63), tracl=np.arange(189) + 1)
    kept = thinned(full)
    plan = plan_of(full, kept, numbers={"trace-code": full.fields["trid"]})
    fields = read_back(write(full[kept], plan)).fields
    assert np.array_equal(fields["trid"], full.fields["trid"])
    assert np.array_equal(fields["tracl"], np.arange(189) + 1)
    assert np.array_equal(fields["flag"] == FILL, ~kept)


def test_a_field_moved_onto_the_sequence_numbers_stays(write):
    full = line()
    kept = thinned(full)
    recorded = full.having(tracl=full.fields["fldr"], fldr=0)[kept]
    path = write(recorded, plan_of(full, kept), options=ReadOptions(header_bytes={"record": 1}))
    assert np.array_equal(read_back(path).fields["tracl"], full.fields["fldr"])


def test_a_list_of_traces_reads_back_from_npz(write):
    full = line(turn=30).shuffled()
    kept = thinned(full)
    path = write(full[kept], plan_of(full, kept, numbers={"distance": np.full(63, 25.0)}), "o.npz")
    with np.load(path) as archive:
        assert np.array_equal(archive["data"], np.where(kept[:, None], full.samples, 1))
        assert np.array_equal(archive["distance"], 25 * ~kept)
    again = open_contents([path])
    assert np.array_equal(again.acquisition.receivers, full.receivers)
    assert np.array_equal(again.acquisition.records, full.fields["fldr"])
    assert (again.dt(), again.unit(), again.new.tolist()) == (0.004, "m", (~kept).tolist())


def test_a_cube_reads_back_from_npz(write):
    full, plan = stack()
    again = open_contents([write(full[plan.recorded], plan, "out.npz")])
    assert (again.shape, again.stacked) == ((4, 5), True)
    assert np.array_equal(again.acquisition.numbers["crossline"], full.fields["xline"])
    assert np.array_equal(again.acquisition.sources, plan.positions.sources)
