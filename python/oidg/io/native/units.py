"""The tables of a `.feeder` file that list existing units one by one, in both directions.

[units] has those with only a series of their own, whose power is also counted in [buses].
[separate_units] has those with a control or phases of their own, whose power is not. A control is
written as its text. A long one that several units share is named in [inverter_controls].
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from oidg.io.messages import error_at, quoted
from oidg.io.native import syntax
from oidg.io.native.table import NativeTable
from oidg.model.dg import DG
from oidg.model.errors import FeederError, InputError, listing
from oidg.model.feeder import Feeder
from oidg.model.inverter_control import CONTROL_WORDS, Control

#: The cell of a unit that has no value in an optional column.
_NONE = "-"
#: A control with a longer text gets a name, if several units share it.
_LONGEST_REPEATED_CONTROL = 24
_PHASES = re.compile(r"[0-9]{1,3}(?:\.[0-9]{1,3})*")
_NODE_PAIRS = re.compile(r"[0-9]{1,3}-[0-9]{1,3}(?:/[0-9]{1,3}-[0-9]{1,3})*")


def _parse_phases(cell: str) -> list[int]:
    if not _PHASES.fullmatch(cell):
        raise FeederError(f"{quoted(cell)} names no phases. Write 2 for one, or 1.3 for two.")
    return list(map(int, cell.split(".")))


def _parse_node_pairs(cell: str) -> list[list[int]]:
    if not _NODE_PAIRS.fullmatch(cell):
        raise FeederError(f"{quoted(cell)} names no pairs of nodes. Write 1-2, or 1-2/2-3/3-1.")
    return [list(map(int, pair.split("-"))) for pair in cell.split("/")]


class _Column(NamedTuple):
    parse: Callable[[str], Any]
    format: Callable[[Any], str]


_NUMBER = _Column(syntax.parse_number, syntax.format_number)
_TEXT = _Column(syntax.parse_text, syntax.format_label)
#: The fields of a `DG` apart from its control, in the order in which they are written.
_FIELDS = {
    "bus": _Column(syntax.parse_label, syntax.format_label),
    "p_mw": _NUMBER,
    "q_mvar": _NUMBER,
    "follows": _TEXT,
    "rating_mva": _NUMBER,
    "size_mw": _NUMBER,
    "name": _TEXT,
    "phases": _Column(_parse_phases, lambda phases: ".".join(map(str, phases))),
    "between": _Column(_parse_node_pairs, lambda pairs: "/".join(f"{a}-{b}" for a, b in pairs)),
}
#: The columns that each table may have.
COLUMNS = {
    "units": tuple(name for name in _FIELDS if name not in ("phases", "between")),
    "inverter_controls": ("name", "control"),
    "separate_units": (*_FIELDS, "control"),
}
_REQUIRED = {"units": ("bus", "p_mw", "q_mvar", "follows"), "separate_units": ("bus", "p_mw")}


def read_units(tables: Mapping[str, NativeTable]) -> tuple[DG, ...]:
    """The existing units in the tables of a file."""
    named = _named_controls(tables["inverter_controls"]) if "inverter_controls" in tables else {}
    listed = (tables[title] for title in _REQUIRED if title in tables)
    return tuple(unit for table in listed for unit in _units(table, named))


def _named_controls(table: NativeTable) -> dict[str, Control]:
    names = table.column("name", syntax.parse_text)
    controls = table.column("control", lambda cell: Control.parse(syntax.parse_text(cell)))
    named: dict[str, Control] = {}
    for row, (name, control) in enumerate(zip(names, controls, strict=True)):
        if name in named or name == _NONE or _is_control_text(name):
            message = f"The name {quoted(name)} has a meaning already. Choose another."
            raise error_at(table.place(row), message)
        named[name] = control
    return named


def _is_control_text(text: str) -> bool:
    return re.split("[:,]", text)[0].strip().lower().replace("_", "-") in CONTROL_WORDS


def _units(table: NativeTable, named: dict[str, Control]) -> Iterator[DG]:
    @cache
    def control(cell: str) -> Control:
        text = syntax.parse_text(cell)
        if named and text not in named and not _is_control_text(text):
            raise FeederError(
                f"{quoted(text)} is neither a control, such as volt-var, nor a name in "
                f"[inverter_controls], which has {listing(named)}."
            )
        return named.get(text) or Control.parse(text)

    parsers = {name: column.parse for name, column in _FIELDS.items()} | {"control": control}
    required = _REQUIRED[table.title]
    columns = {name: table.column(name, parsers[name]) for name in required}
    for name in (name for name in table.header if name not in required):
        columns[name] = table.column(name, _or_none(parsers[name]))
    for row, values in enumerate(zip(*columns.values(), strict=True)):
        given = zip(columns, values, strict=True)
        try:
            unit = DG(**{name: value for name, value in given if value is not None})
        except InputError as error:
            raise error_at(table.place(row), str(error)) from None
        if table.title == "separate_units" and not unit.is_separate:
            raise error_at(
                table.place(row),
                "The unit has neither a control nor phases of its own. Give it one of them, or "
                "remove the row and add its power to p_gen_mw and q_gen_mvar in [buses].",
            )
        yield unit


def _or_none(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    return lambda cell: None if cell == _NONE else parse(cell)


def unit_tables(feeder: Feeder) -> dict[str, dict[str, list[str]]]:
    """The cells that hold a feeder's units, by table and column. It has no empty table."""
    texts = [str(unit.control or _NONE) for unit in feeder.separate_units]
    shared = [
        text
        for text, count in Counter(texts).items()
        if count > 1 and len(text) > _LONGEST_REPEATED_CONTROL
    ]
    name_of = {text: f"control{number}" for number, text in enumerate(shared, start=1)}
    tables = {
        "units": _cells(feeder.units_with_series),
        "inverter_controls": {"name": list(name_of.values()), "control": shared} if shared else {},
        "separate_units": _cells(feeder.separate_units),
    }
    if set(texts) - {_NONE}:
        tables["separate_units"]["control"] = [name_of.get(text, text) for text in texts]
    return {title: columns for title, columns in tables.items() if columns}


def _cells(units: Sequence[DG]) -> dict[str, list[str]]:
    """The columns in which any of the units has a value."""
    columns = {name: [getattr(unit, name) for unit in units] for name in _FIELDS}
    return {
        name: [_NONE if value is None else _FIELDS[name].format(value) for value in values]
        for name, values in columns.items()
        if any(value is not None for value in values)
    }
