"""Grids from values in memory: JSON, the variables of a `.mat` file, and pandas DataFrames."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from oidg.io.bounds import MOST_CELLS, MOST_COLUMNS, MOST_NESTING, MOST_TABLES, check_size
from oidg.io.tables.cells import cell_text
from oidg.io.tables.grids import Grid, Row
from oidg.io.tables.headers import read_heading

#: The path of a table with its rows, or of a scalar with its text.
_Leaf = tuple[str, list[list[str]] | str]


def nested_grids(value: Any, file: str) -> list[Grid]:
    """A grid for each table within a value, and one for all its scalars."""
    scalars = Grid(file, "", "", is_scalars=True)
    grids = []
    for path, rows in _leaves(value, "", 0):
        if isinstance(rows, list):
            grids.append(Grid.of_cells(file, path, rows))
            check_size(len(grids), MOST_TABLES, "or more tables")
        elif rows[:1].isdigit() or rows[:1] in ("-", "+", "."):
            scalars.rows.append(Row(0, [path, rows, ""]))
        elif rows:
            scalars.rows.append(Row(0, [f"{path}: {rows}"], is_comment=True))
    return [*grids, scalars]


def _leaves(value: Any, path: str, depth: int) -> Iterator[_Leaf]:
    """The rows of each table and the text of each scalar, by their paths."""
    check_size(depth, MOST_NESTING, "or more levels within each other")
    value = _unpacked(value)
    if hasattr(value, "notna") and hasattr(value, "columns"):
        yield path, _frame_rows(value)
    elif isinstance(value, Mapping):
        entries = {str(key): _unpacked(each) for key, each in value.items()}
        yield from _mapping_leaves(entries, path, depth)
    elif not isinstance(value, list):
        yield path, cell_text(value)
    elif all(isinstance(each, Mapping) for each in value):
        is_wrapper = len(value) == 1 and not path
        if is_wrapper and any(isinstance(_unpacked(v), list) for v in value[0].values()):
            yield from _leaves(value[0], path, depth + 1)
        else:
            yield path, _record_rows(value)
    elif isinstance(value, _Vector):
        yield path, [_texts(value)]
    else:
        yield path, [_texts(row if isinstance(row, list) else [row]) for row in value]


def _mapping_leaves(entries: dict[str, Any], path: str, depth: int) -> Iterator[_Leaf]:
    if isinstance(entries.get("columns"), list) and isinstance(entries.get("data"), list):
        entries.pop("index", None)  # as DataFrame.to_json(orient="split") writes
        yield from _leaves([entries.pop("columns"), *entries.pop("data")], path, depth + 1)
    elif path and entries and all(key.isdigit() for key in entries):
        name = path.rpartition(".")[2]
        records = {k: v if isinstance(v, Mapping) else {name: v} for k, v in entries.items()}
        yield path, _record_rows({"key" if "id" in r else "id": k, **r} for k, r in records.items())
        return
    vectors: dict[int, dict[str, list[Any]]] = {}
    for name, value in entries.items():
        is_numbered = isinstance(value, Mapping) and all(str(key).isdigit() for key in value)
        is_by_row = is_numbered and read_heading(name).role
        column = list(value.values()) if is_by_row else value  # as DataFrame.to_json() writes
        if isinstance(column, list) and not any(isinstance(c, list | Mapping) for c in column):
            vectors.setdefault(len(column), {})[name] = column
    for columns in vectors.values():
        if len(columns) > 1 and any(read_heading(name).role for name in columns):
            yield path, [list(columns), *map(_texts, zip(*columns.values(), strict=True))]
            entries = {name: value for name, value in entries.items() if name not in columns}
    for name, value in entries.items():
        yield from _leaves(value, f"{path}.{name}".lstrip("."), depth + 1)


def _unpacked(value: Any) -> Any:
    """Convert an array to a scalar or to lists. MATLAB holds even scalars in two dimensions."""
    if hasattr(value, "toarray"):
        check_size(np.prod(value.shape, dtype=float), MOST_CELLS, "numbers in one matrix")
        value = value.toarray()
    if not isinstance(value, np.ndarray):
        return value
    if value.size == 1:
        return _unpacked(value.item())
    if value.ndim == 2 and len(value) == 1:
        return _Vector(value.ravel().tolist())
    return (value.ravel() if value.ndim == 2 and value.shape[1] == 1 else value).tolist()


class _Vector(list[Any]):
    """A row vector, which may be a column of a table or its only row."""


def _record_rows(records: Iterable[Mapping[Any, Any]]) -> list[list[str]]:
    flat = [dict(_fields(record, "", 0)) for record in records]
    names = list(dict.fromkeys(name for record in flat for name in record))
    check_size(len(names), MOST_COLUMNS, "columns")
    return [names, *([record.get(name, "") for name in names] for record in flat)]


def _fields(value: Any, name: str, depth: int) -> Iterator[tuple[str, str]]:
    """Yield the (name, text) of each cell of a record. Nested names start with their parent's."""
    check_size(depth, MOST_NESTING, "or more levels within each other")
    for key, each in value.items() if isinstance(value, Mapping) else enumerate(value, start=1):
        each, path = _unpacked(each), f"{name} {key}".strip()
        if isinstance(each, Mapping | list):
            yield from _fields(each, path, depth + 1)
        else:
            yield path, cell_text(each)


def _frame_rows(frame: Any) -> list[list[str]]:
    is_counter = frame.index.names == [None] and frame.index.tolist() == list(range(len(frame)))
    has_header = not all(isinstance(name, int) for name in frame.columns)
    if any(frame.index.names) or (has_header and not is_counter and not _has_keys(frame.columns)):
        frame = frame.reset_index(allow_duplicates=True)
    rows = list(map(_texts, frame.astype(object).where(frame.notna(), None).to_numpy().tolist()))
    header = [" ".join(_texts(n if isinstance(n, tuple) else [n])) for n in frame.columns]
    return [header, *rows] if has_header else rows


def _has_keys(names: Iterable[object]) -> bool:
    return any(read_heading(str(name)).role in ("bus", "from", "to", "id") for name in names)


def _texts(values: Iterable[Any]) -> list[str]:
    return [cell_text(_unpacked(v) if isinstance(v, np.ndarray) else v) for v in values]
