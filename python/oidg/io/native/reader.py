"""Read a `.feeder` file: settings, then the tables [sources], [buses] and [branches]."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np

from oidg.io.bounds import MOST_BUSES, check_size
from oidg.io.draft import Draft
from oidg.io.messages import error_at, quoted
from oidg.io.native import syntax
from oidg.io.options import ReadOptions
from oidg.io.per_unit import base_ohm
from oidg.model.circuit import Circuit
from oidg.model.connections import Connections
from oidg.model.coordinates import Coordinates
from oidg.model.dg import DG
from oidg.model.errors import FeederError, listing, suggestion
from oidg.model.records import Labels, Records
from oidg.model.tables import Branches, Buses, Source
from oidg.model.values import as_number

_T = TypeVar("_T")
_Records = TypeVar("_Records", bound=Records)

_SETTINGS = ("name", "description", "citation", "note", "base_mva", "base_kv", "meshed")
_REPEATABLE = ("citation", "note")
_IMPEDANCES = ("r_ohm", "x_ohm", "r_pu", "x_pu")
_PER_UNIT_OF_POWER = {"r_pu", "x_pu", "g_pu", "b_pu"}
_COLUMNS: dict[str, tuple[str, ...]] = {
    "sources": ("bus", *syntax.SOURCE_DEFAULTS),
    "buses": ("bus", "base_kv", *syntax.BUS_DEFAULTS),
    "branches": ("from_bus", "to_bus", *_IMPEDANCES, *syntax.BRANCH_DEFAULTS, "status"),
}
_REQUIRED = tuple(_COLUMNS)
_COLUMNS |= {title: tuple(f.name for f in fields(kind)) for title, kind in syntax.RECORDS.items()}
_COLUMNS["units"] = syntax.UNIT_COLUMNS
_COLUMNS["coordinates"] = (
    "bus",
    *syntax.COORDINATE_COLUMNS[False],
    *syntax.COORDINATE_COLUMNS[True],
)
_TABLE_TITLE = re.compile(r"^[^\S\n]*+\[(.*)", re.MULTILINE)


@dataclass
class _NativeTable:
    """The cells of one [table] of the file, with the line number of each row."""

    origin: str
    title: str
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def add(self, cells: list[str], line: int) -> None:
        if not self.header:
            for at, name in enumerate(cells):
                _check_word(name, _COLUMNS[self.title], f"a column of [{self.title}]")
                if name in cells[:at]:
                    raise FeederError(f"The column {name} is named twice.")
            self.header = cells
        elif len(cells) == len(self.header):
            self.rows.append(cells)
            self.lines.append(line)
        else:
            raise FeederError(
                f"The row has {len(cells)} values for the {len(self.header)} columns "
                f"{listing(self.header)}."
            )

    def column(self, name: str, parse: Callable[[str], _T]) -> list[_T]:
        if name not in self.header:
            raise FeederError(f"[{self.title}] needs a column {name}.")
        at = self.header.index(name)
        values: list[_T] = []
        try:
            values.extend(parse(row[at]) for row in self.rows)
        except FeederError as error:
            where = f"{self.origin}, line {self.lines[len(values)]}, column {name}"
            raise error_at(where, str(error)) from None
        return values

    def numbers(self, defaults: dict[str, float]) -> dict[str, Any]:
        return {
            name: self.column(name, _number) if name in self.header else [value] * len(self.rows)
            for name, value in defaults.items()
        }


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
        units=_units(tables["units"]) if "units" in tables else (),
        coordinates=_coordinates(tables["coordinates"]) if "coordinates" in tables else None,
        name=settings["name"][0] if settings["name"] else PurePath(origin).stem,
        description="".join(settings["description"]),
        notes=settings["note"],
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
            _check_word(key, _SETTINGS, "a setting")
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


def _check_word(word: str, allowed: Iterable[str], what: str) -> None:
    if word not in allowed:
        hint = suggestion(word[:100], allowed) or f" Choose from {listing(allowed, 20)}."
        raise FeederError(f"{quoted(word)} is not {what}.{hint}")


def _read_tables(text: str, origin: str) -> dict[str, _NativeTable]:
    tables: dict[str, _NativeTable] = {}
    table = None
    for number, line in enumerate(text.split("\n"), start=1):
        cells = syntax.split_cells(line)
        try:
            if cells and cells[0].startswith("["):
                title = " ".join(cells).strip("[] ")
                _check_word(title, _COLUMNS, "a table")
                if title in tables:
                    raise FeederError(f"The table [{title}] comes twice.")
                table = tables[title] = _NativeTable(origin, title)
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
    return as_number(key, _number(settings[key][0].partition("#")[0].strip()), above=0)


def _flag(settings: dict[str, list[str]], key: str) -> bool:
    word = settings[key][0].partition("#")[0].strip().lower() if settings[key] else "false"
    _check_word(word, ("true", "false"), f"a value of {key}")
    return word == "true"


def _branches(table: _NativeTable, buses: Buses, base_mva: float) -> Branches:
    to_bus = table.column("to_bus", syntax.parse_label)
    columns = table.numbers(syntax.BRANCH_DEFAULTS)
    in_ohms = "r_ohm" in table.header or "x_ohm" in table.header
    if in_ohms and ("r_pu" in table.header or "x_pu" in table.header):
        raise FeederError("[branches] has impedances in ohms and per unit. Keep one pair.")
    base = base_ohm(buses, to_bus, base_mva) if in_ohms else 1.0
    for part in "rx":
        values = table.column(f"{part}_ohm" if in_ohms else f"{part}_pu", _number)
        with np.errstate(all="ignore"):
            columns[f"{part}_pu"] = np.array(values) / base
    if "status" in table.header:
        columns["in_service"] = table.column("status", _is_closed)
    return Branches(from_bus=table.column("from_bus", syntax.parse_label), to_bus=to_bus, **columns)


def _records(kind: type[_Records], table: _NativeTable) -> _Records:
    columns: dict[str, Any] = {
        f.name: table.column(f.name, syntax.parse_label if f.type == Labels else _number)
        for f in fields(kind)
    }
    return kind(**columns)


def _units(table: _NativeTable) -> tuple[DG, ...]:
    parsers = syntax.parse_label, _number, _number, syntax.parse_text
    columns: list[Any] = list(map(table.column, syntax.UNIT_COLUMNS, parsers))
    return tuple(DG(*unit, follows=series) for *unit, series in zip(*columns, strict=True))


def _coordinates(table: _NativeTable) -> Coordinates:
    if len(table.header) > 3:
        raise FeederError("[coordinates] has x and y, or longitude and latitude. Keep one pair.")
    is_lon_lat = any(name in table.header for name in syntax.COORDINATE_COLUMNS[True])
    x, y = (np.array(table.column(name, _number)) for name in syntax.COORDINATE_COLUMNS[is_lon_lat])
    buses = tuple(table.column("bus", syntax.parse_label))
    return Coordinates(bus=buses, x=x, y=y, is_lon_lat=is_lon_lat)


def _circuit(tables: dict[str, _NativeTable]) -> Circuit | None:
    titles = [f.name for f in fields(Circuit)]
    if not tables.keys() & titles:
        return None
    titles = [title for title in titles if title in tables or title not in syntax.OPTIONAL_RECORDS]
    if missing := [f"[{title}]" for title in titles if title not in tables]:
        raise FeederError(f"The file of an unbalanced feeder has no table {listing(missing)}.")
    parts: dict[str, Any] = {t: _records(syntax.RECORDS[t], tables[t]) for t in titles}
    return Circuit(**parts)


def _number(cell: str) -> float:
    try:
        return float(cell.replace("_", " "))  # Python alone reads 1_0 as ten
    except ValueError:
        raise FeederError(f"{quoted(cell)} is not a number such as 0.5 or 1e-3.") from None


def _is_closed(cell: str) -> bool:
    _check_word(cell.lower(), ("closed", "open"), "a status")
    return cell.lower() == "closed"
