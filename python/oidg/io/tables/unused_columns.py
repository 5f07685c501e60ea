"""Whether a column that was not read could change the answer, and how to use or skip it."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from oidg.io.tables.cells import BLANKS, looks_numeric, parse_label
from oidg.io.tables.choices import columns_option, skip_option
from oidg.io.tables.grids import Row
from oidg.io.tables.headers import ColumnHeading
from oidg.io.tables.known import KV_PER_UNIT, KnownValues
from oidg.io.tables.statements import holds_number, tells_of_device
from oidg.io.tables.table import POWER_ROLES, FeederTable
from oidg.io.tables.wording import could_matter, is_no_input, is_rating, names_voltage, squashed
from oidg.model.errors import FeederError, listing
from oidg.model.values import Floats

RATING_ROLES = ("rating", "current")
#: The roles that change the answer. The others are keys, results, limits, or checked elsewhere.
_INPUTS = (*POWER_ROLES, *RATING_ROLES, "r", "x", "b", "half_b", "tap", "kv", "load", "pf")
#: For the role that a column's unit suggests, the roles that a message offers, with their words.
_USES = {
    "p": {"p": "the load", "p_gen": "generation"},
    "q": {"q": "the load", "qc": "a capacitor", "q_gen": "generation"},
    "current": {"imax": "a rating"},
}
#: Headers of columns that only name or place a row.
_DESCRIPTION = re.compile(r".*(?:name|id)|(?:sr|sl|s|line|branch)(?:no|nr|number)?|y|lat\w*|lon\w*")
#: A column of kVA or Z may differ by this share from the magnitude of its two parts.
_ROUNDING = 0.02


def column_fault(table: FeederTable, at: int, used: dict[int, str], known: KnownValues) -> str:
    """Return the message for unused column `at`, or "" if it cannot matter.

    `used` has the role of each column that was read, by its index.
    """
    heading = table.headings[at]
    if not heading.text or (heading.is_chosen and not heading.role):
        return ""
    if not heading.role and is_no_input(heading.text):
        return ""
    cells = set(table.cells(at)) - BLANKS
    if not _is_input(heading, set(used.values())):
        return _message(table, at, used) if any(map(tells_of_device, cells)) else ""
    if not any(map(holds_number, cells)):
        return ""
    try:
        values = _numbers(table, at)
    except FeederError:
        return _message(table, at, used)
    start, skip = f"{table.name}: column {table.column_name(at)}", skip_option(heading.text)
    if is_rating(heading.text, heading.unit) and not heading.role:
        return ""
    if heading.unit in KV_PER_UNIT:
        if known.has(values[values > 0], heading.unit) or _is_upstream(table, at, values, known):
            return ""
        return (
            f"{start} gives voltages ({listing(sorted(cells), 4)}) other than the base. Ohms hold "
            "at one voltage: refer them all to it, or give impedances per unit. If that is so "
            f"already, or these are results, give {skip}."
        )
    if (at_source := _source_voltages(table, at, values, known)) is not None:
        if known.has(at_source, "pu"):
            return ""
        return f"{start} may set the source's voltage: give --v-source {at_source[0]:g}, or {skip}."
    is_neutral = not heading.unit and np.isin(values, (0, 1)).all()  # a flag, or a factor of 1
    if is_neutral or _is_magnitude(table, values, used):
        return ""
    return _message(table, at, used)


def column_warning(table: FeederTable, at: int, used: dict[int, str], known: KnownValues) -> str:
    """Return the warning for an unused column without a fault, or "" if it is plainly harmless."""
    heading, cells = table.headings[at], table.cells(at)
    if heading.is_chosen or is_no_input(heading.text) or heading.guess == "length":
        return ""
    if heading.role not in ("", "rating") or _DESCRIPTION.fullmatch(squashed(heading.text)):
        return ""
    if heading.role and not set(used.values()).isdisjoint(RATING_ROLES):
        return ""
    if any(map(looks_numeric, cells)):
        with suppress(FeederError):
            values = _numbers(table, at)
            is_counter = len(values) > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all()
            is_repeated = heading.unit and known.has(values[values != 0], heading.unit)
            if not values.any() or is_counter or is_repeated or _is_magnitude(table, values, used):
                return ""
    elif not {"open", "off", "false"}.intersection(map(str.lower, cells)):
        return ""
    name = table.column_name(at)
    if not heading.text:
        return f"{table.name}: column {name} has no header, and is not used. Check what it holds."
    use = "name its role with --columns"
    if heading.role:
        options = (
            columns_option(role, heading.text) for role in ("rating_mva", "rating_kva", "imax")
        )
        use = f"state its unit with {' or '.join(options)}"
    return (
        f"{table.name}: column {name} is not understood, and is not used. If it does not matter, "
        f"give {skip_option(heading.text)}. If it does, {use}."
    )


def _message(table: FeederTable, at: int, used: dict[int, str]) -> str:
    heading = table.headings[at]
    uses = [
        f" If it is {what}, give {columns_option(role, heading.text)}."
        for role, what in _USES.get(heading.role or heading.guess, {}).items()
        if role.replace("qc", "b_shunt") not in used.values()
    ]
    return (
        f"{table.name}: column {table.column_name(at)} is not used, and could change the answer. "
        f"Work it into the other columns if it belongs there, and leave it out with "
        f"{skip_option(heading.text)}.{''.join(uses)}"
    )


def _is_upstream(table: FeederTable, at: int, values: Floats, known: KnownValues) -> bool:
    """Whether a column's voltages are those of the grid, before a transformer without impedance."""
    is_stated = values > 0
    kv = values[is_stated] * KV_PER_UNIT[table.headings[at].unit]
    if (kv < known.buses.base_kv.max()).any():
        return False
    starts = (
        cell for k in table.find("from", "bus") for cell in compress(table.cells(k), is_stated)
    )
    sources = {source.bus for source in known.sources}
    is_fed = all(cell in BLANKS or parse_label(cell) in sources for cell in starts)
    impedances = (np.array(table.cells(k))[is_stated] for k in table.find("r", "x"))
    return is_fed and not any(holds_number(cell) for cells in impedances for cell in cells)


