"""Sort tables into those of branches and those of buses, and drop the rows that are not data."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from oidg.io.messages import error_at
from oidg.io.tables.cells import BLANKS, count_numeric, is_unreadable, looks_numeric
from oidg.io.tables.grids import SPACES, Row
from oidg.io.tables.guesses import refuse_loads_of_own_buses
from oidg.io.tables.headers import ColumnHeading
from oidg.io.tables.roles import settle_roles
from oidg.io.tables.table import POWER_ROLES, FeederTable
from oidg.model.errors import listing

_LOAD_ROLES = (*POWER_ROLES, "pf")
_BUS_ROLES = (*_LOAD_ROLES, "type", "slack", "v", "kv", "v_min", "v_max")
_QUANTITIES = ("r", "x", "p", "q", "s", "p_gen", "q_gen", "b_shunt")
_TOTAL = re.compile(r"(?:grand |sub ?)?(?:totale?s?|sum|summe|suma|Σ)\b", re.IGNORECASE)


@dataclass
class SortedTables:
    """The tables of branches and of buses. One that has both side by side is in both lists."""

    branches: list[FeederTable] = field(default_factory=list)
    buses: list[FeederTable] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, table: FeederTable) -> bool:
        """Add a table to the list for its kind. Return False if it has neither kind of row."""
        settle_roles(table, self.notes)
        if table.find("from") and table.find("to"):
            if table.find("bus") and table.find(*_LOAD_ROLES):
                beside = _keeping(table, lambda role: role in (*_BUS_ROLES, "bus"))
                self.buses.append(self._data_only(beside, beside.find("bus")[:1]))
                table = _keeping(table, lambda role: role not in (*_BUS_ROLES, "bus"))
            refuse_loads_of_own_buses(table)
            ends = [table.find("from")[0], table.find("to")[0]]
            self.branches.append(self._data_only(table, ends))
            return True
        keys = table.find("bus") or table.find("id")
        if not keys or not table.find(*_BUS_ROLES, "r"):
            return False
        self.buses.append(self._data_only(table, keys[:1]))
        return True

    def _data_only(self, table: FeederTable, keys: list[int]) -> FeederTable:
        """Return the table without empty rows, totals and remarks. `keys` are its bus columns."""
        rules = _RowRules(
            keys,
            quantities=table.find(*_QUANTITIES),
            is_numbered=count_numeric(table.cells(keys[0])) > len(table.rows) / 2,
            is_spaced=table.grid.separator == SPACES,
        )
        kept, skipped = [], []
        firsts, lasts = table.cells(keys[0]), table.cells(keys[-1])
        for row, first, last in zip(table.rows, firsts, lasts, strict=True):
            if first.isdigit() and last.isdigit() and row.cells[0].isdigit():
                kept.append(row)
                continue
            cells = row.cells + [""] * (len(table.headings) - len(row.cells))
            if rules.is_empty(cells):
                continue
            if rules.is_total(cells) or rules.is_remark(cells):
                skipped.append(row.number)
            else:
                kept.append(row)
        if kept and _is_unnamed_total(table, kept, keys):
            skipped.append(kept.pop().number)
        if skipped:
            rows = listing(skipped)
            self.notes.append(f"{table.name}: row {rows} is a total or a remark, and is not read.")
        table = replace(table, rows=kept)
        for row in kept:
            if len(row.cells) != len(table.headings):
                _check_length(table, row)
        return table


@dataclass(frozen=True)
class _RowRules:
    """Tells which rows are not data. A doubtful row counts as data, so its fault is reported.

    `keys` are the columns of buses, and `quantities` those of impedances and powers. `is_numbered`
    says whether most buses are numbers, and `is_spaced` whether spaces separate the cells.
    """

    keys: list[int]
    quantities: list[int]
    is_numbered: bool
    is_spaced: bool

    def is_empty(self, cells: list[str]) -> bool:
        """Whether a row has no bus and no value, as where a longer table stands beside this one."""
        return all(cells[at] in BLANKS for at in self.keys) and not self._has_value(cells)

    def is_total(self, cells: list[str]) -> bool:
        first = next(filter(None, cells))
        if _TOTAL.fullmatch(first.rstrip(":")) and self.is_numbered:
            return True  # a sum of every column has numbers even under the buses
        if not (_TOTAL.match(first) or _TOTAL.fullmatch(cells[self.keys[-1]])):
            return False
        ends = [cells[at] for at in self.keys]
        if self.is_numbered:
            return count_numeric(ends) < len(ends)
        return len(ends) == 1 or any(end in BLANKS for end in ends)

    def is_remark(self, cells: list[str]) -> bool:
        if any(looks_numeric(cells[at]) for at in self.keys):
            return False
        filled = len(cells) - cells.count("")
        if self.is_numbered:
            is_sentence = self.is_spaced and count_numeric(cells) < filled / 2
            return is_sentence or not self._has_value(cells)
        # Among named buses, only a lone sentence can be told from a row that lacks its values.
        return filled == 1 and (len(self.keys) == 2 or " " in "".join(cells))

    def _has_value(self, cells: list[str]) -> bool:
        values = [cells[at] for at in self.quantities if not cells[at].upper().startswith("=SUM")]
        return any((looks_numeric(c) and c.strip("0.,")) or is_unreadable(c) for c in values)


def _keeping(table: FeederTable, keeps: Callable[[str], bool]) -> FeederTable:
    headings = [h if keeps(h.role) else ColumnHeading(text=h.text) for h in table.headings]
    return replace(table, headings=headings)


def _is_unnamed_total(table: FeederTable, rows: list[Row], keys: list[int]) -> bool:
    """Whether the last row has no bus, and the sum of the loads above it."""
    loads = table.find("p")[:1]
    if not loads or any(cell not in BLANKS for at in keys for cell in rows[-1].cells[at : at + 1]):
        return False
    *above, last = replace(table, rows=rows).numbers(loads[0]).tolist()
    return math.isclose(sum(p for p in above if not math.isnan(p)), last, rel_tol=1e-3)


def _check_length(table: FeederTable, row: Row) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    width, lacking = len(table.headings), table.headings[len(row.cells) :]
    missing = {heading.role for heading in lacking}
    may_have_slipped = table.grid.separator == SPACES and len(row.cells) < width
    is_tie_without_load = missing == {"p", "q"} and table.find("from")
    lacks_cells = (may_have_slipped or missing & {"q", "status"}) and not is_tie_without_load
    are_remarks = all(re.match(r"(?i)note|remark|comment", heading.text) for heading in lacking)
    if count_numeric(row.cells[width:]) or (lacks_cells and not are_remarks):
        raise error_at(
            table.grid.place(row),
            f"The row has {len(row.cells)} cells where the table has {width} columns. "
            "Look for a missing value, or a separator within a number or name.",
        )
