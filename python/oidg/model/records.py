"""Read-only tables that convert and check each column according to its type annotation."""

from dataclasses import Field, FrozenInstanceError, dataclass, fields
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np

from oidg.model.tables import ColumnTable, check_column, label_column, number_column
from oidg.model.values import Bools, Floats, Ints, Label

Labels = tuple[Label, ...]
_WHOLE = ("a whole number", lambda x: (x == np.rint(x)) & (abs(x) < 2**53))
_FLAG = ("true or false", lambda x: (x == 0) | (x == 1))
_FINITE = ("a finite number", np.isfinite)
#: For each annotation, the type of the stored array and the rule that its values must keep.
_KINDS: dict[Any, Any] = {
    Ints: (np.int64, _WHOLE),
    Bools: (np.bool_, _FLAG),
    Floats: (np.float64, _FINITE),
}


@dataclass_transform(eq_default=False, kw_only_default=True, frozen_default=True)
class Records(ColumnTable):
    """A table whose fields are columns of `Labels`, `Ints`, `Bools` or finite `Floats`.

    Every column must be given, by keyword. The first sets the number of rows, and a single number
    fills a numeric column.

    Every subclass is a dataclass, and needs no decorator. They all share the methods below, since
    generating those for each table would slow down every import of oidg.
    """

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    def __init_subclass__(cls) -> None:
        dataclass(cls, init=False, repr=False, eq=False, kw_only=True)

    def __init__(self, **columns: Any) -> None:
        kind = type(self).__name__.lower()
        if wrong := columns.keys() ^ {column.name for column in fields(self)}:
            raise TypeError(f"These columns of the {kind} are missing or unknown: {sorted(wrong)}")
        vars(self).update(columns)  # `len` reads the first column before it is converted
        for column in fields(self):
            name, given = column.name, columns[column.name]
            if column.type == Labels:
                object.__setattr__(self, name, label_column(name, given))
                continue
            dtype, rule = _KINDS[column.type]
            numbers = number_column(name, given, len(self))
            kept = check_column(name, numbers, lambda row: f"row {row} of the {kind}", rule)
            object.__setattr__(self, name, kept := kept.astype(dtype))
            kept.flags.writeable = False

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"cannot delete field {name!r}")

    def __repr__(self) -> str:
        columns = ", ".join(f"{name}={column!r}" for name, column in self.columns().items())
        return f"{type(self).__name__}({columns})"

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    @classmethod
    def of_rows(cls, rows: list[Any]) -> Self:
        """Make the table from its rows, each with its cells in the order of the fields."""
        columns = zip(*rows, strict=True) if rows else [()] * len(fields(cls))
        return cls(**{f.name: cells for f, cells in zip(fields(cls), columns, strict=True)})

    @classmethod
    def empty(cls) -> Self:
        """The table without any rows."""
        return cls.of_rows([])

    def rows(self) -> list[tuple[Any, ...]]:
        """The rows as tuples, in the form that `of_rows` takes."""
        columns = (c if isinstance(c, tuple) else c.tolist() for c in self.columns().values())
        return list(zip(*columns, strict=True))

    def with_columns(self, **columns: Any) -> Self:
        """A copy with some columns replaced."""
        return type(self)(**self.columns() | columns)
