"""The account of a read: whatever was not used must be unable to change the answer."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from oidg.io.messages import quoted
from oidg.io.tables.cells import BLANKS, is_unreadable, looks_numeric
from oidg.io.tables.choices import ColumnChoices, columns_option, layout_option, skip_option
from oidg.io.tables.grids import Grid, Row
from oidg.io.tables.headers import Heading, read_heading
from oidg.io.tables.settings import TOLERANCE
from oidg.io.tables.statements import Statement, amounts_in, statements_in
from oidg.io.tables.table import Table
from oidg.io.tables.wording import (
    could_matter,
    is_electrical_unit,
    is_no_input,
    names_device,
    squashed,
    unit_in,
    words,
)
from oidg.model.errors import FeederError, listing
from oidg.model.tables import Buses, Source
from oidg.model.values import Floats

#: The roles that change the answer. The others are keys, results, limits, or checked elsewhere.
_INPUTS = ("r", "x", "b", "half_b", "tap", "kv", "rating", "current", "load", "pf")
_INPUTS += ("p", "q", "s", "p_gen", "q_gen", "b_shunt", "g_shunt")
_RATINGS = ("rating", "current")
#: By the role that a column's unit suggests, the roles as which it can be used.
_USES = {
    "p": ("p_gen", "p"),
    "q": ("qc", "q_gen", "q"),
    "current": ("imax",),
    "load": ("p_gen", "qc"),
}
_VOLTS = {"kv": 1.0, "v": 1e-3, "volt": 1e-3, "volts": 1e-3}
#: A total or a magnitude that was worked out by hand is this near to its parts.
_ROUNDING = 0.02


@dataclass(frozen=True)
class Account:
    """What was read, against which each column, table, row and scalar that was not is held."""

    buses: Buses
    sources: tuple[Source, ...]
    base_mva: float
    #: The tables as they were found, and the pieces of them that were read.
    found: list[Table]
    read: list[Table]
    choices: ColumnChoices

    def faults(self, grids: list[Grid], statements: list[Statement]) -> Iterator[str]:
        """A message for each thing that was not used and could matter."""
        for table in self.found:
            pieces = [piece for piece in self.read if piece.whole is table.whole]
            if pieces:
                yield from self._columns(table, pieces)
            elif self._table_matters(table):
                yield _unused_table(table)
        yield from self._statements(statements)
        held = {id(row) for table in self.read for row in table.rows}
        held |= {id(row) for table in self.found for row in table.header}
        is_read = {id(table.whole) for table in self.read}
        held |= {
            id(row) for table in self.found if id(table.whole) not in is_read for row in table.rows
        }
        with_tables = {id(table.grid) for table in self.found}
        for grid in grids:
            if not is_no_input(grid.part):
                rows = [row for row in grid.rows if id(row) not in held]
                yield from self._rows(grid, rows, has_tables=id(grid) in with_tables)

    def _columns(self, table: Table, pieces: list[Table]) -> Iterator[str]:
        used = {at: piece.headings[at].role for piece in pieces for at in piece.used}
        for at, heading in enumerate(table.headings):
            if at in used or not self._column_matters(table, at, used):
                continue
            start = f"{table.name}: column {table.column_name(at)}"
            if heading.unit in _VOLTS:
                levels = listing(sorted(set(table.cells(at)) - BLANKS), 4)
                yield (
                    f"{start} gives voltages ({levels}) other than the base. Ohms hold at one "
                    "voltage: refer them all to it, or give impedances per unit. If that is so "
                    f"already, give {skip_option(heading.text)}."
                )
                continue
            roles = _USES.get(heading.role or heading.guess, ())
            free = [role for role in roles if role.replace("qc", "b_shunt") not in used.values()]
            uses = " or ".join(columns_option(role, heading.text) for role in free)
            use = (
                f"Use it with {uses}, or leave"
                if uses
                else "Work it into the other columns, and leave"
            )
            yield f"{start} is not used, and could change the answer. {use} it out with {skip_option(heading.text)}."

    def _column_matters(self, table: Table, at: int, used: dict[int, str]) -> bool:
        heading, roles = table.headings[at], set(used.values())
        if heading.is_chosen and not heading.role:
            return False
        cells = set(table.cells(at)) - BLANKS
        if not _is_input(heading, roles):
            is_text = bool(heading.text) and not is_no_input(heading.text)
            return is_text and any(_tells_of_device(cell) for cell in cells if not cell.isdigit())
        numbers = [cell for cell in cells if _holds_number(cell)]
        if not numbers:
            return False
        try:
            values = _numbers(table, at)
        except FeederError:
            return True
        if heading.unit in _VOLTS:
            return not self._are_levels(values[values > 0] * _VOLTS[heading.unit])
        if not heading.unit and np.isin(values, (0, 1)).all():  # a flag, or a neutral factor
            return False
        if heading.unit == "pu" and self._restates(np.unique(values[values != 0]), "pu"):
            return not re.search("volt|^v", heading.text.lower())
        return not any(_is_magnitude(table, values, used, pair) for pair in ("pq", "rx"))

    def _table_matters(self, table: Table) -> bool:
        name = table.grid.part or table.grid.file
        if is_no_input(name) or not any(
            map(_holds_number, (c for r in table.rows for c in r.cells))
        ):
            return False
        if any(heading.text for heading in table.headings):
            return any(
                self._column_matters(table, at, {}) for at in range(len(table.headings))
            ) or (names_device(name) and not any(is_no_input(h.text) for h in table.headings))
        if any(heading.is_chosen for heading in table.headings):
            return any(heading.role for heading in table.headings)
        texts = [*table.titles[-2:], *table.rows[0].cells]
        if any(_has_input_unit(text) for text in texts) or _is_electrical_name(table.grid.part):
            return True
        labels = set(map(str, self.buses.label))
        is_by_bus = len(table.rows) > 1 and labels.issuperset(table.cells(0))
        return is_by_bus and not any(map(is_no_input, texts))

    def _statements(self, statements: list[Statement]) -> Iterator[str]:
        is_rated = any(table.find(*_RATINGS) for table in self.read)
        for each in statements:
            is_total = "total" in words(each.name) and not names_device(each.name)
            matters = could_matter(each.name, each.unit) or _is_capacitor(each.name)
            is_repeated = is_rated and read_heading(each.name).role in _RATINGS
            if each.is_loose or is_total or is_repeated or each.value == 0 or not matters:
                continue
            if self._restates(np.array([each.value]), each.unit) or self.choices.skips(each.name):
                continue
            option = {"pu": "--v-source", "kv": "--base-kv", "mva": "--base-mva"}.get(each.unit)
            what = {"pu": "source's voltage", "kv": "base voltage", "mva": "base power"}
            use = (
                f"If it is the {what[each.unit]}, give {option} {each.value:g}. Else"
                if option and np.isfinite(each.value) and not names_device(each.name)
                else "Work it into the tables, and"
            )
            yield (
                f"{each.place}: {quoted(each.name)} is not used, and could change the answer. "
                f"{use} leave it out with {skip_option(each.name)}."
            )

    def _rows(self, grid: Grid, rows: list[Row], *, has_tables: bool) -> Iterator[str]:
        """Titles, remarks, and the rows of a sheet in which no table was found."""
        is_under_unit = not has_tables and _is_electrical_name(grid.part) and len(rows) > 1
        for row in rows:
            stated = [each for each in statements_in(row, grid) if not each.is_loose]
            text = " ".join(row.cells)
            has_number = any(looks_numeric(cell) and _holds_number(cell) for cell in row.cells)
            if is_under_unit and has_number and not row.is_comment:
                yield (
                    f"{grid.name} holds electrical data, but no table with a known header. Give it "
                    f"one such as bus, P (kW), Q (kvar), or leave it out with {skip_option(grid.part or grid.file)}."
                )
                return
            faults = list(self._statements(stated))
            is_judged = any(could_matter(each.name, each.unit) for each in stated)
            if not is_judged and _tells_of_device(text):
                faults.append(
                    f"{grid.place(row)}: {quoted(text.strip())} is not used, and could change the "
                    f"answer. Work it into the tables, and leave it out with {skip_option(grid.place(row))}."
                )
            yield from faults
            is_under_unit |= (
                not has_tables
                and not stated
                and any(_has_input_unit(cell) and len(words(cell)) < 5 for cell in row.cells)
            )

    def _restates(self, values: Floats, unit: str) -> bool:
        """Whether numbers only repeat a base, the source's voltage or the total load."""
        if unit in _VOLTS:
            return self._are_levels(values * _VOLTS[unit])
        p_mw, q_mvar = self.buses.p_load_mw.sum(), self.buses.q_load_mvar.sum()
        known = [source.v_pu for source in self.sources] if unit in ("", "pu") else []
        if not unit:
            known += [1.0, *np.unique(self.buses.base_kv), *np.unique(self.buses.base_kv) * 1e3]
        totals = {"w": [p_mw], "var": [q_mvar], "va": [np.hypot(p_mw, q_mvar), self.base_mva]}
        for name, amounts in totals.items():
            for prefix, scale in (("m", 1.0), ("k", 1e3), ("", 1e6)):
                known += [a * scale for a in amounts if unit in (prefix + name, "")]
        return _among(values, np.array(known))

    def _are_levels(self, kv: Floats) -> bool:
        return _among(np.unique(kv), np.unique(self.buses.base_kv))


