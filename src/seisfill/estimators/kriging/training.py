"""Training the hyperparameter network, by gradient descent on the error of hidden traces.

The gradient passes through the kriging solve itself. So the network learns the hyperparameters
that predict best, which need not be those of greatest likelihood.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from seisfill.estimators.kriging import _simd, settings
from seisfill.estimators.kriging.covariance import Hyperparameters
from seisfill.estimators.kriging.hyperparameters import HyperparameterNetwork, flattened
from seisfill.estimators.kriging.training_set import TrainingSet
from seisfill.threads import blockwise, in_parallel

_LARGEST_ERROR, _LARGEST_GRADIENT = 4, 3  # of one cell, so that a wild one does not rule
_MOMENTUM, _MEMORY = 0.8, 0.95  # Adam's two rates of forgetting


class _Descent(NamedTuple):
    """Where Adam stands.

    Attributes:
        mean, square: The running mean of the gradient, and of its square.
        usual_error: The running mean of the error.
    """

    weights: np.ndarray
    mean: np.ndarray
    square: np.ndarray
    usual_error: float


def train(
    network: HyperparameterNetwork, examples: TrainingSet, rng: np.random.Generator
) -> tuple[HyperparameterNetwork, float]:
    """Return the network after some passes of Adam, and its mean error towards their end.

    The nugget starts at the error that the untrained network leaves in the usual cell.
    Two descents share the examples, and are averaged every few steps. Threads that met at every
    step would be idle for a fifth of it.
    """
    is_bias = np.indices(network.output_weights.shape)[1] == 0
    hidden = np.ones(network.hidden_weights.shape)
    output_rates = np.where(is_bias, settings.BIAS_RATE, settings.WEIGHT_RATE)
    rates = flattened(settings.WEIGHT_RATE * hidden, output_rates)
    decays = flattened(0 * hidden, settings.WEIGHT_DECAY * ~is_bias)
    first_errors = errors_of(network, examples.take(np.s_[: 8 * settings.BATCH]))
    noise = float(np.median(first_errors))
    network = network.with_nugget(max(noise, settings.STARTING_NUGGET))
    passes = settings.NOISY_PASSES if noise > settings.HEAVY_NOISE else settings.PASSES
    order = np.concatenate([rng.permutation(len(examples.truth)) for _ in range(passes)])
    steps = len(order) // (2 * settings.BATCH)
    schedule = order[: steps * 2 * settings.BATCH].reshape(steps, 2, settings.BATCH)

    def descend(state: _Descent, first: int, side: int) -> tuple[_Descent, list[float]]:
        (weights, mean, square, usual), history = state, []
        for step, rows in enumerate(
            schedule[first : first + settings.STEPS_APART, side], first + 1
        ):
            gradient, error = _gradient(network.with_weights(weights), examples.take(rows), usual)
            history.append(error)
            usual += 0.3 * (error - usual)
            mean = _MOMENTUM * mean + (1 - _MOMENTUM) * gradient
            square = _MEMORY * square + (1 - _MEMORY) * gradient**2
            move = mean / (1 - _MOMENTUM**step) / (np.sqrt(square / (1 - _MEMORY**step)) + 1e-3)
            pace = min(1, 2 * (1 - step / steps) + 0.02)  # it slows over the second half
            weights = (weights - pace * rates * move) * (1 - pace * decays)
        return _Descent(weights, mean, square, usual), history

    usual = float(first_errors.mean())
    state = _Descent(network.weights, 0 * network.weights, 0 * network.weights, usual)
    errors: list[tuple[float, float]] = []
    for first in range(0, steps, settings.STEPS_APART):
        ends, found = zip(*in_parallel(partial(descend, state, first), range(2)), strict=True)
        state = _Descent(*((one + other) / 2 for one, other in zip(*ends, strict=True)))
        errors += zip(*found, strict=True)
    return network.with_weights(state.weights), float(np.mean(errors[-steps // 3 :]))


def errors_of(network: HyperparameterNetwork, examples: TrainingSet) -> np.ndarray:
    """Return the squared error in each cell, as a share of the neighbours' energy there."""

    def measure(rows: np.ndarray) -> np.ndarray:
        some = examples.take(rows)
        given = network.terms, network(some.features), some.systems, some.truth
        return _simd.errors_and_gradient(*given, with_gradient=False)[0]

    return blockwise(measure, np.arange(len(examples.truth)), 50).clip(1e-9, _LARGEST_ERROR)


def typical_hyperparameters(
    network: HyperparameterNetwork, examples: TrainingSet, errors: np.ndarray
) -> Hyperparameters:
    """Average the hyperparameters over the cells where good neighbours matter most.

    Those are the cells that are neither predicted exactly nor all noise, as their `errors` show.
    """
    variance, decay, nugget = network(examples.features)
    total = variance.sum(axis=1, dtype=float) + nugget
    weights = np.sqrt(errors.clip(max=np.quantile(errors, 0.95))) * (1 - nugget / total) + 1e-20
    by_term = weights[:, None] * variance / total[:, None]
    log_decay = (
        np.einsum("etb,etsb->ts", by_term, np.log(decay)) / by_term.sum(axis=(0, 2))[:, None]
    )
    return Hyperparameters(
        by_term.sum(axis=(0, 2))[:, None] / weights.sum(),
        np.exp(log_decay)[..., None],
        np.array([np.average(nugget / total, weights=weights)]),
    )


def _gradient(
    network: HyperparameterNetwork, examples: TrainingSet, usual_error: float
) -> tuple[np.ndarray, float]:
    """Return the gradient of Σ log(error + a few usual errors), and the mean error."""
    given = network.terms, network(examples.features), examples.systems, examples.truth
    errors, gradient = _simd.errors_and_gradient(*given)
    gradient /= (errors + settings.OUTLIER * usual_error)[:, None]
    gradient = gradient.clip(-_LARGEST_GRADIENT, _LARGEST_GRADIENT)
    mean_error = float(errors.clip(1e-9, _LARGEST_ERROR).mean())
    return network.backpropagate(examples.features, gradient), mean_error
