"""Read a `.feeder` file: settings, then the tables [sources], [buses] and [branches]."""

import re
from collections import defaultdict
from dataclasses import fields
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np

from oidg.io.bounds import MOST_BUSES, check_size
from oidg.io.draft import Draft
from oidg.io.messages import error_at, quoted
from oidg.io.native import syntax, units
from oidg.io.native.table import NativeTable, check_word
from oidg.io.options import ReadOptions
from oidg.io.per_unit import base_ohm
from oidg.model.circuit import Circuit
from oidg.model.connections import Connections
from oidg.model.coordinates import Coordinates
from oidg.model.errors import FeederError, listing
from oidg.model.records import Labels, Records
from oidg.model.tables import Branches, Buses, Source
from oidg.model.values import as_number

_Records = TypeVar("_Records", bound=Records)

_SETTINGS = ("name", "description", "citation", "note", "warning", "base_mva", "base_kv", "meshed")
_REPEATABLE = ("citation", "note", "warning")
_IMPEDANCES = ("r_ohm", "x_ohm", "r_pu", "x_pu")
_PER_UNIT_OF_POWER = {"r_pu", "x_pu", "g_pu", "b_pu"}
_COLUMNS: dict[str, tuple[str, ...]] = {
    "sources": ("bus", *syntax.SOURCE_DEFAULTS),
    "buses": ("bus", "base_kv", *syntax.BUS_DEFAULTS),
    "branches": ("from_bus", "to_bus", *_IMPEDANCES, *syntax.BRANCH_DEFAULTS, "status"),
}
_REQUIRED = tuple(_COLUMNS)
_COLUMNS |= {title: tuple(f.name for f in fields(kind)) for title, kind in syntax.RECORDS.items()}
_COLUMNS |= units.COLUMNS
_COLUMNS["coordinates"] = (
    "bus",
    *syntax.COORDINATE_COLUMNS[False],
    *syntax.COORDINATE_COLUMNS[True],
)
_TABLE_TITLE = re.compile(r"^[^\S\n]*+\[(.*)", re.MULTILINE)


def read_native(text: str, origin: str, options: ReadOptions) -> Draft:
    """Return the draft of the text of a `.feeder` file. `origin` names the file in messages."""
    options.refuse(
        "load_unit", "impedance_unit", "columns", because="a .feeder file names its units"
    )
    settings = read_settings(text, origin)
    tables = _read_tables(text, origin)
    check_size(len(tables["buses"].rows), MOST_BUSES, "buses")
    base_mva = _base(settings, "base_mva", options.base_mva)
    if base_mva is None and _PER_UNIT_OF_POWER & set(tables["branches"].header):
        raise FeederError("Per-unit columns need a base. Add a line such as base_mva = 10.")
    buses = Buses(
        label=tables["buses"].column("bus", syntax.parse_label),
        **tables["buses"].numbers(
            {"base_kv": _base(settings, "base_kv", options.base_kv) or 0.0} | syntax.BUS_DEFAULTS
        ),
    )
    sources = tables["sources"]
    source_columns = sources.numbers(syntax.SOURCE_DEFAULTS).values()
    return Draft(
        buses=buses,
        branches=_branches(tables["branches"], buses, base_mva or 1.0),
        sources=tuple(map(Source, sources.column("bus", syntax.parse_label), *source_columns)),
        base_mva=base_mva or 1.0,
        legs=_records(Connections, tables["legs"]) if "legs" in tables else None,
        circuit=_circuit(tables),
        meshed=_flag(settings, "meshed"),
        units=units.read_units(tables),
        coordinates=_coordinates(tables["coordinates"]) if "coordinates" in tables else None,
        name=settings["name"][0] if settings["name"] else PurePath(origin).stem,
        description="".join(settings["description"]),
        notes=settings["note"],
        warnings=tuple(settings["warning"]),
    )


