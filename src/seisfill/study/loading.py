"""A user's file as the data of a study."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from seisfill.errors import SeisfillError, unknown
from seisfill.geometry.grids.layout import Recording
from seisfill.io.options import ReadOptions
from seisfill.spectrum import to_spectra
from seisfill.study.dataset import Geometry, stored_slices
from seisfill.survey import open_survey

_SAMPLES_AT_ONCE = 2**24


def data_files(data: Mapping[str, Any]) -> list[str]:
    """List every file that the `data` section of a config reads."""
    named = np.hstack([data["read"].get(key) or [] for key in ("mask", "geometry")]).tolist()
    beside = [name for name in named if isinstance(name, str) and Path(name).is_file()]
    return [str(Path(name).expanduser()) for name in [*(data["file"] or []), *beside]]


def open_file(
    data: Mapping[str, Any], band: tuple[float, float]
) -> tuple[Recording, Geometry, np.ndarray]:
    """Open the file as a grid of traces, with a mask of the live ones.

    The mask has length 1 along each axis that it does not vary on.
    """
    paths = [Path(name).expanduser() for name in data["file"]]
    for path in paths:
        if not path.exists():
            raise SeisfillError(
                f"data.file is {str(path)!r}, which does not exist. "
                "Give its path from the folder that snakemake runs in."
            )
    survey = open_survey(paths, _read_options(data["read"]))
    if len(survey.parts) > 1:
        raise SeisfillError("data.file has several components. Name one in data.read.trace_code.")
    try:
        recording = survey.binned(survey.parts[0])
    except SeisfillError as error:
        cause = str(error).removesuffix(" Leave out --method.").replace("This method", "The study")
        raise SeisfillError(f"In data.file: {cause}") from None
    known = np.zeros(recording.layout.shape, bool)
    known.flat[recording.layout.recorded] = True
    sources, receivers = known.shape[: known.ndim // 2], known.shape[known.ndim // 2 :]
    for axis in range(known.ndim):
        if (known == (first := known.take([0], axis))).all():
            known = first
    time_axis = recording.dt, recording.sample_count, band, float(recording.traces.delay)
    return recording, Geometry(sources, receivers, recording.layout.spacing, *time_axis), known


def load_file(
    folder: Path,
    data: Mapping[str, Any],
    band: tuple[float, float],
    only: Callable[[Geometry], list[int]] | None = None,
) -> None:
    """Store the file's slices: all those of the band, or the bins that `only` chooses."""
    recording, geometry, known = open_file(data, band)
    bins, cells = only(geometry) if only else geometry.bins, recording.layout.recorded
    step = max(_SAMPLES_AT_ONCE // geometry.sample_count, 1)
    with stored_slices(folder, geometry, bins, known) as slices:
        for some in np.split(cells, range(step, len(cells), step)):
            spectra = to_spectra(recording.read(some), np.array(bins))
            slices.reshape(len(bins), -1)[:, some] = spectra.T


def _read_options(read: Mapping[str, Any]) -> ReadOptions:
    names = [option.name for option in fields(ReadOptions)]
    for name in read:
        if name not in names:
            raise unknown("key in data.read:", name, names)
    try:
        return TypeAdapter(ReadOptions).validate_python(read)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = problem.get("ctx", {}).get("error") or f"{problem['loc'][0]}: {problem['msg']}."
        raise SeisfillError(f"In data.read: {cause}") from None
