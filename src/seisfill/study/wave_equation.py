"""Wave-equation data for a study: a velocity grid, a shot from each node, and their slices."""

import math
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy import ndimage

from seisfill.errors import SeisfillError
from seisfill.files import atomic
from seisfill.geometry.grids.layout import Spacing
from seisfill.io.arrays.variables import list_variables
from seisfill.io.in_memory import read
from seisfill.io.inputs import Input, list_inputs
from seisfill.study import Map
from seisfill.study.dataset import Geometry, stored_slices
from seisfill.study.settings import Settings, WaveEquation
from seisfill.study.storage import load_arrays, resumable, save_arrays
from seisfill.synthetic.earth import WATER_VELOCITY, Earth
from seisfill.synthetic.modelling import SPONGE, Propagator, cell_size, check_tools

_SWEEP = 0.35  # a 2D section slides this far in x for each metre of y, so that lines differ
_BLOCK_BYTES, _CELL_BYTES = 2**28, 60


def check_wave_equation(settings: Settings) -> None:
    """Refuse a config that cannot be modelled, or a machine that cannot model it."""
    synthetic, wave = settings.synthetic, settings.wave_equation
    if settings.data.file or synthetic.noise or synthetic.statics or synthetic.scatter:
        raise SeisfillError("Wave-equation data take no data.file, noise, statics or scatter.")
    if wave.batches > math.prod(synthetic.receivers):
        raise SeisfillError("wave_equation.batches is more than there are nodes. Lower it.")
    if wave.file and not Path(wave.file).expanduser().is_file():
        raise SeisfillError(f"wave_equation.file is {wave.file!r}, which does not exist.")
    check_tools()


