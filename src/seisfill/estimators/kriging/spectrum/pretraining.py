"""Training the spectrum network on random earths. It takes a few minutes on one core:

    python -m seisfill.estimators.kriging.spectrum.pretraining

This replaces weights.npz beside it. The surveys are streamers, split spreads, node lines and areas
of nodes, with half to three quarters of their shots removed. Some have noise, some have statics,
and their earths run from nearly flat to steep and faulted.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from seisfill.estimators.kriging.conditioning_data import ConditioningData
from seisfill.estimators.kriging.spectrum.aperture import Aperture
from seisfill.estimators.kriging.spectrum.network import SpectrumNetwork
from seisfill.estimators.kriging.spectrum.second_pass import Apertures, SpectrumBlock
from seisfill.estimators.kriging.training_set import cell_chances
from seisfill.estimators.kriging.transforms.beams import power
from seisfill.estimators.kriging.transforms.transform import Transform
from seisfill.geometry.canonical import Frame
from seisfill.synthetic.structure import StructuredEarth
from seisfill.traces import Positions, Traces

SURVEYS, BLOCKS_PER_SURVEY, CELLS_PER_BLOCK = 80, 16, 48
STEPS, BLOCKS_PER_STEP, CELLS_PER_STEP = 3000, 3, 32
UNITS, RATE = 24, 0.008
# The loss is the root of a cell's error plus this, so that hopeless cells do not rule it.
ERROR_FLOOR = 0.02


class Example(NamedTuple):
    """Some cells of one block: the network's input, the neighbours' data and the targets' truth."""

    aperture: Aperture
    features: np.ndarray
    data: np.ndarray
    truth: np.ndarray


def random_survey(rng: np.random.Generator) -> tuple[Traces, Traces, bool]:
    """Return recorded traces, the removed ones free of noise, and whether they are reciprocal."""
    step = rng.choice([12.5, 18.75, 25.0, 25.0, 30.0])
    kind = rng.choice(["streamer", "spread", "node line", "area"], p=[0.55, 0.15, 0.15, 0.15])
    if kind == "area":
        shots, nodes = (np.indices((n, n)).reshape(2, -1).T @ [1, 1j] for n in (14, 6))
        sources, receivers = step * shots[:, None], 2.5 * step * nodes
    elif kind == "streamer":
        sources = step * np.arange(64)[:, None] + 0j
        feather = np.exp(1j * rng.choice([0, 0.05]) * np.sin(sources.real / 500))
        receivers = sources - (rng.uniform(80, 500) + step * np.arange(56)) * feather
    else:
        sources = step * np.arange(64 if kind == "spread" else 100)[:, None] + 0j
        receivers = sources[:: 1 if kind == "spread" else 3, 0]
    scatter = step * rng.choice([0, 0, 0.15] if kind != "area" else [0.1, 0.3])
    sources = sources + scatter * rng.normal(size=(*sources.shape, 2)) @ [1, 1j * (kind == "area")]
    sources, receivers = (end - sources.mean() for end in np.broadcast_arrays(sources, receivers))

    every = rng.choice([2, 2, 3, 3, 4])
    kept = np.arange(0, len(sources) - every + 1, every)
    kept += rng.integers(every, size=len(kept)) if every > 2 or rng.random() < 0.3 else 0
    is_kept = np.isin(np.arange(len(sources)), kept).repeat(sources.shape[1])
    at = Positions.of(sources.ravel(), receivers.ravel())
    extent = complex(abs(at.midpoints.real).max() + 300, abs(at.midpoints.imag).max())
    frequency = rng.uniform(15, 28) * (25 / step) ** 0.5
    dip = rng.choice([3, 7, 11, 15, 19, 23, 28])
    earth = StructuredEarth(
        int(rng.integers(2**31)), dip, extent, frequency, rng.uniform(0.11, 0.17) / frequency
    )
    truth = earth.traces(at)
    return (
        _spoilt(Traces.of(truth, at, earth.dt)[is_kept], rng),
        Traces.of(truth, at, earth.dt)[~is_kept],
        kind != "streamer",
    )


def _spoilt(traces: Traces, rng: np.random.Generator) -> Traces:
    """Give recorded traces noise and residual statics, each in some surveys."""
    samples, at = traces.read(), traces.positions
    delay = rng.choice([0, 0, 0, 0.25])  # samples
    stations = (np.unique(end, return_inverse=True)[1] for end in (at.sources, at.receivers))
    delays = sum(rng.normal(0, delay, len(at))[station] for station in stations)
    turn = np.exp(-2j * np.pi * np.outer(delays, fft.rfftfreq(traces.sample_count)))
    samples = fft.irfft(fft.rfft(samples) * turn, traces.sample_count)
    noise = ndimage.gaussian_filter1d(rng.normal(size=samples.shape), 0.6)
    level = rng.choice([0, 0, 0.03, 0.1, 0.3, 0.6]) * np.median(samples.std(axis=1)) / noise.std()
    return Traces.of((samples + level * noise).astype(np.float32), at, traces.dt)


