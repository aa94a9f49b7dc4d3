"""Velocity files, the grid made of them, and the nodes' gathers as slices."""

import numpy as np
import pytest
import segyio
from scipy.io import savemat
from study.harness import settings_with

from seisfill.errors import SeisfillError
from seisfill.snr import snr
from seisfill.study import wave_equation
from seisfill.study.dataset import Dataset
from seisfill.study.storage import load_arrays
from seisfill.synthetic.survey import wavelet

SMALL = {"synthetic": {"sources": [7, 6], "receivers": [3, 3], "samples": 160}, "band": [8, 30]}


def cube():
    """(z, x, y) at 5, 50 and 40 m: 150 m of water, over rock that speeds up along each axis."""
    z, x, y = np.ogrid[:120, :21, :31]
    return np.where(z < 30, 1500, 2000 + z + 10 * x + 3 * y).astype(np.float32)


def configured(path, axes, spacing, **more):
    wave = {"enabled": True, "depth": 300, "batches": 2, "file": str(path), "axes": axes}
    return settings_with(SMALL, {"wave_equation": wave | {"spacing": spacing, **more}})


def grid_of(path, *described, **more):
    wave_equation.velocity_grid(path.with_name("grid.npz"), configured(path, *described, **more))
    return load_arrays(path.with_name("grid.npz"))


def test_every_format_and_order_of_axes_gives_the_files_velocities(tmp_path):
    np.save(tmp_path / "v.npy", cube())
    savemat(tmp_path / "v.mat", {"vp": cube().transpose(2, 0, 1) / 1000, "rho": cube()})
    segyio.tools.from_array3D(tmp_path / "v.sgy", cube().transpose(1, 2, 0).copy())
    for grid in (
        grid_of(tmp_path / "v.npy", "zxy", [5, 50, 40]),
        grid_of(tmp_path / "v.mat", "yzx", [40, 5, 50], variable="vp"),
        grid_of(tmp_path / "v.sgy", "xyz", [50, 40, 5]),
    ):
        x, y = 12.5 * (np.indices((45, 43)) - np.reshape([22, 21], (2, 1, 1)))
        expected = 2000 + 250 / 5 + 10 * (10 + x / 50) + 3 * (15 + y / 40)
        np.testing.assert_allclose(grid["velocity"][20], expected, atol=0.5)
        assert set(grid["nodes"][:, 0]) == {11}  # the last cell of water


def test_a_section_slides_sideways_from_line_to_line(tmp_path):
    segyio.tools.from_array2D(tmp_path / "v.sgy", cube()[:, :, 0].T.copy())
    plane = grid_of(tmp_path / "v.sgy", "xz", [50, 5])["velocity"][20]
    assert plane[22, 29] - plane[22, 21] == pytest.approx(0.35 * 100 * 10 / 50, abs=0.1)


@pytest.mark.parametrize(
    ("values", "axes", "message"),
    [
        (cube(), "xzy", "is not water"),
        (cube(), "zx", "arrays of 2 axes .* none"),
        (cube() * np.nan, "zxy", "Give velocities from"),
        (cube() * 0 + 1500, "zxy", "no sea bed"),
        (cube(), "zzx", "axes in its own order"),
    ],
)
def test_a_wrong_velocity_file_is_refused(values, axes, message, tmp_path):
    np.save(tmp_path / "v.npy", values)
    with pytest.raises(SeisfillError, match=message):
        grid_of(tmp_path / "v.npy", axes, [5, 50, 40][: len(axes)])


def test_batches_resume_and_each_trace_lands_at_its_source_and_node(tmp_path, capsys):
    pytest.importorskip("devito")
    np.save(tmp_path / "v.npy", cube())
    settings, grid = configured(tmp_path / "v.npy", "zxy", [5, 50, 40]), tmp_path / "grid.npz"
    wave_equation.velocity_grid(grid, settings)
    stored = load_arrays(grid)
    np.savez(grid, **stored | {"velocity": 0 * stored["velocity"] + 1500})

    def interrupted(function, tasks):
        yield from map(function, tasks[:3])
        raise KeyboardInterrupt

    batches = [tmp_path / "batch-0", tmp_path / "batch-1"]
    with pytest.raises(KeyboardInterrupt):
        wave_equation.model_batch(batches[0], grid, settings, 0, interrupted)
    for batch, folder in enumerate(batches):
        wave_equation.model_batch(folder, grid, settings, batch, map)
    assert "3 of 5 nodes were modelled before" in capsys.readouterr().out
    wave_equation.gather_nodes(tmp_path / "survey", batches, settings)

    dataset = Dataset.open(tmp_path / "survey")
    sx, sy, rx, ry = 25 * np.indices(dataset.geometry.shape)
    shift, hertz = dataset.geometry.spacing.shift, 12 / dataset.geometry.duration
    offset = np.hypot(rx + shift[0] - sx, ry + shift[1] - sy)
    direct, ghost = (
        np.exp(-2j * np.pi * hertz * distance / 1500) / distance
        for distance in (np.hypot(offset, 125), np.hypot(offset, 150))
    )
    shaping = wavelet(hertz, 0.004, 25 * 19 / dataset.geometry.duration / 70)
    assert snr(shaping * (direct - ghost), dataset.truth(12)) > 35
