"""The cells of one [table] of a `.feeder` file, read with messages that name line and column."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from oidg.io.messages import error_at, quoted
from oidg.io.native import syntax
from oidg.model.errors import FeederError, InputError, listing, suggestion

_T = TypeVar("_T")


@dataclass
class NativeTable:
    """A table's header and rows, with the line number of each row. `known` are its columns."""

    origin: str
    title: str
    known: tuple[str, ...]
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def add(self, cells: list[str], line: int) -> None:
        """Take the cells of the next line, of which the first is the header."""
        if not self.header:
            for at, name in enumerate(cells):
                check_word(name, self.known, f"a column of [{self.title}]")
                if name in cells[:at]:
                    raise FeederError(f"The column {name} is named twice.")
            self.header = cells
        elif len(cells) == len(self.header):
            self.rows.append(cells)
            self.lines.append(line)
        else:
            raise FeederError(
                f"The row has {len(cells)} values for the {len(self.header)} columns "
                f"{listing(self.header)}."
            )

    def column(self, name: str, parse: Callable[[str], _T]) -> list[_T]:
        """The values of a column that must be there."""
        if name not in self.header:
            raise FeederError(f"[{self.title}] needs a column {name}.")
        at = self.header.index(name)
        values: list[_T] = []
        try:
            values.extend(parse(row[at]) for row in self.rows)
        except InputError as error:
            raise error_at(f"{self.place(len(values))}, column {name}", str(error)) from None
        return values

    def numbers(self, defaults: dict[str, float]) -> dict[str, Any]:
        """The columns of numbers named in `defaults`, which fill those that are left out."""
        return {
            name: self.column(name, syntax.parse_number)
            if name in self.header
            else [value] * len(self.rows)
            for name, value in defaults.items()
        }

    def place(self, row: int) -> str:
        """The file and the line of a row, for messages."""
        return f"{self.origin}, line {self.lines[row]}"


def check_word(word: str, allowed: Iterable[str], what: str) -> None:
    """Raise unless the word is one of those `allowed`. `what` says what it should have been."""
    if word not in allowed:
        hint = suggestion(word[:100], allowed) or f" Choose from {listing(allowed, 20)}."
        raise FeederError(f"{quoted(word)} is not {what}.{hint}")
