"""The `interpolate` command."""

import json
import re
import shlex
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from seisfill.cli import flags
from seisfill.cli.reading import reading_options
from seisfill.cli.startup import start_quickly
from seisfill.errors import SeisfillError
from seisfill.files import atomic, check_output, is_stream
from seisfill.geometry.options import TargetOptions
from seisfill.io.options import ReadOptions

if TYPE_CHECKING:
    from seisfill.validation.quality import Quality

_GRIDS = ("source_spacing", "source_grid", "receiver_spacing", "receiver_grid", "bearing")
# The help lists each flag under the first heading that names it, and the rest under the last.
_HEADINGS = {
    "Most runs need only": ["targets", "densify", "geometry", "report", "force", "help"],
    "Midpoint bins": [*flags.BIN_FLAGS],
    "A piece first, then the whole": ["area", "save_model", "model"],
    "Other ways to choose the traces": [*flags.TARGET_FLAGS, *_GRIDS, "duplicates"],
    "How to estimate them": [
        *("method", "add_back", "velocity", "denoise", "replace_bad"),
        *("band", "rank", "eta", "seed"),
    ],
    "Running": ["jobs", "memory", "scheduler", "json"],
    "Reading, where the files do not say": [],
}
_METHODS = (
    "At true positions: auto, moveout-kriging, slopes or mean. On grids: kriging, low-rank, "
    "primal-dual, lr-bpdn and their variants."
)
_ADD_BACK = (
    "How much of the signal that kriging took for noise to give back; 0 is the least-squares "
    "estimate.  [default: 1]"
)
_PAGE, _ARCHIVE = flags.ending(".html", ".htm"), flags.ending(".npz")
_NUMBER = r"\d+\.?\d*|\.\d+"


def _band(text: str) -> tuple[float, float]:
    if not (found := re.fullmatch(rf"\s*({_NUMBER})\s*[,:\s-]\s*({_NUMBER})\s*", text)):
        raise click.BadParameter(f"{text!r} is not a band. Give LOW,HIGH in Hz, as in 3,70.")
    return float(found[1]), float(found[2])


def _size(text: str) -> float:
    if not (found := re.fullmatch(rf"({_NUMBER})\s*([KMGT])(I?)B?", text.strip().upper())):
        raise click.BadParameter(f"{text!r} is not a size. Give one with its unit, as in 2GB.")
    return float(found[1]) * (1024 if found[3] else 1000) ** (1 + "KMGT".index(found[2]))


def _share(text: str) -> float:
    if not (re.fullmatch(_NUMBER, text.strip()) and float(text) <= 1):
        raise click.BadParameter(f"{text!r} is not a share. Give a number from 0 to 1.")
    return float(text)


def _without_folders(word: str) -> str:
    """Return a word of the command line with any path in it cut down to the name of its file."""
    if "://" in word:  # a scheduler's address is as private as a folder
        return word.partition("://")[0] + "://..."
    flag, equals, path = word.partition("=") if word.startswith("--") else ("", "", word)
    return flag + equals + (Path(path).name or path)


class _Interpolate(click.Command):
    """The command, with a forgiving `--band` and its flags under headings."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Lets `--band 3 70` stand for `--band 3,70`; Click would take the 70 for a file."""
        # The report shows the command, and is made to be passed on.
        ctx.meta["command"] = shlex.join(["seisfill", "interpolate", *map(_without_folders, args)])
        if "--band" in args:
            at = args.index("--band") + 1
            if len(pair := args[at : at + 2]) == 2 and all(re.fullmatch(_NUMBER, a) for a in pair):
                args = [*args[:at], ",".join(pair), *args[at + 2 :]]
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [flag for flag in self.get_params(ctx) if isinstance(flag, click.Option)]
        records = {max(flag.opts, key=len): flag.get_help_record(ctx) for flag in options}
        for heading, names in _HEADINGS.items():
            spellings = ["--" + name.replace("_", "-") for name in names] or list(records)
            found = [records.pop(spelling, None) for spelling in spellings]
            with formatter.section(heading):
                formatter.write_dl(list(filter(None, found)), col_max=24)