def survey_geometry(settings: Settings) -> Geometry:
    """Lay the nodes under the middle of the sources, on the same grid."""
    grids, step = settings.synthetic, (settings.synthetic.spacing,) * 2
    shift = grids.spacing * (np.subtract(grids.sources, grids.receivers) // 2)
    spacing = Spacing(step, step, tuple(shift.tolist()))
    return Geometry(grids.sources, grids.receivers, spacing, grids.dt, grids.samples, settings.band)


def velocity_grid(path: Path, settings: Settings) -> None:
    """Store the velocity (z, x, y), and the cells of the sources and of the nodes."""
    geometry, wave = survey_geometry(settings), settings.wave_equation
    model = read_velocity(wave) if wave.file else None
    slowest = WATER_VELOCITY if model is None else float(model[0].min())
    cell = cell_size(settings.synthetic.spacing, slowest, geometry.bins[-1] / geometry.duration)
    stride = round(settings.synthetic.spacing / cell)
    sources, nodes = (
        stride * np.indices(counts).reshape(2, -1).T
        for counts in (geometry.sources, geometry.receivers)
    )
    nodes += np.rint(np.divide(geometry.spacing.shift or 0, cell)).astype(int)
    first = np.minimum(0, nodes[0]) - SPONGE
    sources, nodes = sources - first, nodes - first
    counts = np.maximum(sources[-1], nodes[-1]) + SPONGE + 1
    depth = cell * np.arange(round(wave.depth / cell) + SPONGE)[:, None, None]
    needed, cure = _CELL_BYTES * depth.size * counts.prod(), "lower the band or wave_equation.depth"
    settings.limits.check_memory(needed, f"cells of {cell:.3g} m", cure)
    x, y = cell * (np.indices(counts) - (counts[:, None, None] - 1) / 2)
    if model is None:
        velocity = Earth(settings.synthetic.seed).velocity(depth, x, y)
    else:
        velocity = _resampled(*model, cell, depth, x, y)
    # The nodes share one depth: steps of a whole cell between them would act as large statics.
    under = velocity[:-SPONGE, *nodes.T]
    seabed = np.argmax((np.abs(under / under[0] - 1) > 0.05).any(axis=1)) - 1
    if seabed < 2:
        raise SeisfillError(
            f"Under the nodes there is no sea bed between {3 * cell:g} m and wave_equation.depth, "
            f"{wave.depth:g} m. Model deeper, or give a velocity file with water over rock."
        )
    save_arrays(
        path,
        velocity=velocity.astype(np.float32),
        cell=cell,
        sources=np.insert(sources, 0, 1, axis=1),  # one cell deep
        nodes=np.insert(nodes, 0, seabed, axis=1),
    )


def read_velocity(wave: WaveEquation) -> tuple[np.ndarray, np.ndarray]:
    """Read the user's velocities in m/s as (z, x) or (z, x, y), with their spacing."""
    assert wave.file and wave.axes and wave.spacing
    path = Path(wave.file).expanduser()
    source, count = list_inputs([path])[0], len(wave.axes)
    is_array = source.kind == "array"
    values = _array(source, count, wave.variable) if is_array else _columns(path, count)
    order = [wave.axes.index(axis) for axis in "zxy" if axis in wave.axes]
    values = values.transpose(order).astype(np.float32)
    values *= 1000 if values.max() < 20 else 1  # km/s
    if not (values.min() >= 500 and values.max() <= 9000):
        raise SeisfillError(
            f"{path} holds values from {values.min():g} to {values.max():g}. "
            "Give velocities from 500 to 9000 m/s, or the same in km/s."
        )
    if not 1400 <= values[0].min() <= values[0].max() <= 1600:
        raise SeisfillError(
            f"With axes {wave.axes}, the top of {path} is not water: it runs from "
            f"{values[0].min():g} to {values[0].max():g} m/s. Check wave_equation.axes."
        )
    return values, np.take(wave.spacing, order)


def _array(source: Input, count: int, variable: str | None) -> np.ndarray:
    """Load the one array of a NumPy or MATLAB file that has `count` axes, or the named one."""
    variables = list_variables(source)[1]
    fitting = [n for n, v in variables.items() if len(v.shape) == count and min(v.shape) > 1]
    names = [name for name in fitting if variable in (name, None)]
    if len(names) != 1:
        raise SeisfillError(
            f"The arrays of {count} axes in {source.name} are: {', '.join(fitting) or 'none'}. "
            "Name one in wave_equation.variable, or check wave_equation.axes."
        )
    return variables[names[0]].load()


def _columns(path: Path, axes: int) -> np.ndarray:
    """Read a SEG-Y file as (trace, sample), or (inline, crossline, sample)."""
    traces = read(path)
    columns, count = traces.samples, len(traces.samples)
    numbers = [traces.headers[key] for key in ("inline", "crossline")]
    shape = [len(np.unique(values)) for values in numbers]
    is_cube = min(shape) > 1 and math.prod(shape) == count
    if is_cube != (axes == 3):
        raise SeisfillError(
            f"{path} has {count} traces on {shape[0]} inlines and {shape[1]} crosslines. "
            "Give wave_equation.axes as xyz for a full cube, and as xz for a section."
        )
    order = np.lexsort(np.array(numbers[::-1]))
    return columns[order].reshape((shape[0], shape[1], -1)) if is_cube else columns


def _resampled(
    values: np.ndarray, spacing: np.ndarray, cell: float, *zxy: np.ndarray
) -> np.ndarray:
    """Sample the middle of a model, averaged in slowness over a cell and continued outwards."""
    places = zxy if values.ndim == 3 else (zxy[0], zxy[1] + _SWEEP * zxy[2])
    middle = [0, *(np.subtract(values.shape[1:], 1) / 2)]
    indices = [p / step + m for p, step, m in zip(places, spacing, middle, strict=True)]
    slowness = ndimage.gaussian_filter(1 / values, 0.3 * cell / spacing, mode="nearest")
    where = np.broadcast_arrays(*indices)
    return 1 / ndimage.map_coordinates(slowness, where, order=1, mode="nearest")


def model_batch(
    folder: Path, grid: Path, settings: Settings, batch: int, workers: Map, code: object = None
) -> None:
    """Fill `folder` with the gathers of every so-manyth node, resuming an interrupted attempt."""
    geometry, places = survey_geometry(settings), load_arrays(grid, "nodes")["nodes"]
    nodes = range(batch, len(places), settings.wave_equation.batches)

    def shoot(node: int) -> int:
        propagator = _propagator(grid, grid.stat().st_mtime_ns, geometry)
        with atomic(partial / f"node-{node}.npy") as draft:
            np.save(draft, propagator.shoot(places[node]))
        return node

    with resumable(folder, repr(geometry), load_arrays(grid), code) as partial:
        left = [node for node in nodes if not (partial / f"node-{node}.npy").exists()]
        print(f"{len(nodes) - len(left)} of {len(nodes)} nodes were modelled before")
        for node in workers(shoot, left):
            print(f"Node {node} is modelled")


@lru_cache(maxsize=1)  # a worker compiles once
def _propagator(path: Path, written: int, geometry: Geometry) -> Propagator:
    grid, record = load_arrays(path), (geometry.dt, geometry.duration, geometry.bins)
    return Propagator(grid["velocity"], float(grid["cell"]), grid["sources"], *record)


def gather_nodes(folder: Path, batches: Sequence[Path], settings: Settings) -> None:
    """Turn the nodes' gathers into frequency slices, a few at a time."""
    geometry = survey_geometry(settings)
    step = max(_BLOCK_BYTES // (8 * math.prod(geometry.shape)), 1)
    with stored_slices(folder, geometry, geometry.bins, np.ones((1, 1, 1, 1), bool)) as slices:
        for start in range(0, len(slices), step):
            some = slice(start, start + step)
            gathers = [
                np.load(batches[node % len(batches)] / f"node-{node}.npy", "r")[some].copy()
                for node in range(math.prod(geometry.receivers))
            ]
            slices[some] = np.stack(gathers, axis=-1).reshape(-1, *geometry.shape)
