"""What a check of a model finds. It is all plain arrays, so that a run can save it and resume."""

from dataclasses import dataclass

import numpy as np

from seisfill.traces import Positions
from seisfill.validation.blind_spots import BlindSpots
from seisfill.validation.stacks import HalfStacks


@dataclass(frozen=True, eq=False)
class BlindTraces:
    """Recorded traces that no fit or choice saw, and how they came back.

    A trace may be listed more than once, if it was predicted in gaps of several kinds.

    Attributes:
        samples: As recorded, less any constant bias, which is no signal.
        predicted, variance: The model's `Prediction`, less that same bias.
        groups: The number of the group of wanted traces that each speaks for.
        stands_for: How many hidden traces each stands for; none if it is a bad trace.
        plain_error: The energy of the plain mean's error on each.
        static_error: The part of each one's error that is a delay of its whole blind station.
    """

    positions: Positions
    samples: np.ndarray
    predicted: np.ndarray
    variance: np.ndarray
    groups: np.ndarray
    stands_for: np.ndarray
    plain_error: np.ndarray
    static_error: np.ndarray

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, rows: np.ndarray) -> "BlindTraces":
        return BlindTraces(*(column[rows] for column in vars(self).values()))

    @classmethod
    def none(cls, positions: Positions, sample_count: int) -> "BlindTraces":
        silence, empty = np.zeros((0, sample_count), np.float32), np.zeros(0)
        return cls(positions[:0], silence, silence, empty, np.zeros(0, int), empty, empty, empty)

    @classmethod
    def joined(cls, parts: list["BlindTraces"]) -> "BlindTraces":
        positions, *columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(Positions.joined(*positions), *map(np.concatenate, columns))


@dataclass(frozen=True, eq=False)
class BlindGather:
    """A blind gather to look at, beside its prediction."""

    positions: Positions
    samples: np.ndarray
    predicted: np.ndarray


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that the verdict on one component rests on.

    Attributes:
        kind: What was held out, such as "shots"; None if too little was recorded to spare any.
        times: Of the samples, in seconds, `dt` apart.
        wanted_groups: The group of blind traces that speaks for each wanted one, or -1 if none can.
        reach: A distance from the data well beyond that of the blind traces.
        far: Which of the wanted traces lie out of that reach.
        blind_spots: The errors to expect that no blind trace can show.
        stacks: None if no two blind shots share a midpoint, as in a single gather or a stack.
        self_test: Where the blind traces are few, some of the others, each predicted without
            itself. The fit saw them, so they can only lower the forecast.
    """

    kind: str | None
    times: np.ndarray
    dt: float
    blind: BlindTraces
    wanted: Positions
    wanted_groups: np.ndarray
    reach: float
    far: np.ndarray
    blind_spots: BlindSpots
    stacks: HalfStacks | None = None
    self_test: BlindTraces | None = None
    gathers: tuple[BlindGather, ...] = ()
