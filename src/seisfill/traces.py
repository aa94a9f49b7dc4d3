"""The core: a table of traces at their true source and receiver positions."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

Rows = np.ndarray | slice
_BATCH = 400_000  # samples


@dataclass(frozen=True, eq=False)
class Positions:
    """Where each trace is shot and recorded. A map position is the complex number x + iy.

    All share one unit of length. A stacked trace has its source and receiver at its bin.
    `depths` is zero unless it is what tells the receivers apart, as in a borehole.
    """

    sources: np.ndarray
    receivers: np.ndarray
    depths: np.ndarray

    @classmethod
    def of(cls, sources: np.ndarray, receivers: np.ndarray) -> "Positions":
        """At the surface."""
        sources, receivers = np.asarray(sources, complex), np.asarray(receivers, complex)
        return cls(sources, receivers, np.zeros(len(sources), np.float32))

    @classmethod
    def joined(cls, *parts: "Positions") -> "Positions":
        return cls(
            np.concatenate([part.sources for part in parts]),
            np.concatenate([part.receivers for part in parts]),
            np.concatenate([part.depths for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, rows: Rows) -> "Positions":
        return Positions(self.sources[rows], self.receivers[rows], self.depths[rows])

    @property
    def midpoints(self) -> np.ndarray:
        return (self.sources + self.receivers) / 2

    @property
    def offsets(self) -> np.ndarray:
        """The distance from source to receiver."""
        return np.hypot(np.abs(self.receivers - self.sources), self.depths)

    def reciprocals(self) -> "Positions":
        """Swap each trace's source and receiver, unless the receiver is at depth."""
        buried = self.depths != 0
        sources = np.where(buried, self.sources, self.receivers)
        return Positions(sources, np.where(buried, self.receivers, self.sources), self.depths)

    def coordinates(self) -> np.ndarray:
        """Source x, y and receiver x, y, depth, as (traces, 5)."""
        source, receiver = self.sources, self.receivers
        return np.column_stack(
            [source.real, source.imag, receiver.real, receiver.imag, self.depths]
        )


class SampleStore(Protocol):
    """Numbered traces. One that reads files pickles as their names, so a worker can read too."""

    @property
    def sample_count(self) -> int: ...

    def read_samples(self, traces: np.ndarray) -> np.ndarray:
        """Float32 of shape (traces, samples), in the order asked for."""


@dataclass(frozen=True, eq=False)
class InMemory:
    samples: np.ndarray

    @property
    def sample_count(self) -> int:
        return self.samples.shape[1]

    def read_samples(self, traces: np.ndarray) -> np.ndarray:
        return self.samples[traces].astype(np.float32, copy=False)


@dataclass(frozen=True, eq=False)
class Traces:
    """Live, finite traces of one component, whose samples are read on demand."""

    positions: Positions
    store: SampleStore
    stored_as: np.ndarray  # each trace's number in the store
    dt: float  # seconds
    delay: float = 0.0  # the time of the first sample

    @classmethod
    def of(
        cls, samples: np.ndarray, positions: Positions, dt: float, delay: float = 0.0
    ) -> "Traces":
        return cls(positions, InMemory(samples), np.arange(len(samples)), dt, delay)

    def __len__(self) -> int:
        return len(self.stored_as)

    def __getitem__(self, rows: Rows) -> "Traces":
        return replace(self, positions=self.positions[rows], stored_as=self.stored_as[rows])

    @property
    def sample_count(self) -> int:
        return self.store.sample_count

    @property
    def times(self) -> np.ndarray:
        return self.delay + self.dt * np.arange(self.sample_count)

    def read(self, rows: Rows = slice(None)) -> np.ndarray:
        return self.store.read_samples(self.stored_as[rows])

    def loaded(self) -> "Traces":
        """The same traces held in memory, with no need of their files."""
        return Traces.of(self.read(), self.positions, self.dt, self.delay)


def batches(rows: np.ndarray, samples_each: int) -> list[np.ndarray]:
    """Parts of the rows whose samples fit the processor's cache, however long the traces are."""
    return np.array_split(rows, min(1 + len(rows) * samples_each // _BATCH, max(len(rows), 1)))
