"""The command's own estimators in a study. They fit whole traces at their true positions."""

from collections.abc import Sequence
from time import process_time
from typing import Any

import numpy as np

from seisfill.estimators import registry
from seisfill.estimators.base import Estimator
from seisfill.lowrank.result import Completion, Status
from seisfill.pipeline.model import fit
from seisfill.spectrum import to_spectra, to_traces
from seisfill.study import Solver
from seisfill.study.dataset import Dataset

DEFAULT = "interpolate"  # what the command does when it is given no method
_SAMPLES_AT_ONCE = 2**24


def estimator_names() -> list[str]:
    """List the command's methods. A study runs by frequency those that it also has for slices."""
    return [DEFAULT, *registry.METHODS]


def estimator_classes() -> list[str]:
    """Name the class of every method, as "module:name", since the default may choose any."""
    return [f"seisfill.estimators.{method.place}" for method in registry.METHODS.values()]


def make_estimator(method: str, **options: Any) -> Estimator:
    return registry.make_estimator("auto" if method == DEFAULT else method, options)


def complete_slices(
    dataset: Dataset, mask: np.ndarray, bins: Sequence[int], solver: Solver
) -> tuple[list[Completion], float]:
    """Fit the recorded traces where they stand, and predict the removed ones on the grid.

    Return the slices at `bins`, and the processor seconds for each frequency of the band.
    """
    geometry = dataset.geometry
    kept, band = np.broadcast_to(mask, geometry.shape), np.array(geometry.bins)
    spectra = np.stack([dataset.recording(bin, mask)[kept] for bin in band], axis=-1)
    samples = to_traces(spectra, band, geometry.sample_count)
    slices = np.zeros((len(bins), kept.size), np.complex64)
    slices[:, kept.ravel()] = spectra[:, np.searchsorted(band, bins)].T
    del spectra

    start = process_time()
    options = dict(solver)
    seed, stations = options.pop("seed"), dataset.recorded_positions(np.flatnonzero(kept))
    method = make_estimator(**options)
    model = fit(
        samples, *stations, geometry.dt, delay=geometry.delay, method=method, seed=seed, jobs=1
    )
    removed = np.flatnonzero(~kept & dataset.known)
    step = max(_SAMPLES_AT_ONCE // geometry.sample_count, 1)
    for some in np.split(removed, range(step, len(removed), step)):
        slices[:, some] = to_spectra(model.predict(*geometry.positions(some)), np.array(bins)).T
    seconds = (process_time() - start) / len(band)

    nothing_lost = np.broadcast_to(False, geometry.shape)
    completed = slices.reshape(len(bins), *geometry.shape)
    return [Completion(Status.CONVERGED, 0.0, nothing_lost, one) for one in completed], seconds
