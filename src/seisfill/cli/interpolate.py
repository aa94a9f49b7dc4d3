"""The `interpolate` command."""

import json
import re
import shlex
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from seisfill.cli import flags
from seisfill.cli.reading import reading_options
from seisfill.cli.startup import start_quickly
from seisfill.files import atomic, check_output, is_stream

_GRIDS = ("source_spacing", "source_grid", "receiver_spacing", "receiver_grid", "bearing")
# The help lists each flag under the first heading that names it, and the rest under the last.
_HEADINGS = {
    "Most runs need only": ["targets", "densify", "geometry", "report", "force", "help"],
    "Which traces to make": [*flags.TARGET_FLAGS, *_GRIDS, "duplicates"],
    "How to estimate them": ["method", "band", "denoise", "rank", "eta", "seed"],
    "Running": ["jobs", "memory", "scheduler", "as_json"],
    "Reading, where the files do not say": [],
}
_METHODS = (
    "At true positions: auto, moveout-kriging, slopes or mean. On grids: primal-dual, lr-bpdn, "
    "kriging, low-rank and others."
)
_PAGE = flags.ending(".html", ".htm")
_NUMBER = r"\d+\.?\d*|\.\d+"


def _band(text: str) -> tuple[float, float]:
    if not (found := re.fullmatch(rf"\s*({_NUMBER})\s*[,:\s-]\s*({_NUMBER})\s*", text)):
        raise click.BadParameter(f"{text!r} is not a band. Give LOW,HIGH in Hz, as in 3,70.")
    return float(found[1]), float(found[2])


def _size(text: str) -> float:
    if not (found := re.fullmatch(rf"({_NUMBER})\s*([KMGT])(I?)B?", text.strip().upper())):
        raise click.BadParameter(f"{text!r} is not a size. Give one with its unit, as in 2GB.")
    return float(found[1]) * (1024 if found[3] else 1000) ** (1 + "KMGT".index(found[2]))


class _Interpolate(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Lets `--band 3 70` stand for `--band 3,70`; Click would take the 70 for a file."""
        ctx.meta["command"] = shlex.join(["seisfill", "interpolate", *args])
        if "--band" in args:
            at = args.index("--band") + 1
            if len(pair := args[at : at + 2]) == 2 and all(re.fullmatch(_NUMBER, a) for a in pair):
                args = [*args[:at], ",".join(pair), *args[at + 2 :]]
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {flag.name: flag.get_help_record(ctx) for flag in self.get_params(ctx)}
        for heading, names in _HEADINGS.items():
            found = [records.pop(name, None) for name in names or list(records)]
            with formatter.section(heading):
                formatter.write_dl(list(filter(None, found)), col_max=24)


@click.command(cls=_Interpolate)
@flags.input_files
@click.argument("output", metavar="OUT", type=Path)
@click.option("--method", metavar="NAME", default="auto", show_default=True, help=_METHODS)
@click.option("--rank", type=int, help="Rank of a low-rank fit.  [default: from the data]")
@click.option("--eta", type=float, help="Relative misfit.  [default: learnt by auto, else 0.03]")
@click.option("--band", metavar="LOW,HIGH", type=_band, help="In Hz.  [default: from the spectrum]")
@click.option("--denoise", is_flag=True, help="Replace the recorded traces by the fit too.")
@click.option("--report", type=_PAGE, metavar="PAGE.html", help="Write a quality report.")
@click.option("--jobs", type=click.IntRange(1), metavar="N", help="Workers.  [default: one a core]")
@click.option("--memory", metavar="SIZE", type=_size, help="Budget for all of them, as in 2GB.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@flags.json_flag
@flags.seed_flag
@flags.force_flag
@flags.target_options
@reading_options
def interpolate(
    inputs: Sequence[Path], output: Path, report: Path | None, force: bool, **settings: Any
) -> None:
    """Fill in the missing traces, and say how good they are.

    IN and OUT may be -, for SU on standard input and output. If a run to a file is interrupted,
    the same command resumes where it stopped.
    """
    start_quickly()
    from seisfill.pipeline.request import Request
    from seisfill.pipeline.surveys import fill_survey, reading_threads, while_unchanged, workshop
    from seisfill.survey import open_survey

    def check_outputs(read: Sequence[Path]) -> None:
        for path in filter(None, (output, report)):
            check_output(path, read, force=force)

    reading, wanted, as_json = (settings.pop(name) for name in ("reading", "wanted", "as_json"))
    check_outputs(inputs)
    request = Request(options={name: settings.pop(name) for name in ("rank", "eta")}, **settings)
    say = partial(click.echo, err=as_json or is_stream(output))
    try:
        with workshop(output, request, say) as shop:
            with reading_threads(request):
                keeper = while_unchanged(shop, inputs, reading)
                survey = open_survey(inputs, reading, wanted, keeper)
            check_outputs(read := [*survey.paths, *wanted.targets])
            say("\n".join(survey.summary()))
            outcome = fill_survey(survey, output, request, shop)
            quality, first = outcome.quality, outcome.parts[0]
            if report:
                from seisfill.report.page import render  # Matplotlib is slow to load

                command = click.get_current_context().meta["command"]
                evidence = first.forecast, quality, first.learnt, outcome.fill
                page = render(survey, *evidence, output, command)
            check_outputs(read)  # a file may have appeared meanwhile
            outcome.write()
            if report:
                with atomic(report) as draft:
                    draft.write_text(page, encoding="utf-8")
    except KeyboardInterrupt:
        resumes = " The same command resumes from here." * (not is_stream(output))
        click.echo(f"\nInterrupted.{resumes}", err=True)
        raise click.exceptions.Exit(130) from None
    written = "standard output" if is_stream(output) else output
    say(f"Wrote {written} and {report}." if report else f"Wrote {written}.")
    verdict = json.dumps(quality.to_dict()) if as_json else quality.summary()
    click.echo(verdict, err=is_stream(output))
    for warning in quality.warnings:
        click.echo(f"Warning: {warning}", err=True)
