"""Fitting: everything is learnt from recorded traces that are hidden in turn."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.estimators.kriging.ground import Ground
from seisfill.estimators.kriging.hiding import EXAMPLES, hide
from seisfill.estimators.kriging.learning import Examples, Kernels, learn
from seisfill.estimators.kriging.model import KrigingModel
from seisfill.estimators.kriging.neighbours import OFFSET, Neighbours
from seisfill.estimators.kriging.patches import Patches
from seisfill.estimators.kriging.prediction import Parameters
from seisfill.estimators.kriging.screening import energies, offset_trend
from seisfill.estimators.kriging.site_terms import strength
from seisfill.estimators.kriging.statics import UNKNOWN
from seisfill.estimators.kriging.waveform import Waveform
from seisfill.geometry.canonical import Frame, canonical_order
from seisfill.threads import in_parallel, together
from seisfill.traces import Positions, Traces, batches

_CELLS, _TRIAL = 32, 160  # of each hidden trace; and the traces that judge the statics
# Statics must cut the usual error to this share. On modelled land, nodes and swaths they left 0.35
# to 0.93 of it, and gained 1 to 7 dB. On field lines, wave-equation data and single streamers they
# left 0.94 to 1.5, and lost up to 9 dB.
_STATICS_PAY = 0.93
# Wrong dips doubled the usual error on a streamer, and cost it 9 dB. Right ones left up to 1.05.
_STEERING_HARMS = 1.2
_LEAST_TRACES, _DISTRICTS = 4, 3


class MoveoutKriging:
    def fit(self, recorded: Traces, wanted: Positions, seed: int = 0) -> KrigingModel:
        if len(recorded) < _LEAST_TRACES:
            raise SeisfillError(
                f"{len(recorded)} traces are too few to learn from. Use the method mean."
            )
        rng, frame = np.random.default_rng(seed), Frame.of(recorded.positions)
        ground, gaps = Ground.of(recorded, frame), frame.rounded(wanted)
        positions, gaps = ground.search.positions, gaps[canonical_order(gaps)]
        energy = energies(ground.traces)
        whole = energy.sum(axis=1)
        amplitude = float(np.sqrt(np.median(whole[whole > 0]))) if whole.any() else 1.0
        # A large survey is learnt on a few districts of it.
        centres = rng.choice((gaps if len(gaps) else positions).midpoints, _DISTRICTS)
        part = ground.around(centres)
        waveform = Waveform.of(part.traces, part.search, amplitude, rng)
        ground = replace(ground, search=Neighbours(positions, waveform.unit))
        part = ground.around(centres)
        sizes = UNKNOWN if part is ground else part.solve(waveform, UNKNOWN)[0].sizes
        ground = ground.surveyed(waveform, energy, sizes)
        sizes = ground.statics.sizes

        part = ground.around(centres)
        gaps = _gaps(gaps, part, ground, centres, rng)
        order = np.argsort(offsets := positions.offsets, kind="stable")
        trend = offset_trend(whole / amplitude**2, order)[order] + 1e-30
        loudness = np.interp(gaps.offsets, offsets[order], trend)
        rows, hidden = hide(part.search, gaps, loudness, rng)
        lessons = _Lessons(waveform, rows, hidden, rng.random((len(rows), 1)))
        errors, plain = together(
            partial(lessons.trial, part), partial(lessons.trial, part.without_statics())
        )
        if not (has_statics := _usual_ratio(errors, plain) < _STATICS_PAY):
            ground, part, errors = ground.without_statics(), part.without_statics(), plain
        unsteered = replace(lessons, waveform=replace(waveform, steers=False))
        if _usual_ratio(errors, unsteered.trial(part)) > _STEERING_HARMS:
            lessons, waveform = unsteered, unsteered.waveform
        examples = lessons.examples(part)
        kernels, error = learn(examples, waveform.unit, rng)
        site_terms, typical = 0.0 if has_statics else strength(error), kernels.typical(examples)
        learnt = Parameters(
            frame, waveform, has_statics, sizes, site_terms, kernels, typical, error
        )
        return KrigingModel(ground.traces, learnt, len(wanted), ground)


def _usual_ratio(errors: np.ndarray, others: np.ndarray) -> float:
    """Cells of noise have little say, or a long record would hide what its signal gains."""
    say = 1 / (1 + (np.sqrt(errors * others) / 0.2) ** 2)
    return float(np.exp(np.average(np.log(errors / others), weights=say)))


def _gaps(
    wanted: Positions, part: Ground, whole: Ground, centres: np.ndarray, rng: np.random.Generator
) -> Positions:
    """The targets in the part that is learnt on; with none, new shots beside the recorded ones."""
    recorded = part.search.positions
    if not len(wanted):
        some = recorded[rng.integers(len(recorded), size=EXAMPLES)]
        return replace(some, sources=some.sources + 0.1 * part.search.unit)
    if part is whole:
        return wanted
    known, new = (np.abs(at.midpoints[:, None] - centres).min(axis=1) for at in (recorded, wanted))
    return wanted[new <= 0.7 * known.max()]


@dataclass(frozen=True, eq=False)
class _Lessons:
    """Hidden traces, as `hide` gives them, and a random number for each."""

    waveform: Waveform
    rows: np.ndarray
    hidden: np.ndarray
    draws: np.ndarray

    def trial(self, ground: Ground) -> np.ndarray:
        """The errors of some cells before any learning."""

        def judge(part: np.ndarray) -> np.ndarray:
            examples = self._some(ground, part)
            kernels = Kernels.start(examples, self.waveform.unit, np.random.default_rng(0))
            return kernels.errors(examples).clip(max=4) + 1e-4

        return np.concatenate(list(in_parallel(judge, self._parts(ground, _TRIAL))))

    def examples(self, ground: Ground) -> Examples:
        made = in_parallel(partial(self._some, ground), self._parts(ground, len(self.rows)))
        return Examples(*map(np.concatenate, zip(*made, strict=True)))

    def _parts(self, ground: Ground, count: int) -> list[np.ndarray]:
        return batches(np.arange(count), self.rows.shape[1] * ground.traces.sample_count // 2)

    def _some(self, ground: Ground, part: np.ndarray) -> Examples:
        rows, positions = self.rows[part], ground.search.positions
        used, local = np.unique(rows, return_inverse=True)
        own = ground.table(positions[rows[:, -1]], self.hidden[part])
        table = ground.table(positions[used]).take(local[:, :-1])
        table = table.beside(own.take(np.arange(len(part))[:, None]))
        samples = ground.traces.read(used) / np.float32(self.waveform.amplitude)
        known, reference = rows.shape[1] - 1, own.points[:, OFFSET]
        patches = Patches(self.waveform, samples, local, table, known, reference)
        chosen = _draw_cells(patches.energy, self.draws[part]).reshape(-1, 1, _CELLS)
        lanes = patches.gather(chosen, sizes := patches.sizes(chosen), known + 1)
        conjugates, truth = lanes[:, :, :known], lanes[:, :, known:] * np.array([[1], [-1]], "f4")
        waves, features = patches.describe(chosen, sizes, conjugates, np.full(len(part), _CELLS))
        conjugates = np.ascontiguousarray(conjugates)  # or the kernel is compiled for both layouts
        return Examples(table.points, table.sites, conjugates, waves, features, truth)


def _draw_cells(energy: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """A few cells of each patch, so that a weak late window has its say beside a loud one."""
    by_window = energy.sum(axis=2, keepdims=True)
    share = by_window / by_window.sum(axis=1, keepdims=True)
    chance = (energy / by_window) ** 0.7 * share**0.42
    chance = np.cumsum(chance.reshape(len(draws), -1), axis=1)
    marks = (np.arange(_CELLS) + draws) / _CELLS * chance[:, -1:]
    return np.array(list(map(np.searchsorted, chance, marks))).clip(max=chance.shape[1] - 1)
