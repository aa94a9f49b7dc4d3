"""Headers that the next program can trust, by what SEG-Y and Seismic Unix say of them."""

import struct

import h5py
import numpy as np
import pytest
import segyio
from field_files import COLUMNS, csv_text, write_texts
from pyproj import Geod
from segy_files import UTM, Traces, end_on, fixed_spread, line, read_back, stations, write_segy

from seisfill.errors import SeisfillError
from seisfill.io.contents import open_contents
from seisfill.io.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("error::seisfill.errors.SeisfillWarning")

SHOTS = [1, 2, 5, 7, 9]
NO_PLACE = {"sx": 0, "sy": 0, "gx": 0, "gy": 0}


def binary(path, byte):
    return struct.unpack_from(">h", path.read_bytes(), byte - 1)[0]


def field(path, byte):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.attributes(byte)[:]


@pytest.mark.parametrize(("flag", "order"), [(None, "big"), ("little", "little")])
def test_su_is_big_endian_unless_asked_otherwise(complete, source, tmp_path, flag, order):
    write_segy(source, line())
    path = complete(source, tmp_path / "out.su", ReadOptions(su_byte_order=flag))
    with segyio.su.open(path, endian=order, ignore_geometry=True) as file:
        assert np.array_equal(file.trace.raw[:], line().samples)
    with pytest.raises(SeisfillError, match="--su-byte-order does not apply"):
        complete(source, tmp_path / "out.sgy", ReadOptions(su_byte_order=order))


def test_new_traces_get_the_statics_and_velocities_of_their_stations(complete, source, target):
    full = line()
    shot, station = full.fields["fldr"], full.fields["tracf"]
    statics = {99: -2 * shot, 101: station**2 % 11}
    words = {91: 600 + 10 * shot, 93: 1800 + station**2, 95: 3 * shot, 97: station % 3, **statics}
    words[103] = sum(statics.values())
    full.fields |= {(byte, "h"): values for byte, values in words.items()}
    complete(write_segy(source, full.shots(SHOTS)), target)
    for byte, values in words.items():
        assert np.array_equal(field(target, byte), values), byte


def test_a_stacks_new_traces_get_their_shotpoint(complete, source, target):
    bins, cdp = UTM + stations([30], 12.5), np.arange(30)
    fields = {"cdp": 2001 + cdp, (197, "i"): 1010 + 5 * cdp, (201, "h"): -10}
    sparse = Traces(bins, bins, line(30, 1).samples, fields)[cdp % 4 != 2]
    complete(write_segy(source, sparse, binary={(3229, "h"): 4, (3227, "h"): 60}), target)
    assert np.array_equal(field(target, 197), 1010 + 5 * cdp)
    assert (set(field(target, 201)), binary(target, 3213), binary(target, 3227)) == ({-10}, 1, 60)


@pytest.mark.parametrize(("has_cdps", "fold"), [(True, 4), (False, 3)])
def test_a_rolling_spread_states_its_channels_and_its_fold(
    complete, source, target, has_cdps, fold
):
    full = end_on(12, 8)
    cdps = 2 * full.fields["fldr"] - full.fields["tracf"] + 20
    sparse = full.having(cdp=cdps * has_cdps).shots([1, 2, 5, 7, 9, 12])
    complete(write_segy(source, sparse, binary={(3227, "h"): 3}), target)
    assert (binary(target, 3213), binary(target, 3227), binary(target, 3229)) == (8, fold, 5)


