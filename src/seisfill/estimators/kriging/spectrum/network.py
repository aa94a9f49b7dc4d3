"""The pretrained network that turns a cell's periodograms into its spectrum and its noise.

The same small network is applied at every wavenumber, so it suits a grid of any shape. Between its
two hidden layers it also sees their mean over the whole grid.
"""

from dataclasses import dataclass, fields
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

_LEAST_NOISE = 1e-4  # of a cell's energy; single precision cannot factorise with much less


class Judgement(NamedTuple):
    """What the network says of some cells, and its hidden layers, which training needs.

    Attributes:
        spectrum: (cells, wavenumbers), the share of the signal's power at each wavenumber.
        noise: (cells, 2), as `Aperture.nuggets` takes it.
    """

    spectrum: np.ndarray
    noise: np.ndarray
    first: np.ndarray
    second: np.ndarray


@dataclass(frozen=True, eq=False)
class SpectrumNetwork:
    """Its weights. Features and hidden layers are (units, cells, wavenumbers).

    Attributes:
        first, first_bias: From the features to the first layer.
        second, context, second_bias: To the second layer, from the first and from its mean.
        direct, output: To the logarithm of the power, from the features and from the second layer.
        noise, noise_bias: To the logarithms of the noise, from the second layer's mean.
    """

    first: np.ndarray
    first_bias: np.ndarray
    second: np.ndarray
    context: np.ndarray
    second_bias: np.ndarray
    direct: np.ndarray
    output: np.ndarray
    noise: np.ndarray
    noise_bias: np.ndarray

    @property
    def weights(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __call__(self, features: np.ndarray) -> Judgement:
        first = np.tensordot(self.first, features, 1)
        first += self.first_bias[..., None]
        np.maximum(first, 0, out=first)
        second = np.tensordot(self.second, first, 1)
        second += (self.context @ first.mean(axis=2) + self.second_bias)[..., None]
        np.maximum(second, 0, out=second)
        logits = np.tensordot(self.output, second, 1) + np.tensordot(self.direct, features, 1)
        spectrum = np.exp((logits - logits.max(axis=1, keepdims=True)).clip(-30))
        noise = np.exp((self.noise @ second.mean(axis=2) + self.noise_bias).clip(max=8)).T
        spectrum /= spectrum.sum(axis=1, keepdims=True)
        return Judgement(spectrum, noise + np.float32(_LEAST_NOISE), first, second)

    def backpropagate(
        self, features: np.ndarray, judged: Judgement, at_spectrum: np.ndarray, at_noise: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Turn a loss's gradients for the spectrum and the noise into one for each of `weights`."""
        spectrum, noise, first, second = judged
        count, summed = spectrum.shape[1], ((1, 2), (1, 2))
        at_logits = spectrum * (at_spectrum - np.vecdot(spectrum, at_spectrum)[:, None])
        at_noise = (at_noise * (noise - _LEAST_NOISE)).T
        at_second = np.multiply.outer(self.output, at_logits)
        at_second += (self.noise.T @ at_noise / count)[..., None]
        at_second *= second > 0
        at_context = at_second.sum(axis=2)
        at_first = np.tensordot(self.second.T, at_second, 1)
        at_first += (self.context.T @ at_context / count)[..., None]
        at_first *= first > 0
        return {
            "first": np.tensordot(at_first, features, summed),
            "first_bias": at_first.sum(axis=(1, 2))[:, None],
            "second": np.tensordot(at_second, first, summed),
            "context": at_context @ first.mean(axis=2).T,
            "second_bias": at_context.sum(axis=1, keepdims=True),
            "direct": np.tensordot(features, at_logits, 2),
            "output": np.tensordot(second, at_logits, 2),
            "noise": at_noise @ second.mean(axis=2).T,
            "noise_bias": at_noise.sum(axis=1, keepdims=True),
        }


@cache
def pretrained() -> SpectrumNetwork:
    """Return the network that ships with seisfill."""
    with (files(__package__) / "weights.npz").open("rb") as stream, np.load(stream) as weights:
        return SpectrumNetwork(**weights)
