"""Bringing traces to one time axis before they are predicted from, and new ones back from it.

Two things in the headers put neighbouring traces out of step: statics that have not been applied
yet, and a delay that follows the sea floor. Both are taken out by shifting each trace onto a common
axis, which is long enough that no sample falls off it. A new trace is made on that axis, and is
then shifted by the statics and the delay that its own header gets.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy.spatial import KDTree

from seisfill.errors import SeisfillError
from seisfill.geometry.options import ENDS
from seisfill.geometry.plans.plan import Plan
from seisfill.io.contents import Contents
from seisfill.io.segy.habits import MOST_STATIONS, surface
from seisfill.traces import Positions, SampleStore, Traces

_END_STATICS = ("source-static", "receiver-static")
_LONGEST_AXIS = 5  # times the traces' length
_TRIPLES, _NEIGHBOURS = 300, 8
_OUT_OF_LINE = 0.2  # of the distance between the traces of a triple
_SIGNIFICANT = 3  # standard errors
_GUARD = 32  # samples that keep a shifted trace from wrapping round


@dataclass(frozen=True, eq=False)
class Alignment:
    """The common time axis, and where on it each trace starts.

    Attributes:
        sign: 1 if adding its statics to a trace's times puts it in step with its neighbours, -1 if
            subtracting them does, and 0 if the statics are left alone.
        delay: The time of the axis' first sample, in seconds.
        zero: The header time in milliseconds, of delay and statics together, that starts there.
    """

    contents: Contents
    sign: int
    sample_count: int
    delay: float
    zero: float

    def store(self, store: SampleStore) -> SampleStore:
        """Return a store that reads the input's traces on the common axis."""
        times = _delays(self.contents) + self.sign * _pending_statics(self.contents)
        return _Shifted(store, self._in_samples(times), self.sample_count)

    def planned(self, plan: Plan, recorded: Traces) -> Plan:
        """Add to a plan the delay and the statics of every row, and the shift that they make."""
        timing, is_input = self.contents.timing, plan.origins >= 0
        is_own = plan.recorded | (is_input & self.contents.incomplete[plan.origins])
        new, numbers = plan.positions[~is_own], {}
        times = _delays(self.contents)[plan.origins]
        if "delay" in timing:
            nearest = KDTree(recorded.positions.coordinates()).query(new.coordinates())[1]
            times[~is_own] = timing["delay"][recorded.stored_as[nearest]]
            numbers["delay"] = times.copy()
        for end in ENDS:
            if self.sign and (statics := timing.get(f"{end}-static")) is not None:
                own, known = statics[plan.origins] * is_input, statics[recorded.stored_as]
                values = own.copy()
                values[~is_own] = _at_stations(known, recorded, new, end)
                # A dead trace's static is its station's, unless it is blank or far from any other.
                is_sound = (own != 0) & (np.abs(own - np.median(known)) <= np.ptp(known))
                values = np.where(is_sound, own, values)
                numbers[f"{end}-static"] = values
                times += self.sign * values
        return replace(plan, numbers={**plan.numbers, **numbers, "shift": self._in_samples(times)})

    def _in_samples(self, milliseconds: np.ndarray) -> np.ndarray:
        return ((milliseconds - self.zero) / (1e3 * self.contents.dt())).astype(np.float32)


def find_alignment(contents: Contents, recorded: Traces) -> Alignment | None:
    """Decide how to align the input, given one component of it; None if it needs no aligning.

    The axis depends on the input alone, so that every area of a survey gets the same one.
    """
    timing, live = contents.timing, recorded.stored_as
    statics = _pending_statics(contents)
    sign = _sign_of(statics[live], recorded) if np.ptp(statics[live]) else 0
    if not sign and "delay" not in timing:
        return None
    step, delays = 1e3 * recorded.dt, _delays(contents)[live]
    terms = [delays, *(sign * timing[n][live] for n in _END_STATICS if n in timing)]
    earliest, latest = sum(term.min() for term in terms), sum(term.max() for term in terms)
    # The usual static stays in the traces, so that their times remain those after the shot.
    usual = float(np.median(sign * statics[live]))
    lead = np.ceil((delays.min() + usual - earliest) / step)
    zero = delays.min() + usual - lead * step
    count = recorded.sample_count + int(np.ceil((latest - zero) / step))
    if count > _LONGEST_AXIS * recorded.sample_count:
        raise SeisfillError(
            f"The traces of {contents.name} have mixed delays and statics that span "
            f"{latest - earliest:g} ms, over {_LONGEST_AXIS - 1} times their length. Split the "
            "file; or, if the headers are wrong, give the time of the first sample with --delay."
        )
    return Alignment(contents, sign, count, (zero - usual) / 1e3, zero)