def read_settings(text: str, origin: str = "") -> dict[str, list[str]]:
    """The values of each `key = value` line between the signature and the first table."""
    signature = syntax.SIGNATURE.match(text)
    if signature is None:
        raise FeederError(f"A .feeder file opens with the line: oidg feeder {syntax.VERSION}")
    _check_version(signature[1].partition("#")[0].strip())
    first_table = _TABLE_TITLE.search(text)
    lines = text[signature.end() : first_table.start() if first_table else None].split("\n")
    settings: dict[str, list[str]] = defaultdict(list)
    for number, line in enumerate(lines, start=signature[0].count("\n") + 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        key, _, value = (part.strip() for part in line.partition("="))
        try:
            check_word(key, _SETTINGS, "a setting")
            if settings[key] and key not in _REPEATABLE:
                raise FeederError(f"{key} is set twice.")
            settings[key].append(syntax.parse_text(value))
        except FeederError as error:
            raise error_at(f"{origin}, line {number}", str(error)) from None
    return settings


def _check_version(version: str) -> None:
    if not re.fullmatch(r"[1-9][0-9]{0,8}", version):
        raise FeederError(f"{quoted(version)} is not a format version. Write: oidg feeder 1")
    if int(version) > syntax.VERSION:
        raise FeederError(
            f"The file has format version {version}, and this oidg reads up to version "
            f"{syntax.VERSION}. Install a newer oidg."
        )


def _read_tables(text: str, origin: str) -> dict[str, NativeTable]:
    tables: dict[str, NativeTable] = {}
    table = None
    for number, line in enumerate(text.split("\n"), start=1):
        cells = syntax.split_cells(line)
        try:
            if cells and cells[0].startswith("["):
                title = " ".join(cells).strip("[] ")
                check_word(title, _COLUMNS, "a table")
                if title in tables:
                    raise FeederError(f"The table [{title}] comes twice.")
                table = tables[title] = NativeTable(origin, title, _COLUMNS[title])
            elif cells and table:
                table.add(cells, number)
        except FeederError as error:
            raise error_at(f"{origin}, line {number}", str(error)) from None
    if missing := [f"[{title}]" for title in _REQUIRED if title not in tables]:
        raise FeederError(f"The file has no table {listing(missing)}.")
    return tables


def _base(settings: dict[str, list[str]], key: str, option: float | None) -> float | None:
    if not settings[key]:
        return option
    return as_number(key, syntax.parse_number(settings[key][0].partition("#")[0].strip()), above=0)


def _flag(settings: dict[str, list[str]], key: str) -> bool:
    word = settings[key][0].partition("#")[0].strip().lower() if settings[key] else "false"
    check_word(word, ("true", "false"), f"a value of {key}")
    return word == "true"


def _branches(table: NativeTable, buses: Buses, base_mva: float) -> Branches:
    to_bus = table.column("to_bus", syntax.parse_label)
    columns = table.numbers(syntax.BRANCH_DEFAULTS)
    in_ohms = "r_ohm" in table.header or "x_ohm" in table.header
    if in_ohms and ("r_pu" in table.header or "x_pu" in table.header):
        raise FeederError("[branches] has impedances in ohms and per unit. Keep one pair.")
    base = base_ohm(buses, to_bus, base_mva) if in_ohms else 1.0
    for part in "rx":
        values = table.column(f"{part}_ohm" if in_ohms else f"{part}_pu", syntax.parse_number)
        with np.errstate(all="ignore"):
            columns[f"{part}_pu"] = np.array(values) / base
    if "status" in table.header:
        columns["in_service"] = table.column("status", _is_closed)
    return Branches(from_bus=table.column("from_bus", syntax.parse_label), to_bus=to_bus, **columns)


def _records(kind: type[_Records], table: NativeTable) -> _Records:
    columns: dict[str, Any] = {
        f.name: table.column(
            f.name, syntax.parse_label if f.type == Labels else syntax.parse_number
        )
        for f in fields(kind)
    }
    return kind(**columns)


def _coordinates(table: NativeTable) -> Coordinates:
    if len(table.header) > 3:
        raise FeederError("[coordinates] has x and y, or longitude and latitude. Keep one pair.")
    is_lon_lat = any(name in table.header for name in syntax.COORDINATE_COLUMNS[True])
    x, y = (
        np.array(table.column(name, syntax.parse_number))
        for name in syntax.COORDINATE_COLUMNS[is_lon_lat]
    )
    buses = tuple(table.column("bus", syntax.parse_label))
    return Coordinates(bus=buses, x=x, y=y, is_lon_lat=is_lon_lat)


def _circuit(tables: dict[str, NativeTable]) -> Circuit | None:
    titles = [f.name for f in fields(Circuit)]
    if not tables.keys() & titles:
        return None
    titles = [title for title in titles if title in tables or title not in syntax.OPTIONAL_RECORDS]
    if missing := [f"[{title}]" for title in titles if title not in tables]:
        raise FeederError(f"The file of an unbalanced feeder has no table {listing(missing)}.")
    parts: dict[str, Any] = {t: _records(syntax.RECORDS[t], tables[t]) for t in titles}
    return Circuit(**parts)


def _is_closed(cell: str) -> bool:
    check_word(cell.lower(), ("closed", "open"), "a status")
    return cell.lower() == "closed"
