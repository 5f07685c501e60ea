"""The layout of `--help`: flags are sorted by their panel, so that the most used ones come first.

A panel is a titled box of related flags. The members of `Panel` give the order of the boxes.
"""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from oidg.model.options import Panel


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
    """A subcommand whose help lists its flags in the order of the panels."""


class SortedGroup(_SortedHelp, TyperGroup):
    """The `oidg` program itself, whose help lists its flags in the order of the panels."""
