import io
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
import pytest

from seisfill.stages import checkpoints, stage
from seisfill.stored import Mismatch, NotStorable, from_arrays, to_arrays
from seisfill.traces import Positions, Traces


class Speaks(Protocol):
    def speak(self): ...


class Pair(NamedTuple):
    first: np.ndarray | None
    second: complex


@dataclass(frozen=True)
class Leaf:
    size: float

    def speak(self):
        return self.size


@dataclass(frozen=True, eq=False)
class Tree:
    pairs: tuple[Pair, ...]
    weights: dict[Leaf, float]
    inner: Speaks
    recorded: Traces | None = None
    cache: object = field(default=None, compare=False)


def through_a_file(kind, record):
    np.savez(stream := io.BytesIO(), allow_pickle=False, **to_arrays(record))
    stream.seek(0)
    return from_arrays(kind, dict(np.load(stream)))


def test_a_record_comes_back_without_its_caches_and_traces():
    traces = Traces.of(np.ones((2, 7)), Positions.of([0, 1], [2, 3]), 0.004, 0.1)
    pairs = Pair(np.arange(6, dtype="f4").reshape(2, 3), 1 - 2j), Pair(None, np.complex64(3j))
    tree = through_a_file(Tree, Tree(pairs, {Leaf(0.1): np.inf}, Leaf(1 / 3), traces, print))
    np.testing.assert_array_equal(tree.pairs[0].first, pairs[0].first, strict=True)
    assert tree.pairs[0].second == 1 - 2j
    assert tree.pairs[1] == (None, 3j) and type(tree.pairs[1].second) is np.complex64
    assert (tree.weights, tree.inner, tree.cache) == ({Leaf(0.1): np.inf}, Leaf(1 / 3), None)
    assert len(tree.recorded) == 0
    np.testing.assert_array_equal(tree.recorded.times, traces.times)


def test_a_file_cannot_choose_a_class_that_the_hints_do_not_allow():
    with pytest.raises(Mismatch, match="Leaf"):
        through_a_file(Pair, Leaf(1.0))
    with pytest.raises(Mismatch, match="Pair"):
        through_a_file(Tree, Tree((), {}, inner=Pair(None, 0j)))


@pytest.mark.parametrize("value", [print, np.array([None])])
def test_what_would_need_a_pickle_is_refused_by_name(value):
    with pytest.raises(NotStorable, match=r"record\.size"):
        to_arrays(Leaf(value))


class DictShelf(dict):
    load, save = dict.get, dict.__setitem__


def test_a_second_run_repeats_only_the_stages_that_were_not_finished():
    shelf, computed = DictShelf(), []

    def leaf(size):
        computed.append(size)
        return Leaf(1 / size)

    def fit(last):
        first = stage("first", Leaf, lambda: leaf(2))
        again = stage("first", Leaf, lambda: leaf(4))
        return first, again, stage("last", Leaf, lambda: leaf(last))

    with checkpoints(shelf), pytest.raises(ZeroDivisionError):
        stage("fit", tuple[Leaf, ...], lambda: fit(0))
    for _ in range(2):
        with checkpoints(shelf):
            result = stage("fit", tuple[Leaf, ...], lambda: fit(8))
        assert result == (Leaf(0.5), Leaf(0.25), Leaf(0.125))
    assert computed == [2, 4, 0, 4, 8]
