"""The layout of the help. `--help` shows the flags that a newcomer needs, and `--help-all` all.

A panel is a titled box of related flags. The members of `Panel` give the order of the boxes.
"""

import functools
import inspect
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from oidg.cli.option_groups import Command, with_parameters
from oidg.model.options import Panel

#: The flags that `--help` shows, wherever a command has them.
COMMON_FLAGS = frozenset(
    (
        *("--dgs", "--dg", "--objective", "--pf", "--control", "--candidates", "--phases"),
        *("--load", "--by-step", "--points", "--method", "--certify", "--base-kv"),
        *("--v-min", "--v-max", "--rules", "--light-load", "--profile"),
        *("--report", "--dss", "--json"),
    )
)
#: A command with no more flags than this shows all of them, and has no `--help-all`.
_FEW_FLAGS = 12
_HELP_ALL = "--help-all"


def _print_all_flags(ctx: typer.Context, is_asked: bool) -> None:
    if is_asked:
        ctx.meta[_HELP_ALL] = True
        print(ctx.get_help())
        raise typer.Exit


def with_help_all(command: Command) -> Command:
    """The command with the flag `--help-all`, if it has more than a few flags."""
    own = inspect.signature(command, eval_str=True).parameters.values()
    if len(own) <= _FEW_FLAGS:
        return command
    text = "Show all options, and not only the common ones."
    flag = typer.Option(_HELP_ALL, metavar="", help=text, callback=_print_all_flags, is_eager=True)
    keyword = inspect.Parameter.KEYWORD_ONLY
    added = inspect.Parameter("help_all", keyword, default=False, annotation=Annotated[bool, flag])

    @functools.wraps(command)
    def run(*, help_all: bool, **arguments: Any) -> Any:
        return command(**arguments)

    return with_parameters(run, [*own, added])


class _SortedHelp:
    """A mixin that sorts the parameters by panel before the help is printed."""

    params: list[Any]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        order = (None, *Panel)
        self.params.sort(key=lambda each: order.index(each.rich_help_panel))
        # Without an empty metavar, typer would show <bool> after --help.
        self.get_help_option(ctx).metavar = ""  # type: ignore[attr-defined]
        super().format_help(ctx, formatter)  # type: ignore[misc]


class SortedCommand(_SortedHelp, TyperCommand):
    """A subcommand. If it has `--help-all`, its `--help` shows only the common flags."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Print the help, with the other flags hidden unless all were asked for."""
        flags = [each for each in self.params if isinstance(each, TyperOption)]
        if any(_HELP_ALL in each.opts for each in flags) and _HELP_ALL not in ctx.meta:
            for each in flags:
                each.hidden = {*COMMON_FLAGS, _HELP_ALL}.isdisjoint(each.opts)
        super().format_help(ctx, formatter)


class SortedGroup(_SortedHelp, TyperGroup):
    """The `oidg` program itself, whose help lists its flags in the order of the panels."""
