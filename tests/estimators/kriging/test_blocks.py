"""The lattice that groups targets into blocks, and the choice of their neighbours."""

import numpy as np
import pytest

from seisfill.estimators.kriging.covariance import TERMS
from seisfill.estimators.kriging.neighbours.blocks import grouped
from seisfill.estimators.kriging.neighbours.lattice import Lattice, box_numbers
from seisfill.estimators.kriging.neighbours.selection import TypicalCovariance, most_informative
from seisfill.estimators.kriging.points import points_of, squared_separations
from seisfill.synthetic.layouts import feathered_streamer, orthogonal_land
from seisfill.traces import Positions

COVARIANCE = TypicalCovariance.starting(TERMS, 30.0)


@pytest.mark.parametrize("shooting", [orthogonal_land(), feathered_streamer()], ids=["land", "sea"])
@pytest.mark.parametrize("each", [3, 16])
def test_boxes_hold_as_many_as_asked_and_their_probes_lie_inside(shooting, each):
    points = points_of(shooting.recorded)
    lattice = Lattice.shaped_by(COVARIANCE, 30.0).holding(each, points, 1000)
    boxes = np.unique(lattice.boxes(points), axis=0)
    assert len(points) / len(boxes) == pytest.approx(each, rel=0.15)
    probes = lattice.probes(boxes, 12).reshape(-1, 13)
    np.testing.assert_array_equal(lattice.boxes(probes), boxes.repeat(12, axis=0))


def test_no_two_boxes_share_a_number():
    boxes = np.indices((30, 30, 12, 8, 5)).reshape(5, -1).T - [15, 15, 0, 0, 2]
    assert len(np.unique(box_numbers(boxes))) == len(boxes)


@pytest.mark.parametrize("seed", range(5))
def test_grouping_keeps_each_row_once_with_those_of_its_box(seed):
    boxes = np.random.default_rng(seed).integers(2, size=(100, 3))
    found, rows, counts = grouped(boxes, 7)
    assert counts.max() <= 7 and (boxes[rows] == found[:, None]).all()
    assert sorted(rows[np.arange(rows.shape[1]) < counts[:, None]]) == list(range(100))


def test_each_neighbour_is_the_one_that_most_lowers_the_kriging_variance():
    at = Positions.of(*np.random.default_rng(0).uniform(0, 250, (2, 33, 2)) @ [1, 1j])
    points, nugget = points_of(at), max(COVARIANCE.nugget, 0.005 * COVARIANCE.variance.sum())
    matrix = (1 + squared_separations(points) @ COVARIANCE.decay.T) ** -4 @ COVARIANCE.variance

    def explained(rows):
        cross, among = matrix[30:, rows], matrix[np.ix_(rows, rows)] + nugget * np.eye(len(rows))
        return np.trace(cross @ np.linalg.solve(among, cross.T))

    chosen = []
    for _ in range(6):
        chosen.append(max(set(range(30)) - set(chosen), key=lambda row: explained([*chosen, row])))
    (found,) = most_informative(at, np.arange(30)[None], points[None, 30:], 6, COVARIANCE)
    assert found.tolist() == chosen
