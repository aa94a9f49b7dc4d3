"""The traces of an output, recorded and new, merged in the plan's order a block at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.plans.plan import Plan
from seisfill.incomplete import completed
from seisfill.io.alignment import shifted
from seisfill.io.contents import Contents
from seisfill.io.samples import nulls_as_nan
from seisfill.io.segy.headers import TRACE_HEADER_BYTES

Fill = Callable[[np.ndarray], np.ndarray]  # gives the traces made for some rows of a plan


class Fate(IntEnum):
    """Where the samples of an output trace come from."""

    RECORDED = 0  # all from the input
    COMPLETED = 1  # from the input, but for its bad samples
    DENOISED = 2  # from the fit, in place of a good recorded trace
    FILLED = 3  # from the fit, in place of a trace that was absent, dead or screened out
    DEAD = 4  # nothing could be made; a dead input trace keeps what it held


@dataclass(frozen=True, eq=False)
class Block:
    """Some consecutive rows of a plan, ready to be written."""

    rows: np.ndarray
    samples: np.ndarray
    headers: np.ndarray  # those of the input, and blank where it has none
    has_header: np.ndarray
    fates: np.ndarray


Merge = Callable[[slice], Block]


@dataclass(frozen=True, eq=False)
class Merger:
    """Puts the input's traces and those that `fill` makes into blocks.

    Attributes:
        fill: Is asked for the rows that are not recorded. A trace of zeros means that it could
            make nothing. With no `fill`, the input's traces are only copied.
        denoise: Whether every recorded row is replaced by the fit too.
        replaced: Recorded rows that are filled as if they were dead.
    """

    contents: Contents
    plan: Plan
    fill: Fill | None
    denoise: bool
    replaced: np.ndarray

    def __call__(self, span: slice) -> Block:
        """Merge some consecutive rows of the plan."""
        contents, plan = self.contents, self.plan
        rows, origins, recorded = np.r_[span], plan.origins[span], plan.recorded[span]
        is_input = origins >= 0
        samples = np.zeros((len(rows), contents.sample_count), np.float32)
        headers = np.zeros((len(rows), TRACE_HEADER_BYTES), np.uint8)
        headers[is_input], samples[is_input] = contents.read(origins[is_input])
        if plan.stacked:
            samples[recorded] = plan.samples(contents.store).read_samples(origins[recorded])

        is_incomplete = is_input & contents.incomplete[origins]
        fates = np.where(recorded | is_incomplete, Fate.RECORDED, Fate.DEAD)
        block = Block(rows, samples, headers, is_input & (contents.files is not None), fates)
        if self.fill is not None:
            is_bad = np.isin(rows, self.replaced)
            asked = np.flatnonzero(~recorded | is_bad | self.denoise)
            if asked.size:
                made = self._made(self.fill, rows[asked])
                self._take(block, asked, made, is_incomplete[asked], is_bad[asked])
        return block

    def _take(
        self,
        block: Block,
        asked: np.ndarray,
        made: np.ndarray,
        is_incomplete: np.ndarray,
        is_bad: np.ndarray,
    ) -> None:
        """Put the traces that were made for some places in a block there, and note their fates."""
        fates, is_made = block.fates[asked], made.any(axis=1)  # silence is no estimate
        fates[is_incomplete] = Fate.COMPLETED
        if self.denoise:
            fates[is_made & (fates != Fate.DEAD)] = Fate.DENOISED
        fates[is_made & (is_bad | (fates == Fate.DEAD))] = Fate.FILLED
        block.fates[asked] = fates

        keeps_good = (fates != Fate.FILLED) & (fates != Fate.DENOISED)
        good = completed(nulls_as_nan(block.samples[asked[keeps_good]]), made[keeps_good])
        block.samples[asked] = made
        block.samples[asked[keeps_good]] = good

    def _made(self, fill: Fill, rows: np.ndarray) -> np.ndarray:
        """Return the traces made for some rows, on the time axes that their headers will state."""
        made = fill(rows)
        if not np.isfinite(made).all():
            raise SeisfillError("The result holds NaN or infinity. Try another --method.")
        if "shift" in self.plan.numbers:
            return shifted(made, -self.plan.numbers["shift"][rows], self.contents.sample_count)
        return made
