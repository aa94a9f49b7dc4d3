import pickle

import numpy as np
import pytest
from wavefields import gaussian

from seisfill.estimators.grid.methods import METHODS, make_method
from seisfill.estimators.grid.slices.stacking import stack


def test_independent_errors_are_weighted_by_their_inverse_variance():
    truth, first, second = gaussian(np.random.default_rng(0), 3, 20_000)
    weights = stack(truth, {"b": truth + 0.3 * second, "a": truth + 0.15 * first})
    # The Wiener weights: each precision over their sum and the signal's.
    assert weights == pytest.approx({"a": 44.4 / 56.6, "b": 11.1 / 56.6}, abs=0.01)
    assert list(weights) == ["a", "b"]


def test_a_predictor_that_was_faint_in_validation_is_not_amplified():
    truth, noise = gaussian(np.random.default_rng(0), 2, 500)
    assert stack(truth, {"a": truth + noise, "faint": 0.7 * truth})["faint"] == 1


def test_noise_gets_no_weight():
    truth, first, second = gaussian(np.random.default_rng(0), 3, 4000)
    assert sum(stack(truth, {"a": 0.1 * first, "b": 0.1 * second}).values()) < 0.2


@pytest.mark.parametrize("name", METHODS)
def test_a_method_travels_to_a_worker_and_describes_itself_the_same_in_every_process(name):
    method = make_method(name)
    assert pickle.loads(pickle.dumps(method)) == method
    assert " at 0x" not in repr(method)
