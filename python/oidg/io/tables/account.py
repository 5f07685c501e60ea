"""Check that the data which were not used cannot change the power flow.

Every unused column, table, stated value and row of text is judged by its name and its unit. One
that looks like an electrical input gives an error that says how to use it or to skip it. Any
other unused column of numbers gives a warning, unless it is plainly harmless.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from oidg.io.messages import quoted
from oidg.io.options import ReadOptions
from oidg.io.tables.cells import looks_numeric
from oidg.io.tables.choices import ColumnChoices, layout_option, skip_option
from oidg.io.tables.grids import Grid, Row
from oidg.io.tables.headers import read_heading
from oidg.io.tables.known import KV_PER_UNIT, KnownValues
from oidg.io.tables.settings import FileSettings
from oidg.io.tables.statements import (
    StatedValue,
    holds_number,
    statements_across,
    statements_in,
    tells_of_device,
)
from oidg.io.tables.table import FeederTable
from oidg.io.tables.unused_columns import RATING_ROLES, column_fault, column_warning
from oidg.io.tables.wording import (
    could_matter,
    holds_no_input,
    is_electrical_unit,
    is_no_input,
    names_capacitor,
    names_device,
    names_voltage,
    unit_in,
    words,
)
from oidg.model.errors import listing

_UNUSED = "is not used, and could change the answer."
#: For each unit, the setting that an unknown value in that unit may be, and the option for it.
_SETTINGS = {
    "pu": ("source's voltage", "--v-source"),
    "kv": ("base voltage", "--base-kv"),
    "mva": ("base power", "--base-mva"),
}


@dataclass(frozen=True)
class UnusedDataCheck:
    """Checks the tables that were read, those that were not, and the rows outside any table."""

    known: KnownValues
    #: The tables as they were found, and the pieces of them that were read.
    found: list[FeederTable]
    read: list[FeederTable]
    choices: ColumnChoices
    settings: FileSettings
    #: `faults` adds to these.
    warnings: list[str] = field(default_factory=list)

    def faults(self, grids: list[Grid], options: ReadOptions) -> Iterator[str]:
        """Yield a message for each thing that was not used and could change the power flow."""
        held: set[int] = set()
        for table in self.found:
            pieces = [piece for piece in self.read if piece.whole is table.whole]
            held.update(map(id, table.header), *(map(id, each.rows) for each in pieces or [table]))
            yield from self._columns(table, pieces) if pieces else self._table(table)
        yield from self._statements(self.settings.left_over(options))
        with_tables = {id(table.grid) for table in self.found}
        for grid in grids:
            if not holds_no_input(grid.part):
                rows = [row for row in grid.rows if id(row) not in held]
                yield from self._rows(grid, rows, has_tables=id(grid) in with_tables)

    def _columns(self, table: FeederTable, pieces: list[FeederTable]) -> list[str]:
        used = {at: piece.headings[at].role for piece in pieces for at in piece.used}
        faults = []
        for at in sorted(set(range(len(table.headings))) - used.keys()):
            if fault := column_fault(table, at, used, self.known):
                faults.append(fault)
            else:
                self.warnings.extend(filter(None, [column_warning(table, at, used, self.known)]))
        return faults

    def _table(self, table: FeederTable) -> list[str]:
        name = table.grid.part or table.grid.file
        cells = (cell for row in table.rows for cell in row.cells)
        is_blanked = table.headings and all(h.is_chosen and not h.role for h in table.headings)
        is_skipped = is_blanked or self.choices.skips(table.place)
        if is_skipped or holds_no_input(name) or not any(map(holds_number, cells)):
            return []
        if not table.headings and self._describes_supply(table):
            self._warn_of(table.name, table.place)
            return []
        labels = set(map(str, self.known.buses.label))
        is_by_bus = labels.issuperset(table.cells(0))
        use = "Work it into the other tables, and"
        if headers := [heading.text for heading in table.headings if heading.text]:
            faults = self._columns(table, [])
            if table.find("bus", "id") or not faults:
                return faults
            use = (
                f"Its headers are {listing(map(quoted, headers))}. Name their roles, as in "
                "--columns bus=HEADER,p_gen=HEADER, or"
            )
        else:
            texts = [*table.titles[-2:], *table.rows[0].cells]
            is_named = _is_electrical(table.grid.part) or any(map(_has_input_unit, texts))
            may_be_input = is_by_bus and len(table.rows) > 1 and not any(map(is_no_input, texts))
            if not (is_named or may_be_input or table.find("p_gen", "q_gen", "b_shunt")):
                return []
            if is_by_bus and table.width > 1:
                is_capacitor = names_capacitor(name) or "var" in unit_in(" ".join(texts[:2]))
                roles = (
                    ["bus", "qc"]
                    if is_capacitor and table.width == 2
                    else ["bus", "p_gen", "q_gen"]
                )
                what = "capacitors" if "qc" in roles else "generation"
                use = f"Name its columns, as in {layout_option(table, roles)} for {what}, or"
        return [f"{table.place} {_UNUSED} {use} leave it out with {skip_option(table.place)}."]

    def _describes_supply(self, table: FeederTable) -> bool:
        """Whether the row above a table names all its numbers as data of the supply transformer."""
        rows = table.grid.rows
        first = sum(row.number < table.first_row for row in rows)
        below = rows[first : first + len(table.rows)] if first else []
        values = [v for row in below for v in statements_across(rows[first - 1], row, table.grid)]
        return bool(values) and all(
            self.known.describes_supply(each.name, each.unit, each.value) for each in values
        )

    def _warn_of(self, place: str, name: str) -> None:
        self.warnings.append(
            f"{place}: The data of a transformer or a rating are not used, since they change no "
            f"flow. To confirm that, give {skip_option(name)}."
        )

    def _statements(self, statements: list[StatedValue]) -> Iterator[str]:
        is_rated = any(table.find(*RATING_ROLES) for table in self.read)
        for each in statements:
            role, is_device = read_heading(each.name).role, names_device(each.name)
            is_near_1_pu = not each.unit and 0.9 <= each.value <= 1.1 and names_voltage(each.name)
            unit = "pu" if is_near_1_pu else each.unit
            matters = could_matter(each.name, unit) or names_capacitor(each.name)
            if each.value == 0 or not matters or self.choices.skips(each.name):
                continue
            is_known = "total" in words(each.name) or self.known.has(
                np.array([each.value]), each.unit
            )
            if (is_known and (not is_device or role == "tap")) or (
                is_rated and role in RATING_ROLES
            ):
                continue
            if self.known.describes_supply(each.name, unit, each.value):
                self._warn_of(each.place, each.name)
                continue
            use = "Work it into the tables, and"
            if unit in _SETTINGS and np.isfinite(each.value) and not is_device:
                use = "If it is the {}, give {} {:g}. Else".format(*_SETTINGS[unit], each.value)
            yield (
                f"{each.place}: {quoted(each.name)} {_UNUSED} {use} leave it out with "
                f"{skip_option(each.name)}."
            )

    def _rows(self, grid: Grid, rows: list[Row], *, has_tables: bool) -> Iterator[str]:
        """Check titles, remarks, and the rows of a sheet in which no table was found."""
        is_under_unit = not has_tables and _is_electrical(grid.part)
        taken = {each for stated in self.settings.stated.values() for each in stated}
        for row in rows:
            has_number = any(looks_numeric(cell) and holds_number(cell) for cell in row.cells)
            if is_under_unit and has_number and not row.is_comment:
                yield (
                    f"{grid.name} holds electrical data, but no table with a known header. Give it "
                    "one such as bus, P (kW), Q (kvar), or leave it out with "
                    f"{skip_option(grid.part or grid.file)}."
                )
                return
            stated = list(filter(_is_meant, statements_in(row, grid)))
            yield from self._statements([each for each in stated if each not in taken])
            text = " ".join(row.cells).strip()
            if tells_of_device(text) and not any(could_matter(s.name, s.unit) for s in stated):
                yield (
                    f"{grid.place(row)}: {quoted(text)} {_UNUSED} Work it into the tables, and "
                    f"leave it out with {skip_option(grid.place(row))}."
                )
            if not has_tables and not stated:
                is_under_unit |= any(_has_input_unit(c) and len(words(c)) < 5 for c in row.cells)


def _is_meant(statement: StatedValue) -> bool:
    """Whether a stated value is surely one. At the end of a phrase, only a voltage in pu is."""
    return not statement.is_loose or (statement.unit == "pu" and 0.5 < statement.value < 1.5)


def _has_input_unit(text: str) -> bool:
    unit = unit_in(text)
    return is_electrical_unit(unit) and unit not in KV_PER_UNIT and not is_no_input(text)


def _is_electrical(name: str) -> bool:
    return could_matter(name) or names_capacitor(name)
