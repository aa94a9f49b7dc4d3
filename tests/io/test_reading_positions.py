"""Positions from other places than integer lengths in the headers, and lists of targets."""

from dataclasses import replace

import numpy as np
import pytest
from field_files import COLUMNS, csv_text, point_card, relation_card, sps_texts, write_texts
from pyproj import Geod
from segy_files import UTM, end_on, line, read_back, write_segy, write_su

from seisfill.cli.reading import spread_lists
from seisfill.errors import SeisfillError, SeisfillWarning
from seisfill.io.contents import open_contents
from seisfill.io.lists.targets import read_targets
from seisfill.io.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("error::seisfill.errors.SeisfillWarning")

FULL = line(turn=np.degrees(np.arctan2(3, 4)))  # at whole metres
SPARSE = FULL.shots([1, 2, 5, 7, 9])
CSV = csv_text(SPARSE)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "line.sgy"


@pytest.fixture
def unplaced(path):
    return write_segy(path, SPARSE.having(sx=0, sy=0, gx=0, gy=0, scalco=0))


@pytest.fixture
def targets(path):
    survey = open_contents([write_segy(path, SPARSE)])
    return lambda *paths: read_targets(paths, survey)


def assert_placed(found, traces, within=0.006):
    assert found.sources == pytest.approx(traces.sources, abs=within)
    assert found.receivers == pytest.approx(traces.receivers, abs=within)


def with_offsets(traces):
    return traces.having(offset=np.abs(traces.receivers - traces.sources))


@pytest.mark.parametrize("form", ["csv", "sps", "old sps"])
def test_geometry_reaches_the_headers_of_the_output(unplaced, tmp_path, complete, form):
    texts = {"g": csv_text(FULL.shuffled())} if form == "csv" else sps_texts(FULL, "old" in form)
    options = ReadOptions(geometry=write_texts(tmp_path, texts))
    written = read_back(complete(unplaced, tmp_path / "out.sgy", options))
    assert_placed(written, FULL)
    assert np.abs(written.fields["offset"]) == pytest.approx(abs(FULL.receivers - FULL.sources))
    if form != "csv":
        scale = np.maximum(-written.fields["scalel"], 1)
        assert written.fields["gelev"] / scale == pytest.approx(FULL.fields["tracf"])
        assert written.fields["selev"] / scale == pytest.approx(50)


@pytest.mark.parametrize("old", [False, True])
def test_relations_run_backwards_skip_stations_and_hold_components(tmp_path, targets, old):
    cards = [
        point_card("S", 10, 1, 5j, old=old),
        point_card("S", 10, 1, 7j, old=old, index=2),
        *(point_card("R", 20, 10 * n, n + 0j, old=old) for n in range(1, 6)),
        relation_card(7, 1, (1, 3), 20, (30, 10), old=old),
        relation_card(7, 1, (4, 6), 20, (10, 50), old=old),
        relation_card(8, 1, (1, 6), 20, (40, 50), old=old, step=3, index=2),
    ]
    found = targets(*write_texts(tmp_path, {"all": "\n".join(cards)}))
    assert found.receivers.tolist() == [3, 2, 1, 1, 3, 5, 4, 4, 4, 5, 5, 5]
    assert found.sources.tolist() == [5j] * 6 + [7j] * 6
    assert found.channels.tolist() == [1, 2, 3, 4, 5, 6] * 2


def test_components_may_have_relation_cards_of_their_own(tmp_path, targets):
    cards = [
        point_card("S", 10, 1, 5j),
        *(point_card("R", line, n, line + n + 0j) for line in (20, 30) for n in (1, 2)),
        relation_card(7, 1, (1, 3), 20, (1, 2), step=2),
        relation_card(7, 1, (2, 4), 30, (1, 2), step=2),
    ]
    found = targets(*write_texts(tmp_path, {"all": "\n".join(cards)}))
    pairs = zip(found.channels, found.receivers, strict=True)
    assert sorted(pairs) == [(1, 21), (2, 31), (3, 22), (4, 32)]


