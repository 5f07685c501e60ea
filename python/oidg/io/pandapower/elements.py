"""A pandapower net as plain Python values, whether it came as an object or as JSON."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from oidg.model.errors import FeederError

#: Beyond this, products of a few numbers would overflow.
_LARGEST = 1e50


@dataclass(frozen=True)
class NetElement:
    """One row of one of a net's tables."""

    table: str
    index: int
    values: dict[str, Any]

    def __str__(self) -> str:
        name = self.text("name")
        return f"{self.table} {self.index}" + (f" ({name[:60]!r})" if name else "")

    def number(self, column: str, default: float | None = None) -> float:
        """Return a column's finite number, or `default`, if given, where the value is missing."""
        value = self.values.get(column)
        if isinstance(value, (float, int)) and -_LARGEST < value < _LARGEST:
            return float(value)
        if default is not None and (value is None or value != value or value == math.inf):
            return default
        if column not in self.values:
            raise FeederError(
                f"The {self.table} table has no column {column}. If the net is from an old "
                "pandapower, load it and save it again with a current one."
            )
        raise FeederError(f"{column} of {self} is {value!r:.60}. It must be a finite number.")

    def positive(self, column: str, default: float | None = None) -> float:
        """Return a column's number, which must be above 0 because it is used as a divisor."""
        value = self.number(column, default)
        if value < 1 / _LARGEST:
            raise FeederError(f"{column} of {self} is {value:g}. It must be above 0.")
        return value

    def reference(self, column: str) -> int:
        """Return the index of the bus or other element that a column refers to."""
        value = self.number(column)
        if not value.is_integer():
            raise FeederError(f"{column} of {self} is {value:g}. It must be an index.")
        return int(self.values[column])

    def text(self, column: str) -> str:
        """Return a column's text, or "" if it has none."""
        value = self.values.get(column)
        return value if isinstance(value, str) else ""

    @property
    def in_service(self) -> bool:
        """Whether the element's own flag lets it take part."""
        return bool(self.number("in_service"))


@dataclass(frozen=True)
class Frame:
    """A DataFrame as plain lists, in pandas' "split" layout. `data` is a list of rows."""

    columns: list[str]
    index: list[Any]
    data: list[list[Any]]


@dataclass(frozen=True)
class Net:
    """The tables of a net, and its other entries such as `sn_mva`."""

    frames: dict[str, Frame]
    settings: dict[str, Any] = field(default_factory=dict)

    def elements(self, table: str) -> Iterator[NetElement]:
        """The rows of a table; none if the net has no such table."""
        frame = self.frames.get(table, Frame([], [], []))
        for index, row in zip(frame.index, frame.data, strict=True):
            if type(index) is not int:
                raise FeederError(f"The {table} table has the index {index!r:.60}, not a number.")
            yield NetElement(table, index, dict(zip(frame.columns, row, strict=True)))

    def setting(self, name: str) -> float:
        """Return a positive number that holds for the whole net, such as `sn_mva` or `f_hz`."""
        value = self.settings.get(name)
        if not isinstance(value, (float, int)) or not 1e-9 < value < 1e9:
            raise FeederError(f"{name} of the net is {value!r:.60}. It must be a number above 0.")
        return float(value)

    @property
    def power_flow_options(self) -> dict[str, Any]:
        """The net's own defaults for `runpp`."""
        options = self.settings.get("user_pf_options")
        return options if isinstance(options, dict) else {}