@pytest.mark.parametrize("classes", [("--offset-classes", 50), ("--offset-tiles", 100)])
def test_binned_output_states_its_grid_its_fold_and_each_traces_class(run, source, target, classes):
    shots, nodes = stations([5, 5], 25) + 12.5 + 12.5j, stations([5, 5], 25)
    write_segy(source, fixed_spread(shots, nodes))
    run("interpolate", source, target, "--bins", 25, *classes, "--method", "mean", "--jobs", 1)
    result, fold = read_back(target), binary(target, 3227)
    assert (binary(target, 3213), binary(target, 3229), set(field(target, 177))) == (
        fold,
        2,
        {fold},
    )
    assert np.array_equal(field(target, 25), np.arange(len(result)) % fold + 1)
    apart = result.receivers - result.sources
    if "classes" in classes[0]:
        assert np.array_equal(field(target, 171), np.abs(apart) // 50 + 1)
    else:
        tiles = field(target, 171) + 1j * field(target, 173)
        assert np.abs(tiles) == pytest.approx(np.abs(apart) / 100, abs=0.01)
    assert np.abs(apart) * np.cos(np.radians(field(target, 175))) == pytest.approx(
        apart.imag, abs=2
    )
    text = target.read_bytes()[:3200].decode("cp037")
    assert text.count("Corner: inline") == 4
    assert f"Fold: {fold}." in text and "171-172" in text


@pytest.mark.parametrize("system", [0, 1, 2])
def test_the_unit_is_stated_only_if_it_is_known(complete, source, target, system):
    complete(write_segy(source, line().shots(SHOTS), binary={(3255, "h"): system}), target)
    assert binary(target, 3255) == system
    with np.load(complete(source, target.with_suffix(".npz"))) as archive:
        assert archive.get("unit") == [None, "m", "ft"][system]


@pytest.mark.parametrize("turn", [0, 100, 180, 275])
def test_offsets_from_geometry_follow_the_direction_of_shooting(complete, source, target, turn):
    full = line(turn=turn)
    options = ReadOptions(geometry=write_texts(source.parent, {"g.csv": csv_text(full)}))
    complete(write_segy(source, full.shots(SHOTS).having(**NO_PLACE)), target, options)
    assert np.array_equal(field(target, 37), 25 * (full.fields["tracf"] - full.fields["fldr"]))


def eastwards(metres, longitude):
    """Longitudes from 0 to 360 and latitudes, along a geodesic that starts due east."""
    ones = np.ones(len(metres))
    east, north, _ = Geod(ellps="WGS84").fwd(longitude * ones, 40 * ones, 90 * ones, metres)
    return east % 360 + 1j * north


@pytest.mark.parametrize("longitude", [250, 179.999])
def test_feet_with_longitudes_up_to_360_stay_so(complete, source, target, longitude):
    flat = line(origin=0)
    ends = [3600 * eastwards(end.real, longitude) for end in (flat.sources, flat.receivers)]
    feet = (flat.receivers - flat.sources).real / 0.3048
    full = Traces(*ends, flat.samples, flat.fields).having(counit=2, scalco=-1000, offset=feet)
    result = read_back(
        complete(write_segy(source, full.shots(SHOTS), binary={(3255, "h"): 2}), target)
    )
    assert binary(target, 3255) == 2
    assert result.fields["offset"] == pytest.approx(feet, abs=1)
    assert result.sources == pytest.approx(full.sources, abs=0.003)


@pytest.mark.parametrize("unit", ["degrees", "dms"])
def test_geometry_in_angles_gives_offsets_and_true_midpoints(complete, source, target, unit):
    def spelt(metres):
        angles = eastwards(metres, 179.9991)
        angles = np.array([(angles.real + 180) % 360 - 180, angles.imag])
        seconds = np.round(3600 * np.abs(angles), 3)
        dms = seconds // 3600 * 1e4 + seconds % 3600 // 60 * 100 + seconds % 60
        return np.sign(angles) * dms if unit == "dms" else angles

    sparse = line(origin=0).shots(SHOTS)
    sources, receivers = sparse.sources.real, sparse.receivers.real
    rows = np.vstack([*sparse.fields.values(), spelt(sources), spelt(receivers)]).T
    np.savetxt(source.parent / "g.csv", rows, delimiter=",", header=COLUMNS)
    options = ReadOptions(geometry=[source.parent / "g.csv"], coordinate_unit=unit)
    result = read_back(complete(write_segy(source, sparse.having(**NO_PLACE)), target, options))
    fields = result.shots(SHOTS).fields
    assert np.array_equal(fields["offset"], receivers - sources)
    middles = spelt((sources + receivers) / 2)[0] * (3600 if unit == "degrees" else 1)
    assert fields["cdpx"] / -fields["scalco"] == pytest.approx(middles, abs=0.01)


@pytest.mark.parametrize(("dt", "length"), [(0.04, 12), (0.004, 40_000)])
def test_values_past_a_signed_field_are_written_as_revision_2(complete, source, target, dt, length):
    content = complete(
        write_segy(source, line(5, 5, length)), target, ReadOptions(dt=dt)
    ).read_bytes()
    assert content[3500] == 2
    assert struct.unpack_from(">id", content, 3268) == (length, 1e6 * dt)
    su = complete(source, target.with_suffix(".su"), ReadOptions(dt=dt)).read_bytes()
    assert struct.unpack_from(">2H", su, 114) == (length, 1e6 * dt)


def test_plain_hdf5_keeps_its_own_order_of_axes(tmp_path):
    data = line(4, 5, 30).samples.reshape(4, 5, 30)
    with h5py.File(tmp_path / "line.h5", "w") as file:
        file["survey/traces"], file["dt"], file["mask"] = data, 0.002, [1, 0, 1, 1]
        file["survey/traces"].attrs["axes"] = ["s", "r", "t"]
    contents = open_contents([tmp_path / "line.h5"])
    assert (contents.format_name, contents.shape, contents.dt()) == ("HDF5", (4, 5), 0.002)
    assert np.array_equal(contents.store.read_samples(np.array([17, 2])), data[[3, 0], [2, 2]])
    assert np.flatnonzero(contents.kinds).tolist() == [5, 6, 7, 8, 9]


def test_revision_2_may_count_its_further_headers_in_two_bytes(source):
    revision = {(3501, "B"): 2, (3297, "I"): 0x01020304, (3507, "h"): 1}
    content = write_segy(source, line(), binary=revision).read_bytes()
    rows = np.frombuffer(content, "u1", offset=3600).reshape(63, -1)
    source.write_bytes(content[:3600] + np.insert(rows, [240] * 240, 7, 1).tobytes())
    assert np.array_equal(open_contents([source]).store.read_samples(np.arange(63)), line().samples)


def test_seg_d_is_refused_by_its_name(tmp_path):
    (tmp_path / "record").write_bytes(bytes.fromhex("01018058") + bytes(5000))
    with pytest.raises(SeisfillError, match="is SEG-D"):
        open_contents([tmp_path / "record"])
