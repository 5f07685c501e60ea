"""The roles that a header alone cannot settle: they depend on the other columns, or on a name."""

import re
from dataclasses import replace

from oidg.io.tables.table import Table

_TERSE = re.compile(r"(?!to)\w{1,2}\.?", re.IGNORECASE)
_LOADS = re.compile("load|bus|node|demand")
_GENERATORS = re.compile(r"(?<![a-z])(?:s?gens?|generat\w+|dgs?|ders?|pvs?|solar|wind)(?![a-z])")
_CAPACITORS = re.compile(r"(?<![a-z])(?:caps?|capacitors?)(?![a-z])")


def settle_roles(table: Table, notes: list[str]) -> None:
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


def _settle_ends(table: Table) -> None:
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


def _rename(table: Table, columns: list[int], role: str) -> None:
    for at in columns:
        table.headings[at] = replace(table.headings[at], role=role)
