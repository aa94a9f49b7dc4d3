"""Solving windows: from recorded traces, to frequency slices in a store, to fits in that store.

Only one slice is ever whole in a worker's memory. A *piece* of work is one window at a few
frequencies of one chain. A chain that is too long for one piece goes on in the next round of
pieces, from what the last one carried.
"""

import hashlib
import io
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from seisfill.estimators.grid.chains import Carried, SliceMethod
from seisfill.estimators.grid.slices.gathers import Gathers
from seisfill.estimators.grid.slices.kriging import COMMON_RECEIVER
from seisfill.estimators.grid.windows import Window
from seisfill.geometry.grids.layout import Spacing
from seisfill.lowrank.problem import Problem
from seisfill.lowrank.result import Completion
from seisfill.snr import energy
from seisfill.spectrum import to_spectra
from seisfill.stored import from_arrays, to_arrays
from seisfill.threads import in_parallel
from seisfill.traces import Traces

_BLOCK_BYTES = 16_000_000  # of samples that are transformed at once
_VALUES_IN_A_PIECE = 2_000_000  # recorded and wanted; a larger slice is a piece by itself

Work = Callable[[], Mapping[str, Any]]


class Piece(NamedTuple):
    """One result for the store. `prepare(loaded)` gives the work in a form that pickles, and that
    needs no store if `loaded`. `size` is its share of the progress."""

    key: str
    size: int
    prepare: Callable[[bool], Work]
    only_waits: bool = False


class Store(Protocol):
    """Named sets of arrays, of which a part can be read without the rest."""

    def __contains__(self, key: str) -> bool: ...

    def put(self, key: str, **arrays: Any) -> None: ...

    def part(self, key: str, name: str, index: Any) -> np.ndarray: ...


class Context(Protocol):
    """Where the work is done and kept. A run supplies its workers and its work folder."""

    @property
    def store(self) -> Store: ...

    @property
    def jobs(self) -> int: ...

    def produce(self, pieces: Any, unit: str, *, processes: int, doing: str) -> None:
        """Put into the store those pieces that it does not hold yet."""


@dataclass(frozen=True)
class InMemory:
    """The context outside a run, which is its own store. Threads do the work."""

    jobs: int = 1
    _kept: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)

    @property
    def store(self) -> "InMemory":
        return self

    def __contains__(self, key: str) -> bool:
        return key in self._kept

    def put(self, key: str, **arrays: Any) -> None:
        self._kept[key] = {name: np.asarray(array) for name, array in arrays.items()}

    def part(self, key: str, name: str, index: Any) -> np.ndarray:
        return self._kept[key][name][index]

    def produce(self, pieces: Sequence[Piece], unit: str, *, processes: int, doing: str) -> None:
        list(in_parallel(lambda piece: self.put(piece.key, **piece.prepare(False)()), pieces))


@dataclass(frozen=True, eq=False)
class Setup:
    """What decides the fits of a window, beside its traces.

    Attributes:
        spacing: That of the whole survey.
        bins: The bins of the real FFT that are filled, which make up the band.
        dtype: The name of the working precision.
    """

    method: SliceMethod
    spacing: Spacing
    bins: np.ndarray
    dtype: str
    seed: int

    def spectra(self, traces: Traces) -> np.ndarray:
        """Read and transform traces, to the shape (frequencies, traces)."""
        samples = traces.read().astype(np.finfo(self.dtype).dtype, copy=False)
        return np.ascontiguousarray(to_spectra(samples, self.bins).T)


