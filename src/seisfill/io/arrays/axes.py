"""Which axis of an array is which."""

import numpy as np

from seisfill.errors import SeisfillError, warn
from seisfill.io.arrays.variables import Variable

PRESTACK_AXES = (("s", "r", "t"), ("sx", "sy", "rx", "ry", "t"))
# Of two layouts with as many axes, the first is the default.
LAYOUTS = (*PRESTACK_AXES, ("x", "t"), ("inline", "crossline", "t"))
_WORDS = {
    **dict.fromkeys(("source", "shot"), "s"),
    **dict.fromkeys(("trace", "channel", "offset", "cdp"), "x"),
    **dict.fromkeys(("il", "iline"), "inline"),
    **dict.fromkeys(("xl", "xline", "y"), "crossline"),
    "receiver": "r",
    "time": "t",
}
_SHORTEST_TRACE = 16


def name_axes(data: Variable, given: str | None, name: str, *, matlab: bool) -> list[str]:
    """Name each axis of an array, in its order: as `given`, or else with time last."""
    if given is None:
        layout = next(layout for layout in LAYOUTS if len(layout) == len(data.shape))
        _check_time_is_last(data, layout, name, matlab)
        return list(layout)
    return read_axes(given, data.shape, name, "--axes")


def read_axes(given: str, shape: tuple[int, ...], name: str, flag: str) -> list[str]:
    """Parse a list of axes such as "t,r,s". `name` and `flag` are for the message."""
    layouts = [layout for layout in LAYOUTS if len(layout) == len(shape)]
    axes = [_WORDS.get(word, word) for word in given.lower().replace(",", " ").split()]
    if len(axes) == 2:  # a gather runs along sources or receivers, and a section along a line
        axes = ["x" if axis in ("s", "r", "inline", "crossline") else axis for axis in axes]
    elif len(axes) == 3:
        axes = [("inline" if "crossline" in axes else "r") if a == "x" else a for a in axes]
    if not any(sorted(axes) == sorted(layout) for layout in layouts):
        choices = " or of ".join(",".join(layout) for layout in layouts)
        raise SeisfillError(
            f"The array in {name} has the shape {shape}. Give {flag} with each of "
            f"{choices} once, in the array's order."
        )
    return axes


def _check_time_is_last(data: Variable, layout: tuple[str, ...], name: str, matlab: bool) -> None:
    """Refuse or warn if time may not be last, as it is by NumPy's habit but not by MATLAB's."""
    shape = data.shape
    means = [_energy_of_mean(data, axis) for axis in range(len(shape))]
    likeliest = int(np.argmin(means))
    if means[-1] < 0.3 and means[-1] < 3 * min(means):
        return
    evident = means[likeliest] < min(0.3, means[-1] / 10) and means[-1] > 0.5
    if not evident and shape[-1] == max(shape):
        return
    axes = list(layout[:-1])
    axes.insert(likeliest if evident else int(np.argmax(shape)), "t")
    doubt = (
        f"The array in {name} has the shape {shape}, and time may not be its last axis. "
        f"Give the order, as in --axes {','.join(axes)}."
    )
    if evident or matlab:
        raise SeisfillError(doubt)
    warn(doubt)


def _energy_of_mean(data: Variable, axis: int) -> float:
    """Return the energy of the mean along an axis, where white noise has 1.

    Traces swing about zero, so it is far less along time; and neighbours are alike, so it is
    seldom less across them.
    """
    kept = round(1500 ** (1 / (len(data.shape) - 1)))
    index = [slice(None, None, -(-size // kept) | 1) for size in data.shape]
    index[axis] = slice(None)
    part = data.load(tuple(index))
    if data.shape[axis] < _SHORTEST_TRACE or part.dtype.kind not in "fi":
        return 1.0
    part = np.where(np.abs(part) < 1e30, part, 0).astype(float)
    energy = np.sum(part**2)
    return float(np.sum(part.sum(axis) ** 2) / energy) if energy else 1.0
