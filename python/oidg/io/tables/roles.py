"""Settle the roles of columns that a header alone leaves open.

A role is what a column holds. It may depend on the table's other columns, or on the name of its
sheet or file: P in a sheet "Generators" is generation.
"""

import re

from oidg.io.tables.table import FeederTable
from oidg.io.tables.wording import is_no_input, names_device, squashed

_TERSE = re.compile(r"(?!to)\w{1,2}\.?", re.IGNORECASE)
_LOADS = re.compile("load|bus|node|demand")
_GENERATORS = re.compile(r"(?<![a-z])(?:s?gens?|generat\w+|dgs?|ders?|pvs?|solar|wind)(?![a-z])")
_CAPACITORS = re.compile(r"(?<![a-z])(?:caps?|capacitors?)(?![a-z])")
#: These mark a column as one phase's part, or as a neutral, ground or impedance value. Its unit
#: alone then gives it no role.
_QUALIFIED = re.compile("ph|fase|neutral|ground|earth|imped|^z")
_REACTANCE = re.compile("^x|rea[ck]?t|blind|indu[ck]|реакт|индукт")


def roles_by_unit(tables: list[FeederTable], notes: list[str]) -> None:
    """Where the feeder lacks a quantity and one unknown column has its unit, take that column."""

    def take(table: FeederTable, at: int, role: str) -> None:
        table.amend(at, role=role)
        notes.append(
            f"{table.name}: {table.column_name(at)} is assumed to be {role.upper()}, by its unit."
        )

    has_pf = any(table.find("pf") for table in tables)
    for role, others in (("p", ("load", "s") if has_pf else ("load",)), ("q", ("load", "pf"))):
        found = [(table, at) for table in tables for at in _with_unit_of(table, role)]
        if len(found) == 1 and not any(table.find(role, *others) for table in tables):
            take(*found[0], role)
    for table in tables:
        lacking = [role for role in "rx" if not table.find(role)]
        ohms = _with_unit_of(table, "r")
        ohms.sort(key=lambda at: bool(_REACTANCE.search(squashed(table.headings[at].text))))
        if len(ohms) == len(lacking):
            for at, role in zip(ohms, lacking, strict=True):
                take(table, at, role)
        lengths = _with_unit_of(table, "length")
        is_per_length = any("ohmper" in table.headings[at].unit for at in table.find("r"))
        if is_per_length and len(lengths) == 1 and not table.find("length"):
            take(table, lengths[0], "length")


def settle_units(table: FeederTable) -> None:
    """Correct the units of columns that hold percentages, or that a script has rescaled."""
    for at, heading in enumerate(table.headings):
        if at in table.grid.rescaled and not heading.is_unit_chosen:
            table.amend(at, unit="")
        elif heading.role in ("r", "x") and not heading.unit and "%" in "".join(table.cells(at)):
            table.amend(at, unit="percent")


def _with_unit_of(table: FeederTable, role: str) -> list[int]:
    return [
        at
        for at in table.find("")
        if (heading := table.headings[at]).guess == role
        and not (heading.is_chosen or is_no_input(heading.text) or names_device(heading.text))
        and not _QUALIFIED.search(squashed(heading.text))
    ]


def settle_roles(table: FeederTable, notes: list[str]) -> None:
    """Correct the roles of a table's columns in place."""
    _settle_ends(table)
    name = (table.grid.part or table.grid.file).lower()
    if not table.find("from") and not _LOADS.search(name):
        if _GENERATORS.search(name):
            _rename(table, table.find("p"), "p_gen")
            _rename(table, table.find("q"), "q_gen")
        elif _CAPACITORS.search(name) and not table.find("p"):
            _rename(table, table.find("q"), "b_shunt")
    vague = table.find("load")
    if not table.find("p") and len(vague) == (1 if table.find("q", "pf") else 2):
        for at, role in zip(vague, "pq", strict=False):
            _rename(table, [at], role)
            notes.append(f"{table.name}: {table.column_name(at)} is assumed to be {role.upper()}.")


def _settle_ends(table: FeederTable) -> None:
    for role in ("from", "to"):
        terse = [at for at in table.find(role) if _TERSE.fullmatch(table.headings[at].text)]
        if len(terse) < len(table.find(role)):  # beside "To bus", "Nr" or "I" is something else
            _rename(table, terse, "")
    starts, ends, buses = table.find("from"), table.find("to"), table.find("bus")
    if bool(starts) == bool(ends):
        return
    if buses and table.find("r"):  # bus and parent, or bus_i and bus_j
        _rename(table, buses, "to" if starts else "from")
    else:
        _rename(table, starts, "")
        _rename(table, ends, "type" if buses else "bus")  # beside a bus, Tb is its type


def _rename(table: FeederTable, columns: list[int], role: str) -> None:
    for at in columns:
        table.amend(at, role=role)