@dataclass(frozen=True, eq=False)
class Slices:
    """The slices of one window, less their data. This is what travels to a worker.

    Attributes:
        recorded: The mask of the recorded cells, packed as bits.
        wanted: The cells to keep the fit at, as flat indices into the window.
    """

    setup: Setup
    window: Window
    recorded: np.ndarray
    wanted: np.ndarray

    @classmethod
    def of(cls, setup: Setup, window: Window, recorded: np.ndarray, wanted: np.ndarray) -> "Slices":
        """Take the recorded and the wanted cells as the survey numbers them."""
        mask = np.zeros(window.shape, bool)
        mask[window.local(recorded)] = True
        local = np.ravel_multi_index(window.local(wanted), window.shape).astype(np.int32)
        return cls(setup, window, np.packbits(mask), local)

    def solve(self, spectra: np.ndarray, carried: Carried) -> dict[str, Any]:
        """Solve one slice for each row of `spectra`, which holds the recorded cells' values.

        For each slice the result has the `values` at the wanted cells, the recorded `energy` and
        `notes`. Summed over the slices, it has each wanted cell's `losses`, and the `variance`
        times the energy. Last comes what the chain `carried` on.
        """
        setup, shape = self.setup, self.window.shape
        mask = np.unpackbits(self.recorded, count=self.window.size).view(bool).reshape(shape)
        wanted, observed = np.zeros(shape, bool), np.zeros(shape, spectra.dtype)
        wanted.flat[self.wanted] = True
        spacing = self.window.spacing(setup.spacing)
        problem = Problem(observed, mask, spacing, observed.dtype, setup.seed)
        unseen = unseen_share(problem, wanted & ~mask)

        energies = energy(spectra, axis=1)
        values = np.zeros((len(energies), len(self.wanted)), spectra.dtype)
        losses, variance, notes = np.zeros(len(self.wanted), np.uint8), np.zeros(()), []
        for row, spectrum in enumerate(spectra):
            observed[mask] = spectrum
            estimate, carried = setup.method.solve(problem, wanted, carried)
            fit = estimate.completion
            values[row] = fit.to_array().take(self.wanted)
            losses += fit.unrecoverable.take(self.wanted)
            variance = variance + energies[row] * (estimate.variance + estimate.untested_error)
            reached = {"status": fit.status, "misfit": fit.misfit}
            reached["unseen_share"] = unseen * reliance_on_offsets(fit)
            notes.append({**reached, **fit.choices})
            del estimate, fit  # a whole slice, which must not outlive the solve of the next
        return {
            "values": values,
            "energy": energies,
            "notes": np.frombuffer(json.dumps(notes).encode(), np.uint8),
            "losses": losses,
            "variance": np.atleast_1d(variance),
            "carried": _packed(carried),
        }


def read_notes(stored: np.ndarray) -> list[dict[str, Any]]:
    """Return the notes of a piece's slices, from the bytes that its result holds."""
    return json.loads(stored.tobytes())


def unseen_share(problem: Problem, gaps: np.ndarray) -> float:
    """Return the share of the gaps that lie at offsets which no shot recorded."""
    gathers = Gathers.of(problem)
    sources = gathers.sources_of(gaps)
    missing = gathers.total(sources, gathers.take(gaps, sources))
    return float(missing[gathers.fold == 0].sum() / max(missing.sum(), 1))


def reliance_on_offsets(fit: Completion) -> float:
    """Return the share of a fit that needs recorded offsets. Kriging by receiver does not."""
    by_receiver = fit.choices.get("predictors", {}).get(COMMON_RECEIVER.name, {})
    return 1 - by_receiver.get("weight", 0)


class Stored(NamedTuple):
    """Where the fits of one window are.

    Attributes:
        cells: The wanted cells in the window, ascending.
        columns: The place of each of those in the stored arrays.
        pieces: The key of each result, and the frequencies that it holds.
    """

    window: Window
    cells: np.ndarray
    columns: np.ndarray
    pieces: list[tuple[str, np.ndarray]]