@click.command(cls=_Interpolate)
@flags.input_files
@click.argument("output", metavar="OUT", type=Path)
@click.option("--method", metavar="NAME", default="auto", show_default=True, help=_METHODS)
@click.option("--add-back", metavar="SHARE", type=_share, help=_ADD_BACK)
@click.option("--velocity", type=Path, metavar="FILE.csv", help="Picks of time and RMS velocity.")
@click.option("--rank", type=int, help="Rank of a low-rank method.  [default: from the data]")
@click.option("--eta", type=float, help="Its relative misfit.  [default: 0.03, or from the data]")
@click.option("--band", metavar="LOW,HIGH", type=_band, help="Fill only these frequencies, in Hz.")
@click.option("--denoise", is_flag=True, help="Predict each recorded trace too, from the others.")
@click.option("--replace-bad", is_flag=True, help="Make anew the traces that fail the screening.")
@click.option("--save-model", type=_ARCHIVE, metavar="FILE.npz", help="Store what was learnt.")
@click.option("--model", type=Path, metavar="FILE.npz", help="Use that, without fitting again.")
@click.option("--report", type=_PAGE, metavar="PAGE.html", help="Write a quality report.")
@click.option("--jobs", type=click.IntRange(1), metavar="N", help="Workers.  [default: one a core]")
@click.option("--memory", metavar="SIZE", type=_size, help="Budget for all of them, as in 2GB.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@flags.json_flag
@flags.seed_flag
@flags.force_flag
@flags.target_options
@reading_options
def interpolate(output: Path, as_json: bool, **settings: Any) -> None:
    """Fill in the missing traces, and say how good they are.

    IN and OUT may be -, for SU on standard input and output. If a run to a file is interrupted,
    the same command resumes where it stopped.
    """
    start_quickly()
    say = partial(click.echo, err=as_json or is_stream(output))
    try:
        quality = _run(output=output, say=say, **settings)
    except KeyboardInterrupt as interruption:
        if not is_stream(output):
            interruption.add_note("The same command resumes from here.")
        raise
    verdict = json.dumps(quality.to_dict()) if as_json else quality.summary()
    click.echo(verdict, err=is_stream(output))
    for warning in quality.warnings:
        click.echo(f"Warning: {warning}", err=True)


def _run(
    *,
    inputs: Sequence[Path],
    output: Path,
    report: Path | None,
    save_model: Path | None,
    model: Path | None,
    velocity: Path | None,
    reading: ReadOptions,
    wanted: TargetOptions,
    force: bool,
    say: Callable[[str], None],
    **settings: Any,
) -> "Quality":
    """Read, fill and write. The other `settings` are the method's options and the request's."""
    from seisfill.pipeline import messages, surveys
    from seisfill.pipeline.request import Request
    from seisfill.pipeline.saved_models import SavedModel
    from seisfill.summary import summary

    outputs = [path for path in (output, report, save_model) if path]
    lists = [path for path in (*wanted.targets, model, velocity) if path]

    def check_outputs(read: Sequence[Path]) -> None:
        for path in outputs:
            check_output(path, read, force=force)

    check_outputs(inputs)
    if save_model and save_model.resolve() == output.resolve():
        raise SeisfillError(f"{output} is named for both the output and the model. Rename one.")
    options = {name: settings.pop(name) for name in ("add_back", "rank", "eta")}
    saved = SavedModel.read(model) if model else None
    request = Request(options=options, saved=saved, **settings)
    with surveys.run_context(output, request, say) as context:
        opened = surveys.open_inputs(inputs, reading, wanted, request, context)
        survey, read = opened.survey, [*opened.survey.paths, *lists]
        check_outputs(read)
        if velocity:
            from seisfill.io.lists.velocities import read_velocities

            picks = read_velocities(velocity, survey.contents)
            request = replace(request, options=options | {"velocity": picks})
        say("\n".join(summary(survey)))
        with opened.watch.explaining():
            outcome = surveys.fill_survey(
                opened, output, request, context, always_fit=bool(save_model)
            )
            if findings := messages.findings(outcome.quality):
                say(findings)
            # The small files are drafted first, so that all three appear or none does.
            with ExitStack() as drafts:
                if report:
                    page = outcome.report(output, click.get_current_context().meta["command"])
                    draft = drafts.enter_context(atomic(report))
                    draft.write_text(page, encoding="utf-8", errors="replace")
                if save_model:
                    outcome.saved_model().write(drafts.enter_context(atomic(save_model)))
                outcome.write(output, partial(check_outputs, read))  # one may have appeared
    names = ["standard output" if is_stream(path) else str(path) for path in outputs]
    say(f"Wrote {' and '.join(names)}.")
    return outcome.quality
