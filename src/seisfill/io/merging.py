"""The traces of an output, recorded and new, merged in the plan's order a block at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.plans.plan import Plan
from seisfill.io.contents import Contents
from seisfill.io.scan import Scan
from seisfill.io.segy.headers import TRACE_HEADER_BYTES

Fill = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Block:
    rows: np.ndarray
    samples: np.ndarray  # zero on dead traces
    headers: np.ndarray  # those of the input, where it has them
    has_header: np.ndarray
    recorded: np.ndarray
    filled: np.ndarray

    @property
    def dead(self) -> np.ndarray:
        return ~(self.recorded | self.filled)


Merge = Callable[[slice], Block]  # of some rows of the plan


def merged(
    contents: Contents, plan: Plan, fill: Fill | None, replace_recorded: bool, span: slice
) -> Block:
    rows, origins, recorded = np.r_[span], plan.origins[span], plan.recorded[span]
    samples = np.zeros((len(rows), contents.store.sample_count), np.float32)
    headers = np.zeros((len(rows), TRACE_HEADER_BYTES), np.uint8)
    has_header = (origins >= 0) & isinstance(contents, Scan)
    if isinstance(contents, Scan):
        headers[has_header], samples[has_header] = contents.read(origins[has_header])
        samples[has_header & ~recorded] = 0
    if plan.stacked or not isinstance(contents, Scan):
        samples[recorded] = plan.samples(contents.store).read_samples(origins[recorded])

    filled = (~recorded | replace_recorded) & (fill is not None)
    if fill is not None and filled.any():
        made = fill(rows[filled])
        if not np.isfinite(made).all():
            raise SeisfillError("The result holds NaN or infinity. Try another --method.")
        # Silence is no estimate, so it is marked dead like any other failure.
        filled[filled] = sounds = made.any(axis=1)
        samples[filled] = made if sounds.all() else made[sounds]
    return Block(rows, samples, headers, has_header, recorded, filled)
