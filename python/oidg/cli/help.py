"""The layout of `--help`: what most people need stands first."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from oidg.model.options import Panel


class _Tidy:
    params: list[Any]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        order = (None, *Panel)
        self.params.sort(key=lambda each: order.index(each.rich_help_panel))
        self.get_help_option(ctx).metavar = ""  # type: ignore[attr-defined]  # else <bool>
        super().format_help(ctx, formatter)  # type: ignore[misc]


class Command(_Tidy, TyperCommand):
    """A command whose options stand in the order of the `Panel`s."""


class Program(_Tidy, TyperGroup):
    """The same for the program itself."""
