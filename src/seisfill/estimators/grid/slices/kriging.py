"""The forms of kriging. Most predict trace (s, r) from the recorded traces (s + d, r + d), which
have the same offset."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import scipy
from scipy import fft

from seisfill.estimators.grid.slices.covariance import Covariance
from seisfill.estimators.grid.slices.gathers import Gathers
from seisfill.estimators.grid.slices.receivers import extrapolate, shifted
from seisfill.estimators.grid.slices.task import Fit, Form, Memory, Task

# Steps of learning a covariance: in the first fit of a slice, and in each later one.
_STEPS, _STEPS_WITH_PLENTY = (5, 2), (4, 0)
_PLENTY = 500_000  # traces; with more, a few further shots leave the covariance as it is
_MOST_TILES, _OFFSETS_IN_A_TILE = 3, 30  # along an axis; a narrower has too little to learn from
_MOST_BANDS, _OFFSETS_IN_A_BAND, _BAND_STEPS = 5, 6, 2
# Bands need the offsets that nearly all shots recorded, or failing 48 of those, 8 that some did.
_WELL_RECORDED = ((0.95, 48), (0.35, 8))
_LONGEST_EXTRAPOLATION, _RECEIVERS_TO_LEARN_FROM = 16, 100
_FIXED_SPREAD = 0.8  # the share of the receivers that its shots record, at least
_COINCIDENT = 0.25  # receiver cells between a source and the receiver that shares its station
_MOST_COST = 5e9  # sections × shots³; beyond it reciprocal traces are too dear to krige


def common_offset(task: Task, memory: Memory) -> Fit:
    """Krige each offset over the sources. This suits a smooth earth."""
    return _with_unrecorded_offsets(task, _krige(task, memory))


def common_receiver(task: Task, memory: Memory) -> Fit:
    """Krige from the traces (s + d, r). This suits dense sources, and plane waves."""
    by_receiver = replace(task.gathers, ratio=np.zeros(2))
    return _krige(task.on(by_receiver), memory, most_tiles=1)


def wavenumber(task: Task, memory: Memory) -> Fit:
    """Krige each band of offset wavenumber with a covariance of its own.

    A diffraction that reaches the receivers from one direction changes from shot to shot along
    that same direction. So each band is less aliased than the whole.
    """
    if not _well_recorded(task.gathers):
        return task.fit(COMMON_OFFSET)
    _start_from_common_offset(task, memory)
    return _with_unrecorded_offsets(task, _krige(task, memory, bands=True))


def exact_offset(task: Task, memory: Memory) -> Fit:
    """Krige among only the shots that stand alike between the receivers.

    With sources at half the receivers' interval, that is every other shot. The rest would need
    resampling to the same offsets, which fails where the receivers are aliased.
    """
    gathers, count = task.gathers, len(task.targets)
    if gathers.periods.max() == 1:
        return task.fit(COMMON_OFFSET)
    values = np.zeros((len(task.places), *gathers.spread), gathers.values.dtype)
    covered = np.zeros(values[:count].shape, bool)
    phases = task.places % gathers.periods
    for phase in np.unique(phases[count:], axis=0):
        alike = (phases == phase).all(axis=1)
        shots = gathers.without(~alike[count:, None, None])
        fit = _krige(task.on(shots, targets=task.targets[alike[:count]]), memory)
        values[alike], covered[alike[:count]] = fit.values, fit.covered
    return _with_unrecorded_offsets(task, Fit(values, covered))


def offset_mean(task: Task, _: Memory) -> Fit:
    """Take the mean of all the shots at each offset. That is kriging's limit for a flat earth, and
    under strong noise it makes up for a covariance that has fitted some of the noise."""
    gathers = task.gathers
    mean = gathers.total(gathers.stations, gathers.values) / np.maximum(gathers.fold, 1)
    covered = gathers.to_gathers(task.targets, gathers.fold > 0)
    return Fit(gathers.to_gathers(task.places, mean), covered)


def reciprocity(task: Task, memory: Memory) -> Fit:
    """Use trace (a, b) as a record of trace (b, a), where sources and receivers share stations.

    These traces join the kriging if the pairs that were recorded both ways agree better than
    kriging predicts them. Otherwise they only take their own places.
    """
    gathers, plain = task.gathers, task.fit(COMMON_OFFSET)
    values, known = _reciprocal_traces(gathers)
    if not known.any():
        return plain
    shots, targets = tuple(gathers.stations.T), tuple(task.targets.T)
    both_ways = known[shots] & gathers.known
    mismatch = np.linalg.norm((gathers.values - values[shots])[both_ways])
    kriging_error = np.linalg.norm((gathers.values - plain.replica)[both_ways])
    traces, sections = float(known.sum() + gathers.known.sum()), np.count_nonzero(gathers.fold)
    if mismatch > kriging_error or traces**3 > _MOST_COST * sections**2:
        prediction = np.where(known[targets], values[targets], plain.prediction)
        return plain.predicting(prediction, covered=plain.covered | known[targets])

    values[shots] = np.where(gathers.known, gathers.values, values[shots])
    known[shots] |= gathers.known
    live = known.any(axis=(2, 3))
    doubled = replace(gathers, stations=np.argwhere(live), values=values[live], known=known[live])
    _start_from_common_offset(task, memory)
    fit = _with_unrecorded_offsets(task, _krige(task.on(doubled), memory))
    return plain.predicting(fit.prediction, covered=fit.covered, covariance=fit.covariance)


COMMON_OFFSET = Form("common-offset", common_offset)
COMMON_RECEIVER = Form("common-receiver", common_receiver, short_range=True)
EXACT_OFFSET = Form("exact-offset", exact_offset)
OFFSET_MEAN = Form("offset-mean", offset_mean)
WAVENUMBER = Form("wavenumber", wavenumber)
RECIPROCITY = Form("reciprocity", reciprocity)


def _start_from_common_offset(task: Task, memory: Memory) -> None:
    """Give a form that has learnt nothing yet the covariances that plain kriging has."""
    if not memory:
        memory.update(task.memories.get(COMMON_OFFSET.name, {}))


def _krige(task: Task, memory: Memory, most_tiles: int = _MOST_TILES, bands: bool = False) -> Fit:
    """Line the shots up by offset, krige each offset over the sources, and move them back."""
    gathers, targets, stations = task.gathers, task.targets, task.gathers.stations
    fractions = gathers.corners(task.places)[1]
    fractions *= np.ptp(fractions, axis=0) > 1e-9  # shots that all stand alike line up as they are
    values = gathers.to_planes(shifted(gathers.values, gathers.known, fractions[len(targets) :]))
    known = gathers.to_planes(gathers.known)

    first_steps, later_steps = _STEPS if gathers.known.sum() < _PLENTY else _STEPS_WITH_PLENTY
    if task.is_only_fit:
        first_steps += later_steps
    planes = np.zeros((len(task.places), *gathers.fold.shape), values.dtype)
    covariances = []
    for tile in _tiles(gathers.fold.shape, most_tiles):
        at = np.s_[:, slice(*tile[0]), slice(*tile[1])]
        steps = later_steps if tile in memory else first_steps
        start = memory.get(tile) or Covariance.smooth(gathers)
        planes[at], memory[tile] = start.krige(stations, targets, values[at], known[at], steps)
        covariances.append(memory[tile])
    typical = covariances[len(covariances) // 2]

    if bands and (box := _well_recorded(gathers)):
        if not known[box].all():  # the transform would take a hole for a zero
            kriged = typical.krige(stations, stations, values[box], known[box], 0)[0]
            values[box] = np.where(known[box], values[box], kriged[: len(stations)])
        # On a line a few loud near offsets would leak through the transform into all the others.
        level = np.sqrt(gathers.loudness[box[1:]]) if gathers.is_line else 1
        planes[box] = level * _krige_bands(task, memory, values[box] / level, typical)

    covered = gathers.to_gathers(targets, gathers.fold > 0)
    present = np.concatenate([covered, gathers.known])
    made = shifted(gathers.to_gathers(task.places, planes), present, -fractions)
    return Fit(made, covered, typical, {"nugget": float(typical.nugget)})


def _tiles(plane: tuple[int, ...], most: int) -> Iterator[tuple[tuple[int, int], ...]]:
    """Cut the plane of offsets into tiles, each given by its bounds along x and along y. Dips
    differ from one tile to another, and so each learns its own covariance."""
    if min(plane) < _OFFSETS_IN_A_TILE:
        most = 1
    counts = np.clip(np.array(plane) // _OFFSETS_IN_A_TILE, 1, most)
    edges = (
        np.arange(count + 1) * size // count for size, count in zip(plane, counts, strict=True)
    )
    return product(*map(pairwise, edges))


def _well_recorded(gathers: Gathers) -> tuple[slice, ...] | None:
    """Find a box of offsets that enough shots recorded, as an index into the shots' planes."""
    for share, narrowest in _WELL_RECORDED:
        recorded = gathers.fold >= share * len(gathers.stations)
        for box in scipy.ndimage.find_objects(recorded.astype(int)):
            widths = recorded[box].shape[: 1 if gathers.is_line else 2]
            if min(widths) >= narrowest and recorded[box].mean() > 0.5:
                return slice(None), *box
    return None


