"""What recorded traces' headers say, as rules that hold at new positions too."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import scipy
from scipy.spatial import KDTree, QhullError

from seisfill.geometry.grids.grid import Geometry, Grid, along, as_xy, long_axis
from seisfill.traces import Positions

Rule = Callable[[Positions], np.ndarray]
Surface = Callable[[np.ndarray], np.ndarray]  # of places on the map
MOST_STATIONS = 50_000  # that a surface is built on; a streamer has a new one for every trace
_NEIGHBOURS = 16


def offset_rule(at: Positions, offsets: np.ndarray, grids: Geometry | None) -> Rule:
    """Learn the sign of offsets: always the same, or positive in one direction."""
    main = long_axis(at.receivers - at.sources)
    axes = grids.source.axes if grids else (main, 1j * main)
    habits = [(0j, 1), *((sign * axis, 1) for axis in axes for sign in (1, -1)), (0j, -1)]
    if not offsets.any() and len(axes) == 1:
        del habits[0]  # with no habit to follow, a line gets the standard's signed offsets
    elif not grids and (offsets <= 0).all() and offsets.any():
        habits.reverse()

    def signed(axis: complex, usual: int, new: Positions) -> np.ndarray:
        apart = new.receivers - new.sources
        return np.where(along(apart, axis) < 0, -usual, usual) * np.floor(np.abs(apart) + 0.5)

    rules = (partial(signed, *habit) for habit in habits)
    return min(rules, key=lambda rule: np.count_nonzero(rule(at) * offsets < 0))


def mute_rule(at: Positions, times: np.ndarray) -> Rule:
    """Learn mute times, which follow the offset; in a stack, they follow the midpoint."""

    def key(one: Positions) -> np.ndarray:
        return np.abs(one.receivers - one.sources).round(1) + 0j if is_prestack else one.midpoints

    is_prestack = at.offsets.any()
    keys, first = np.unique(key(at), return_index=True)
    known = surface(keys, times[first])
    return lambda new: known(key(new))


def bin_rule(at: Positions, numbers: np.ndarray, grids: Geometry | None) -> Rule | None:
    """Learn CDP, inline or crossline numbers, if the recorded ones follow the midpoint."""

    def midpoints(one: Positions) -> np.ndarray:
        """On grids, those of the nodes: bins were numbered from the stations as planned."""
        if not grids:
            return as_xy(one.midpoints)
        return (_on_axes(grids.source, one.sources) + _on_axes(grids.receiver, one.receivers)) / 2

    if (plane := plane_through(midpoints(at), numbers)) is not None:
        return lambda new: midpoints(new) @ plane[:-1] + plane[-1]
    places, first = np.unique(at.midpoints, return_index=True)
    if grids or len(places) < 20:
        return None
    # A crooked line's bins follow its bends. Half of the traces must foretell the others.
    values = numbers[first].astype(float)
    misses = np.abs(surface(places[::2], values[::2])(places[1::2]) - values[1::2])
    known = surface(places, values)
    return (lambda new: known(new.midpoints)) if np.quantile(misses, 0.8) < 1.5 else None


def plane_through(inputs: np.ndarray, numbers: np.ndarray) -> np.ndarray | None:
    """Return the slopes and then the intercept that give `numbers` once rounded, if any do."""
    centre = inputs.mean(axis=0)
    terms = np.column_stack([inputs - centre, np.ones(len(inputs))])
    slopes = np.linalg.lstsq(terms[:, :-1], numbers - numbers.mean(), rcond=1e-4)[0]
    plane = np.append(slopes, numbers.mean())
    if 0.5 <= np.abs(misses := numbers - terms @ plane).max() < 1:
        # Midpoints fall anywhere in their bins, so the least worst miss finds the bins' edges.
        sides = np.column_stack([np.r_[terms, -terms], -np.ones(2 * len(terms))])
        aim = np.eye(sides.shape[1])[-1]
        best = scipy.optimize.linprog(aim, sides, np.r_[misses, -misses], bounds=(-1, 1))
        plane += best.x[:-1] if best.success else 0
    if np.abs(numbers - terms @ plane).max() > 0.52:  # coordinates were rounded too
        return None
    return np.append(plane[:-1], plane[-1] - centre @ plane[:-1])


def surface(places: np.ndarray, values: np.ndarray, grid: Grid | None = None) -> Surface:
    """Interpolate linearly between values that are known at distinct places.

    On a grid, every place stands for its nearest node.
    """
    if (values == values[:1]).all():
        return lambda new: np.full(len(new), values[0] if values.size else 0.0)
    if grid is None:
        return partial(_local_planes, KDTree(as_xy(places)), values)
    nodes = (grid.indices() * grid.spacing)[:, np.array(grid.shape) > 1]
    known = nodes[grid.nearest(places)[0]]
    if nodes.shape[1] == 1:
        at_nodes = np.interp(nodes[:, 0], known[:, 0], values)
    else:
        at_nodes = scipy.interpolate.griddata(known, values, nodes, "nearest")
        with suppress(QhullError):  # the stations span no area
            linear = scipy.interpolate.griddata(known, values, nodes, "linear")
            at_nodes = np.where(np.isnan(linear), at_nodes, linear)
    return lambda new: at_nodes[grid.nearest(new)[0]]


def _on_axes(grid: Grid, places: np.ndarray) -> np.ndarray:
    """Return the nearest node of each place, as lengths along the grid's axes."""
    nodes = grid.nearest(places)[0].clip(0)
    return np.transpose(np.unravel_index(nodes, grid.shape)) * grid.spacing


def _local_planes(tree: KDTree, known: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Fit a plane through the neighbours of each new place, and take its value there.

    Unlike triangles, such planes also serve along a crooked line.
    """
    distinct, each = np.unique(new, return_inverse=True)
    distances, near = tree.query(points := as_xy(distinct), min(_NEIGHBOURS, len(known)))
    weights = (distances + 1e-6 * distances[:, -1:]) ** -4.0
    weights /= weights.sum(axis=1, keepdims=True)
    apart, values = tree.data[near] - points[:, None], known[near]
    centre, mean = np.einsum("pn,pnd->pd", weights, apart), (weights * values).sum(axis=1)
    apart -= centre[:, None]
    moments = np.einsum("pn,pnd,pne->pde", weights, apart, apart)
    # Across a line of stations the slope is unknown, and the ridge holds it to zero.
    moments += 1e-3 * np.einsum("pdd->p", moments)[:, None, None] * np.eye(2)
    trend = np.einsum("pn,pnd->pd", weights * (values - mean[:, None]), apart)
    level = mean - (np.linalg.solve(moments, trend[..., None])[..., 0] * centre).sum(axis=1)
    return level.clip(values.min(axis=1), values.max(axis=1))[each]
