"""The commands around `interpolate`: looking at a survey, and making and scoring a test."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import click

from seisfill.cli.flags import ending, force_flag, input_files, json_flag, seed_flag, target_options
from seisfill.cli.reading import reading_options
from seisfill.files import check_output, format_size, is_stream
from seisfill.geometry.options import TargetOptions
from seisfill.io.options import ReadOptions

Files = tuple[Path, ...]
_fraction = partial(click.option, type=click.FloatRange(0, 1, max_open=True), metavar="FRACTION")


@click.command()
@input_files
@json_flag
@click.option("--plot", metavar="MAP.png", type=ending(".png", ".pdf", ".svg"), help="Draw a map.")
@force_flag
@target_options
@reading_options
def info(inputs: Files, as_json: bool, plot: Path | None, force: bool, **options: Any) -> None:
    """Describe a survey: its format, its layout and what would be made."""
    from seisfill.io.contents import open_contents
    from seisfill.tools.description import describe, in_words

    if plot:
        check_output(plot, inputs, force=force)
    contents = open_contents(inputs, options["reading"])
    facts, survey = describe(contents, options["wanted"])
    click.echo(json.dumps(facts, indent=2) if as_json else "\n".join(in_words(facts, survey)))
    if plot:
        from seisfill.tools.acquisition_map import save_map

        save_map(contents, survey, plot)


@click.command()
@input_files
@click.argument("output", metavar="OUT.csv", type=ending(".csv"))
@force_flag
@target_options
@reading_options
def targets(
    inputs: Files, output: Path, force: bool, wanted: TargetOptions, reading: ReadOptions
) -> None:
    """List the traces that `interpolate` would write, to look at or to edit for --targets."""
    from seisfill.io.contents import open_contents
    from seisfill.summary import summary
    from seisfill.survey import Survey
    from seisfill.tools.target_list import write_target_list

    check_output(output, [*inputs, *wanted.targets], force=force)
    survey = Survey(open_contents(inputs, reading), wanted, distances=True)
    check_output(output, survey.paths, force=force)
    write_target_list(survey, output)
    click.echo("\n".join([*summary(survey), f"Wrote {output}."]))


@click.command()
@click.argument("output", metavar="OUT.sgy", type=ending(".sgy", ".segy"))
@seed_flag
@force_flag
def synthesize(output: Path, seed: int, force: bool) -> None:
    """Write a small synthetic 3D survey to try things on."""
    from seisfill.tools.example import example_survey, write_synthetic

    check_output(output, force=force)
    write_synthetic(survey := example_survey(seed), output)
    stations = "{} × {} shots into {} × {} receivers".format(*survey.shape)
    click.echo(f"Wrote {stations} to {output} ({format_size(output.stat().st_size)}).")


@click.command(context_settings={"show_default": True})
@input_files
@click.argument("output", metavar="OUT", type=Path)
@_fraction("--remove", default=0.8, help="Share of the shots, or of a gather's or stack's traces.")
@_fraction("--remove-receivers", default=0.0, help="Share of the receivers.")
@click.option("--scheme", metavar="NAME", default="jittered", help="jittered, random or regular.")
@seed_flag
@force_flag
@reading_options
def decimate(inputs: Files, output: Path, force: bool, reading: ReadOptions, **how: Any) -> None:
    """Remove shots from a survey, to test interpolation on."""
    from seisfill.io.contents import open_contents
    from seisfill.tools import decimation

    check_output(output, inputs, force=force)
    contents = open_contents(inputs, reading)
    check_output(output, contents.paths, force=force)  # now with a folder's files, and the mask
    click.echo("\n".join(decimation.decimate(contents, output, **how)), err=is_stream(output))


@click.command()
@click.argument("truth", type=Path)
@click.argument("result", type=Path)
@click.option("--input", "sparse", metavar="FILE", type=Path, help="What RESULT was made from.")
@click.option("--vintages", is_flag=True, help="Compare every trace that the two files share.")
@json_flag
@reading_options
def compare(
    truth: Path,
    result: Path,
    sparse: Path | None,
    vintages: bool,
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """Score the new traces of RESULT against TRUTH, or give the NRMS of two vintages.

    Traces are matched by position. The reading flags describe TRUTH. Give --input if RESULT does
    not mark its new traces.
    """
    from seisfill.tools import comparison
    from seisfill.tools.comparison_text import in_words

    if vintages and (sparse or reading.mask):
        raise click.UsageError("--vintages compares every trace. Leave out --input and --mask.")
    score = comparison.compare(truth, result, sparse, reading, vintages)
    click.echo(json.dumps(score, indent=2) if as_json else "\n".join(in_words(score, vintages)))