def _krige_bands(task: Task, memory: Memory, values: np.ndarray, start: Covariance) -> np.ndarray:
    """Krige complete planes of offsets, one band of offset wavenumber at a time. The bands are
    narrow where the energy is, and wide where there is little."""
    if task.judge:  # so many covariances would remember shots that the next fold hides
        memory = {}
    mean = values.mean(axis=0)
    spectra = fft.fft2(values - mean)
    numbers = []
    for other_axis in (2, 1):
        power = (abs(spectra) ** 2).sum(axis=(0, other_axis))
        level = fft.fftshift(np.sqrt(power, dtype=float)) + 1e-300
        count = min(_MOST_BANDS, len(level) // _OFFSETS_IN_A_BAND + 1)
        share_below = (level.cumsum() - level / 2) / level.sum()
        numbers.append(fft.ifftshift(count * share_below).astype(int))
    bands = numbers[0][:, None] * (_MOST_BANDS + 1) + numbers[1]

    made = np.zeros((len(task.places), *bands.shape), spectra.dtype)
    for band in np.unique(bands):
        data = spectra[:, bands == band, None]
        steps = 0 if band in memory else _BAND_STEPS
        made[:, bands == band, None], memory[band] = memory.get(band, start).krige(
            task.gathers.stations, task.targets, data, np.ones(data.shape, bool), steps
        )
    return fft.ifft2(made, overwrite_x=True) + mean


def _with_unrecorded_offsets(task: Task, fit: Fit) -> Fit:
    """Fill, in place, the offsets that no shot recorded, such as those of a shot beyond the last.

    The nearest are extrapolated along the receivers. The rest come from the same receiver in
    other shots.
    """
    gathers = task.gathers
    # Far from every recorded offset, a rolling spread has no traces to want.
    near = scipy.ndimage.maximum_filter(gathers.fold > 0, 2 * _LONGEST_EXTRAPOLATION + 1)
    wanted = gathers.to_gathers(task.targets, near)
    extrapolate(fit.prediction, fit.covered, wanted & ~fit.covered)

    is_fixed_spread = gathers.known.mean() > _FIXED_SPREAD
    blank = (wanted | is_fixed_spread) & ~fit.covered & gathers.known.any(axis=0)
    if blank.any():
        shots, receivers = np.flatnonzero(blank.any(axis=(1, 2))), blank.any(axis=0)
        receivers.flat[:: receivers.size // _RECEIVERS_TO_LEARN_FROM + 1] = True
        some = np.s_[:, receivers, None]
        few = replace(gathers, values=gathers.values[some], known=gathers.known[some])
        ends = common_receiver(task.on(few, targets=task.targets[shots]), {})
        cells = (shots[:, None], *np.nonzero(receivers))
        fit.prediction[cells] += ends.prediction[..., 0] * blank[cells]
        fit.covered[blank] = True
    return fit


def _reciprocal_traces(gathers: Gathers) -> tuple[np.ndarray, np.ndarray]:
    """Return the whole slice as far as reciprocity gives it, zero offsets aside, and its mask."""
    shape = (*gathers.grid, *gathers.spread)
    values, known = np.zeros(shape, gathers.values.dtype), np.zeros(shape, bool)
    sources = np.argwhere(np.ones(gathers.grid))
    places = gathers.origin + sources * gathers.ratio  # in receiver cells
    nearest = np.round(places).astype(int)
    close = abs(places - nearest) < np.minimum(_COINCIDENT, gathers.ratio / 2)
    shared = (close & (nearest >= 0) & (nearest < gathers.spread)).all(axis=1)
    (sx, sy), (rx, ry) = sources[shared].T, nearest[shared].T
    for shot, source in enumerate(np.ravel_multi_index(gathers.stations.T, gathers.grid)):
        if shared[source]:
            x, y = nearest[source]
            usable = gathers.known[shot, rx, ry] & ((rx != x) | (ry != y))
            known[sx, sy, x, y] = usable
            values[sx, sy, x, y] = gathers.values[shot, rx, ry] * usable
    return values, known