def test_source_points_tell_records_of_one_number_apart(path, tmp_path):
    texts, records = sps_texts(SPARSE), SPARSE.fields["fldr"]
    texts["line.xps"] = texts["line.xps"].replace("      711", "      111")
    traces = SPARSE.having(fldr=np.where(records == 7, 1, records), ep=100 + records, sx=0, gx=0)
    options = ReadOptions(geometry=write_texts(tmp_path, texts))
    assert_placed(open_contents([write_segy(path, traces)], options).acquisition, SPARSE)
    with pytest.raises(SeisfillError, match="record 1, channel 1 in two places"):
        open_contents([write_segy(path, traces.having(ep=0))], options)


@pytest.mark.parametrize(
    ("title", "value"),
    [("H20 Description of grid units", "American Feet"), ("H201Factor to metre", "0.30480061;")],
)
def test_sps_states_its_unit(unplaced, tmp_path, title, value):
    texts = sps_texts(SPARSE)
    texts["line.rps"] = f"{title:32}{value}\n" + texts["line.rps"]
    options = ReadOptions(geometry=write_texts(tmp_path, texts))
    assert open_contents([unplaced], options).unit() == "ft"


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("line.xps", "    1    7", "    1    6", "Line 2 of .* 6 channels for the 7 receivers"),
        ("line.xps", "507.00", "508.00", "names receiver 508 of line 20"),
        ("line.sps", "102.00", "103.00", "names source 102"),
        ("line.rps", "502.00", "501.00", "Line 3 .* second place"),
        ("line.rps", "512345.0", "51234S.0", "'51234S.0' as its x"),
        ("line.xps", "\nX", "\nH", "line.xps is empty of"),
    ],
)
def test_faulty_sps(unplaced, tmp_path, name, old, new, cause):
    texts = sps_texts(SPARSE)
    paths = write_texts(tmp_path, texts | {name: texts[name].replace(old, new)})
    with pytest.raises(SeisfillError, match=cause):
        open_contents([unplaced], ReadOptions(geometry=paths))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (csv_text(SPARSE[:-2]), "no position for 2 live traces.*record 9, channel 6"),
        (CSV + "2,3,0,0,1,1\n", "record 2, channel 3 in two places"),
        (CSV.replace("record", "shot"), "no column record"),
    ],
)
def test_geometry_that_does_not_fit(unplaced, tmp_path, text, cause):
    with pytest.raises(SeisfillError, match=cause):
        open_contents([unplaced], ReadOptions(geometry=write_texts(tmp_path, {"g": text})))


def test_outside_sps(outside_data, targets):
    found = targets(*(outside_data / "geometry").glob("Line_001.*"))
    assert len(found.records) == 251 * 282
    assert (found.records[0], found.channels[1]) == (231, 2)
    assert (found.sources[0], found.receivers[1]) == (688081.8 + 3838302.1j, 684615 + 3837871.3j)
    assert (found.sources[-1], found.receivers[-1]) == (
        700400.1 + 3840439.5j,
        703807.7 + 3841277.2j,
    )