def _is_input(heading: ColumnHeading, used_roles: set[str]) -> bool:
    """Whether a column is of a kind that a power flow needs, and that its table lacks."""
    role = heading.role
    if not role:
        is_limit = re.match("[pq](?:max|min)|mbase", squashed(heading.text))
        return could_matter(heading.text, heading.unit) and not (is_limit and "p_gen" in used_roles)
    alike = RATING_ROLES if role in RATING_ROLES else ("pf", "q") if role == "pf" else (role,)
    # A bare "rating" has a warning of its own, and a bare x without an r is a coordinate.
    is_vague = not heading.unit and (role == "rating" or (role == "x" and "r" not in used_roles))
    return role in _INPUTS and used_roles.isdisjoint(alike) and not is_vague


def _source_voltages(
    table: FeederTable, at: int, values: Floats, known: KnownValues
) -> Floats | None:
    """Return a column's voltages at the sources, or None unless it holds voltages in pu.

    Its voltages at other buses are results, which do not matter.
    """
    is_voltage = names_voltage(table.headings[at].text)
    filled: Floats = values[values != 0]
    if not is_voltage or ((filled < 0.5) | (filled > 1.5)).any():
        return None
    keys = [] if table.find("from") else table.find("bus", "id")
    if not keys:
        return filled[: 1 if np.ptp(filled) == 0 else 0]
    sources = {str(source.bus) for source in known.sources}
    return np.extract(np.isin(table.cells(keys[0]), list(sources)) & (values != 0), values)


def _is_magnitude(table: FeederTable, values: Floats, used: dict[int, str]) -> bool:
    """Whether a column is the kVA of the P and Q beside it, or the Z of the R and X."""
    columns = {role: at for at, role in used.items()}
    for pair in (pair for pair in ("pq", "rx") if columns.keys() >= set(pair)):
        with suppress(FeederError):
            size = np.hypot(*(_numbers(table, columns[role]) for role in pair))
            if np.allclose(values, size, rtol=_ROUNDING, atol=_ROUNDING * np.median(size)):
                return True
    return False


def _numbers(table: FeederTable, at: int) -> Floats:
    """A column's numbers, with 0 for words, and without marking it as used."""
    cells = (cell if holds_number(cell) else "0" for cell in table.cells(at))
    rows = [Row(row.number, [cell]) for row, cell in zip(table.rows, cells, strict=True)]
    return replace(table, rows=rows, headings=[ColumnHeading("b", "pu")], used={}).numbers(0)
