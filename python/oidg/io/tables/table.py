"""A table of feeder data whose columns have roles, such as "from" or "p".

Its methods parse a column, record it as used, and name the row and column in any error.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from oidg.io.messages import error_at, quoted
from oidg.io.tables.cells import (
    BLANKS,
    Merged,
    decimal_marks,
    parse_closed,
    parse_label,
    parse_number,
    parse_plain_numbers,
)
from oidg.io.tables.grids import Grid, Row
from oidg.io.tables.headers import ColumnHeading
from oidg.model.errors import FeederError, InputError, listing
from oidg.model.values import Bools, Floats, Label

_T = TypeVar("_T")
_TEXT_ROLES = ("", "from", "to", "bus", "id", "type", "status", "open", "slack")
POWER_ROLES = ("p", "q", "s", "p_gen", "q_gen", "b_shunt", "g_shunt")
ZIP_ROLES = ("zip_z", "zip_i", "zip_p", "zip_z_q", "zip_i_q")
#: Without a unit these and the ZIP shares are plain ratios, so that 85% is 0.85.
_RATIO_ROLES = ("pf", "tap", "v", "v_min", "v_max", "max_loading", "must_be_0", "must_be_1")


@dataclass(eq=False)
class FeederTable:
    """Rows under one header. Without a header, `headings` is empty until roles are found."""

    grid: Grid
    rows: list[Row]
    headings: list[ColumnHeading] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)
    #: The number of its first row as it was found, before any was dropped.
    first_row: int = 0
    header: list[Row] = field(default_factory=list)
    #: Whether the roles are inferred from the numbers.
    is_inferred: bool = False
    #: What each column was read as, by its position.
    used: dict[int, str] = field(default_factory=dict)
    #: The same object in all the pieces that are split off one table.
    whole: object = field(default_factory=object)

    def __post_init__(self) -> None:
        self.first_row = self.first_row or (self.rows[0].number if self.rows else 0)

    @property
    def name(self) -> str:
        """The name of the table's file and sheet, for messages."""
        return self.grid.name

    @property
    def place(self) -> str:
        """The table's name with its first row, which tells it from others in the same sheet."""
        return f"{self.name} from row {self.first_row}"

    @property
    def width(self) -> int:
        """The number of columns up to the last that holds anything."""
        width = 0
        for row in self.rows:
            while len(row.cells) > width and any(row.cells[width:]):
                width += 1
        return width

    def headers(self, *roles: str) -> list[str]:
        """The headers in quotes, for a message: those with one of these roles, or else all."""
        named = (h for h in self.headings if h.text and (h.role in roles or not roles))
        return [quoted(heading.text) for heading in named]

    def where(self, is_kept: Iterable[object]) -> "FeederTable":
        """Return the table with only the rows for which `is_kept` is true."""
        return replace(self, rows=list(compress(self.rows, is_kept)))

    def find(self, *roles: str) -> list[int]:
        """The positions of the columns with any of these roles."""
        return [at for at, heading in enumerate(self.headings) if heading.role in roles]

    def only(self, role: str, among: list[int] | None = None) -> int | None:
        """Return the index of the column with a role, or None. Raise if there are several."""
        found = self.find(role) if among is None else among
        if len(found) > 1:
            raise self.refusal(
                f"The columns {listing(map(self.column_name, found))} could each be {role}. "
                f"Choose with --columns {role}=HEADER, or name all columns in order.",
            )
        return found[0] if found else None

    def column_name(self, at: int) -> str:
        """A column by its header, or else by its number."""
        text = self.headings[at].text if at < len(self.headings) else ""
        return repr(text[:60]) if text else str(at + 1)

    def column_place(self, at: int) -> str:
        """The table and a column of it, to start a message."""
        return f"{self.name}: column {self.column_name(at)}"

    def refusal(self, message: str) -> InputError:
        """An error in the table as a whole."""
        return error_at(self.name, message)

    def error(self, row: int, at: int, message: str) -> InputError:
        """An error in one cell."""
        where = f"{self.name}, row {self.rows[row].number}, column {self.column_name(at)}"
        return error_at(where, message)

    def cells(self, at: int) -> list[str]:
        """The text in a column."""
        try:
            return [row.cells[at] for row in self.rows]
        except IndexError:
            return [row.cells[at] if at < len(row.cells) else "" for row in self.rows]

    def labels(self, at: int, role: str) -> list[Label]:
        """A column of buses."""
        self.used[at] = role
        return self._parsed(at, parse_label)

    def numbers(self, at: int) -> Floats:
        """A column of numbers, with NaN for blanks."""
        self.used.setdefault(at, self.headings[at].role)
        mark, cells, heading = self._decimal_mark, self.cells(at), self.headings[at]
        if heading.role in POWER_ROLES and Merged in map(type, cells):
            is_own = np.array([not (isinstance(c, Merged) and c.strip("0-")) for c in cells])
            self.require(is_own, at, "A merged power may hold for each row or for all. Unmerge it.")
        if mark == "." and (plain := parse_plain_numbers(cells)) is not None:
            return plain
        is_ratio = (
            heading.unit == "pu" if heading.unit else heading.role in _RATIO_ROLES + ZIP_ROLES
        )
        percent = 1.0 if heading.unit in ("percent", "pct") else 0.01 if is_ratio else None

        def parse(cell: str) -> float:
            if percent and cell.endswith("%"):
                return parse_number(cell.rstrip("% "), mark) * percent
            return math.nan if cell in BLANKS else parse_number(cell, mark)

        return np.array(self._parsed(at, parse), dtype=np.float64)

    def amend(self, at: int, **changes: Any) -> None:
        """Change the role or the unit of a column."""
        self.headings[at] = replace(self.headings[at], **changes)

    def require(self, holds: Bools, at: int, message: str) -> None:
        """Raise at the first row where a condition fails."""
        if not holds.all():
            raise self.error(int(holds.argmin()), at, message)

    def closed(self) -> Bools:
        """For each row, whether every status column has it in service."""
        closed = np.ones(len(self.rows), dtype=np.bool_)
        for at in self.find("status", "open"):
            role = self.used[at] = self.headings[at].role
            parse = partial(parse_closed, yes_is_closed=role == "status")
            closed &= np.array(self._parsed(at, parse), dtype=np.bool_)
        return closed

    @cached_property
    def _decimal_mark(self) -> str | None:
        columns = set(range(len(self.headings))).difference(self.find(*_TEXT_ROLES))
        texts = ["\n".join(self.cells(at)) for at in columns]
        if self.grid.separator != ";" and not any("," in text for text in texts):
            return "."
        # Commas or semicolons suggest a decimal comma, so the mark needs proof.
        marks = decimal_marks({cell for text in texts for cell in text.split("\n")})
        return marks.pop() if len(marks) == 1 else None

    def _parsed(self, at: int, parse: Callable[[str], _T]) -> list[_T]:
        values: list[_T] = []
        try:
            values.extend(map(parse, self.cells(at)))
        except FeederError as error:
            raise self.error(len(values), at, str(error)) from None
        return values
