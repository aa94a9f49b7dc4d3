"""The data of a study, generated or stored, served one frequency slice at a time."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, Field

from seisfill.files import atomic
from seisfill.geometry.grids.layout import Spacing
from seisfill.spectrum import band_bins
from seisfill.synthetic.survey import SyntheticSurvey

_DESCRIPTION, _SPECTRA, _KNOWN = "survey.json", "spectra.npy", "known.npy"


@dataclass(frozen=True)
class Geometry:
    """The axes of the data. A *bin* is an index into the real FFT of a trace."""

    sources: tuple[int, ...]
    receivers: tuple[int, ...]
    spacing: Spacing
    dt: float
    sample_count: int
    band: tuple[float, float]
    delay: float = 0.0  # the time of the first sample

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sources + self.receivers

    @property
    def is_line(self) -> bool:
        return len(self.sources) == 1

    @property
    def duration(self) -> float:
        return self.sample_count * self.dt

    @property
    def bins(self) -> list[int]:
        return band_bins(self.sample_count, self.dt, self.band).tolist()

    def nearest_bins(self, frequencies: Sequence[float]) -> list[int]:
        """The bin of the band that is nearest to each frequency, without repeats."""
        first, last = self.bins[0], self.bins[-1]
        return sorted({min(max(round(f * self.duration), first), last) for f in frequencies})

    def positions(self, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Place the sources and the receivers of some traces, given as flat indices, on the grid.

        Each is (n, 2), with the middle of the sources at the origin. On a line, y is zero.
        """
        indices, axes = np.column_stack(np.unravel_index(traces, self.shape)), len(self.sources)
        first = -np.multiply(self.spacing.source, np.subtract(self.sources, 1) / 2)
        shift = self.spacing.shift or 0
        sources, receivers = np.zeros((2, len(traces), 2))
        sources[:, :axes] = first + indices[:, :axes] * self.spacing.source
        receivers[:, :axes] = first + shift + indices[:, axes:] * self.spacing.receiver
        return sources, receivers


class Dataset(BaseModel):
    """The data of a study, which a small JSON file describes.

    They are either a `synthetic`, whose slices are computed by whoever needs them, or the slices
    at `stored_bins` in `folder`. The `digest` makes the description change whenever those do.
    """

    geometry: Geometry
    synthetic: SyntheticSurvey | None = None
    stored_bins: list[int] = []
    digest: str = ""
    folder: Path = Field(default=Path(), exclude=True, repr=False)

    @classmethod
    def generated(cls, synthetic: Mapping[str, Any], band: tuple[float, float]) -> Self:
        """Describe the ray synthetic, from the config's section of that name."""
        given = dict(synthetic)
        given |= {key: tuple(value) for key, value in given.items() if isinstance(value, list)}
        survey = SyntheticSurvey(sample_count=given.pop("samples"), **given)
        grids = survey.sources, survey.receivers, survey.station_spacing
        geometry = Geometry(*grids, survey.dt, survey.sample_count, band)
        return cls(geometry=geometry, synthetic=survey)

    @classmethod
    def open(cls, folder: Path) -> Self:
        dataset = cls.model_validate_json((folder / _DESCRIPTION).read_bytes())
        return dataset.model_copy(update={"folder": folder})

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        with atomic(folder / _DESCRIPTION) as draft:
            draft.write_text(self.model_dump_json(indent=2), encoding="utf-8")

    @property
    def known(self) -> np.ndarray:
        """Where there is a truth to score against; it broadcasts to a slice."""
        return np.ones((1, 1, 1, 1), bool) if self.synthetic else np.load(self.folder / _KNOWN)

    @property
    def records_the_truth(self) -> bool:
        """Whether a recorded trace is the true one, with no noise and no error of position."""
        return not (self.synthetic and (self.synthetic.noise or self.synthetic.scatter))

    def recorded_positions(self, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Like `Geometry.positions`, but where the stations really stood."""
        if not self.synthetic:
            return self.geometry.positions(traces)
        sx, sy, rx, ry = np.unravel_index(traces, self.geometry.shape)
        return self.synthetic.source_positions[sx, sy], self.synthetic.receiver_positions[rx, ry]

    def truth(self, bin: int) -> np.ndarray:
        """The whole slice, on the grid and free of noise. Do not write to it."""
        if self.synthetic:
            return _signal(replace(self.synthetic, scatter=0), bin / self.geometry.duration)
        return np.array(np.load(self.folder / _SPECTRA, "r")[self.stored_bins.index(bin)])

    def recording(self, bin: int, mask: np.ndarray) -> np.ndarray:
        """What an acquisition records: zero outside its mask."""
        if not self.synthetic:
            return self.truth(bin) * mask
        fired = np.asarray(mask.any(axis=(2, 3)))
        gathers = _with_tables(self.synthetic).recording(bin / self.geometry.duration, fired)
        return gathers * mask if mask.size > fired.size else gathers


# A worker keeps the earth's tables from task to task, and the slice that several trials share.
@lru_cache(maxsize=2)
def _with_tables(survey: SyntheticSurvey) -> SyntheticSurvey:
    return replace(survey)


@lru_cache(maxsize=1)
def _signal(survey: SyntheticSurvey, frequency: float) -> np.ndarray:
    signal = _with_tables(survey).signal(frequency)
    signal.flags.writeable = False
    return signal


@contextmanager
def stored_slices(
    folder: Path, geometry: Geometry, bins: list[int], known: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield the slices of these bins to fill. `folder` then opens as a `Dataset`."""
    folder.mkdir(parents=True, exist_ok=True)
    shape = (len(bins), *geometry.shape)
    slices = np.lib.format.open_memmap(folder / _SPECTRA, "w+", np.complex64, shape)
    yield slices
    slices.flush()
    np.save(folder / _KNOWN, known)
    digest = hashlib.sha256(slices.data).hexdigest()
    Dataset(geometry=geometry, stored_bins=bins, digest=digest).save(folder)
