"""Find the table of a profile among a file's titles, settings, totals and legends.

A row's shape lists the kind of each cell: number, time stamp, text or empty. The table is made of
the rows of the most common shape, weighted towards shapes with many values.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise, zip_longest

from oidg.io.bounds import MOST_COLUMNS, check_size
from oidg.io.messages import error_at
from oidg.io.profiles.headers import as_unit, meaning_of
from oidg.io.profiles.rows import (
    EMPTY,
    MANY_TIMES,
    NUMBER,
    STAMP,
    TEXT,
    TOTAL,
    count_values,
    end_of_table,
    fits,
    is_damaged,
    is_rule,
    kind_of,
    kinds_of,
)
from oidg.io.profiles.stamps import is_clock, is_stamp
from oidg.io.profiles.zones import zones_in
from oidg.io.tables.grids import SPACES, Grid, Row
from oidg.model.errors import InputError, listing
from oidg.model.profile import MOST_STEPS

_SAMPLED_ROWS = 300


@dataclass
class ProfileTable:
    """A profile's cells by column. `rows` has the file's row numbers. A missing header is ""."""

    name: str
    headers: list[str]
    columns: list[list[str]]
    rows: list[int]
    separator: str = ""
    #: The lines above the header.
    above: list[str] = field(default_factory=list)
    #: What goes before a column's name in an option, where another file may have the same name.
    prefix: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def error(self, index: int, message: str) -> InputError:
        """An error in the row at this index."""
        return error_at(f"{self.name}, row {self.rows[index]}", message, InputError)


def find_table(grid: Grid) -> ProfileTable | None:
    """The table of a grid, or None if it holds no numbers."""
    rows = [row for row in grid.rows if not row.is_comment or row.cells == ["N/A"]]
    valued = [row for row in rows[:_SAMPLED_ROWS] if NUMBER in kinds_of(row)]
    if not valued:
        return None
    lone = valued[0]
    if lone is rows[-1] and len(lone.cells) > 1 and set(kinds_of(lone)[1:]) <= {NUMBER, EMPTY}:
        is_titled = len(rows) == 1 or sum(map(bool, rows[-2].cells)) == 1
        if is_titled and kinds_of(lone)[0] != STAMP:
            return _list_on_one_line(grid, lone)
    counts = Counter(kinds_of(row).rstrip(EMPTY) for row in valued)
    shape = max(counts, key=lambda s: (counts[s] * count_values(s) ** 2, -s.count(TEXT)))
    first = next(k for k, row in enumerate(rows) if fits(row, shape))
    while first and is_damaged(rows[first - 1], rows[first]):
        first -= 1
    end = end_of_table(rows, first, shape)
    above = [row for row in grid.rows[: 2 * _SAMPLED_ROWS] if row.number < rows[first].number]
    headers = _take_headers(above, shape, grid.separator)
    if not headers and shape[0] == TEXT and STAMP not in shape:
        return None  # names with numbers are settings
    body = _without_repeated_headers(rows[first:end], headers)
    notes = []
    if len(shape) == 1:
        body += [Row(number, [""]) for number in _empty_rows(body, grid)]  # each is an empty cell
        body.sort(key=lambda row: row.number)
        if body[0].number > 1 and all(row.number != body[0].number - 1 for row in grid.rows):
            notes.append(f"Row {body[0].number - 1} is empty, and is not taken as a step.")
    elif STAMP not in shape and (empty := _empty_rows(body, grid)):
        notes.append(f"Empty rows are not taken as steps: {listing(empty)}.")
    if grid.separator == SPACES and shape.startswith(2 * STAMP) and 0 < len(headers) < len(shape):
        headers.insert(1, "")  # one header stands over both the date and the time of day
    table = _as_table(grid, headers, body, len(shape))
    table.above = [" ".join(row.cells) for row in above]
    table.notes += notes
    if end < len(rows):
        cells, remark = rows[end].cells, f"The text from row {rows[end].number} on is not read."
        may_be_data = len(cells) == len(table.headers) and not any(map(TOTAL.match, cells))
        (table.warnings if may_be_data else table.notes).append(remark)
    _name_numbered_hours(table)
    return _unfolded(table) if sum(map(is_clock, table.headers)) >= MANY_TIMES else table


def _without_repeated_headers(rows: list[Row], headers: list[str]) -> list[Row]:
    """Return the rows without the headers that joined files repeat, or the titles above those."""
    body: list[Row] = []
    for row in rows:
        if row.cells != headers:
            body.append(row)
        elif len(body) > 1 and len(headers) > 1 and kinds_of(body[-1]).rstrip(EMPTY) == TEXT:
            body.pop()
    return body


def _take_headers(above: list[Row], shape: str, separator: str) -> list[str]:
    """Return the headers, and remove them from `above`. Units may have a row of their own."""
    for k in reversed(range(len(above))):
        cells = above[k].cells
        if separator == SPACES:
            cells = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(cells))
        if above[k].is_comment and not any(meaning_of(cell).role for cell in cells):
            continue
        if is_rule(above[k]):
            continue
        if k and _are_units_of(cells, names := above[k - 1].cells):
            del above[k - 1 :]
            return [_with_unit(*pair) for pair in zip_longest(names, cells, fillvalue="")]
        if len(cells) < count_values(shape) - (STAMP in shape) and not meaning_of(cells[0]).role:
            return []  # a title
        del above[k:]
        return list(cells)
    return []


def _are_units_of(cells: list[str], names: list[str]) -> bool:
    """Whether a row holds the units of the row above it, and is no header below a title."""
    if not (len(names) >= len(cells) > 1 and any(map(as_unit, cells))):
        return False
    if not cells[0] or cells[0][0] in "([" or all(map(as_unit, cells)):
        return True
    # Some reports repeat the names of their times in the row of units.
    roles = [
        (meaning_of(name).role, meaning_of(cell).role)
        for name, cell in zip(names, cells, strict=False)
    ]
    is_consistent = all(below in ("", "power", "other", role) for role, below in roles)
    return is_consistent and any(role in ("time", "hour") for role, _ in roles)


def _with_unit(name: str, cell: str) -> str:
    is_new = (
        (as_unit(cell) or any(zones_in(cell)))
        and cell not in ("-", name)
        and not meaning_of(name).unit
    )
    return f"{name} ({cell.strip('()[]')})".strip() if is_new else name


def _empty_rows(body: list[Row], grid: Grid) -> list[int]:
    """Return the numbers of the empty rows within a table, unless the file is double-spaced."""
    distances = {after.number - row.number for row, after in pairwise(body)}
    if distances <= {1} or (distances == {2} and len(body) > 2):
        return []
    written = {row.number for row in grid.rows}
    return [number for number in range(body[0].number, body[-1].number) if number not in written]


def _as_table(grid: Grid, headers: list[str], body: list[Row], usual_width: int) -> ProfileTable:
    width = len(headers) or usual_width
    check_size(max(width, sum(map(bool, body[0].cells))), MOST_COLUMNS, "columns")
    table = ProfileTable(
        grid.name, (headers + [""] * width)[:width], [], [row.number for row in body]
    )
    for index, row in enumerate(body):
        if len(row.cells) != width:
            if any(row.cells[width:]):
                raise table.error(
                    index,
                    f"The row has {len(row.cells)} cells, and the table {width} columns. Give "
                    "each column a header, and with decimal commas part the cells by semicolons.",
                )
            row.cells = (row.cells + [""] * width)[:width]
    table.columns = [[row.cells[k] for row in body] for k in range(width)]
    table.separator = grid.separator
    return table


def _list_on_one_line(grid: Grid, row: Row) -> ProfileTable:
    header = row.cells[0] if kind_of(row.cells[0]) == TEXT else ""
    cells = row.cells[bool(header) :]
    while not cells[-1]:
        cells.pop()
    check_size(len(cells), MOST_STEPS, "steps")
    return ProfileTable(grid.name, [header], [cells], [row.number] * len(cells), grid.separator)


def _name_numbered_hours(table: ProfileTable) -> None:
    """Beside a date alone, turn headers that count a day's steps, as HE1 to HE24 do, into times."""
    matches = [re.fullmatch(r"(?i)(?:he?|hr|hour)? ?([0-9]{1,2})", h) for h in table.headers]
    numbers = {place: int(match[1]) for place, match in enumerate(matches) if match}
    stamps = [column[0] for column in table.columns if is_stamp(column[0])]
    count, first = len(numbers), min(numbers.values(), default=0)
    is_day = count in (24, 25, 48, 96) and list(numbers.values()) == [*range(first, first + count)]
    if is_day and first <= 1 and stamps and not any(":" in stamp for stamp in stamps):
        for place, number in numbers.items():
            minutes = number * 60 // round(count / 24)
            table.headers[place] = f"{minutes // 60}:{minutes % 60:02}"
        table.notes.append(
            "The numbered columns are taken as the steps of a day, and not as buses."
        )


def _unfolded(table: ProfileTable) -> ProfileTable:
    """Reshape a table with a row for each day and a column for each time to a row for each step."""
    slots = [k for k, header in enumerate(table.headers) if is_clock(header)]
    dates = next((column for column in table.columns if is_stamp(column[0])), None)
    if dates is None:
        raise table.error(0, "The columns are times of day, and the row has no date. Add one.")
    table.columns = [
        [date for date in dates for _ in slots],
        [table.headers[k] for k in slots] * len(dates),
        [table.columns[k][day] for day in range(len(dates)) for k in slots],
    ]
    table.headers, table.rows = ["date", "time", ""], [n for n in table.rows for _ in slots]
    table.notes.append("Each row is read as one day, from the columns that are times of day.")
    return table