def _is_input(heading: Heading, used_roles: set[str]) -> bool:
    """Whether an unused column is of a kind that a power flow needs, and that the table lacks."""
    role, name = heading.role, squashed(heading.text)
    if not role:
        is_unit_limit = "p_gen" in used_roles and re.match("[pq](?:max|min)|mbase", name)
        is_result = re.match("v(?!set|ar)|u(?:m|pu)", name) and heading.unit not in _VOLTS
        is_result = is_result and not re.search("set|source|slack|ref", name)
        return could_matter(heading.text, heading.unit) and not (is_unit_limit or is_result)
    is_rating = role in _RATINGS
    is_repeated = role in used_roles or (is_rating and not used_roles.isdisjoint(_RATINGS))
    is_vague = not heading.unit and (role == "rating" or (role == "x" and "r" not in used_roles))
    return role in _INPUTS and not (is_repeated or is_vague or (role == "pf" and "q" in used_roles))


def _is_magnitude(table: Table, values: Floats, used: dict[int, str], pair: str) -> bool:
    """Whether a column is the kVA of the P and Q beside it, or the Z of the R and X."""
    columns = {role: at for at, role in used.items() if role in tuple(pair)}
    if len(columns) < 2:
        return False
    try:
        size = np.hypot(*(_numbers(table, at) for at in columns.values()))
    except FeederError:
        return False
    return bool(np.allclose(values, size, rtol=_ROUNDING, atol=_ROUNDING * np.median(size)))


