"""Find the source of a feeder in tables: the bus that the grid feeds, and its voltage."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from oidg.io.draft import find_buses
from oidg.io.tables.cells import label_if_number
from oidg.io.tables.choices import skip_option
from oidg.io.tables.loads import TableAtBuses
from oidg.io.tables.settings import FileSettings
from oidg.io.tables.statements import holds_number
from oidg.io.tables.units import UnitConverter
from oidg.model.errors import FeederError, listing
from oidg.model.groups import Groups
from oidg.model.tables import Source
from oidg.model.values import Floats, Label

_SOURCE_WORD = re.compile(
    r"(?:slack|swing|ref|reference|source|substation|sub|ss|grid|sl|sw)(?:[ _-]?bus)?",
    re.IGNORECASE,
)
_MODE = re.compile("mode|control|type", re.IGNORECASE)
_CONTROLS_VOLTAGE = re.compile("2$|pv$|volt", re.IGNORECASE)
_PV_BUS = re.compile(
    r"2|(?:p[ _-]?[vu]|gen(?:erator)?|volt\w*[ _-]?control\w*)(?:[ _-]?(?:bus|node))?"
)
_PQ_BUS = re.compile(r"p[ _-]?q(?:[ _-]?(?:bus|node))?")
#: Bus types are coded in several ways. This maps the most common code to those that mark a source.
_SOURCE_CODES: dict[str, tuple[str, ...]] = {"1": ("3", "0"), "0": ("3", "1"), "3": ("1", "0")}


@dataclass(frozen=True)
class Topology:
    """The buses, the closed branches between them, and the buses that have a load."""

    labels: list[Label]
    closed: list[tuple[Label, Label]]
    loaded: set[Label]
    base_kv: Floats


def find_sources(
    topology: Topology, tables: list[TableAtBuses], units: UnitConverter, settings: FileSettings
) -> tuple[Source, ...]:
    """The sources by option or setting, else by a type column, else by the feeder's shape."""
    buses = find_buses(units.options.source, tuple(topology.labels))
    marked = _marked(topology, tables)
    if not buses and not marked:
        bus, reason = _inferred(topology, meshed=units.options.meshed)
        units.note(f"Bus {bus} is assumed to be the source, since {reason} (--source sets it).")
        marked = [bus]
    base_kv = {bus: float(topology.base_kv[topology.labels.index(bus)]) for bus in buses or marked}
    for placed in tables:
        units.doubt(_pv_bus_doubt(placed, set(base_kv)) or _control_doubt(placed, set(base_kv)))
    voltages = _set_voltages(tables, base_kv, units)
    is_asked = units.options.v_source_pu is not None
    if not is_asked and (v_pu := settings.source_voltage_pu(max(base_kv.values()))):
        # In a table of buses, 1 pu is only a solver's starting value, and contradicts nothing.
        if others := {other for other in voltages.values() if abs(other - v_pu) > 1e-4} - {1}:
            raise FeederError(
                f"The source's voltage is given as {v_pu:g} pu, and in its row as "
                f"{others.pop():g}. Choose with --v-source."
            )
        voltages = dict.fromkeys(base_kv, v_pu)
    return tuple(Source(bus, voltages.get(bus, 1.0)) for bus in base_kv)


def _pv_bus_doubt(placed: TableAtBuses, sources: set[Label]) -> str:
    """Return a message if a column of bus types marks a PV bus away from the sources, or ""."""
    table = placed.table
    for at in table.find("type"):
        codes = [str(label_if_number(cell)).lower() for cell in table.cells(at)]
        held = [
            row
            for row, (bus, code) in enumerate(zip(placed.labels, codes, strict=True))
            if _PV_BUS.fullmatch(code) and bus not in sources
        ]
        # Otherwise 2 may be a class of customer, and PV may be photovoltaic.
        is_bus_type = table.used.get(at) == "bus type" or any(map(_PQ_BUS.fullmatch, codes))
        if not is_bus_type and table.find("p"):
            is_bus_type = _only_they_generate(placed, held, sources)
        if held and is_bus_type:
            return (
                f"Bus {listing(placed.labels[row] for row in held)} has the type of a "
                f"voltage-controlled generator (PV) in {table.name}, which is not read from "
                "tables. Make it a load bus, which fixes its output. To hold its voltage, also "
                "move the generator from the table to an option such as --existing "
                f"{placed.labels[held[0]]}:0.5,voltage:1.0."
            )
    return ""


def _only_they_generate(placed: TableAtBuses, rows: list[int], sources: set[Label]) -> bool:
    """Whether, in a table with voltages, these rows have generation and no others do."""
    table = placed.table
    if not (table.find("p_gen") and table.find("v")):
        return False
    cells = table.cells(table.find("p_gen")[0])
    generating = {
        row
        for row, (bus, cell) in enumerate(zip(placed.labels, cells, strict=True))
        if bus not in sources and re.search("[1-9]", cell)
    }
    return bool(generating) and generating <= set(rows)


def _control_doubt(placed: TableAtBuses, sources: set[Label]) -> str:
    """Return a message if a generator away from the sources seems to hold a voltage, or ""."""
    table = placed.table
    if not (table.find("p_gen") and table.find("v")) or table.find("p"):
        return ""
    v_at = table.find("v")[0]
    modes = [table.cells(at) for at, h in enumerate(table.headings) if _MODE.search(h.text)]
    held = [
        bus
        for bus, cell, *codes in zip(placed.labels, table.cells(v_at), *modes, strict=True)
        if bus not in sources
        and holds_number(cell)
        and (any(map(_CONTROLS_VOLTAGE.match, codes)) or not table.find("q_gen"))
    ]
    if not held:
        return ""
    return (
        f"{table.name}: the generator at bus {listing(held)} holds a voltage, which is not "
        f"modelled. To fix its output instead, give {skip_option(table.headings[v_at].text)}."
    )