def solve_windows(
    setup: Setup,
    windows: Sequence[Window],
    traces: Traces,
    recorded: np.ndarray,
    wanted: np.ndarray,
    context: Context,
) -> list[Stored]:
    """Solve every window that has both recorded and wanted cells, unless the store has it already.

    `recorded` holds the cell of each of the `traces`. Both lists of cells ascend.
    """
    store = context.store
    stored: list[Stored] = []
    digest = hashlib.sha256(repr((setup.method, list(windows))).encode())
    for array in (setup.bins, traces.stored_as, recorded, wanted):
        digest.update(np.ascontiguousarray(array).data)
    name = digest.hexdigest()[:12]  # one store serves the blind traces and the wanted ones

    @lru_cache(1)  # the pieces of one window follow each other
    def slices(number: int) -> Slices:
        window, cells, columns, _ = stored[number]
        ordered = np.empty_like(cells)
        ordered[columns] = cells
        return Slices.of(setup, window, window.select(recorded), ordered)

    def prepare(number: int, load: Callable[[], Any], loaded: bool) -> Work:
        if loaded:
            return partial(slices(number).solve, *load())
        return partial(_load_and_solve, slices(number), load)

    rounds: dict[int, list[Piece]] = {}
    for window in windows:
        known, cells = window.select(recorded), window.select(wanted)
        if not (known.size and cells.size):
            continue
        number = len(stored)
        stored.append(Stored(window, cells, _by_midpoint(window, cells, setup.spacing), []))
        own = traces[recorded.searchsorted(known)]
        spectra = _store_spectra(setup, own, store, f"spectra-{name}-{number}")
        length = max(_VALUES_IN_A_PIECE // (len(known) + len(cells)), 1)
        for chain_number, chain in enumerate(setup.method.chains(len(setup.bins))):
            before = None
            for turn, first in enumerate(range(0, len(chain), length)):
                frequencies = chain[first : first + length]
                key = f"fit-{name}-{number}-{chain_number}-{turn}"
                load = partial(_load, store, spectra, frequencies, before)
                piece = Piece(key, len(frequencies), partial(prepare, number, load))
                rounds.setdefault(turn, []).append(piece)
                stored[number].pieces.append((key, frequencies))
                before = key

    for turn, pieces in rounds.items():
        doing = "Solving" if len(rounds) == 1 else f"Solving, round {turn + 1} of {len(rounds)}"
        context.produce(pieces, "slice", processes=context.jobs, doing=doing)
    return stored


def _by_midpoint(window: Window, cells: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Return each cell's rank by midpoint. Traces are read back a patch of midpoints at a time,
    and in this order such a patch is a few runs on the disk."""
    indices, half = window.local(cells), len(window.shape) // 2
    midpoints = [
        indices[axis] * spacing.source[axis] + indices[half + axis] * spacing.receiver[axis]
        for axis in range(half)
    ]
    ranks = np.empty(len(cells), np.int32)
    ranks[np.lexsort(midpoints)] = np.arange(len(cells))
    return ranks


def _store_spectra(setup: Setup, traces: Traces, store: Store, name: str) -> list[str]:
    """Transform a window's recorded traces block by block, and return the blocks' keys."""
    length = max(_BLOCK_BYTES // (4 * traces.sample_count), 1)

    def transform(first: int) -> str:
        key = f"{name}-{first}"
        if key not in store:
            store.put(key, spectra=setup.spectra(traces[first : first + length]))
        return key

    return list(in_parallel(transform, range(0, len(traces), length)))


def _load(
    store: Store, blocks: list[str], frequencies: np.ndarray, before: str | None
) -> tuple[np.ndarray, Carried]:
    """Read a piece's spectra, and what the piece before it in its chain carried on."""
    spectra = np.hstack([store.part(key, "spectra", frequencies) for key in blocks])
    return spectra, _unpacked(store.part(before, "carried", ...)) if before else Carried()


def _load_and_solve(slices: Slices, load: Callable[[], Any]) -> dict[str, Any]:
    return slices.solve(*load())


def _packed(carried: Carried) -> np.ndarray:
    """Turn a record into one array of bytes, so that it can be read apart from the fits."""
    stream = io.BytesIO()
    np.savez(stream, allow_pickle=False, **to_arrays(carried))
    return np.frombuffer(stream.getvalue(), np.uint8)


def _unpacked(packed: np.ndarray) -> Carried:
    with np.load(io.BytesIO(packed.tobytes())) as arrays:
        return from_arrays(Carried, arrays)
