"""The `seisfill` command. Subcommands import NumPy only once they run, so that help is instant."""

import errno
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import click

from seisfill import __version__
from seisfill.cli.interpolate import interpolate
from seisfill.cli.reading import after_target_traces, spread_lists
from seisfill.cli.stopping import exit_status, signals_as_exceptions
from seisfill.cli.tools import compare, decimate, info, synthesize, targets
from seisfill.errors import SeisfillError, SeisfillWarning


class _PlainErrors(click.Group):
    """Turns the failures a user can mend into one message, with no traceback."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["after targets"] = after_target_traces(args)
        return super().parse_args(ctx, spread_lists(args))

    def invoke(self, ctx: click.Context) -> Any:
        if sys.stderr is None:  # it was closed, as by 2>&-
            sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
        every_warning = warnings.catch_warnings(action="always", category=SeisfillWarning)
        with every_warning, signals_as_exceptions():
            warnings.showwarning = lambda text, *_, **__: click.echo(f"Warning: {text}", err=True)
            try:
                return super().invoke(ctx)
            except KeyboardInterrupt as interruption:
                advice = getattr(interruption, "__notes__", [])
                click.echo(" ".join(["\nInterrupted.", *advice]), err=True)
                raise click.exceptions.Exit(exit_status(interruption)) from None
            except BrokenPipeError:
                raise
            except (SeisfillError, MemoryError, OSError) as error:
                raise click.ClickException(_describe(error)) from error


def _describe(error: Exception) -> str:
    """Put an error into words, with its cure where the system's own message has none."""
    if isinstance(error, MemoryError):
        return "Out of memory. Lower --memory or --jobs."
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "The disk is full. Free some space and run the same command again."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error)


@click.group(
    cls=_PlainErrors,
    commands=[compare, decimate, info, interpolate, synthesize, targets],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="seisfill")
def main() -> None:
    """Fill in the missing traces of a seismic survey, gather or stack."""
