"""Print a result's lines and tables in a terminal, with the rich library."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from oidg.report.description import Line, TextTable
from oidg.report.text import plain, spelled

_UNLIMITED_WIDTH = 10_000


def print_screen(console: Console, parts: Iterable[Line | TextTable]) -> None:
    """Print each line or table. Control characters, as in a name from a file, are escaped."""
    for part in parts:
        if isinstance(part, Line):
            # No line breaks are put into a sentence: the terminal wraps it, and grep finds it.
            console.print(plain(part.text), style=part.style, soft_wrap=True)
        else:
            console.print(_table(console, part), crop=False)


def _table(console: Console, text_table: TextTable) -> Table:
    # Symbols that the terminal lacks are spelled out now, so that the columns' widths allow for it.
    headings, *rows = (
        [Text(spelled(plain(cell), console.encoding)) for cell in row] for row in text_table.rows
    )
    columns = (
        Column(
            heading, justify="left" if k in text_table.text_columns else "right", overflow="fold"
        )
        for k, heading in enumerate(headings)
    )
    table = Table(
        *columns, box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, int(not text_table.keeps_width))
    )
    for row in rows:
        table.add_row(*row)
    if text_table.keeps_width:
        unlimited = console.options.update_width(_UNLIMITED_WIDTH)
        table.width = console.measure(table, options=unlimited).maximum
    return table
