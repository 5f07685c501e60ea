"""Find the named single values that stand beside tables, such as "Base voltage (kV), 11"."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from oidg.io.tables.cells import is_unreadable, looks_numeric, parse_number
from oidg.io.tables.grids import SPACES, Grid, Row
from oidg.io.tables.wording import (
    LONGEST_NAME,
    as_unit,
    is_no_input,
    names_capacitor,
    names_device,
    unit_in,
    words,
)
from oidg.model.errors import FeederError

_NUMBER = r"[+-]?[0-9]++(?:[.,][0-9]++)?+(?:[eE][+-]?[0-9]++)?+"
_UNIT = r"[(\[]?(?:%|[^\W\d][\w./]*+)[)\]]?"
_NAME = rf"(?<![^\s(,;|:])[^\W\d][^=:|;,]{{0,{LONGEST_NAME}}}?"
_AMOUNT = re.compile(rf"({_NUMBER}) ?({_UNIT})")
_EQUATION = re.compile(rf"({_NAME})\s*+(?:[=:]|\bis\b)\s*+({_NUMBER})(?! ?[*/^])(?= ?({_UNIT})?)")
_PHRASE = re.compile(rf"({_NAME}) ({_NUMBER})(?: ?({_UNIT}))?\.?")
_SIZE = re.compile(r"[0-9] ?(?i:[km](?:wp?|var)|m?(?:ohms?|ω))\b")
_LONGEST_TEXT = 500


@dataclass(frozen=True)
class StatedValue:
    """A name with its value and unit. The value is NaN if it is not a number.

    `place` names the row for messages. `cells` lists the columns that hold only this name, value
    and unit. It is empty for a value that was found within a text.
    """

    place: str
    name: str
    value: float
    unit: str
    cells: tuple[int, ...] = ()
    #: Whether only a space joins the name and the value, as in a title such as "Feeder 7".
    is_loose: bool = False
    comment: str = ""


def statements_in(row: Row, grid: Grid) -> Iterator[StatedValue]:
    """Yield the values that a row states, in neighbouring cells or within a text."""
    place = grid.place(row)
    if grid.is_scalars and not row.is_comment:
        name, value, comment = row.cells
        comment = _AMOUNT.sub("", comment)  # in "V = 11e3; % 11 kV" it is another number's unit
        unit = unit_in(name) or unit_in(comment) or as_unit(comment)
        number, own_unit = _amount(value, grid) or (math.nan, "")
        yield StatedValue(place, name, number, own_unit or unit, (0, 1, 2), comment=comment.strip())
        return
    pairs = [] if grid.separator == SPACES else list(_in_cells(row.cells, place, grid))
    yield from pairs
    paired = {at for pair in pairs for at in pair.cells}
    others = [cell for at, cell in enumerate(row.cells) if at not in paired or "=" in cell]
    for text in [" ".join(others)] if grid.separator == SPACES else others:
        if " " in text or "=" in text or ":" in text:
            yield from _in_text(text[:_LONGEST_TEXT], place, grid)


def statements_across(names: Row, values: Row, grid: Grid) -> Iterator[StatedValue]:
    """Yield the values of a row that stand below their names in the row above."""
    for at, (name, cell) in enumerate(zip(names.cells, values.cells, strict=False)):
        if name and (amount := _amount(cell, grid)):
            value, unit = amount
            yield StatedValue(grid.place(values), name, value, unit or unit_in(name), (at,))


def holds_number(cell: str) -> bool:
    """Whether a cell holds, or may hold, a number other than zero."""
    is_amount = looks_numeric(cell) or ((match := _AMOUNT.match(cell)) and as_unit(match[2]))
    return bool(is_amount and re.match("[^eE]*?[1-9]", cell)) or is_unreadable(cell)


def tells_of_device(text: str) -> bool:
    """Whether a text gives the size of something, as in "300 kvar" or "a 2 MW generator"."""
    if not _SIZE.search(text) or is_no_input(text):
        return False
    is_bare = text[:1].isdigit() and len(text.split()) <= 2
    is_added = not {"extra", "new", "additional"}.isdisjoint(words(text))
    return is_bare or is_added or names_device(text) or names_capacitor(text)


def _in_cells(cells: list[str], place: str, grid: Grid) -> Iterator[StatedValue]:
    """Find a name, then a number, with a unit before or after. Adjacent numbers are table data."""
    filled = [at for at, cell in enumerate(cells) if cell and cell not in ("=", ":")]
    for k, (before, at) in enumerate(pairwise(filled)):
        after = cells[at + 1] if at + 1 < len(cells) else ""
        if looks_numeric(cells[before]) or looks_numeric(after):
            continue
        if amount := _amount(cells[at], grid):
            has_unit_first = (
                k and as_unit(cells[before]) and not looks_numeric(cells[filled[k - 1]])
            )
            first, last = filled[k - 1] if has_unit_first else before, at + bool(as_unit(after))
            name = " ".join(filter(None, cells[first:at])).rstrip(":= ")
            unit = amount[1] or as_unit(after) or unit_in(name) or as_unit(cells[before])
            yield StatedValue(place, name, amount[0], unit, tuple(range(first, last + 1)))


def _in_text(text: str, place: str, grid: Grid) -> Iterator[StatedValue]:
    for part in re.split(r"[|;]|, ", text):
        matches = list(_EQUATION.finditer(part))
        is_loose, last_unit = not matches, ""
        for match in matches or filter(None, [_PHRASE.fullmatch(part.strip())]):
            name = match[1].removeprefix(last_unit).strip()
            unit = as_unit(match[3] or "")
            last_unit = match[3] if unit else ""
            value = _number(match[2], grid)
            yield StatedValue(place, name, value, unit or unit_in(name), is_loose=is_loose)


def _amount(cell: str, grid: Grid) -> tuple[float, str] | None:
    """The number and the unit in a cell such as 11, "11 kV" or a spreadsheet's error."""
    if (match := _AMOUNT.fullmatch(cell)) and (unit := as_unit(match[2])):
        return _number(match[1], grid), unit
    if looks_numeric(cell) or is_unreadable(cell):
        return _number(cell, grid), ""
    return None


def _number(text: str, grid: Grid) -> float:
    try:
        return parse_number(text, "," if grid.separator == ";" and "," in text else ".")
    except FeederError:
        return math.nan
