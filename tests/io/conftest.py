import numpy as np
import pytest

from seisfill.io.options import ReadOptions
from seisfill.io.output import check_writable, write_traces
from seisfill.survey import open_survey


@pytest.fixture
def source(tmp_path):
    return tmp_path / "in.sgy"


@pytest.fixture
def target(tmp_path):
    return tmp_path / "out.sgy"


@pytest.fixture(scope="session")
def complete():
    """Open a survey and write it out, each new trace counting up from 1000 + its row."""

    def write(source, target, options=None, *, lost=(), notes=("A note.",), **keywords):
        survey = open_survey([source], options or ReadOptions())

        def fill(rows):
            made = 1000 + rows[:, None] + np.arange(survey.sample_count)
            return (made * ~np.isin(rows, lost)[:, None]).astype("f4")

        check_writable(survey.contents, survey.plan, target)
        write_traces(survey.contents, survey.plan, target, fill, notes=notes, **keywords)
        return target

    return write