def test_several_words_after_one_flag(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_texts(tmp_path, {"points": CSV})
    write_segy(tmp_path / "in", SPARSE)
    spread = spread_lists(
        ["--geometry", "a", "b.XPS", "points", "in", "out", "--targets=c", "d.r01"]
    )
    assert " ".join(spread) == (
        "--geometry a --geometry b.XPS --geometry points in out --targets=c --targets d.r01"
    )
    words = ["targets", "in", "--geometry", "points", str(*write_texts(tmp_path, {"out.csv": CSV}))]
    assert spread_lists(words) == words


@pytest.mark.parametrize(
    "content",
    [
        CSV.encode("utf-8-sig"),
        CSV.replace(",", "\t").replace("\n", "\r\n").encode() + b"\x1a",
        ("Línea 7\n\n" + CSV.replace(",", ";").replace(".", ",") + ";;;;;\n").encode("cp1252"),
        CSV.replace(",", ";").replace(".", ",").replace(";512", ";512.").encode(),
        (CSV.replace("\n", ',"a, b"\n') + "#9,9,0,0,0,0,left out\n").encode(),
        ("name," + CSV.replace("\n", "\n#4 spare,")[:-9] + "# the rest, later\n").encode(),
        ("# " + CSV.replace(",", "   ")).encode(),
        CSV.replace(COLUMNS, '"FFID", Channel, Source X (m), SY, gx, receiver-y, note').encode(),
    ],
)
def test_csv_as_people_save_it(tmp_path, targets, content):
    (tmp_path / "list").write_bytes(content)
    found = targets(tmp_path / "list")
    assert_placed(found, SPARSE)
    assert np.array_equal(found.records, SPARSE.fields["fldr"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        (COLUMNS + "\n", "empty but for its header"),
        (CSV.replace("source_y", "y"), "no column source_y\\."),
        (CSV.replace("channel", "sx"), "two columns for source_x"),
        (CSV + "1,1,0,nan,0,0\n", "Line 37 .* 'nan' as source_y"),
        (CSV + "1,1,0,0,0\n", "Line 37 .* '' as receiver_y"),
        (CSV + "#REF!,1,0,0,0,0\n", "'#REF!' as record"),
        (CSV + "1.5,1,0,0,0,0\n", "whole number"),
        (CSV + "1,1,0,5,0,0,0\n", "7 values for 6 columns"),
        (CSV + '1,1,"1,250",0,0,0\n', "'1,250' as source_x"),
        ("sx;sy;gx;gy\n12,5;0;975;0\n12,5;0;1.025;0\n", "Line 3 .*'1.025' as receiver_x"),
        ("sx;sy;gx;gy\n0;0;975;0\n0;0;1.025;0\n", "part thousands"),
        ("n,sx,sy,gx,gy\na,1,0,5,0\nb,1,0,9,0\nTotal,2,0,14,0\n", "labelled 'Total'"),
        ("shot_x,shot_y,gx,gy\n1,2,3,4\n", "no column source_x"),
        ("gx,gy\n10,7\n20,7\n30,7\n40,7\n100,28\n", "sum of the others"),
        (CSV.encode("utf-16").decode("latin-1"), "not UTF-8 text. Save it as CSV UTF-8"),
    ],
)
def test_bad_lists(tmp_path, targets, text, cause):
    with pytest.raises(SeisfillError, match=cause):
        targets(*write_texts(tmp_path, {"list.csv": text}))


@pytest.mark.parametrize(
    ("rows", "value"),
    [
        ("1.025;0\n1.037,5;0", 1025),
        ("1.025;0\n12.5;0", 1.025),
        ("1,025;0\n3;0", 1.025),
        ("1 025;0\n3;0", 1025),
    ],
)
def test_other_numbers_settle_what_a_mark_means(tmp_path, targets, rows, value):
    found = targets(*write_texts(tmp_path, {"list.csv": f"receiver_x;receiver_y\n{rows}\n"}))
    assert found.receivers[0] == value
    assert np.isnan(found.sources).all()


def test_listed_heights_reach_the_headers(run, path, tmp_path):
    write_segy(path, SPARSE.having(gelev=40, sdepth=5))
    ends = f"{UTM.real + 4},{UTM.imag + 3},{UTM.real + 8},{UTM.imag + 6}"
    text = f"sx,sy,gx,gy,receiver_elevation,source_depth\n{ends},215.25,0\n{ends},,12\n"
    (listed,) = write_texts(tmp_path, {"t.csv": text})
    run("interpolate", path, tmp_path / "out.sgy", "--targets", listed, "--method", "mean")
    fields = read_back(tmp_path / "out.sgy").fields
    assert (fields["gelev"] / -fields["scalel"]).tolist() == [215.25, 40]
    assert (fields["sdepth"] / -fields["scalel"]).tolist() == [0, 12]


def test_targets_from_a_pre_plot_or_from_traces(tmp_path, targets):
    points = write_texts(tmp_path, sps_texts(FULL))[:2]
    assert_placed(targets(*points), FULL)
    codes = np.r_[6, 2, np.ones(61)]
    assert_placed(targets(write_su(tmp_path / "base", FULL.having(trid=codes))), FULL[1:])
    with pytest.raises(SeisfillError, match="No receiver"):
        targets(points[0])


def test_lists_and_traces_as_targets_together(tmp_path, targets):
    (listed,) = write_texts(tmp_path, {"a.csv": csv_text(FULL[:9])})
    found = targets(listed, write_segy(tmp_path / "b.sgy", FULL[9:].having(cdp=5)))
    assert_placed(found, FULL)
    assert np.array_equal(found.records, FULL.fields["fldr"])
    assert found.numbers["cdp"].tolist() == [0] * 9 + [5] * 54


def float_words(values, form):
    if form == "ieee":
        return values.astype("f4").view("i4")
    power = np.floor(np.log2(values) / 4) + 1
    return ((power + 64) * 2**24 + np.rint(values / 16**power * 2**24)).astype("i4")


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("form", ["ieee", "ibm"])
@pytest.mark.parametrize("origin", [UTM, 100 + 50j])
def test_floats_in_the_coordinate_fields(path, order, form, origin):
    traces = line(turn=np.degrees(np.arctan2(3, 4)), origin=origin)
    ends = {"s": traces.sources, "g": traces.receivers}
    parts = {"x": np.real, "y": np.imag}
    words = {e + a: float_words(parts[a](z), form) for e, z in ends.items() for a in "xy"}
    for scalar in (1, -100):  # the offsets show that this one was never applied
        write_segy(path, with_offsets(traces).having(scalco=scalar, **words), order=order)
        with pytest.warns(SeisfillWarning, match=f"{form.upper()} floats in its coordinate"):
            assert_placed(open_contents([path]).acquisition, traces)
    write_segy(path, traces.having(scalco=1, **words), order=order)
    assert_placed(open_contents([path], ReadOptions(coordinate_format=form)).acquisition, traces)
    if form == "ibm":  # as IEEE floats they would be a smaller survey
        with pytest.raises(SeisfillError, match="--coordinate-format"):
            open_contents([path])


def test_millimetres_that_look_like_floats_are_integers(path):
    traces = line(origin=1_025_158 + 1_252_077j, turn=10).having(scalco=-1000)
    assert_placed(open_contents([write_segy(path, traces)]).acquisition, traces)


def on_globe(places, start, code):
    """Along geodesics from a point, in SEG-Y's unit of that code."""
    ones = np.ones(len(places))
    bearings = 90 - np.angle(places, deg=True)
    degrees = np.array(Geod(ellps="WGS84").fwd(*np.outer(start, ones), bearings, abs(places))[:2])
    size = np.abs(degrees)
    packed = np.sign(degrees) * (size // 1 * 1e4 + size * 60 % 60 // 1 * 100 + size * 3600 % 60)
    x, y = {2: 3600 * degrees, 3: degrees, 4: packed}[code]
    return x + 1j * y


@pytest.mark.parametrize("start", [(2.5, 58.401), (-70.0001, -33.301), (179.99, 10.001)])
@pytest.mark.parametrize(
    ("code", "scalar", "within"), [(2, -1000, 2), (3, -10000, 14), (4, -100, 2)]
)
def test_angles_are_projected_and_written_back(path, tmp_path, start, code, scalar, within):
    flat = line(origin=1, turn=20)
    sources, receivers = (on_globe(10 * end, start, code) for end in (flat.sources, flat.receivers))
    traces = replace(flat, sources=sources, receivers=receivers).having(scalco=scalar, counit=code)
    scan = open_contents([write_segy(path, traces)])
    found = scan.acquisition
    true = 10 * np.abs(flat.receivers - flat.sources)
    assert np.abs(found.receivers - found.sources) == pytest.approx(true, abs=within)
    assert scan.as_stored(found.sources) == pytest.approx(sources, abs=-1 / scalar)
    for unit in (code, 3):
        ends = (on_globe(10 * end[5:6], start, unit)[0] for end in (flat.sources, flat.receivers))
        row = ",".join(f"{z.real},{z.imag}" for z in ends)
        listed = read_targets(write_texts(tmp_path, {"t": f"sx,sy,gx,gy\n{row}\n"}), scan)
        assert abs(listed.receivers[0] - found.receivers[5]) < within


def test_geometry_in_degrees_keeps_its_precision(unplaced, tmp_path):
    ends = [on_globe(end - UTM + 1, (8, 47), 3) for end in (SPARSE.sources, SPARSE.receivers)]
    rows = np.column_stack(
        [*SPARSE.fields.values(), *(p(z) for z in ends for p in (np.real, np.imag))]
    )
    np.savetxt(tmp_path / "g.csv", rows, delimiter=",", header=COLUMNS)
    with pytest.raises(SeisfillError, match=r"look geographic.*degrees"):
        open_contents([unplaced], ReadOptions(geometry=[tmp_path / "g.csv"])).unit()
    options = ReadOptions(geometry=[tmp_path / "g.csv"], coordinate_unit="degrees")
    found = open_contents([unplaced], options).acquisition
    assert abs(found.receivers[1] - found.receivers[0]) == pytest.approx(25, abs=0.02)


@pytest.mark.parametrize("traces", [SPARSE, with_offsets(line(origin=100))])
def test_lengths_that_are_marked_as_angles(path, traces):
    with pytest.warns(SeisfillWarning, match="evidently lengths"):
        scan = open_contents([write_segy(path, traces.having(counit=2))])
    assert_placed(scan.acquisition, traces)
    assert set(scan.read(np.arange(3))[0][:, 89]) == {1}


def test_a_wrong_scalar_shows_against_the_offsets(path):
    traces = with_offsets(line(origin=0))
    scaled = replace(traces, sources=100 * traces.sources, receivers=100 * traces.receivers)
    with pytest.warns(SeisfillWarning, match="100 times as far apart"):
        open_contents([write_segy(path, scaled)])


@pytest.mark.parametrize(("stated", "true"), [(32, 1), (-2, -100)])
def test_offsets_correct_a_scalar_that_is_no_power_of_ten(path, tmp_path, complete, stated, true):
    content = write_segy(path, with_offsets(SPARSE).having(scalco=true)).read_bytes()
    rows = np.frombuffer(content, ">i2", offset=3600).reshape(len(SPARSE), -1).copy()
    rows[:, 35] = stated
    path.write_bytes(content[:3600] + rows.tobytes())
    with pytest.warns(SeisfillWarning, match=f"scalar {stated}, but {true} by its offsets"):
        assert_placed(read_back(complete(path, tmp_path / "out.sgy")), FULL)
    with pytest.warns(SeisfillWarning, match="as it stands|times as far apart"):
        scan = open_contents([path], ReadOptions(coordinate_format="int"))
    assert set(scan.seen["coordinate-scalar"]) == {stated}


@pytest.mark.parametrize("end", ["s", "g"])
@pytest.mark.parametrize("habit", [np.positive, np.negative, np.abs])
@pytest.mark.parametrize("turn", [0, 53, 200])
def test_one_end_from_the_offsets(path, end, habit, turn):
    traces = line(turn=turn)
    offsets = habit(25 * (traces.fields["tracf"] - traces.fields["fldr"]))
    write_segy(path, traces.having(offset=offsets, **{end + "x": 0, end + "y": 0}))
    scan = open_contents([path])
    assert_placed(scan.acquisition, traces, within=0.05)


def test_offsets_behind_a_boat_and_a_shot_at_the_origin(path):
    traces = end_on()
    write_segy(path, traces.having(offset=(traces.receivers - traces.sources).real, gx=0, gy=0))
    assert_placed(open_contents([path]).acquisition, traces)
    shot = with_offsets(line(origin=0).shots([1]))
    assert_placed(open_contents([write_segy(path, shot)]).acquisition, shot)


@pytest.mark.parametrize(("traces", "step"), [(SPARSE, 1), (line(turn=10), 0.01)])
def test_the_step_to_which_coordinates_were_rounded(path, traces, step):
    assert open_contents([write_segy(path, traces)]).acquisition.resolution == step
