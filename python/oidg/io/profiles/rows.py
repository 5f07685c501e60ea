"""Tell rows of data from titles, headers, totals and legends, by the kinds of their cells.

Each cell's kind is one letter: a number, a time stamp, text, or empty. A table's `shape` is the
string of these letters in a typical row of its data.
"""

import re

from oidg.io.bounds import MOST_COLUMNS
from oidg.io.profiles.headers import meaning_of
from oidg.io.profiles.numbers import is_missing, is_number
from oidg.io.profiles.stamps import is_stamp
from oidg.io.tables.grids import Row

TOTAL = re.compile(r"(grand )?totals?\b|sum(me|a)?\b|gesamt", re.I)
#: Text that stands where a number was meant, and so is neither a header nor a legend.
_SPOILT = re.compile(r"[+-]?inf(inity)?|#[A-Z/0]+[!?]|(\S+ )?\S*[0-9][.,][0-9]+( \S+)?", re.I)
NUMBER, STAMP, TEXT, EMPTY = "nstx"
#: A header with this many times of day stands over a table with a row for each day.
MANY_TIMES = 12


def kind_of(cell: str) -> str:
    """Return the letter for a cell's kind: `NUMBER`, `STAMP`, `TEXT` or `EMPTY`."""
    if is_missing(cell):
        return EMPTY
    return STAMP if is_stamp(cell) else NUMBER if is_number(cell) else TEXT


def kinds_of(row: Row) -> str:
    """Return a string with the kind of each cell of a row."""
    return "".join(map(kind_of, row.cells[:MOST_COLUMNS]))


def count_values(kinds: str) -> int:
    """How many cells are numbers or times."""
    return kinds.count(NUMBER) + kinds.count(STAMP)


def fits(row: Row, shape: str) -> bool:
    """Whether a row has numbers and times wherever the shape does."""
    pairs = zip(kinds_of(row).ljust(len(shape), EMPTY), shape, strict=False)
    return all(kind == usual for kind, usual in pairs if usual in (NUMBER, STAMP))


def is_rule(row: Row) -> bool:
    """Whether a row only has dashes or the like, as a line below a header does."""
    return set("".join(row.cells)) <= set("-=+: ")


def is_damaged(row: Row, below: Row) -> bool:
    """Whether a row above a row of data is faulty data, which must not pass for a header."""
    kinds = kinds_of(row)
    if len(row.cells) == len(below.cells) and kinds.count(STAMP) < MANY_TIMES:
        cells = zip(row.cells, below.cells, kinds, kinds_of(below), strict=False)
        if any(k == other == STAMP or (k == TEXT and a == b) for a, b, k, other in cells):
            return True  # it has a time or a label where the data have theirs
    words = [cell for cell, kind in zip(row.cells, kinds, strict=False) if kind == TEXT]
    if kinds[0] == STAMP:
        return STAMP in kinds_of(below)
    if all(_SPOILT.fullmatch(word[:200]) for word in words):
        return not is_rule(row) or len(row.cells) == 1
    is_header = any(meaning_of(word).role for word in words) or kinds.count(STAMP) >= MANY_TIMES
    return NUMBER in kinds and not is_header


def end_of_table(rows: list[Row], first: int, shape: str) -> int:
    """Return the index of the row at which the footer starts, or the number of rows if none does.

    The search goes up from the last row. In a table with times it passes over rows without one,
    since those may be numbers that belong to a legend.
    """
    end = len(rows)
    for k in range(len(rows) - 1, first, -1):
        if _is_footer(rows[k], shape):
            end = k
        elif STAMP not in shape or STAMP in kinds_of(rows[k]) or fits(rows[k], shape):
            break
    return end


def _is_footer(row: Row, shape: str) -> bool:
    kinds = kinds_of(row)
    if TEXT not in kinds or STAMP in kinds[:1]:
        return False
    text = row.cells[kinds.index(TEXT)]
    if TOTAL.match(text) or row.cells == ["```"]:
        return True
    if _SPOILT.fullmatch(text[:200]):
        return False
    if STAMP in shape and not count_values(kinds):
        return True
    is_prose = sum(map(str.isalpha, text)) > max(3, sum(map(str.isdigit, text)))
    is_legend = " " in text and not count_values(kinds)
    lacks_time = STAMP in shape and STAMP not in kinds and not fits(row, shape.replace(STAMP, TEXT))
    is_labelled = kinds[0] == TEXT and shape[0] == STAMP
    return is_prose and (is_legend or lacks_time or is_labelled)
