"""The small neural network that supplies the covariance's hyperparameters in each cell.

A loud, coherent cell wants long correlation lengths and a small nugget, while a cell of noise
wants the reverse. The network maps a dozen features of a cell (patches.py) to the logarithms of
its hyperparameters. It is trained afresh on each survey (training.py).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.covariance import Hyperparameters, Lengths, Term

_LARGEST_INPUT, _LARGEST_OUTPUT = 4, 12  # in standard deviations, and in natural logarithms
_NOISINESS = 0  # the place of the feature that rises from 0 where no wave explains a cell
_AZIMUTH = Lengths._fields.index("azimuth")


@dataclass(frozen=True, eq=False)
class HyperparameterNetwork:
    """One hidden layer of tanh units, beside a linear path from the features to the output.

    Features are (blocks, features, bands).

    Attributes:
        mean, deviation: What standardises each feature.
        lowest, highest: Each feature's range in training. Nothing was learnt beyond it.
        start: The logarithms of the stacked hyperparameters that the table of terms gives.
        hidden_weights: From the inputs, which begin with a constant 1, to the hidden units.
        output_weights: From the inputs and the hidden units to what is added to `start`.
        least_azimuth_decay: A floor under every term's decay with azimuth.
    """

    terms: tuple[Term, ...]
    mean: np.ndarray
    deviation: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    start: np.ndarray
    hidden_weights: np.ndarray
    output_weights: np.ndarray
    least_azimuth_decay: float = 0.0

    @classmethod
    def untrained(
        cls, terms: Sequence[Term], features: np.ndarray, radius: float, rng: np.random.Generator
    ) -> "HyperparameterNetwork":
        """Return a network that gives every cell the starting values of the table."""
        start = Hyperparameters.starting(terms, radius, settings.STARTING_NUGGET).stacked()
        inputs, units = features.shape[1] + 1, settings.HIDDEN_UNITS
        return cls(
            tuple(terms),
            mean=features.mean(axis=(0, 2))[:, None],
            deviation=features.std(axis=(0, 2))[:, None] + 0.05,
            lowest=features.min(axis=(0, 2))[:, None],
            highest=features.max(axis=(0, 2))[:, None],
            start=np.log(start).astype(np.float32),
            hidden_weights=rng.normal(0, 0.4, (units, inputs)).astype(np.float32),
            output_weights=np.zeros((len(start), inputs + units), np.float32),
        )

    def __call__(self, features: np.ndarray) -> Hyperparameters:
        change = self.output_weights @ self._activations(features)
        stacked = np.exp(self.start + np.clip(change, -_LARGEST_OUTPUT, _LARGEST_OUTPUT))
        variance, decay, nugget = Hyperparameters.unstacked(stacked)
        # Cells of pure noise are too rare in a quiet survey's training set to be learnt from it.
        least = settings.LEAST_NUGGET + settings.NOISE_NUGGET * features[:, _NOISINESS]
        decay[:, :, _AZIMUTH] = decay[:, :, _AZIMUTH].clip(self.least_azimuth_decay)
        return Hyperparameters(variance, decay, nugget + least * variance.sum(-2))

    @property
    def weights(self) -> np.ndarray:
        """All its weights as one vector."""
        return flattened(self.hidden_weights, self.output_weights)

    def with_nugget(self, nugget: float) -> "HyperparameterNetwork":
        """Return the same network, but starting from another nugget."""
        start = self.start.copy()
        start[-1] = np.log(nugget)
        return replace(self, start=start)

    def keeping_amplitudes(
        self, azimuth_length: float, nugget_share: float
    ) -> "HyperparameterNetwork":
        """Return a network that smooths less than least squares asks for under noise.

        No correlation then reaches further across azimuths than `azimuth_length`, and the nugget
        is only a share of the learnt one.
        """
        lighter = self.with_nugget(nugget_share * float(np.exp(self.start[-1, 0])))
        return replace(lighter, least_azimuth_decay=1 / (8 * azimuth_length**2))

    def with_weights(self, weights: np.ndarray) -> "HyperparameterNetwork":
        hidden, output = np.split(weights, [self.hidden_weights.size])
        return replace(
            self,
            hidden_weights=hidden.reshape(self.hidden_weights.shape),
            output_weights=output.reshape(self.output_weights.shape),
        )

    def backpropagate(self, features: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Turn a gradient for the hyperparameters' logarithms into one for the `weights`."""
        activations, inputs = self._activations(features), self.hidden_weights.shape[1]
        at_hidden = self.output_weights[:, inputs:].T @ gradient
        at_hidden *= 1 - activations[:, inputs:] ** 2
        hidden, output = at_hidden @ activations[:, :inputs].mT, gradient @ activations.mT
        return flattened(hidden.sum(axis=0), output.sum(axis=0))

    def _activations(self, features: np.ndarray) -> np.ndarray:
        """Return the inputs followed by the hidden units."""
        inputs = (features.clip(self.lowest, self.highest) - self.mean) / self.deviation
        inputs = inputs.clip(-_LARGEST_INPUT, _LARGEST_INPUT)
        inputs = np.concatenate([np.ones_like(inputs[:, :1]), inputs], axis=1)
        return np.concatenate([inputs, np.tanh(self.hidden_weights @ inputs)], axis=1)


def flattened(hidden: np.ndarray, output: np.ndarray) -> np.ndarray:
    """Join a number for each hidden weight and each output weight into one vector."""
    return np.concatenate([hidden.ravel(), output.ravel()], dtype=np.float32)
