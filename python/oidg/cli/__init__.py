"""The `oidg` command: it parses options, calls the library and prints."""

import io
import sys
from typing import Annotated

import typer

from oidg._core import __version__
from oidg.cli.evaluate import evaluate
from oidg.cli.feeders import feeders
from oidg.cli.hosting import hosting
from oidg.cli.inspect import inspect
from oidg.cli.loadability import loadability
from oidg.cli.optimize import optimize, pareto
from oidg.cli.output import stderr
from oidg.cli.reconfigure import reconfigure
from oidg.cli.study import study
from oidg.model.errors import OidgError
from oidg.report.text import SPELL_OUT, plain

_EXIT_BAD_INPUT = 2

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    optimize,
    reconfigure,
    evaluate,
    hosting,
    loadability,
    pareto,
    study,
    feeders,
    inspect,
):
    app.command()(_command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"oidg {__version__}")
        raise typer.Exit


@app.callback()
def _oidg(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Site and size distributed generation (DG) on a radial feeder for the most loadability.

    Start with: oidg optimize case69 --dgs 3
    """


def main() -> None:
    """Run the command line. Bad input ends in one message and exit code 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)  # a legacy code page lacks λ and the minus sign
    try:
        app(prog_name="oidg")
    except OidgError as error:
        for line in f"Error: {error}".split("\n"):
            stderr.print(plain(line), style="red", soft_wrap=True)
        sys.exit(_EXIT_BAD_INPUT)
