"""Tables as named columns, from which the CSV files, DataFrames and long HTML tables are made."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from oidg.model.dg import typed_dg
from oidg.model.values import Floats

#: Columns of equal length, by name. None stands where there is no value.
Columns: TypeAlias = dict[str, list[Any]]


def columns_of_arrays(columns: dict[str, Floats]) -> Columns:
    """Turn arrays into columns, with None in place of NaN."""
    return {
        name: [None if value != value else value for value in column.tolist()]
        for name, column in columns.items()
    }


def columns_of_rows(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """Turn rows that all have the same keys into columns."""
    return {name: [_flat(row[name]) for row in rows] for name in next(iter(rows), ())}


def _flat(value: Any) -> Any:
    """Join a plan (a tuple of units) or a list into the text of one cell. Other values are kept."""
    if isinstance(value, tuple):
        return " ".join(map(typed_dg, value))
    return ", ".join(map(str, value)) if isinstance(value, list) else value
