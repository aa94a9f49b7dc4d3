"""Acoustic finite differences with Devito, under a free surface and inside an absorbing sponge.

    ∂²p/∂t² + σ ∂p/∂t = v² (∇²p + source)

With constant density, the pressure is unchanged when source and receiver trade places. So one shot
from a sea-bed node, recorded at every air gun, is that node's common-receiver gather.
"""

import ctypes
import math
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from ctypes.util import find_library
from importlib.util import find_spec

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.synthetic.survey import HIGHEST_FREQUENCY, PEAK_FREQUENCY, wavelet
from seisfill.synthetic.waves import fade

SPONGE = 16  # cells, at the sides and the bottom
CELLS_PER_WAVELENGTH = 4  # at which the eighth-order stencil is 0.3 % slow
_REACH = 4  # of that stencil, in cells
_LANES = 16  # rows of whole vector registers are the fastest
_COURANT = 0.44  # it is stable in three dimensions below 0.452
_SPONGE_DECAY = 4.0  # nepers there and back; a stronger sponge reflects more than it gains


@contextmanager
def _keeping_subnormals() -> Iterator[None]:
    """Devito's code flushes tiny floats to zero, and would leave the whole thread doing so."""
    library, state = ctypes.CDLL(find_library("m")), ctypes.create_string_buffer(256)
    library.fegetenv(state)
    try:
        yield
    finally:
        library.fesetenv(state)


def check_tools() -> None:
    """Refuse a machine that lacks Devito or a C compiler."""
    if not find_spec("devito"):
        raise SeisfillError('Wave-equation data need Devito. Install it: pip install ".[wave]"')
    compilers = [os.environ["CC"]] if os.environ.get("CC") else ["gcc", "clang"]
    if not any(shutil.which(compiler.split()[0]) for compiler in compilers):
        raise SeisfillError(
            f"Devito needs a C compiler, and there is no {' or '.join(compilers)} on the PATH. "
            "Install one (apt install gcc, or xcode-select --install), or name yours in CC."
        )


class Propagator:
    """Shots in `velocity` (z, x, y), on cubes of side `cell` with the sea surface at z = 0.

    The velocity includes the sponge. `listeners` are rows of (z, x, y) indices. Of a record with
    this `dt` and `duration`, a shot gives the FFT's `bins`, which must rise.
    """

    def __init__(
        self,
        velocity: np.ndarray,
        cell: float,
        listeners: np.ndarray,
        dt: float,
        duration: float,
        bins: Sequence[int],
    ) -> None:
        if not (os.environ.get("CC") or shutil.which("gcc")):
            # Devito assumes gcc, and its flags, unless it is told otherwise before it is imported.
            os.environ.setdefault("DEVITO_ARCH", "clang")
        import devito

        devito.configuration["log-level"] = "WARNING"
        step, frequencies = _COURANT * cell / float(velocity.max()), np.divide(bins, duration)
        peak = PEAK_FREQUENCY * frequencies[-1] / HIGHEST_FREQUENCY
        times = np.arange(-1.2 / peak, duration, step)
        ricker = (1 - 2 * (np.pi * peak * times) ** 2) * np.exp(-((np.pi * peak * times) ** 2))
        # Time stepping makes each frequency act as a slightly lower one. Asking the transform for
        # a higher one undoes that exactly.
        omega = 2 / step * np.arcsin(np.pi * frequencies * step)
        transform = np.exp(-1j * np.outer(omega, times))
        shaping = wavelet(frequencies, dt, peak) / (transform @ ricker)
        self._transform = shaping[:, None] * transform * fade(times, duration)

        # Above the surface stands the field's negative mirror image. Lengths are in cells.
        mirrored = np.pad(velocity * step / cell, [(_REACH, 0), (0, 0), (0, 0)], "reflect")
        mirrored = np.pad(mirrored, [(0, 0), (0, 0), (0, -velocity.shape[2] % _LANES)], "edge")
        grid = devito.Grid(mirrored.shape, tuple(np.subtract(mirrored.shape, 1.0)))
        self._field = field = devito.TimeFunction(
            name="p", grid=grid, time_order=2, space_order=2 * _REACH
        )
        speed, loss = devito.Function(name="speed", grid=grid), 0
        speed.data[:] = mirrored
        for axis, (along, count) in enumerate(zip(grid.dimensions, grid.shape, strict=True)):
            sponge = devito.Function(name=f"sponge{axis}", dimensions=(along,), shape=(count,))
            far_end = np.maximum(np.arange(count) + 1 + SPONGE - count, 0) ** 2 / SPONGE**3
            sponge.data[:] = 1.5 * _SPONGE_DECAY * (far_end + far_end[::-1] * (axis > 0))
            loss += speed * sponge
        self._shot, self._heard = (
            devito.SparseTimeFunction(name=name, grid=grid, npoint=count, nt=len(times))
            for name, count in (("shot", 1), ("heard", len(listeners)))
        )
        self._shot.data[:, 0] = 4 * np.pi / cell * ricker  # for a pressure of 1 / distance
        self._heard.coordinates.data[:] = np.add(listeners, [_REACH, 0, 0])
        change = speed**2 * field.laplace
        later, (_, x, y) = grid.stepping_dim + 1, grid.dimensions
        self._operator = devito.Operator(
            [
                devito.Eq(
                    field.forward, (2 * field - (1 - loss) * field.backward + change) / (1 + loss)
                ),
                self._shot.inject(field.forward, self._shot * speed**2),
                *(
                    devito.Eq(field[later, _REACH - k, x, y], -field[later, _REACH + k, x, y])
                    for k in range(1, _REACH + 1)
                ),
                self._heard.interpolate(field),
            ],
            subs=grid.spacing_map,
            language="C",
        )

    def shoot(self, place: np.ndarray) -> np.ndarray:
        """(frequency, listener), for a shot at these (z, x, y) indices."""
        self._field.data[:] = 0
        self._shot.coordinates.data[0] = np.add(place, [_REACH, 0, 0])
        with _keeping_subnormals():
            self._operator.apply()
        heard = np.asarray(self._heard.data)
        real, imaginary = (
            part.astype(np.float32) @ heard for part in (self._transform.real, self._transform.imag)
        )
        return real + 1j * imaginary


def cell_size(spacing: float, slowest: float, frequency: float) -> float:
    """The largest that carries the frequency, and puts every station on the grid."""
    cells = round(spacing * frequency * CELLS_PER_WAVELENGTH / slowest, 1)
    return spacing / max(math.ceil(cells), 1)
