"""Prints a result's lines and tables in a terminal."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from oidg.report.description import Grid, Line
from oidg.report.text import plain, spelled

_UNLIMITED_WIDTH = 10_000


def print_screen(console: Console, parts: Iterable[Line | Grid]) -> None:
    """Print each part, with names from users' files made safe."""
    for part in parts:
        if isinstance(part, Line):
            # A sentence stays on one line, for the terminal to wrap and for grep to find.
            console.print(plain(part.text), style=part.style, soft_wrap=True)
        else:
            console.print(_table(console, part), crop=False)


def _table(console: Console, grid: Grid) -> Table:
    # Spelled out before the columns are measured.
    headings, *rows = (
        [Text(spelled(plain(cell), console.encoding)) for cell in row] for row in grid.rows
    )
    columns = (
        Column(heading, justify="left" if k in grid.text_columns else "right", overflow="fold")
        for k, heading in enumerate(headings)
    )
    table = Table(
        *columns, box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, int(not grid.is_rigid))
    )
    for row in rows:
        table.add_row(*row)
    if grid.is_rigid:
        unlimited = console.options.update_width(_UNLIMITED_WIDTH)
        table.width = console.measure(table, options=unlimited).maximum
    return table
