"""The plain predictors. Most take trace (s, r) from the recorded traces (s + d, r + d)."""

from dataclasses import replace
from itertools import islice, pairwise, product

import numpy as np
import scipy
from scipy import fft

from seisfill.estimators.grid.covariance import Covariance
from seisfill.estimators.grid.gathers import Gathers
from seisfill.estimators.grid.receivers import extrapolate, shifted
from seisfill.estimators.grid.task import Fit, Memory, Predictor, Task
from seisfill.geometry.grids.layout import Spacing
from seisfill.lowrank.matricization import matricize
from seisfill.lowrank.primal_dual import PrimalDual
from seisfill.lowrank.problem import Problem
from seisfill.lowrank.result import Factors
from seisfill.lowrank.sampled import sample

_STEPS, _STEPS_WITH_PLENTY = (5, 2), (4, 0)  # of learning: in the first fit, and in later ones
_PLENTY = 500_000  # traces; with more, a few further shots leave the covariance as it is
_MOST_TILES, _OFFSETS_IN_A_TILE = 3, 30  # along an axis; a narrower has too little to learn from
_MOST_BANDS, _OFFSETS_IN_A_BAND, _BAND_STEPS = 5, 6, 2
# Bands need the offsets that nearly all shots recorded, or failing 48 of those, 8 that some did.
_WELL_RECORDED = ((0.95, 48), (0.35, 8))
_LONGEST_EXTRAPOLATION, _RECEIVERS_TO_LEARN_FROM = 16, 100
_COINCIDENT = 0.25  # receiver cells
_MOST_COST = 5e9  # sections × shots³; beyond it reciprocal traces are too dear to krige
_TIGHTEST_ETA, _PATIENCE = 1e-3, 3  # of low rank; the second in sweeps


