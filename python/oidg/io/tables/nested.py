"""Grids from values in memory: JSON, the variables of a `.mat` file, and pandas DataFrames."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from oidg.io.bounds import MOST_CELLS, MOST_COLUMNS, MOST_NESTING, MOST_TABLES, check_size
from oidg.io.tables.cells import cell_text
from oidg.io.tables.grids import Grid, Row
from oidg.io.tables.headers import read_heading


def nested_grids(value: Any, file: str) -> list[Grid]:
    """A grid for each table within a value, and one for all its scalars."""
    scalars = Grid(file, "", "", is_scalars=True)
    grids = []
    for path, rows in _leaves(value, "", 0):
        if isinstance(rows, list):
            numbered = (Row(number, cells) for number, cells in enumerate(rows, start=1))
            grids.append(Grid(file, path, "", [row for row in numbered if any(row.cells)]))
            check_size(len(grids), MOST_TABLES, "or more tables")
        elif rows[:1].isdigit() or rows[:1] in ("-", "+", "."):
            scalars.rows.append(Row(0, [path, rows, ""]))
        elif rows:
            scalars.rows.append(Row(0, [f"{path}: {rows}"], is_comment=True))
    return [*grids, scalars]


def _leaves(value: Any, path: str, depth: int) -> Iterator[tuple[str, list[list[str]] | str]]:
    """The rows of each table and the text of each scalar, by their paths."""
    check_size(depth, MOST_NESTING, "or more levels within each other")
    value = _unpacked(value)
    if hasattr(value, "notna") and hasattr(value, "columns"):
        yield path, _frame_rows(value)
    elif isinstance(value, Mapping):
        yield from _mapping_leaves(
            {str(key): _unpacked(each) for key, each in value.items()}, path, depth
        )
    elif not isinstance(value, list):
        yield path, cell_text(value)
    elif all(isinstance(each, Mapping) for each in value):
        if (
            len(value) == 1
            and any(isinstance(_unpacked(v), list) for v in value[0].values())
            and not path
        ):
            yield from _leaves(value[0], path, depth + 1)
        else:
            yield path, _record_rows(value)
    elif isinstance(value, _Vector):
        yield path, [_texts(value)]
    else:
        yield path, [_texts(row) if isinstance(row, list) else [_text(row)] for row in value]


def _mapping_leaves(
    entries: dict[str, Any], path: str, depth: int
) -> Iterator[tuple[str, list[list[str]] | str]]:
    if isinstance(entries.get("columns"), list) and isinstance(entries.get("data"), list):
        entries.pop("index", None)  # as DataFrame.to_json(orient="split") writes
        yield from _leaves([entries.pop("columns"), *entries.pop("data")], path, depth + 1)
    elif path and entries and all(key.isdigit() for key in entries):
        records = (
            v if isinstance(v, Mapping) else {path.rpartition(".")[2]: v} for v in entries.values()
        )
        yield (
            path,
            _record_rows(
                {"key" if "id" in r else "id": k} | dict(r)
                for k, r in zip(entries, records, strict=True)
            ),
        )
        return
    vectors: dict[int, dict[str, list[Any]]] = {}
    for name, value in entries.items():
        is_by_row = (
            isinstance(value, Mapping)
            and read_heading(name).role
            and all(str(k).isdigit() for k in value)
        )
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
    is_column = value.ndim == 2 and value.shape[1] == 1
    return (
        _Vector(value.ravel().tolist())
        if value.ndim == 2 and len(value) == 1
        else (value.ravel() if is_column else value).tolist()
    )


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
    header = [
        " ".join(_texts(name)) if isinstance(name, tuple) else _text(name) for name in frame.columns
    ]
    return [header, *rows] if has_header else rows


def _has_keys(names: Iterable[object]) -> bool:
    return any(read_heading(str(name)).role in ("bus", "from", "to", "id") for name in names)


def _texts(values: Iterable[Any]) -> list[str]:
    return list(map(_text, values))


def _text(value: Any) -> str:
    return cell_text(_unpacked(value) if isinstance(value, np.ndarray) else value)