def examples_of(rng: np.random.Generator) -> Iterator[Example]:
    """Yield examples from one random survey, prepared just as a real one would be."""
    recorded, removed, is_reciprocal = random_survey(rng)
    frame = Frame.of(recorded.positions)
    data = ConditioningData.of(recorded, frame)
    transform = Transform.measured(data.traces, data.search, rng)
    data = data.with_radius(transform.radius)
    apertures = Apertures.suited_to(data.search, is_reciprocal)
    plan = apertures.plan(data.table(frame.rounded(removed.positions)), data)
    samples, truth = (
        data.traces.read(plan.rows) / transform.amplitude,
        removed.read() / transform.amplitude,
    )
    chance = plan.blocks.counts / plan.blocks.counts.sum()
    for block in rng.choice(len(chance), BLOCKS_PER_SURVEY, replace=False, p=chance):
        prepared = SpectrumBlock(plan, block, samples, transform, apertures.is_line)
        chances = (cell_chances(prepared.energy[None].astype(float)) * prepared.is_strong).ravel()
        cells = rng.choice(len(chances), CELLS_PER_BLOCK, p=chances / chances.sum())
        features = prepared.evidence(cells).astype(np.float16)
        yield Example(
            prepared.aperture, features, prepared.data(cells), prepared.at_targets(truth, cells)
        )


def loss_and_gradient(
    network: SpectrumNetwork, example: Example
) -> tuple[float, dict[str, np.ndarray]]:
    """Krige an example, and differentiate its loss through the solve."""
    aperture, features, data, truth = example
    judged, analysis = network(features), aperture.waves.conj()
    weights = aperture.solve(judged.spectrum, judged.noise, data)
    beams = weights @ analysis
    errors = (judged.spectrum * beams) @ aperture.target_waves.T - truth
    losses = np.sqrt(power(errors).mean(axis=1, keepdims=True) + ERROR_FLOOR)
    direct = (errors / (losses * errors.size)) @ aperture.target_waves.conj()
    adjoint = aperture.solve(
        judged.spectrum, judged.noise, (judged.spectrum * direct) @ aperture.waves.T
    )
    at_spectrum = ((direct - adjoint @ analysis).conj() * beams).real
    at_noise = -(adjoint.conj() * weights).real @ aperture.nuggets(np.eye(2, dtype=np.float32)).T
    return float(losses.mean()), network.backpropagate(features, judged, at_spectrum, at_noise)


def untrained(features: int, rng: np.random.Generator) -> SpectrumNetwork:
    """Return a network that starts from a plain mix of the periodograms."""

    def random(*shape: int, gain: float = 1) -> np.ndarray:
        return rng.normal(0, gain / np.sqrt(shape[-1]), shape).astype(np.float32)

    direct = np.zeros(features, np.float32)
    direct[:3] = 0.6, 1.0, 0.8
    return SpectrumNetwork(
        first=random(UNITS, features, gain=1.4),
        first_bias=random(UNITS, 1, gain=0.3),
        second=random(UNITS, UNITS, gain=1.4),
        context=random(UNITS, UNITS, gain=0.5),
        second_bias=random(UNITS, 1, gain=0.1),
        direct=direct,
        output=random(UNITS, gain=0.1),
        noise=random(2, UNITS, gain=0.1),
        noise_bias=np.full((2, 1), -4, np.float32),
    )


def trained(
    examples: list[Example], rng: np.random.Generator, steps: int = STEPS
) -> SpectrumNetwork:
    """Train a network by Adam, with a rate that rises briefly and then falls to nothing."""
    network = untrained(len(examples[0].features), rng)
    means, squares = ({name: 0 * w for name, w in network.weights.items()} for _ in range(2))
    history = []
    for step in range(1, steps + 1):
        gradients = []
        for number in rng.integers(len(examples), size=BLOCKS_PER_STEP):
            whole, features, data, truth = examples[number]
            some = rng.permutation(len(data))[:CELLS_PER_STEP]
            # A copy, so that the large tables that an aperture caches are not kept for all.
            aperture = Aperture(whole.shape, whole.neighbours, whole.targets, whole.spreads)
            batch = Example(
                aperture, features[:, some].astype(np.float32, order="C"), data[some], truth[some]
            )
            loss, gradient = loss_and_gradient(network, batch)
            history.append(loss)
            gradients.append(gradient)
        rate = RATE * min(20 * step / steps, 1.02 - step / steps)
        for name, weights in network.weights.items():
            gradient = np.mean([each[name] for each in gradients], axis=0)
            means[name] += 0.1 * (gradient - means[name])
            squares[name] += 0.01 * (gradient**2 - squares[name])
            weights -= rate * means[name] / (np.sqrt(squares[name] / (1 - 0.99**step)) + 1e-8)
        if step % 250 == 0:
            print(f"step {step} of {steps}: loss {np.mean(history[-750:]):.4f}", flush=True)
    return network


def main() -> None:
    rng = np.random.default_rng(0)
    examples = [example for each in rng.spawn(SURVEYS) for example in examples_of(each)]
    np.savez(Path(__file__).with_name("weights.npz"), **trained(examples, rng).weights)  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
