"""The numbers in a profile's cells."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from oidg.io.messages import quoted
from oidg.io.tables.cells import (
    BLANKS,
    decimal_marks,
    looks_numeric,
    parse_number,
    parse_plain_numbers,
)
from oidg.model.errors import InputError
from oidg.model.values import Floats

_MISSING = BLANKS | {"nan", "na", "n/a", "n/e", "#n/a", "#nv", "null", "none", "?"}
_GROUPING = dict.fromkeys(map(ord, " '%\u00a0\u202f\u2009\u2019"))


def is_missing(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a number or a percentage, in any country's notation."""
    return looks_numeric(cell.translate(_GROUPING))


def decimal_mark(columns: Iterable[list[str]], separator: str) -> str | None:
    """The decimal mark of these columns, or None where 1,200 or 1.200 could be either number."""
    cells = {cell.rstrip("% ") for column in columns for cell in column}
    marks = decimal_marks(cells)
    # Where a number has both marks, as in 1,234.5, the last one is the decimal mark.
    marks = {max(".,", key=c.rfind) for c in cells if "." in c and "," in c} or marks
    if marks:
        return marks.pop() if len(marks) == 1 else None
    if any("," in cell for cell in cells):
        return None
    is_all_decimal = all("." in cell for cell in cells if cell != "0" and not is_missing(cell))
    return "." if separator in (",", "") or (is_all_decimal and separator != ";") else None


def parse_column(
    cells: list[str], mark: str | None, error: Callable[[int, str], InputError]
) -> Floats:
    """Return a column's numbers, with NaN for missing ones.

    `mark` is the decimal mark, if known. `error` makes the error for the row at an index.
    """
    joined = "\n".join(cells)
    if mark == "." or "." not in joined:
        plain = joined.replace(",", ".").split("\n") if mark == "," else cells
        if len(plain) == len(cells) and (numbers := parse_plain_numbers(plain)) is not None:
            return numbers
    known: dict[str, float] = {}
    for cell in dict.fromkeys(cells):
        try:
            known[cell] = _parse(cell, mark)
        except InputError:
            raise error(cells.index(cell), _why_not(cell)) from None
    return np.array([known[cell] for cell in cells])


def _parse(cell: str, mark: str | None) -> float:
    if is_missing(cell):
        return math.nan
    if cell.endswith("%"):
        return parse_number(cell[:-1].strip(), mark) / 100
    return parse_number(cell, mark)


def _why_not(cell: str) -> str:
    try:
        _parse(cell, ".")
    except InputError:
        return f"{quoted(cell)} is not a finite number. Correct the cell."
    return (
        f"In {quoted(cell)} the mark may part decimals or thousands. Name the decimal mark with "
        "--profile-decimal . or --profile-decimal ,"
    )
