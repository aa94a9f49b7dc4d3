"""Learning the kernels, by gradient descent on the error of hidden traces."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from seisfill.estimators.kriging.covariance import PARAMETERS, STRIDE
from seisfill.estimators.kriging.lanes import WIDTH
from seisfill.estimators.kriging.systems import NOTHING, solve_neighbourhoods
from seisfill.threads import blockwise, in_parallel

# Where learning starts: each kernel's variance, then its six lengths, in neighbourhoods.
_START = np.array(
    [
        [1, 3, 2, 20, 10, 20, 20],  # the flattened wave
        [1, 3, 2, 20, 10, 20, 20],  # the first plane wave, broadly
        [0.03, 0.7, 0.7, 3, 2, 3, 3],  # and in detail
        [0.1, 2, 1.5, 10, 5, 10, 10],  # the second
        [0.005, 4, 3, 4, 4, 4, 2],  # one source
        [0.005, 4, 3, 4, 4, 2, 4],  # one receiver
    ]
)
_LEAST_NUGGET = 1e-5  # of the variance; single precision cannot factorise with less
_TANH_UNITS = 12  # they gain 1 dB on a swath's median trace
_PASSES, _BATCH = 4, 16
_APART = 8  # steps between meetings; against one, twelve surveys moved by 0.25 dB at most
_RATE_OF_CONSTANTS, _RATE, _DECAY = 0.2, 0.04, 0.012
_OUTLIER = 3  # a cell with so many times the usual error has half the say


class Examples(NamedTuple):
    """Hidden traces with their neighbours, in a few cells each."""

    points: np.ndarray
    sites: np.ndarray
    conjugates: np.ndarray
    waves: np.ndarray
    features: np.ndarray
    truth: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Examples":
        return Examples(*(column[rows] for column in self))


def starting_parameters(unit: float) -> np.ndarray:
    return np.append(np.column_stack([_START[:, 0], 1 / 8 / (unit * _START[:, 1:]) ** 2]), 0.01)


@dataclass(frozen=True, eq=False)
class Kernels:
    """The kernels' parameters as smooth functions of a cell's features.

    Their logarithms are linear in the standardised features and in a few tanh units of them.
    """

    centre: np.ndarray
    scale: np.ndarray
    seen: tuple[np.ndarray, np.ndarray]  # each feature's range; nothing was learnt beyond it
    base: np.ndarray
    inner: np.ndarray
    outer: np.ndarray

    @classmethod
    def start(cls, examples: Examples, unit: float, rng: np.random.Generator) -> "Kernels":
        features, inputs = examples.features, examples.features.shape[1] + 1
        return cls(
            features.mean(axis=(0, 2))[:, None],
            features.std(axis=(0, 2))[:, None] + 0.05,
            (features.min(axis=(0, 2))[:, None], features.max(axis=(0, 2))[:, None]),
            np.log(starting_parameters(unit)).astype(np.float32)[:, None],
            rng.normal(0, 0.4, (_TANH_UNITS, inputs)).astype(np.float32),
            np.zeros((PARAMETERS, inputs + _TANH_UNITS), np.float32),
        )

    def having(self, weights: np.ndarray) -> "Kernels":
        """With `inner` and `outer` from one vector."""
        inner, outer = weights[: self.inner.size], weights[self.inner.size :]
        inner, outer = inner.reshape(self.inner.shape), outer.reshape(self.outer.shape)
        return replace(self, inner=inner, outer=outer)

    def _expand(self, features: np.ndarray) -> np.ndarray:
        plain = np.clip((features.clip(*self.seen) - self.centre) / self.scale, -4, 4)
        plain = np.concatenate([np.ones_like(plain[:, :1]), plain], axis=1)
        return np.concatenate([plain, np.tanh(self.inner @ plain)], axis=1)

    def parameters(self, features: np.ndarray) -> np.ndarray:
        theta = np.exp(self.base + np.clip(self.outer @ self._expand(features), -12, 12))
        theta[:, -1] += _LEAST_NUGGET * theta[:, :-1:STRIDE].sum(axis=1)
        return theta

    def errors(self, examples: Examples, gradient: np.ndarray = NOTHING) -> np.ndarray:
        """In each cell, over the neighbours' energy there."""
        theta, values = self.parameters(examples.features), -examples.truth
        points, sites, conjugates, waves = examples[:4]
        counts = np.ones(len(theta), int)
        depths = np.full((len(theta), theta.shape[2] // WIDTH), conjugates.shape[2])
        given = points, sites, counts, depths, theta, waves, conjugates
        solve_neighbourhoods(*given, values, NOTHING, gradient)
        return np.square(values[:, 0, 0]).sum(axis=1)

    def slopes(self, usual: float, examples: Examples) -> tuple[np.ndarray, float]:
        """Those of Σ log(error + a few `usual` ones), for the weights; and the error."""
        expanded, inputs = self._expand(examples.features), self.inner.shape[1]
        gradient = np.empty((len(expanded), PARAMETERS, expanded.shape[2]), np.float32)
        error = self.errors(examples, gradient)
        gradient = np.clip(gradient / (error + _OUTLIER * usual)[:, None], -3, 3)
        back = (self.outer[:, inputs:].T @ gradient) * (1 - expanded[:, inputs:] ** 2)
        inner, outer = back @ expanded[:, :inputs].mT, gradient @ expanded.mT
        return _joined(inner.sum(axis=0), outer.sum(axis=0)), float(error.clip(max=4).mean())

    def typical(self, examples: Examples) -> np.ndarray:
        """The parameters where most is still to gain: in cells neither exact nor hopeless."""
        examples = examples.take(np.s_[:200])
        theta, rows = self.parameters(examples.features), np.arange(len(examples.truth))
        error = blockwise(lambda some: self.errors(examples.take(some)), rows, 50)
        variances = theta[:, ::STRIDE] / theta[:, ::STRIDE].sum(axis=1, keepdims=True)
        say = np.sqrt(error.clip(max=np.quantile(error, 0.95))) * (1 - variances[:, -1]) + 1e-20
        says = np.repeat(say[:, None] * variances.astype(float), STRIDE, axis=1)[:, :PARAMETERS]
        typical = np.exp(np.average(np.log(theta), (0, 2), says))
        typical[::STRIDE] = says[:, ::STRIDE].sum(axis=(0, 2)) / say.sum()
        return typical


class _Descent(NamedTuple):
    """Where Adam stands. The arrays hold `inner` and then `outer`."""

    weights: np.ndarray
    mean: np.ndarray  # of the recent slopes
    square: np.ndarray
    usual: float  # the recent error


def learn(examples: Examples, unit: float, rng: np.random.Generator) -> tuple[Kernels, float]:
    """The kernels after some steps of Adam, and their mean error.

    Two descents share the examples, and are averaged every few steps. Threads that met at every
    step would be idle for a fifth of it.
    """
    start, count = Kernels.start(examples, unit, rng), len(examples.truth)
    varies = np.indices(start.outer.shape)[1] > 0  # the first column holds the constants
    rates = _joined(np.full(start.inner.shape, _RATE), np.where(varies, _RATE, _RATE_OF_CONSTANTS))
    decays = _joined(np.zeros(start.inner.shape), _DECAY * varies)
    order = np.concatenate([rng.permutation(count) for _ in range(_PASSES)])
    steps = len(order) // (2 * _BATCH)
    batches = order[: steps * 2 * _BATCH].reshape(steps, 2, _BATCH)

    def descend(state: _Descent, first: int, side: int) -> tuple[_Descent, list[float]]:
        (weights, mean, square, usual), errors = state, []
        for step, rows in enumerate(batches[first : first + _APART, side], first + 1):
            slope, error = start.having(weights).slopes(usual, examples.take(rows))
            errors.append(error + 1e-9)
            usual += 0.3 * (errors[-1] - usual)
            mean, square = mean + 0.2 * (slope - mean), square + 0.05 * (slope**2 - square)
            move = mean / (1 - 0.8**step) / (np.sqrt(square / (1 - 0.95**step)) + 1e-3)
            ease = min(1, 2 * (1 - step / steps) + 0.02)
            weights = (weights - ease * rates * move) * (1 - ease * decays)
        return _Descent(weights, mean, square, usual), errors

    weights, errors = _joined(start.inner, start.outer), list[tuple[float, float]]()
    usual = float(start.errors(examples.take(np.s_[: 2 * _BATCH])).clip(max=4).mean()) + 1e-9
    state = _Descent(weights, 0 * weights, 0 * weights, usual)
    for first in range(0, steps, _APART):
        ends, found = zip(*in_parallel(partial(descend, state, first), range(2)), strict=True)
        state = _Descent(*((one + other) / 2 for one, other in zip(*ends, strict=True)))
        errors += zip(*found, strict=True)
    return start.having(state.weights), float(np.mean(errors[-steps // 3 :]))


def _joined(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    return np.concatenate([inner.ravel(), outer.ravel()], dtype=np.float32)
