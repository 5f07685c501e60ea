"""Split the text of a profile into cells.

Feeder tables choose the separator that yields the most numbers. Dates and decimal commas would
mislead that count, so profiles have their own rules.
"""

import csv
import re

from oidg.io.tables.cells import normalised
from oidg.io.tables.grids import SPACES, Grid, separated_grid
from oidg.model.errors import InputError

_SAMPLED_LINES = 300
_SAMPLED_CHARACTERS = 2000
#: Eight digits or more before the comma are a date or a time.
_DECIMAL_COMMA = re.compile(
    r"[+-]?(?:[0-9]{1,7}|[0-9]{1,3}(?:\.[0-9]{3})+),[0-9]+(?:[eE][+-]?[0-9]+)?"
)
#: The separator for a file with one column. Its lines hold no tab, so they stay whole.
_NO_SEPARATOR = "\t"


def cut(text: str, file: str) -> Grid:
    """Return the rows and cells of a text file."""
    text = normalised(text)
    try:
        return separated_grid(text, file, _separator(text))
    except csv.Error as error:
        raise InputError(f"The text is no table: {error}. Check its quotes.") from None


def _separator(text: str) -> str:
    first_lines = text.split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES]
    heads = (line[:_SAMPLED_CHARACTERS] for line in first_lines)
    lines = [line.strip(" \t;[]") for line in heads if not line.lstrip().startswith(("#", "%"))]
    data = [line for line in lines if _digits(line) > sum(map(str.isalpha, line))]
    data = data or [line for line in lines if _digits(line)]
    data = [re.sub(r'"[^"]*"', "x", line) for line in data]

    def parts(separator: str) -> bool:
        return 2 * sum(separator in line for line in data) >= max(len(data), 1)

    if separator := next(filter(parts, "\t;|"), None):
        return separator
    if any("," in line for line in data) and not _commas_are_decimal(data, lines):
        return ","
    return SPACES if parts(SPACES) else _NO_SEPARATOR


def _digits(line: str) -> int:
    return sum(map(str.isdigit, line))


def _commas_are_decimal(data: list[str], lines: list[str]) -> bool:
    """Whether "0,5" is one number, and not two cells.

    It is two cells if the header has a comma too, or if the first parts count the rows.
    """
    words = [word for line in data for word in line.split() if "," in word]
    if not all(map(_DECIMAL_COMMA.fullmatch, words)):
        return False
    above = [line for line in lines if any(map(str.isalpha, line)) and line not in data]
    if above and "," in above[-1] and not any(" " in line for line in data):
        return False
    wholes = [word.partition(",")[0] for word in words]
    counts = ([str(first + k) for k in range(len(wholes))] for first in (0, 1))
    return len(wholes) < 4 or wholes not in counts
