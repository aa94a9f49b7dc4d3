from pathlib import Path

import click

from seisfill.files import check_output, format_size


@click.command()
@click.argument("output", metavar="OUT.sgy", type=Path)
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="Chooses the earth model."
)
@click.option("--force", is_flag=True, help="Replace OUT.sgy if it exists.")
def synthesize(output: Path, seed: int, force: bool) -> None:
    """Write a small synthetic 3D survey to try things on."""
    from seisfill.tools.example import example_survey, write_synthetic

    check_output(output, force=force)
    survey = example_survey(seed)
    write_synthetic(survey, output)
    click.echo(
        "Wrote {} × {} shots into {} × {} receivers".format(*survey.shape)
        + f" to {output} ({format_size(output.stat().st_size)})."
    )
