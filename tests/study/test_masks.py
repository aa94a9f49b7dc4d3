import numpy as np
import pytest
from study.harness import tiny_experiment

from seisfill import Spacing
from seisfill.errors import SeisfillError
from seisfill.study.dataset import Geometry
from seisfill.study.masks import describe_mask, read_mask

SURVEY = Geometry((2, 3), (4, 5), Spacing((10, 25), (10, 25)), 0.004, 64, (5, 50))
LINE = Geometry((3,), (4,), Spacing((10,), (10,)), 0.004, 64, (5, 50))


def test_jitter_leaves_the_papers_gaps_along_y_and_larger_ones_along_x():
    papers = {"synthetic": {"sources": [40, 40]}, "sampling": {"sources_removed": 0.8}}
    experiment = tiny_experiment(papers)
    row = describe_mask(experiment.geometry, experiment.mask)
    assert (row["kept"], row["largest_gap_sy"], row["largest_gap_rx"]) == (0.2, 225, 25)
    assert row["largest_gap_sx"] > 400


@pytest.mark.parametrize("receivers", [(5, 6), (23, 24)])
def test_the_spectral_gap_is_that_of_the_whole_matrix(receivers):
    sampling = {"receivers_removed": 0.2 if receivers[0] > 5 else 0}
    survey = {"sources": [23, 22], "receivers": receivers}
    experiment = tiny_experiment({"synthetic": survey, "sampling": sampling})
    whole = np.broadcast_to(experiment.mask, experiment.geometry.shape).transpose(0, 2, 1, 3)
    values = np.linalg.svd(whole.reshape(23 * receivers[0], -1), compute_uv=False)
    found = describe_mask(experiment.geometry, experiment.mask)["spectral_gap_ratio"]
    assert found == pytest.approx(values[1] / values[0])


def test_a_mask_that_falls_apart_has_a_ratio_of_one():
    chequered = (np.indices((8, 8, 1, 1)).sum(axis=0) % 2).astype(bool)
    geometry = tiny_experiment({"synthetic": {"sources": [8, 8]}}).geometry
    assert describe_mask(geometry, chequered)["spectral_gap_ratio"] == pytest.approx(1)


@pytest.mark.parametrize(
    "text",
    [
        "1 0 1\n0 0 1",
        "\ufeff1,0,1\r\n0,0,1\r\n,,\r\n",
        '"1";"0";"1";\n"0";"0";"1";\n',
        "# kept shots\nTRUE\tFALSE\tTRUE\n\nFALSE\tFALSE\tTRUE\n",
        "1.000e+00 0.000e+00 1.0\n0.0 0 1E+00",
    ],
)
def test_a_mask_is_read_however_it_was_written(text, tmp_path):
    (tmp_path / "mask.txt").write_bytes(text.encode())
    mask = read_mask(tmp_path / "mask.txt", SURVEY)
    assert mask.tolist() == np.reshape([1, 0, 1, 0, 0, 1], (2, 3, 1, 1)).tolist()


@pytest.mark.parametrize("text", ["1 0 1", "1\n0\n1"])
def test_the_shots_of_a_line_may_be_a_row_or_a_column(text, tmp_path):
    (tmp_path / "mask.txt").write_text(text)
    assert read_mask(tmp_path / "mask.txt", LINE).tolist() == [[True], [False], [True]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"1 0\n0 1\n1 1", r"shape \(3, 2\). Give one over the sources, \(2, 3\)"),
        (b"1 0 1\n0 1", "line 2 has 2 values"),
        (b"1,,1\n0,0,1", "line 1 holds ''"),
        (b"1 0 2\n0 0 1", "line 1 holds '2'"),
        (b"1 0 0.5\n0 0 1", "line 1 holds '0.5'"),
        (b"#N/A,0,1\n0,0,1", "line 1 holds '#N/A'"),
        (b"a,b,c\n1,0,1\n0,0,1", "with no heading"),
        ("1 0 1\n0 0 1".encode("utf-16"), "Save it as UTF-8"),
        (b"", r"shape \(0,\)"),
    ],
)
def test_a_mask_that_could_be_misread_is_refused(content, message, tmp_path):
    (tmp_path / "mask.txt").write_bytes(content)
    with pytest.raises(SeisfillError, match=message):
        read_mask(tmp_path / "mask.txt", SURVEY)
