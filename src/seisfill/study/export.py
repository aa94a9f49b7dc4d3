"""A reconstructed volume as SEG-Y, which is the paper's end product.

At the paper's size it takes 67 GB, so it is made a few shots at a time from the stored factors.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from seisfill import __version__
from seisfill.errors import SeisfillError
from seisfill.files import atomic
from seisfill.io.segy.headers import (
    DENOISED_FLAG,
    LIVE_CODE,
    NEW_FLAG,
    TRACE,
    TRACE_HEADER_BYTES,
)
from seisfill.io.segy.text import compose_text
from seisfill.io.segy.time_headers import put_delay
from seisfill.io.segy.writing import pack_file_header, pack_traces
from seisfill.lowrank.matricization import Matricization
from seisfill.spectrum import to_traces
from seisfill.study.assembly import Volume, band_taper
from seisfill.study.dataset import Geometry
from seisfill.study.experiment import Experiment
from seisfill.study.solves import load_solve

_SAMPLES_AT_ONCE = 2**25
_DEAD_CODE = 2
_CENTIMETRES = -100  # as a SEG-Y scalar


def volume_bytes(geometry: Geometry) -> int:
    """Return the size of the file, after checking that its headers can hold the time axis."""
    microseconds = 1e6 * geometry.dt
    is_whole = math.isclose(microseconds, round(microseconds))
    if not is_whole or max(microseconds, geometry.sample_count) >= 2**16:
        raise SeisfillError(
            f"SEG-Y cannot hold {geometry.sample_count} samples of {microseconds:g} microseconds. "
            "Leave volume.segy out."
        )
    return math.prod(geometry.shape) * (TRACE_HEADER_BYTES + 4 * geometry.sample_count)


def write_volume(path: Path, experiment: Experiment, volume: Volume) -> None:
    """Write every trace of the fit, shot by shot, tapered as in the figures."""
    geometry, taper = experiment.geometry, band_taper(experiment.geometry)
    channels, total = math.prod(geometry.receivers), math.prod(geometry.shape)
    step = channels * max(_SAMPLES_AT_ONCE // (channels * geometry.sample_count), 1)
    low, high = geometry.band
    notes = [
        f"Reconstructed by {volume.method} in a study of seisfill {__version__}, from {low:g} to "
        f"{high:g} Hz, with the band's edges tapered.",
        "Bytes 237-240 hold FILL (ASCII) for a removed trace, and DNSD for the fit at a kept one.",
        "Coordinates are along the axes of the study's grid, from the middle of the sources.",
    ]
    binary = _time_axis(geometry) | {"traces-per-ensemble": channels}
    if experiment.dataset.synthetic:
        binary["measurement-system"] = 1  # metres
    with atomic(path) as draft, draft.open("wb") as stream:
        stream.write(pack_file_header(compose_text([], notes), binary))
        for start in range(0, total, step):
            traces = np.arange(start, min(start + step, total))
            spectra = _spectra(volume, geometry, traces) * taper
            samples = to_traces(spectra, np.array(geometry.bins), geometry.sample_count)
            is_live = np.count_nonzero(samples, axis=1) > 0
            stream.write(pack_traces(_headers(experiment, traces, is_live), samples))
            print(f"Wrote {traces[-1] + 1:,} of {total:,} traces")


def _spectra(volume: Volume, geometry: Geometry, traces: np.ndarray) -> np.ndarray:
    """Return the spectra, (trace, bin), of some traces that are given as flat indices.

    Only the rows of the factors that these traces lie on are multiplied out.
    """
    spectra, places = np.empty((len(traces), len(geometry.bins)), np.complex64), None
    for index, bin in enumerate(geometry.bins):
        completion, _ = load_solve(volume.folders, bin, geometry)
        if not (factors := completion.factors):
            spectra[:, index] = completion.to_array().flat[traces]
            continue
        places = places or _places(factors.matricization, traces)
        (rows, row_of), (columns, column_of) = places
        block = factors.left[rows] @ factors.right[columns].conj().T
        spectra[:, index] = block[row_of, column_of] * ~completion.unrecoverable.flat[traces]
    return spectra


def _places(layout: Matricization, traces: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """List the rows that some traces lie on, with each trace's among them; and the columns."""
    indices = np.broadcast_arrays(*np.indices(layout.shape, np.int32, sparse=True))
    return [np.unique(layout.to_slice(i).flat[traces], return_inverse=True) for i in indices]


def _time_axis(geometry: Geometry) -> dict[str, Any]:
    return {"sample-interval": round(1e6 * geometry.dt), "sample-count": geometry.sample_count}


def _headers(experiment: Experiment, traces: np.ndarray, is_live: np.ndarray) -> np.ndarray:
    geometry = experiment.geometry
    shot, channel = np.divmod(traces, math.prod(geometry.receivers))
    sources, receivers = geometry.positions(traces)
    was_kept = np.broadcast_to(experiment.mask, geometry.shape).flat[traces]
    values = _time_axis(geometry) | {
        "line-sequence": traces + 1,
        "file-sequence": traces + 1,
        "record": shot + 1,
        "channel": channel + 1,
        "trace-code": np.where(is_live, LIVE_CODE, _DEAD_CODE),
        "offset": np.linalg.norm(receivers - sources, axis=1),
        "coordinate-code": 1,
        "coordinate-scalar": _CENTIMETRES,
        "flag": np.where(was_kept, DENOISED_FLAG, NEW_FLAG),
    }
    places = {"source": sources, "receiver": receivers, "midpoint": (sources + receivers) / 2}
    for name, place in places.items():
        values[f"{name}-x"], values[f"{name}-y"] = 100 * place.T
    headers = np.zeros((len(traces), TRACE_HEADER_BYTES), np.uint8)
    for name, value in values.items():
        TRACE.put(headers, name, value)
    put_delay(headers, geometry.delay)
    return headers
