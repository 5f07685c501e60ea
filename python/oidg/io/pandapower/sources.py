"""Take a net's tables from a live object or from JSON.

The JSON names Python modules and classes, which pandapower's own loader imports. Here it is read as
data alone, so a file can import and run nothing.
"""

import json
from collections.abc import Mapping
from typing import Any

from oidg.io.pandapower.elements import Frame, Net
from oidg.model.errors import FeederError

#: The names of the tables that take no part in a power flow start with one of these.
_NOT_ELEMENTS = ("_", "res_", "line_geodata", "profiles")


def net_from_object(net: Mapping[Any, Any]) -> Net:
    """Copy the values of a `pandapowerNet` into a `Net`. The original is not changed."""
    frames, settings = {}, {}
    for name, value in net.items():
        if str(name).startswith(_NOT_ELEMENTS):
            continue
        if hasattr(value, "columns") and hasattr(value, "notna"):
            rows = value.astype(object).where(value.notna(), None).to_numpy().tolist()
            plain = [[_plain(cell) for cell in row] for row in rows]
            frames[str(name)] = Frame(list(map(str, value.columns)), value.index.tolist(), plain)
        else:
            settings[name] = _plain(value)
    return Net(frames, settings)


def is_net(document: Any) -> bool:
    """Whether parsed JSON has the marks of `pandapower.to_json`."""
    if not isinstance(document, dict):
        return False
    bus = document.get("bus")
    return (
        "_object" in document
        or "ext_grid" in document
        or (isinstance(bus, dict) and "_class" in bus)
    )


def net_from_document(document: Any) -> Net:
    """Return the `Net` in parsed JSON that `pandapower.to_json` wrote."""
    entries = unwrapped(document)
    if not isinstance(entries, dict) or "bus" not in entries:
        raise FeederError("This JSON is not a pandapower net. Save one with pandapower.to_json.")
    frames, settings = {}, {}
    for name, value in entries.items():
        if name.startswith(_NOT_ELEMENTS):
            continue
        if isinstance(value, dict) and str(value.get("_class")).endswith("DataFrame"):
            if frame := _frame(name, value):
                frames[name] = frame
        elif name in ("sn_mva", "f_hz"):
            settings[name] = unwrapped(value)
        else:
            settings[name] = value
    if "bus" not in frames:
        raise FeederError("This JSON has no bus table as pandapower.to_json writes it.")
    return Net(frames, settings)


def net_from_json(text: str) -> Net:
    """Return the `Net` in the text of a file that `pandapower.to_json` wrote."""
    return net_from_document(parse_json(text))


def profiles_from_json(text: str) -> dict[str, Frame]:
    """Return the tables in `net.profiles` of a JSON net, which hold SimBench's time series."""
    entries = unwrapped(parse_json(text))
    tables = unwrapped(entries.get("profiles")) if isinstance(entries, dict) else None
    named = tables.items() if isinstance(tables, dict) else ()
    frames = {name: _frame(name, table) for name, table in named if isinstance(table, dict)}
    return {name: frame for name, frame in frames.items() if frame}


def _plain(cell: Any) -> Any:
    """Convert a numpy scalar, which a column of objects may hold, to a Python value."""
    return cell.item() if getattr(cell, "shape", None) == () else cell


def parse_json(text: str) -> Any:
    """The values in JSON text."""
    try:
        return json.loads(text)
    except RecursionError:
        raise FeederError("The JSON is nested too deeply.") from None
    except ValueError as error:
        raise FeederError(f"This is not valid JSON: {error}.") from None


def unwrapped(value: Any) -> Any:
    """The content of pandapower's wrapper around an object, which may be JSON text again."""
    if not isinstance(value, dict) or "_object" not in value:
        return value
    content = value["_object"]
    return parse_json(content) if isinstance(content, str) else content


def _frame(name: str, wrapper: dict[str, Any]) -> Frame | None:
    if wrapper.get("_class") == "GeoDataFrame" and name not in ("bus", "line"):
        return None
    match unwrapped(wrapper):
        case {"columns": list(columns), "index": list(index), "data": list(data)}:
            is_square = all(isinstance(row, list) and len(row) == len(columns) for row in data)
            if is_square and len(index) == len(data):
                return Frame(list(map(str, columns)), index, data)
        case dict(by_column) if (
            wrapper.get("orient") == "columns" and "in_service" not in by_column
        ):
            return None  # a table with several index levels, which no element has
    if name == "bus_geodata":
        return None
    raise FeederError(f"The {name} table is damaged. Save the net again with pandapower.to_json.")