def _krige(task: Task, memory: Memory, tiles: int = _MOST_TILES, bands: bool = False) -> Fit:
    """Dips, and so covariances, differ from one tile of the plane of offsets to another."""
    gathers, targets, stations = task.gathers, task.targets, task.gathers.stations
    fractions = gathers.corners(task.places)[1]
    fractions *= np.ptp(fractions, axis=0) > 1e-9  # shots that all stand alike line up as they are
    values = gathers.to_planes(shifted(gathers.values, gathers.known, fractions[len(targets) :]))
    known, shape = gathers.to_planes(gathers.known), gathers.fold.shape
    most = tiles if min(shape) >= _OFFSETS_IN_A_TILE else 1
    counts = np.clip(np.array(shape) // _OFFSETS_IN_A_TILE, 1, most)
    edges = (np.arange(count + 1) * n // count for n, count in zip(shape, counts, strict=True))
    first, later = _STEPS if gathers.known.sum() < _PLENTY else _STEPS_WITH_PLENTY
    planes, models = np.zeros((len(task.places), *shape), values.dtype), []
    for x, y in product(*map(pairwise, edges)):
        at, steps = np.s_[:, x[0] : x[1], y[0] : y[1]], later if (x, y) in memory else first
        start = memory.get((x, y)) or Covariance.smooth(gathers)
        planes[at], memory[x, y] = start.krige(stations, targets, values[at], known[at], steps)
        models.append(memory[x, y])
    typical = models[len(models) // 2]
    if bands and (box := _well_recorded(gathers)):
        if not known[box].all():  # the transform would take a hole for a zero
            holes = typical.krige(stations, stations, values[box], known[box], 0)[0]
            values[box] = np.where(known[box], values[box], holes[: len(stations)])
        # On a line a few loud near offsets would leak through the transform into all the others.
        level = np.sqrt(gathers.loudness[box[1:]]) if gathers.is_line else 1
        planes[box] = level * _by_band(task, memory, values[box] / level, typical)
    covered = gathers.to_gathers(targets, gathers.fold > 0)
    present = np.concatenate([covered, gathers.known])
    made = shifted(gathers.to_gathers(task.places, planes), present, -fractions)
    return Fit(made, covered, typical, {"nugget": float(typical.nugget)})


def _well_recorded(gathers: Gathers) -> tuple[slice, ...] | None:
    for share, narrowest in _WELL_RECORDED:
        recorded = gathers.fold >= share * len(gathers.stations)
        for box in scipy.ndimage.find_objects(recorded.astype(int)):
            widths = recorded[box].shape[: 1 if gathers.is_line else 2]
            if min(widths) >= narrowest and recorded[box].mean() > 0.5:
                return slice(None), *box
    return None


def _by_band(task: Task, memory: Memory, values: np.ndarray, start: Covariance) -> np.ndarray:
    """Bands of offset wavenumber are narrow where the energy is, and wide where there is little."""
    if task.judge:  # so many covariances would remember shots that the next fold holds out
        memory = {}
    mean = values.mean(axis=0)
    spectra, numbers = fft.fft2(values - mean), []
    for axis in (2, 1):
        level = fft.fftshift(np.sqrt((abs(spectra) ** 2).sum(axis=(0, axis)), dtype=float)) + 1e-300
        count = min(_MOST_BANDS, len(level) // _OFFSETS_IN_A_BAND + 1)
        below = (level.cumsum() - level / 2) / level.sum()
        numbers.append(fft.ifftshift(count * below).astype(int))
    bands = numbers[0][:, None] * (_MOST_BANDS + 1) + numbers[1]
    made = np.zeros((len(task.places), *bands.shape), spectra.dtype)
    for band in np.unique(bands):
        data, steps = spectra[:, bands == band, None], 0 if band in memory else _BAND_STEPS
        made[:, bands == band, None], memory[band] = memory.get(band, start).krige(
            task.gathers.stations, task.targets, data, np.ones(data.shape, bool), steps
        )
    return fft.ifft2(made, overwrite_x=True) + mean


def _with_ends(task: Task, fit: Fit) -> Fit:
    """Fill, in place, the offsets that no shot recorded: those of shots beyond the last."""
    gathers = task.gathers
    # Far from every recorded offset, a rolling spread has no traces to want.
    near = scipy.ndimage.maximum_filter(gathers.fold > 0, 2 * _LONGEST_EXTRAPOLATION + 1)
    wanted, is_fixed_spread = gathers.to_gathers(task.targets, near), gathers.known.mean() > 0.8
    extrapolate(fit.prediction, fit.covered, wanted & ~fit.covered)
    blank = (wanted | is_fixed_spread) & ~fit.covered & gathers.known.any(axis=0)
    if blank.any():  # the rest comes from the same receiver in other shots
        shots, receivers = np.flatnonzero(blank.any(axis=(1, 2))), blank.any(axis=0)
        receivers.flat[:: receivers.size // _RECEIVERS_TO_LEARN_FROM + 1] = True
        some = np.s_[:, receivers, None]
        few = replace(gathers, values=gathers.values[some], known=gathers.known[some])
        ends = common_receiver(task.on(few, targets=task.targets[shots]), {})
        cells = (shots[:, None], *np.nonzero(receivers))
        fit.prediction[cells] += ends.prediction[..., 0] * blank[cells]
        fit.covered[blank] = True
    return fit


def common_offset(task: Task, memory: Memory) -> Fit:
    return _with_ends(task, _krige(task, memory))


def wavenumber(task: Task, memory: Memory) -> Fit:
    """A diffraction that reaches the receivers from one direction changes from shot to shot along
    that same direction. So each band of offset wavenumber is less aliased than the whole."""
    if not _well_recorded(task.gathers):
        return task.fit(KRIGING)
    memory.update(memory or task.memories.get(KRIGING, {}))
    return _with_ends(task, _krige(task, memory, bands=True))


def common_receiver(task: Task, memory: Memory) -> Fit:
    """From the traces (s + d, r). It suits dense sources, and events that are not hyperbolic."""
    return _krige(task.on(replace(task.gathers, ratio=np.zeros(2))), memory, tiles=1)


def exact_offset(task: Task, memory: Memory) -> Fit:
    """Among only the shots that stand alike between the receivers: every other one, say, at half
    the receivers' interval. The rest need resampling, which fails where receivers are aliased."""
    gathers, count = task.gathers, len(task.targets)
    if gathers.periods.max() == 1:
        return task.fit(KRIGING)
    values = np.zeros((len(task.places), *gathers.spread), gathers.values.dtype)
    covered, phases = np.zeros(values[:count].shape, bool), task.places % gathers.periods
    for phase in np.unique(phases[count:], axis=0):
        alike = (phases == phase).all(axis=1)
        shots, targets = gathers.without(~alike[count:, None, None]), task.targets[alike[:count]]
        fit = _krige(task.on(shots, targets=targets), memory)
        values[alike], covered[alike[:count]] = fit.values, fit.covered
    return _with_ends(task, Fit(values, covered))


def offset_mean(task: Task, _: Memory) -> Fit:
    """The mean of all the shots at each offset: a flat earth."""
    gathers = task.gathers
    mean = gathers.total(gathers.stations, gathers.values) / np.maximum(gathers.fold, 1)
    covered = gathers.to_gathers(task.targets, gathers.fold > 0)
    return Fit(gathers.to_gathers(task.places, mean), covered)


def reciprocity(task: Task, memory: Memory) -> Fit:
    """Where a source and a receiver share a station, trace (a, b) also records trace (b, a). These
    join the kriging if the pairs recorded both ways agree better than kriging predicts; otherwise
    they only take their places."""
    gathers, plain = task.gathers, task.fit(KRIGING)
    values, known = _reciprocals(gathers)
    if not known.any():
        return plain
    shots, targets = tuple(gathers.stations.T), tuple(task.targets.T)
    pairs, sections = known[shots] & gathers.known, np.count_nonzero(gathers.fold)
    mismatch, miss = (
        np.linalg.norm((gathers.values - other)[pairs]) for other in (values[shots], plain.replica)
    )
    if mismatch > miss or float(known.sum() + gathers.known.sum()) ** 3 > _MOST_COST * sections**2:
        prediction = np.where(known[targets], values[targets], plain.prediction)
        return plain.predicting(prediction, covered=plain.covered | known[targets])
    values[shots] = np.where(gathers.known, gathers.values, values[shots])
    known[shots] |= gathers.known
    live = known.any(axis=(2, 3))
    doubled = replace(gathers, stations=np.argwhere(live), values=values[live], known=known[live])
    memory.update(memory or task.memories[KRIGING])
    fit = _with_ends(task, _krige(task.on(doubled), memory))
    return plain.predicting(fit.prediction, covered=fit.covered, covariance=fit.covariance)


def _reciprocals(gathers: Gathers) -> tuple[np.ndarray, np.ndarray]:
    """The whole slice as far as reciprocity gives it, zero offsets aside, and its mask."""
    shape, sources = (*gathers.grid, *gathers.spread), np.argwhere(np.ones(gathers.grid))
    values, known = np.zeros(shape, gathers.values.dtype), np.zeros(shape, bool)
    places = gathers.origin + sources * gathers.ratio
    nearest = np.round(places).astype(int)
    close = abs(places - nearest) < np.minimum(_COINCIDENT, gathers.ratio / 2)
    shared = (close & (nearest >= 0) & (nearest < gathers.spread)).all(axis=1)
    (sx, sy), (rx, ry) = sources[shared].T, nearest[shared].T
    for shot, index in enumerate(np.ravel_multi_index(gathers.stations.T, gathers.grid)):
        if shared[index]:
            x, y = nearest[index]
            known[sx, sy, x, y] = usable = gathers.known[shot, rx, ry] & ((rx != x) | (ry != y))
            values[sx, sy, x, y] = gathers.values[shot, rx, ry] * usable
    return values, known


def low_rank(task: Task, memory: Memory) -> Fit:
    """The paper's completion on its fastest path. One solve visits many ranks and etas, since the
    one grows as the other tightens, and the held-out shots say at which sweep to stop."""
    if not task.gathers.values.any():  # all that was not silent is held out
        return offset_mean(task, {})
    problem = _as_problem(task.gathers, task.seed)
    matrix = sample(problem, matricize(None, problem.shape, problem.spacing))
    solver = PrimalDual(rank=task.rank, subproblem="closed-form", grow_rank=task.rank is None)
    eta = _TIGHTEST_ETA if task.eta is None else max(task.eta, _TIGHTEST_ETA / 2)
    path = solver.iterate(matrix, solver.rank_for(matrix), eta, np.random.default_rng(task.seed))
    judge, errors = None if "sweeps" in memory else task.judge, [np.inf]
    for count, iterate in enumerate(islice(path, memory.get("sweeps")), 1):
        if judge:
            factors = matrix.factors(iterate.left, iterate.right)
            errors.append(judge(_shots(task.gathers, factors, task.targets)))
        if errors[-1] == min(errors):
            best, sweeps = iterate, count
        if len(errors) > 2 * _PATIENCE:
            before, now = min(errors[:-_PATIENCE]), min(errors[-_PATIENCE:])
            if now >= 0.97 * before or now**3 > 1.5 * before**2:  # too slow ever to be the best
                break
    memory.setdefault("sweeps", sweeps)
    lost = matrix.unrecoverable(problem.mask, problem.shape)
    fit = Fit(
        _shots(task.gathers, matrix.factors(best.left, best.right), task.places),
        ~replace(task.gathers, mirrored=False).take(lost, task.targets),
        choices={"rank": best.left.shape[-1], "eta": best.misfit},
    )
    fit.prediction[~fit.covered] = 0
    return fit


def _as_problem(gathers: Gathers, seed: int) -> Problem:
    known = gathers.known[:, :1, :1] if gathers.known.all() else gathers.known
    observed = np.zeros((*gathers.grid, *gathers.spread), gathers.values.dtype)
    mask = np.zeros((*gathers.grid, *known.shape[1:]), bool)
    observed[tuple(gathers.stations.T)], mask[tuple(gathers.stations.T)] = gathers.values, known
    if gathers.is_line:
        observed, mask = observed[:, 0, :, 0], mask[:, 0, :, 0]
    return Problem(observed, mask, Spacing(tuple(gathers.ratio), (1.0, 1.0)), observed.dtype, seed)


def _shots(gathers: Gathers, factors: Factors, stations: np.ndarray) -> np.ndarray:
    if gathers.is_line:
        return factors.to_array()[stations[:, 0], :, None]
    left = factors.left.reshape(gathers.grid[0], gathers.spread[0], -1)
    right = factors.right.conj().reshape(gathers.grid[1], gathers.spread[1], -1)
    return np.stack([left[x] @ right[y].T for x, y in stations])


KRIGING = Predictor("kriging", common_offset)
COMMON_RECEIVER = Predictor("common-receiver", common_receiver, short_range=True)
EXACT_OFFSET = Predictor("exact-offset", exact_offset)
OFFSET_MEAN = Predictor("offset-mean", offset_mean)
WAVENUMBER = Predictor("wavenumber", wavenumber)
RECIPROCITY = Predictor("reciprocity", reciprocity)
LOW_RANK = Predictor("low-rank", low_rank, factorises=True, short_range=True)
