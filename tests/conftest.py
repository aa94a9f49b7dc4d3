import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from seisfill.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside_data():
    """The folder of data sets that are not ours to ship."""
    folder = os.environ.get("SEISFILL_TEST_DATA")
    if not folder:
        pytest.skip("SEISFILL_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture
def run():
    """Run the command in this process. A traceback fails the test; so does the wrong exit."""

    def invoke(*arguments, fails=False):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert (result.exit_code != 0) == fails, result.output
        return result

    return invoke
