"""Runs one step for the workflow: `python -m seisfill.swaths JOB STEP [ARGUMENT...]`.

JOB is the file in which the workflow has stored the checked settings.
"""

import json
import sys
from pathlib import Path

import click

from seisfill.errors import SeisfillError
from seisfill.swaths import steps
from seisfill.swaths.job import SwathJob


def run(job: SwathJob, words: list[str]) -> None:
    """Do the step that the words name."""
    match words:
        case ["cut-test", number]:
            steps.cut_test(job, int(number))
        case ["fit", threads]:
            steps.fit(job, int(threads))
        case ["cut", number]:
            steps.cut(job, int(number))
        case ["list"]:
            steps.list_swaths(job)
        case ["fill", name, threads]:
            steps.fill(job, name, int(threads))
        case ["join"]:
            steps.join(job)
        case _:
            raise SeisfillError("These are the steps of swaths/Snakefile. Run that instead.")


if __name__ == "__main__":
    try:
        run(SwathJob(**json.loads(Path(sys.argv[1]).read_text())), sys.argv[2:])
    except (SeisfillError, OSError, click.ClickException) as error:
        sys.exit(f"Error: {error}")
