"""Make a profile's table of a pandas Series or DataFrame, without importing pandas."""

from typing import Any

from oidg.io.bounds import MOST_COLUMNS, check_size
from oidg.io.profiles.stamps import is_stamp
from oidg.io.profiles.table import ProfileTable
from oidg.io.profiles.zones import named_zone
from oidg.io.tables.cells import cell_text
from oidg.model.errors import InputError
from oidg.model.profile import MOST_STEPS


def table_of_frame(data: Any, purpose: str) -> ProfileTable:
    """Return the table that a file of the same data would give. Its rows are counted from 0."""
    name = f"{purpose} {type(data).__name__}"
    frame = (
        data if hasattr(data, "columns") else data.to_frame(0 if data.name is None else data.name)
    )
    if frame.empty:
        raise InputError(f"The {name} is empty. Give it a row for each step.")
    check_size(len(frame), MOST_STEPS, "steps")
    check_size(frame.shape[1], MOST_COLUMNS, "columns")
    # pandas numbers the columns that have no name, and those numbers are no buses.
    is_unnamed = list(frame.columns) == list(range(frame.shape[1]))
    table = ProfileTable(name, [], [], list(range(len(frame))))
    for place, label in enumerate(frame.columns):
        _add(table, "" if is_unnamed else label, frame.iloc[:, place])
    for level, label in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
        if label is not None or index.dtype.kind in "mM" or is_stamp(cell_text(index[0])):
            _add(table, "time" if label is None else label, index)
    return table


def _add(table: ProfileTable, label: object, values: Any) -> None:
    header = " ".join(map(cell_text, label)) if isinstance(label, tuple) else cell_text(label)
    # The cells give each time's offset from UTC. Only the zone tells which offset is standard time.
    if zone := named_zone(str(getattr(values.dtype, "tz", ""))):
        header += f" ({zone})" if "/" in str(zone) else ""
    pairs = zip(values, values.notna().tolist(), strict=True)
    table.headers.append(header)
    table.columns.append([cell_text(value) if is_known else "" for value, is_known in pairs])
