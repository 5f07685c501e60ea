"""Build the typer application and run it.

Only the module of the command that was asked for is imported, which keeps the start quick.
"""

import io
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Annotated

import typer

from oidg._core import __version__
from oidg.cli.help import SortedCommand, SortedGroup, with_help_all
from oidg.model.errors import OidgError
from oidg.report.text import SPELL_OUT, plain

_EXIT_BAD_INPUT = 2
#: The subcommands, in the order of `--help`. Each is the function NAME in `oidg.cli.NAME`.
COMMANDS = (
    *("optimize", "hosting", "loadability", "reconfigure", "pareto", "evaluate", "study"),
    *("inspect", "feeders"),
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"oidg {__version__}")
        raise typer.Exit


def _oidg(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            metavar="",
            callback=_print_version,
            is_eager=True,
            help="Show the version.",
        ),
    ] = False,
) -> None:
    """Site and size distributed generation (DG) on a feeder for the most loadability.

    Start with: oidg optimize case69 --v-max 1.05 --light-load 0.3 --certify
    """


def app_of(names: Iterable[str] = COMMANDS) -> typer.Typer:
    """Import the named commands, and return a typer application that has them."""
    app = typer.Typer(
        cls=SortedGroup,
        callback=_oidg,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in names:
        command = getattr(import_module(f"oidg.cli.{name}"), name)
        app.command(cls=SortedCommand)(with_help_all(command))
    return app


def run() -> None:
    """Run the command in `sys.argv`. Bad input ends with one error message and exit code 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)  # a legacy code page lacks λ and the minus sign
    first = sys.argv[1:2]
    needed = () if first == ["--version"] else set(first) & set(COMMANDS) or COMMANDS
    try:
        app_of(needed)(prog_name="oidg")
    except OidgError as error:
        from oidg.cli.output import stderr

        for line in f"Error: {error}".split("\n"):
            stderr.print(plain(line), style="red", soft_wrap=True)
        sys.exit(_EXIT_BAD_INPUT)
