"""What each rule of the workflow does, and where in the job's folder it keeps its files."""

import json
import math
from collections import defaultdict
from pathlib import Path

import click
import numpy as np

from seisfill.cli import main
from seisfill.errors import SeisfillError
from seisfill.estimators import optional
from seisfill.geometry.options import Area
from seisfill.geometry.plans.restricting import EmptyAreaError
from seisfill.pipeline.saved_models import SavedModel
from seisfill.swaths import cutting, joining
from seisfill.swaths.job import SwathJob

_LEAST_MARGIN = 8  # bins; whether a bin counts as covered depends on those within six of it
_MOST_COPIES = 25  # of the input, which would fill the disk
_SLIVER = 200  # traces


def cut_test(job: SwathJob, number: int) -> None:
    """Copy what one input file has of the test area."""
    deal = cutting.to_area("test", Area.parse(job.test_area))
    cutting.cut(Path(job.inputs[number]), Path(job.folder, "pieces", "test", str(number)), deal)


def fit(job: SwathJob, threads: int) -> None:
    """Fill the test area, and save its model."""
    folder, area = Path(job.folder), Area.parse(job.test_area)
    if not (pieces := _pieces(job, "test").get("test")):
        raise SeisfillError(f"No trace has its midpoint in the test_area {area}. Move it.")
    saving = "--save-model", folder / "model.npz"
    _interpolate(pieces, folder / "test.sgy", area, threads, *job.flags, *job.fit_flags, *saving)


def cut(job: SwathJob, number: int) -> None:
    """Deal one input file to the swaths, with the margin that the model needs."""
    margin = job.margin
    if margin is None:
        models = SavedModel.read(Path(job.folder, "model.npz")).models
        margins = [optional.margin(model) for model in models]
        if None in margins:
            raise SeisfillError("This method does not know its margin. Add margin to the job.")
        bins = job.given("bins") or [0]
        margin = max(_LEAST_MARGIN * max(bins), *filter(None, margins))
    copies = math.prod(1 + 2 * margin / side for side in job.swath_size)
    if copies > _MOST_COPIES:
        raise SeisfillError(
            f"With a margin of {margin:.4g}, each trace would be copied to about {copies:.0f} "
            f"swaths, and the limit is {_MOST_COPIES}. Raise swath_size, or lower margin."
        )
    deal = cutting.to_swaths(job.swath_size, margin)
    cutting.cut(Path(job.inputs[number]), Path(job.folder, "pieces", "all", str(number)), deal)


def list_swaths(job: SwathJob) -> None:
    """Write down which pieces each swath has."""
    Path(job.folder, "swaths.json").write_text(json.dumps(_pieces(job, "all"), indent=1))


def swaths(job: SwathJob) -> dict[str, list[str]]:
    """Return the pieces of each swath, as `list_swaths` wrote them down."""
    return json.loads(Path(job.folder, "swaths.json").read_text())


def fill(job: SwathJob, name: str, threads: int) -> None:
    """Fill one swath with the saved model. One with nothing to make gets an empty file."""
    output, area = (
        Path(job.folder, "swaths", f"{name}.sgy"),
        cutting.swath_area(name, job.swath_size),
    )
    output.parent.mkdir(exist_ok=True)
    model, pieces = Path(job.folder, "model.npz"), swaths(job)[name]
    if (bins := job.given("bins")) and _is_a_sliver(pieces, area.widened(max(bins))):
        output.write_bytes(b"")
        return
    try:
        _interpolate(pieces, output, area, threads, *job.flags, "--model", model)
    except click.ClickException as error:
        if not isinstance(error.__cause__, EmptyAreaError):
            raise
        output.write_bytes(b"")


def _is_a_sliver(pieces: list[str], area: Area) -> bool:
    """Whether a swath has just a few traces, all in its margin, and so too few to show a layout."""
    files = [cutting.open_plain(Path(piece)) for piece in pieces]
    return sum(file.trace_count for file in files) < _SLIVER and not any(
        area.holds(cutting.midpoints(file, file.read_headers(np.arange(file.trace_count)))).any()
        for file in files
    )


def join(job: SwathJob) -> None:
    """Merge the filled swaths into one file."""
    parts = [Path(job.folder, "swaths", f"{name}.sgy") for name in swaths(job)]
    output = Path(job.folder, "whole.sgy")
    count = joining.join(parts, output, by_inline=bool(job.given("bins")))
    click.echo(f"Wrote {count:,} traces to {output}.")


def _pieces(job: SwathJob, kind: str) -> dict[str, list[str]]:
    """List the pieces of each area, in the order of the input files."""
    pieces = defaultdict(list)
    for number in range(len(job.inputs)):
        for path in Path(job.folder, "pieces", kind, str(number)).glob("*.sgy"):
            pieces[path.stem].append(str(path))
    return dict(sorted(pieces.items()))


def _interpolate(pieces: list[str], output: Path, area: Area, threads: int, *flags: object) -> None:
    words = [*pieces, output, f"--area={area}", "--jobs", threads, "--force", *flags]
    main.main(["interpolate", *map(str, words)], "seisfill", standalone_mode=False)
