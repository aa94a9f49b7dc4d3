"""The plain mean, and the searches for the nearest recorded trace."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from seisfill.estimators.mean import PlainMean
from seisfill.geometry.nearest import Nearest, spacing
from seisfill.synthetic.layouts import scattered_nodes
from seisfill.traces import Positions, Traces

KNOWN, WANTED = scattered_nodes(6, 4)
LINE = Positions.of(np.repeat([0.0, 10, 40, 50], 12), np.tile(10.0 * np.arange(12), 4))


@pytest.mark.parametrize(
    ("source", "rows"), [(20, (12 + 4, 24 + 7)), (10, (3, 24 + 7))], ids=["new", "recorded"]
)
def test_it_takes_the_same_offset_on_either_side_and_never_the_trace_itself(source, rows):
    samples = np.random.default_rng(0).normal(size=(48, 8)).astype("f4")
    target = Positions.of([source], [source + 30])
    made = PlainMean().fit(Traces.of(samples, LINE, 0.004), target).predict(target).samples
    np.testing.assert_allclose(made[0], samples[list(rows)].mean(axis=0), rtol=1e-4)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_the_targets_beyond_reach_are_those_of_a_full_search(share):
    gaps = np.linalg.norm(WANTED.coordinates()[:, None] - KNOWN.coordinates(), axis=2).min(axis=1)
    reach = 1.0001 * np.quantile(gaps, share)
    np.testing.assert_array_equal(Nearest(KNOWN).beyond(WANTED, reach), gaps > reach)


def test_repeated_hits_do_not_hide_the_spacing():
    assert spacing(KDTree(np.repeat(12.5 * np.arange(9.0), 3)[:, None])) == 12.5


def test_ties_do_not_depend_on_the_order_of_the_traces():
    sources, receivers = 25.0 * np.indices((12, 12)).reshape(2, -1)
    at, rng = Positions.of(sources, receivers), np.random.default_rng(0)
    recorded = Traces.of(rng.normal(size=(144, 4)).astype("f4"), at, 0.004)
    targets = Positions.of(sources + 12.5, receivers + 12.5 + 25j)
    model = PlainMean().fit(recorded, targets)
    shuffled = model.with_traces(recorded[rng.permutation(144)])
    assert np.array_equal(model.predict(targets).samples, shuffled.predict(targets).samples)
