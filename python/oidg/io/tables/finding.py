"""Find the tables in a grid of cells: their titles, their headers and their rows of data.

A header is a row of text that names enough roles, such as "bus" and "p".
"""

from collections.abc import Iterator
from dataclasses import replace

from oidg.io.bounds import MOST_BUSES, MOST_COLUMNS, MOST_TABLES, check_size
from oidg.io.tables.cells import count_numeric, looks_numeric
from oidg.io.tables.choices import ColumnChoices
from oidg.io.tables.grids import SPACES, Grid, Row
from oidg.io.tables.headers import ColumnHeading, join_words, read_heading, read_two_rows
from oidg.io.tables.table import FeederTable

_KEYS = {"from", "to", "bus", "id"}
#: The words for these roles also stand in rows of data.
_ALSO_DATA = {"load", "slack", "open", "status"}
#: The search for headers stops after this many cells of text. Any more must be data or prose.
_MOST_TEXT_CELLS = 10_000


def find_tables(grid: Grid, choices: ColumnChoices) -> list[FeederTable]:
    """Return a table for each header, and for each run of numbers above the first header."""
    check_size(max((len(row.cells) for row in grid.rows), default=0), MOST_COLUMNS, "columns")
    headers = list(_headers(grid, choices))
    starts = [start for start, _, _ in headers] + [len(grid.rows)]
    tables = _bare_tables(grid, grid.rows[: starts[0]])
    for (start, end, headings), following in zip(headers, starts[1:], strict=True):
        rows = [row for row in grid.rows[end:following] if not row.is_comment]
        above = grid.rows[max(start - 10, 0) : start]
        titles = [_text(row) for row in above if not is_data(row)]
        tables.append(FeederTable(grid, rows, headings, titles, header=grid.rows[start:end]))
    for table in tables:
        check_size(len(table.rows), MOST_BUSES, f"rows in {table.name}")
    return [table for table in tables if table.rows]


def is_data(row: Row) -> bool:
    """Whether a row is mostly numbers."""
    return not row.is_comment and count_numeric(row.cells) >= max(2, _filled(row) / 2)


def _headers(grid: Grid, choices: ColumnChoices) -> Iterator[tuple[int, int, list[ColumnHeading]]]:
    """Yield each header's first row, the row after its last, and its headings."""
    rows, end, text_cells = grid.rows, 0, 0
    for at, row in enumerate(rows):
        if at < end or is_data(row):
            continue
        if (text_cells := text_cells + _filled(row)) > _MOST_TEXT_CELLS:
            return
        width = next((len(below.cells) for below in rows[at + 1 : at + 20] if is_data(below)), 0)
        cells = _aligned(row, width, grid.separator)
        readings = [(at + 1, choices.renamed(list(map(read_heading, cells))))]
        has_words_below = at + 1 < len(rows) and not count_numeric(rows[at + 1].cells)
        if has_words_below and len(cells) - cells.count("") > 1:
            lower = _aligned(rows[at + 1], width, grid.separator)
            alone = choices.renamed(list(map(read_heading, lower)))
            merged = choices.renamed(read_two_rows(cells, lower))
            if _score(alone) >= _score(merged) > _score(readings[0][1]):
                continue  # this row is a title, and the next one the header
            readings.append((at + 2, merged))
        stop, headings = max(readings, key=lambda reading: _score(reading[1]))
        is_full = sum(bool(heading.text) for heading in headings) >= width > 0
        judged = _with_guesses(headings) if is_full else headings
        if _is_header(judged, count_numeric(cells), is_first=end == 0):
            end = stop
            yield at, stop, headings


def _aligned(row: Row, width: int, separator: str) -> list[str]:
    """Return a row's words as one header for each of `width` columns, or [] if they do not fit."""
    cells = row.cells
    if row.is_comment:  # it need not use the separator of the data
        for mark in "|,":
            if len(parts := _text(row).strip(mark).split(mark)) == width > 1:
                return [part.strip() for part in parts]
    if row.is_comment and separator != SPACES and len(cells) < width:
        cells = " ".join(cells).split()
    elif row.is_comment and len(cells) > width and not cells[0]:
        cells = cells[1:]
    elif separator != SPACES:
        return cells
    if not width:
        return [] if row.is_comment else cells
    cells = join_words([cell.rstrip(",") for cell in cells], width)
    has_spare_names = len(cells) > width and not row.is_comment
    return cells if len(cells) == width or (has_spare_names and cells == row.cells) else []


def _score(headings: list[ColumnHeading]) -> int:
    roles = {heading.role for heading in headings} - {""}
    with_units = {heading.role for heading in headings if heading.unit} - {""}
    guesses = {heading.guess for heading in headings if not heading.role} - {""}
    return 2 * len(roles) + len(with_units) + len(guesses)


def _with_guesses(headings: list[ColumnHeading]) -> list[ColumnHeading]:
    """Fill in the roles that the units suggest. Units reveal a header in any language."""
    guessed = [replace(heading, role=heading.role or heading.guess) for heading in headings]
    return guessed + [ColumnHeading("x")] * (sum(heading.role == "r" for heading in guessed) > 1)


def _is_header(headings: list[ColumnHeading], numeric_cells: int, *, is_first: bool) -> bool:
    roles = {heading.role for heading in headings} - {""}
    if len(roles) <= numeric_cells:
        return False
    values = roles - _KEYS if is_first else roles - _KEYS - _ALSO_DATA
    if (roles & _KEYS and values) or len(values) > 1:
        return True
    # Further down, such a row may be a branch between buses that are named Bus1 and Bus2.
    is_named = sum(bool(heading.text) for heading in headings) > 1
    is_bus_table = "bus" in roles and is_named and _is_brief(headings)
    return is_first and ({"from", "to"} <= roles or is_bus_table)


def _is_brief(headings: list[ColumnHeading]) -> bool:
    """Whether the first cell is the bus, as in a header and not in a title cut at its spaces."""
    first = next(heading for heading in headings if heading.text)
    return first.role in _KEYS and not any(h.text.lower() in ("data", "system") for h in headings)


def _bare_tables(grid: Grid, rows: list[Row]) -> list[FeederTable]:
    """Split rows without a header into tables, where the width changes after a gap or title."""
    tables: list[FeederTable] = []
    titles: list[str] = []
    previous = None
    for row in rows:
        follows = previous is not None and row.number <= previous.number + 1
        # A damaged row stays in its table, to be reported there.
        is_damaged = follows and not row.is_comment and looks_numeric(row.cells[0])
        if not (is_data(row) or is_damaged):
            titles.append(_text(row))
            continue
        if previous is None or (not follows and _filled(row) != _filled(previous)):
            tables.append(FeederTable(grid, [], titles=titles, first_row=row.number))
            titles = []
            check_size(len(tables), MOST_TABLES, f"or more tables in {grid.name}")
        tables[-1].rows.append(row)
        previous = row
    return [_without_margin(table) for table in tables]


def _without_margin(table: FeederTable) -> FeederTable:
    """Return the table without its empty columns, which do not count in the order of columns."""
    filled = [at for at in range(table.width) if any(table.cells(at))]
    if filled == list(range(len(filled))):
        return table
    columns = zip(*map(table.cells, filled), strict=True)
    rows = [Row(row.number, list(cells)) for row, cells in zip(table.rows, columns, strict=True)]
    return replace(table, rows=rows)


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _text(row: Row) -> str:
    return " ".join(filter(None, row.cells))