def shifted(samples: np.ndarray, by: np.ndarray, length: int) -> np.ndarray:
    """Return traces of a new `length`, each made later by some samples, whole or not."""
    whole = np.rint(by).astype(int)
    fractions = by - whole
    if (rows := np.flatnonzero(np.abs(fractions) > 1e-3)).size:
        size = scipy.fft.next_fast_len(samples.shape[1] + _GUARD, real=True)
        phases = np.outer(fractions[rows], scipy.fft.rfftfreq(size)).astype(np.float32)
        spectra = scipy.fft.rfft(samples[rows], size) * np.exp(-2j * np.pi * phases)
        samples = samples.copy()
        samples[rows] = scipy.fft.irfft(spectra, size)[:, : samples.shape[1]]
    moved = np.zeros((len(samples), length), np.float32)
    for lag in np.unique(whole).tolist():
        first, last = max(lag, 0), min(lag + samples.shape[1], length)
        if first < last:
            moved[whole == lag, first:last] = samples[whole == lag, first - lag : last - lag]
    return moved


@dataclass(frozen=True, eq=False)
class _Shifted:
    """A store that reads another, and moves each trace to its place on the common axis."""

    store: SampleStore
    shifts: np.ndarray  # in samples, for every trace of the store
    sample_count: int

    def read_samples(self, traces: np.ndarray) -> np.ndarray:
        return shifted(self.store.read_samples(traces), self.shifts[traces], self.sample_count)


def _delays(contents: Contents) -> np.ndarray:
    """Return each input trace's delay in milliseconds."""
    return contents.timing.get("delay", np.full(contents.trace_count, 1e3 * contents.delay()))


def _pending_statics(contents: Contents) -> np.ndarray:
    """Return each input trace's source and receiver static together, in milliseconds."""
    statics = [contents.timing.get(name, 0) for name in _END_STATICS]
    return np.zeros(contents.trace_count) + statics[0] + statics[1]


def _at_stations(statics: np.ndarray, recorded: Traces, new: Positions, end: str) -> np.ndarray:
    """Return the statics of one end at new positions, as finely as the recorded ones are given."""
    places, first = np.unique(getattr(recorded.positions, f"{end}s"), return_index=True)
    some = slice(None, None, 1 + len(places) // MOST_STATIONS)
    known = statics[first]
    decimals = next((n for n in range(4) if np.allclose(known, known.round(n))), 4)
    if not len(new):
        return np.zeros(0)
    return surface(places[some], known[some])(getattr(new, f"{end}s")).round(decimals)


def _sign_of(statics: np.ndarray, recorded: Traces) -> int:
    """Ask the samples whether the statics are still in them, and with which sign.

    The headers cannot say. Programs disagree on the sign, and many apply statics without noting
    it in bytes 103-104. Of three traces in a row, the middle one has the mean phase of the outer
    two whatever the dip, unless statics put it out of step; the right shifts restore that.
    """
    triples = _triples(recorded.positions)
    bends = statics[triples] @ [1, -2, 1]
    triples, bends = triples[bends != 0][:_TRIPLES], bends[bends != 0][:_TRIPLES]
    if len(triples) < 2 * _SIGNIFICANT:
        return 0
    before, middle, after = (
        scipy.fft.rfft(recorded.read(rows).astype(float)) for rows in triples.T
    )
    products = before * after * np.exp(-2j * np.angle(middle))
    products /= np.abs(products).sum(axis=1, keepdims=True) + 1e-300
    turns = np.outer(bends / 1e3, scipy.fft.rfftfreq(recorded.sample_count, recorded.dt))

    def coherence(sign: int) -> np.ndarray:
        return (products * np.exp(-2j * np.pi * sign * turns)).real.sum(axis=1)

    sign = max((1, -1), key=lambda sign: coherence(sign).sum())
    gains = coherence(sign) - coherence(0)
    return sign if gains.mean() > _SIGNIFICANT * gains.std() / np.sqrt(len(gains)) else 0


def _triples(at: Positions) -> np.ndarray:
    """Draw rows of three neighbouring traces that lie evenly spaced on a straight line."""
    points, rng = at.coordinates(), np.random.default_rng(0)
    tree = KDTree(points, balanced_tree=False)
    middles = rng.permutation(len(points))[: 4 * _TRIPLES]
    apart, near = tree.query(points[middles], range(2, min(_NEIGHBOURS + 2, len(points) + 1)))
    misses, opposite = tree.query(2 * points[middles, None] - points[near])
    is_in_line = (misses < _OUT_OF_LINE * apart) & (near < opposite)
    middle = np.broadcast_to(middles[:, None], near.shape)
    return np.stack([near, middle, opposite], axis=-1)[is_in_line]
