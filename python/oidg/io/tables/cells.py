"""Parse the text in a cell as a number, a bus label or a status."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import timedelta

import numpy as np

from oidg.io.messages import quoted
from oidg.model.errors import FeederError
from oidg.model.values import Floats, Label

#: What people type where there is no value.
BLANKS = frozenset(("", "-", "--", "---", "–", "—"))

#: Beyond this, products of a few numbers would overflow.
_LARGEST = 1e100
_NUMBER_LIKE = re.compile(r"[+\-−]?[.,]?[0-9](?:[0-9.,]*[0-9]|\.)?(?:[eE][+-]?[0-9]+)?(?: ?%)?")
_UNREADABLE = re.compile(r"#(?:N/A|NV|[A-Z/0]+[!?])|=[^\s=].*")
_PLAIN_NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
_WHOLE_NUMBER = re.compile(r"([+-]?[0-9]{1,18})(?:[.,]0*)?")
_SCIENTIFIC = re.compile(r"[0-9](?:\.[0-9]*)?[eE]\+[01]?[0-9]")
_SPACED_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[\s'\u2019][0-9]{3})++(?:[.,][0-9]*)?")
#: For each mark, the pattern of a number in which it could separate thousands.
_THOUSANDS = {
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:,[0-9]{3})++(?:\.[0-9]*)?"),
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:\.[0-9]{3})++(?:,[0-9]*)?"),
}
_HALF_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_YES = frozenset(("1", "true", "yes", "y", "t"))
_NO = frozenset(("0", "false", "no", "n", "f"))
_CLOSED = frozenset(
    ("closed", "close", "c", "on", "in", "inservice", "nc", "normallyclosed", "active", "connected")
)
_OPEN = frozenset(
    ("open", "opened", "o", "off", "out", "outofservice", "normallyopen", "tie", "disconnected")
)


class Merged(str):
    """The text of a cell that is merged with the one above it."""


def cell_text(value: object) -> str:
    """A stored value as the text of a cell."""
    if isinstance(value, float):
        return number_text(float(value))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else normalised(str(value)).strip()


def number_text(value: float) -> str:
    """Write a number with all its digits, in a form that can be read in one way only."""
    text = repr(value).removesuffix(".0")
    # A fourth decimal keeps a true number from looking like one with a thousands separator.
    return text + "0" if text[-4:-3] == "." and "e" not in text else text


def is_unreadable(cell: str) -> bool:
    """Whether a cell is a spreadsheet's error, or a formula without its value."""
    return _UNREADABLE.fullmatch(cell) is not None


def normalised(text: str) -> str:
    """Text with accents in one form, and the full-width digits of East Asian keyboards as ASCII."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_HALF_WIDTH)


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number, with either a decimal point or a decimal comma."""
    return _NUMBER_LIKE.fullmatch(cell) is not None


def count_numeric(cells: Iterable[str]) -> int:
    """How many of the cells look like numbers."""
    return len(list(filter(_NUMBER_LIKE.fullmatch, cells)))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return which of "." and "," occur in these cells where they cannot separate thousands."""
    marks = set()
    for cell in cells:
        for mark, thousands in _THOUSANDS.items():
            is_new = mark not in marks and mark in cell and looks_numeric(cell)
            if is_new and not thousands.fullmatch(cell.replace("−", "-").rstrip("% ")):
                marks.add(mark)
    return marks


def parse_number(cell: str, mark: str | None) -> float:
    """A finite number. 1,200 and 1.200 are read only where the decimal mark is known."""
    is_plain = mark == "." and _PLAIN_NUMBER.fullmatch(cell)
    text = cell if is_plain else _with_decimal_point(cell, mark)
    number = float(text) if is_plain or _PLAIN_NUMBER.fullmatch(text) else math.nan
    if not abs(number) < _LARGEST:
        _refuse_unreadable(cell)
        raise FeederError(f"{quoted(cell)} is not a finite number. Correct the cell.")
    return number


def _refuse_unreadable(cell: str) -> None:
    if is_unreadable(cell) and cell.startswith("="):
        raise FeederError(
            f"The formula {quoted(cell)} has no stored value. Open the file in a spreadsheet and "
            "save it, or type the value."
        )
    if is_unreadable(cell):
        raise FeederError(f"The cell shows the error {cell}. Correct it, or type the value.")


def parse_plain_numbers(cells: list[str]) -> Floats | None:
    """Parse a whole column quickly if it has only plain numbers, and otherwise return None."""
    if re.search(r"[^0-9.eE+-]", "".join(cells)):
        return None
    try:
        numbers = np.array(list(map(float, cells)), dtype=np.float64)
    except ValueError:
        return None
    return numbers if (np.abs(numbers) < _LARGEST).all() else None


def _with_decimal_point(cell: str, mark: str | None) -> str:
    text = cell.replace("−", "-")
    if _SPACED_THOUSANDS.fullmatch(text):
        return re.sub(r"[\s'\u2019]", "", text).replace(",", ".")
    for separator, thousands in _THOUSANDS.items():
        if thousands.fullmatch(text):
            could_be_decimal = text.count(",") + text.count(".") == 1
            if could_be_decimal and mark is None:
                raise FeederError(
                    f"In {quoted(cell)} the {separator!r} may mark decimals or thousands. "
                    "Write it without a thousands separator, or with one more decimal."
                )
            if not (could_be_decimal and mark == separator):
                text = text.replace(separator, "")
            break
    return text.replace(",", ".")


def parse_label(cell: str) -> Label:
    """A bus number, however a spreadsheet or numpy wrote it, or else a name."""
    if len(cell) < 18 and cell.isascii() and cell.isdigit():
        return int(cell)
    _refuse_unreadable(cell)
    if cell in BLANKS or cell.lower() == "nan":
        raise FeederError("The bus is missing. Fill it in, or remove the row.")
    if whole := _WHOLE_NUMBER.fullmatch(cell):
        return int(whole[1])
    if _SCIENTIFIC.fullmatch(cell) and float(cell).is_integer():
        return int(float(cell))
    return cell


def parse_closed(cell: str, *, yes_is_closed: bool = True) -> bool:
    """Whether a status means in service. A blank cell counts as in service."""
    word = re.sub(r"[\s_.-]", "", str(parse_label(cell)).lower()) if cell not in BLANKS else "on"
    if word in _YES or word in _NO:
        return (word in _YES) == yes_is_closed
    if word in _CLOSED or word in _OPEN:
        return word in _CLOSED
    raise FeederError(f"{quoted(cell)} is not a status. Write 1 or closed, 0 or open.")
