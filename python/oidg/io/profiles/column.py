"""A column of a profile's table, with its role and the evidence for it."""

import re
import shlex
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from oidg.io.messages import quoted
from oidg.io.profiles.headers import CALENDAR
from oidg.io.profiles.table import ProfileTable
from oidg.model.errors import InputError
from oidg.model.values import Floats, Label

#: The roles of the columns that are used: as series of the profile, as durations, or as times.
SERIES = ("load", "output", "generation", "bus", "outputs")
DURATIONS = ("hours", "duration")
TIMES = ("time", *CALENDAR)


@dataclass(eq=False)
class Column:
    """What is known of one column. `role`, `unit` and `bus` are those of a header's `Meaning`.

    Attributes:
        evidence: What gave the role. It is "unit" for power whose header does not say of what, and
            "values" for a column that nothing explains, and whose values merely fit.
        chosen_as: The role as the user's option spelt it, which may name a zone: "time (UTC)".
        values: Its numbers by row, with NaN where there is none, once they are parsed.
        scaling: How the numbers were turned into the profile's, in words.
    """

    table: ProfileTable
    place: int
    role: str
    unit: str = ""
    bus: Label | None = None
    evidence: Literal["option", "format", "header", "unit", "values"] = "header"
    chosen_as: str = ""
    values: Floats = field(default_factory=lambda: np.zeros(0))
    scaling: str = ""

    @property
    def header(self) -> str:
        """The header as the file has it, or ""."""
        return self.table.headers[self.place]

    @property
    def cells(self) -> list[str]:
        """The text of each row."""
        return self.table.columns[self.place]

    @property
    def key(self) -> str:
        """The name by which an option refers to the column: its header, or else as in #2."""
        is_unique = self.header and self.table.headers.count(self.header) == 1
        return self.header if is_unique else f"#{self.place + 1}"

    @property
    def name(self) -> str:
        """The column as a message names it."""
        return f"column {quoted(self.header)}" if self.header else "the series"

    @property
    def subject(self) -> str:
        """The column's name with a capital letter, to start a sentence."""
        return self.name[0].upper() + self.name[1:]

    @property
    def role_name(self) -> str:
        """The role as an option spells it, such as "load", "bus 61" or "output@wind"."""
        if self.role == "outputs":
            return f"output@{self.bus}"
        return self.role if self.bus is None else f"bus {self.bus}"

    @property
    def peak(self) -> float:
        """The greatest value."""
        return float(np.nanmax(self.values))

    def error_at_peak(self, message: str) -> InputError:
        """An error in the row of the greatest value."""
        return self.table.error(int(np.nanargmax(self.values)), message)

    def option(self, role: str = "", unit: str = "") -> str:
        """Return the option that gives the column a role or a unit, ready for a shell."""
        choice = f"{role or self.role_name}{f' ({unit})' if unit else ''}"
        return "--profile-column " + shlex.quote(f"{choice}={self.table.prefix}{self.key}")

    def skip_option(self) -> str:
        """Return the option that leaves the column out, ready for a shell."""
        return "--profile-skip " + shlex.quote(self.table.prefix + self.key)

    def unit_advice(self, role: str = "") -> str:
        """The options that say whether the column holds power or factors."""
        power, factors = self.option(role, "kW"), self.option(role, "pu")
        return f"For power in any unit, give {power}; for factors, {factors}."

    def counts_rows(self) -> bool:
        """Whether the cells run 0, 1, 2 or 1, 2, 3."""
        wholes = (re.sub(r"[.,]0*$", "", cell) for cell in self.cells)
        first = int(self.cells[0].startswith("1"))
        return all(cell == str(number) for number, cell in enumerate(wholes, start=first))


def having(columns: list[Column], *roles: str) -> list[Column]:
    """The columns with one of these roles."""
    return [column for column in columns if column.role in roles]
