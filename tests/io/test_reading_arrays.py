import pickle
import struct
import subprocess
import sys

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from seisfill.errors import SeisfillError, SeisfillWarning
from seisfill.geometry.grids.layout import Spacing
from seisfill.io.contents import open_contents
from seisfill.io.options import ReadOptions
from seisfill.survey import open_survey

pytestmark = pytest.mark.filterwarnings("error::seisfill.errors.SeisfillWarning")

VOLUME = np.random.default_rng(0).standard_normal((3, 4, 2, 5, 7)).astype("f4")
FIRED = np.arange(12).reshape(3, 4) % 5 != 1


def save_v73(path, **arrays):
    """As MATLAB does: HDF5 after a 512-byte banner, with the axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T.astype(float)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "plain.npz": lambda path, **arrays: np.savez(path, **arrays),
    "packed.npz": lambda path, **arrays: np.savez_compressed(path, **arrays),
    "v5.mat": lambda path, **arrays: savemat(path, arrays),
    "v73.mat": save_v73,
}


def binned(survey):
    return survey.binned(survey.parts[0])


def assert_reads_volume(path, fired=FIRED, **options):
    survey = open_survey([path], ReadOptions(**options))
    cells = np.flatnonzero(np.repeat(fired.ravel(), 10))
    assert survey.plan.shape == (3, 4, 2, 5)
    assert np.array_equal(binned(survey).layout.recorded, cells)
    assert np.array_equal(binned(survey).read(cells[::-1]), VOLUME.reshape(-1, 7)[cells[::-1]])
    return survey


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("order", [(0, 1, 2, 3, 4), (4, 0, 1, 2, 3), (4, 3, 2, 1, 0)])
def test_every_container_in_any_axis_order(tmp_path, name, order):
    mask = FIRED if order.index(0) < order.index(1) else FIRED.T
    SAVERS[name](tmp_path / name, d=VOLUME.transpose(order).copy(), fired=mask, dt=0.002)
    axes = ",".join(np.take(["sx", "sy", "rx", "ry", "t"], order))
    survey = assert_reads_volume(tmp_path / name, axes=axes, mask="fired")
    assert (survey.dt, survey.unit) == (0.002, "cells")
    assert binned(survey).layout.spacing == Spacing((1, 1), (1, 1), None)


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, lambda a: a.astype(">f8")])
@pytest.mark.parametrize("shape", [(3, 4), (3, 4, 2, 5), (3, 4, 2, 5, 7)])
def test_npy_with_a_mask_file(tmp_path, convert, shape):
    np.save(tmp_path / "d.npy", convert(VOLUME))
    np.save(tmp_path / "m.npy", np.broadcast_to(FIRED.T, shape[::-1]).T)
    survey = assert_reads_volume(tmp_path / "d.npy", dt=0.004, mask=str(tmp_path / "m.npy"))
    assert survey.paths == [tmp_path / "d.npy", tmp_path / "m.npy"]


@pytest.mark.parametrize("blank", [0, np.nan])
def test_blank_traces_are_missing(tmp_path, blank):
    np.save(tmp_path / "d.npy", np.where(FIRED[..., None, None, None], VOLUME, blank))
    assert_reads_volume(tmp_path / "d.npy", dt=0.004)


def test_a_line_with_a_matlab_row_mask_and_flags_for_its_grids(tmp_path):
    savemat(tmp_path / "d.mat", {"d": VOLUME[0, :, 0], "mask": [1, 0, 1, 1]})
    options = ReadOptions(dt=0.004, source_grid=(10, 0, 50, 4), receiver_grid=(0, 0, 25, 5))
    survey = open_survey([tmp_path / "d.mat"], options)
    assert binned(survey).layout.spacing == Spacing((50,), (25,), (-10,))
    assert binned(survey).layout.recorded.tolist() == [*range(5), *range(10, 20)]


@pytest.mark.parametrize(
    ("arrays", "options", "cause"),
    [
        ({"a": VOLUME}, {"dt": None}, "--dt"),
        ({"a": VOLUME, "dt": 4}, {"dt": None}, "in seconds"),
        ({"a": VOLUME, "b": VOLUME}, {}, "Choose one with --variable"),
        ({"alpha": VOLUME}, {"variable": "alpa"}, "Did you mean 'alpha'"),
        ({"a": VOLUME[0]}, {}, "3 axes"),
        ({"a": VOLUME * 1j}, {}, "real samples"),
        ({"a": VOLUME}, {"axes": "t,s,r"}, "each of sx,sy,rx,ry,t once"),
        ({"a": VOLUME, "mask": FIRED.T}, {}, r"shape \(4, 3\)"),
        ({"a": VOLUME, "mask": 2 * FIRED}, {}, "only 1"),
        ({"a": VOLUME}, {"mask": "absent"}, "neither a file nor a variable"),
        ({"a": VOLUME}, {"source_spacing": (25,)}, "both"),
        ({"a": 0 * VOLUME}, {}, "no live trace"),
    ],
)
def test_refusals(tmp_path, arrays, options, cause):
    np.savez(tmp_path / "d.npz", **arrays)
    with pytest.raises(SeisfillError, match=cause):
        open_survey([tmp_path / "d.npz"], ReadOptions(**{"dt": 0.004} | options))


def test_time_first_is_not_taken_silently_for_time_last(tmp_path):
    savemat(tmp_path / "d.mat", {"d": VOLUME.T})
    np.save(tmp_path / "d.npy", VOLUME.T)
    with pytest.raises(SeisfillError, match="--axes"):
        open_survey([tmp_path / "d.mat"], ReadOptions(dt=0.004))
    with pytest.warns(SeisfillWarning, match="--axes"):
        open_survey([tmp_path / "d.npy"], ReadOptions(dt=0.004))


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize(("name", "save"), [("d.npy", np.save), ("d.npz", np.savez)])
def test_nothing_is_unpickled(tmp_path, name, save):
    save(tmp_path / name, np.full((2, 2, 2), Tripwire(tmp_path / "tripped")))
    with pytest.raises(SeisfillError, match="never loaded"):
        open_survey([tmp_path / name], ReadOptions(dt=0.004))
    assert not (tmp_path / "tripped").exists()


@pytest.mark.parametrize("name", [*SAVERS, "d.npy"])
@pytest.mark.parametrize("size", [0, 20, 600, -300])
def test_a_cut_file(tmp_path, name, size):
    path = tmp_path / name
    SAVERS.get(name, lambda path, d: np.save(path, d))(path, d=VOLUME)
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(SeisfillError, match=r"is cut|not a NumPy"):
        open_survey([path], ReadOptions(dt=0.004))


def add_v73_text(path, name, words):
    """One word as characters, or several as a cell array."""
    with h5py.File(path, "r+") as file:

        def characters(where, word):
            file[where] = np.array([[ord(letter)] for letter in word], np.uint16)
            file[where].attrs["MATLAB_class"] = np.bytes_("char")
            return file[where].ref

        if isinstance(words, str):
            characters(name, words)
        else:
            cells = [[characters(f"#refs#/{word}", word)] for word in words]
            file.create_dataset(name, data=cells, dtype=h5py.ref_dtype)
            file[name].attrs["MATLAB_class"] = np.bytes_("cell")


@pytest.mark.parametrize("axes", ["rx,ry,sx,sy,t", ["rx", "ry", "sx", "sy", "t"]])
@pytest.mark.parametrize("name", ["v5.mat", "v73.mat", "plain.npz"])
def test_the_stored_axes_are_obeyed_in_every_container(tmp_path, name, axes):
    path, arrays = tmp_path / name, {"data": VOLUME.transpose(2, 3, 0, 1, 4), "dt": 0.002}
    if name == "v73.mat":
        save_v73(path, **arrays)
        add_v73_text(path, "axes", axes)
    else:
        is_cell = name == "v5.mat" and isinstance(axes, list)
        kind = object if is_cell else str if name == "v5.mat" else bytes
        SAVERS[name](path, **arrays, axes=np.array(axes, kind))
    assert_reads_volume(path, np.ones((3, 4), bool))


def test_a_spacing_flag_leaves_a_stored_grid_in_its_place(tmp_path):
    grids = {
        "source_grid": [5e5, 4e6, 25, 25, 3, 4],
        "receiver_grid": [5e5 + 50, 4e6, 25, 25, 2, 5],
    }
    np.savez(tmp_path / "d.npz", data=VOLUME, dt=0.002, **grids)
    survey = open_survey([tmp_path / "d.npz"], ReadOptions(source_spacing=(12.5,)))
    assert binned(survey).layout.spacing == Spacing((12.5, 12.5), (25, 25), (50, 0))


def test_one_grid_alone_is_not_put_on_the_map(tmp_path):
    np.savez(tmp_path / "d.npz", data=VOLUME, dt=0.002)
    options = ReadOptions(source_grid=(5e5, 4e6, 25, 25, 3, 4), receiver_spacing=(25,))
    with pytest.warns(SeisfillWarning, match="Only one grid"):
        survey = open_survey([tmp_path / "d.npz"], options)
    assert survey.plan.grids.source.origin == survey.plan.grids.receiver.origin == 0


def events(shots=20, receivers=48, samples=40):
    """One hyperbola, in which time is neither the longest axis nor the shortest."""
    source, receiver, time = np.indices((shots, receivers, samples))
    lag = (time - np.hypot(15, (source - receiver) / 3)) ** 2 / 4
    return ((1 - 2 * lag) * np.exp(-lag)).astype("f4")


@pytest.mark.parametrize(
    ("data", "axes"),
    [
        (events().swapaxes(1, 2), "s,t,r"),
        (events().transpose(2, 0, 1), "t,s,r"),
        (events()[9].T, "t,x"),
    ],
)
def test_time_is_found_by_content(tmp_path, data, axes):
    np.save(tmp_path / "d.npy", data)
    with pytest.raises(SeisfillError, match=f"--axes {axes}"):
        open_contents([tmp_path / "d.npy"])
    savemat(tmp_path / "d.mat", {"d": np.moveaxis(data, axes.split(",").index("t"), -1)})
    assert open_contents([tmp_path / "d.mat"]).sample_count == 40


@pytest.mark.parametrize("name", SAVERS)
def test_a_gather_and_a_cube(tmp_path, name):
    cube, kept = events(5, 6), np.arange(6) != 2
    SAVERS[name](tmp_path / name, gather=cube[0].T, mask=kept, dt=0.004)
    path = (tmp_path / name).rename(tmp_path / "unnamed")
    gather = open_contents([path], ReadOptions(axes="time,trace", receiver_spacing=(5,)))
    assert (gather.axes, gather.prestack, gather.stations().spacing) == (("x",), False, (5,))
    assert np.array_equal(gather.kinds == 0, kept)
    copy = pickle.loads(pickle.dumps(gather))
    assert np.array_equal(copy.read_samples(np.array([4, 1])), cube[0, [4, 1]])

    SAVERS[name](tmp_path / name, d=cube.T)
    stack = open_contents([tmp_path / name], ReadOptions(axes="t,crossline,inline"))
    assert (stack.shape, stack.stacked) == ((5, 6), True)
    assert np.array_equal(stack.read_samples(np.arange(30)), cube.reshape(30, -1))


def test_a_list_with_its_positions(tmp_path):
    xy = np.array([[1.0, 2], [np.nan, np.nan], [5, 6]])
    arrays = {"source_xy": xy, "receiver_xy": 2 * xy, "record": [7, 0, 9], "trace_code": [12] * 3}
    np.savez(tmp_path / "d.npz", data=events()[0, :3], axes=("x", "t"), **arrays)
    found = open_contents([tmp_path / "d.npz"]).acquisition
    assert found.receivers.tolist() == [2 + 4j, 0, 10 + 12j]
    assert (found.records.tolist(), found.live.tolist()) == ([7, 0, 9], [True, False, True])


def test_a_sparse_mask_beside_a_string_object(tmp_path):
    def element(kind, body):
        return struct.pack("=II", kind, len(body)) + body + bytes(-len(body) % 8)

    flags = element(6, struct.pack("=II", 17, 0))  # the class of opaque objects
    names = b"".join(element(1, name) for name in (b"client", b"MCOS", b"string"))
    path = tmp_path / "d.mat"
    savemat(path, {"data": VOLUME, "mask": csc_array(FIRED), "dt": 0.002, "crew": {"number": 3}})
    content = path.read_bytes()
    path.write_bytes(content[:128] + element(14, flags + names + element(14, b"")) + content[128:])
    assert_reads_volume(path)


def test_a_v73_file_with_a_sparse_mask_that_another_program_holds_open(tmp_path):
    path, mask = tmp_path / "d.mat", csc_array(FIRED)
    save_v73(path, data=VOLUME, dt=0.002)
    with h5py.File(path, "r+") as file:
        file.create_group("mask").attrs["MATLAB_sparse"] = np.uint64(3)
        file["mask/data"] = mask.data.astype("u1")
        file["mask/ir"], file["mask/jc"] = mask.indices.astype("u8"), mask.indptr.astype("u8")
        file["client"] = np.ones((6, 1), "u4")
        file["client"].attrs["MATLAB_object_decode"] = 3
    hold = (
        "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, path], **pipes) as other:
        assert other.stdout.readline()
        assert_reads_volume(path)