def _marked(topology: Topology, tables: list[TableAtBuses]) -> list[Label]:
    """Return the buses that a column of bus types or slack flags marks as sources."""
    receiving = {end for _, end in topology.closed}
    for placed in tables:
        for at in placed.table.find("slack", "type"):
            cells = placed.table.cells(at)
            codes = [str(label_if_number(cell)).lower() for cell in cells]
            is_flag = placed.table.headings[at].role == "slack"
            by_word = {code for code in set(codes) if _SOURCE_WORD.fullmatch(code)}
            marks = {"1", "true", "yes"} if is_flag else by_word or _source_code(codes)
            typed = list(zip(placed.labels, codes, strict=True))
            buses = list(dict.fromkeys(bus for bus, code in typed if code in marks))
            # A "type" may as well be a class of customer, whose buses are loaded and fed.
            is_customer = any(bus in topology.loaded and bus in receiving for bus in buses)
            if not buses or (is_customer and not is_flag and not by_word):
                continue
            placed.table.used[at] = "bus type"
            return buses
    return []


def _source_code(codes: list[str]) -> set[str]:
    counts = Counter(codes)
    commonest = max(counts, key=lambda code: (counts[code], code == "1"), default="")
    return set([code for code in _SOURCE_CODES.get(commonest, ()) if code in counts][:1])


def _inferred(topology: Topology, *, meshed: bool) -> tuple[Label, str]:
    """Return the likely source and the reason, from branch directions, numbering and loads.

    Raise if these signs do not agree on one bus.
    """
    labels = _main_part(topology)
    receiving = {end for _, end in topology.closed}
    roots = [bus for bus in labels if bus not in receiving]
    unloaded = [bus for bus in labels if bus not in topology.loaded]
    named = [bus for bus in labels if isinstance(bus, str) and _SOURCE_WORD.fullmatch(bus)]
    first = labels[0]
    if len(named) == 1 and (named[0] in roots or named[0] in unloaded):
        return named[0], "it is named so"
    first_fits = first in (0, 1) and first in unloaded and _is_outer(first, roots, topology)
    if len(roots) == 1 and (roots == [first] or not first_fits):
        if roots[0] in (first, *unloaded) or len(unloaded) != 1:
            return roots[0], "no branch runs to it"
    elif len(unloaded) == 1:
        return unloaded[0], "it alone has no load"
    elif first_fits and (len(roots) != 1 or roots[0] in topology.loaded):
        return first, "it has the lowest number and no load"
    if len(topology.closed) >= len(topology.labels) and not meshed:
        return first, "it comes first"  # there is a loop, which is reported instead
    candidates = dict.fromkeys([*([first] if first_fits else []), *roots, *unloaded])
    raise FeederError(
        f"Nothing shows which bus is the source; it could be {listing(candidates, 6)}. "
        "Name it with --source BUS."
    )


def _is_outer(bus: Label, roots: list[Label], topology: Topology) -> bool:
    """Whether a bus is an end of the feeder, or a root but for one branch typed backwards."""
    ends = [pair for pair in topology.closed if bus in pair]
    feeding = {start for start, end in ends if end == bus}
    return len(ends) == 1 or feeding <= set(roots)


def _main_part(topology: Topology) -> list[Label]:
    """Return the buses connected to bus 0 or 1, or else those of the largest connected part.

    `Feeder` later reports the other buses as islands.
    """
    groups, first = Groups(topology.closed), topology.labels[0]
    part_of = list(map(groups.of, topology.labels))
    main = groups.of(first) if first in (0, 1) else Counter(part_of).most_common(1)[0][0]
    return [bus for bus, part in zip(topology.labels, part_of, strict=True) if part == main]


def _set_voltages(
    tables: list[TableAtBuses], base_kv: dict[Label, float], units: UnitConverter
) -> dict[Label, float]:
    """Return the voltage in pu that the tables give each source. `base_kv` is keyed by source."""
    voltages: dict[Label, float] = {}
    # A generator's set point overrides the bus table's starting value.
    for placed in sorted(tables, key=lambda placed: bool(placed.table.find("p_gen"))):
        table = placed.table
        rows = [row for row, bus in enumerate(placed.labels) if bus in base_kv]
        for at in table.find("v")[:1] if rows and not table.find("from") else ():
            values = replace(table, rows=[table.rows[row] for row in rows]).numbers(at).tolist()
            for row, value in zip(rows, values, strict=True):
                bus = placed.labels[row]
                bases = {"pu": 1.0, "kV": base_kv[bus], "V": 1000 * base_kv[bus], "per cent": 100.0}
                unit = next((u for u, base in bases.items() if 0.5 * base < value < 1.5 * base), "")
                if unit == "pu" or (unit and abs(value / bases[unit] - 1) < 0.2):
                    voltages[bus] = value / bases[unit]
                    table.used[at] = f"source voltage in {unit}"
                    continue
                table.used.pop(at, None)
                if value > 0 and units.options.v_source_pu is None:
                    units.doubt(
                        f"{table.name}: the source's voltage, {value:g}, is in no known unit. "
                        "State it with --v-source PU, or give "
                        f"{skip_option(table.headings[at].text)}."
                    )
    for bus, v_pu in voltages.items():
        if v_pu != 1:
            units.note(f"The source at bus {bus} is held at {v_pu:g} pu, as its row says.")
    return voltages