def _numbers(table: Table, at: int) -> Floats:
    """A column's numbers, with 0 for words, and without marking it as used."""
    cells = (cell if _holds_number(cell) else "0" for cell in table.cells(at))
    rows = [Row(row.number, [cell]) for row, cell in zip(table.rows, cells, strict=True)]
    return replace(table, rows=rows, headings=[Heading("b", "pu")], used={}).numbers(0)


def _among(values: Floats, known: Floats) -> bool:
    return all(np.isclose(value, known, rtol=TOLERANCE, atol=0).any() for value in values)


def _holds_number(cell: str) -> bool:
    """Whether a cell holds, or may hold, a number other than zero."""
    is_amount = looks_numeric(cell) or (cell[:1].isdigit() and bool(amounts_in(cell)))
    return bool(is_amount and re.search("[1-9]", re.split("[eE]", cell)[0])) or is_unreadable(cell)


def _has_input_unit(text: str) -> bool:
    unit = unit_in(text)
    return is_electrical_unit(unit) and unit not in _VOLTS and not is_no_input(text)


def _is_capacitor(name: str) -> bool:
    return words(name)[-1:] in (["cap"], ["caps"])


def _is_electrical_name(name: str) -> bool:
    return could_matter(name) or names_device(name) or _is_capacitor(name)


def _tells_of_device(text: str) -> bool:
    """Whether a text gives the size of something, as in "300 kvar" or "a 2 MW generator"."""
    sizes = [unit for unit in amounts_in(text) if re.fullmatch("[km](?:w|var)|m?ohms?", unit)]
    if not sizes or is_no_input(text):
        return False
    named = words(text)
    return (
        names_device(text)
        or bool({"cap", "extra", "new", "additional"} & set(named))
        or (text[:1].isdigit() and len(text.split()) <= 2)
    )


def _unused_table(table: Table) -> str:
    name = table.grid.part or table.grid.file
    skip = skip_option(table.place)
    start = f"{table.place} is not used, and could change the answer."
    if headers := [heading.text for heading in table.headings if heading.text]:
        return (
            f"{start} Its headers are {listing(map(quoted, headers))}. Name their roles, as in "
            f"--columns bus=HEADER,p_gen=HEADER, or leave it out with {skip}."
        )
    is_capacitor = (
        _is_capacitor(name)
        or "capacitor" in name.lower()
        or table.width == 2
        and "var" in unit_in(" ".join(table.titles[-1:]))
    )
    what, roles = (
        ("capacitors", ["bus", "qc"]) if is_capacitor else ("generation", ["bus", "p_gen", "q_gen"])
    )
    return (
        f"{start} Name its columns, as in {layout_option(table, roles)} for {what}, or leave it "
        f"out with {skip}."
    )
