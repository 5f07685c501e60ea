"""Find the settings that a file states beside its tables.

These are the base voltage, the base power, the source's bus and the source's voltage. A statement
is a name with one value, such as "Vbase = 12.66 kV".
"""

import math
import re
from dataclasses import dataclass, field, replace

from oidg.io.messages import error_at, quoted
from oidg.io.options import ReadOptions
from oidg.io.tables.cells import count_numeric, looks_numeric
from oidg.io.tables.choices import ColumnChoices, skip_option
from oidg.io.tables.finding import is_data
from oidg.io.tables.grids import Grid, Row
from oidg.io.tables.headers import read_heading
from oidg.io.tables.statements import StatedValue, statements_across, statements_in
from oidg.io.tables.wording import (
    could_matter,
    is_electrical_unit,
    is_no_input,
    names_device,
    squashed,
)
from oidg.model.errors import listing

_SOURCE = (
    "(?:source|slack|swing|substation|grid|reference|ref|supply|root|sub|ss|sl|sendingend|head)"
)
_VOLTAGE = "(?:voltage|volts?|vm|v|u|kv|pu)"
_FILLER = "(?:bus|node|at|of|the|in|magnitude|mag|setpoint|set|percent|ext|[0-9]++)"
_BASE = "(?:base|basis|nominal|nom|rated|system|feeder|linetoline|line|ll|level)"
_POWER = "(?:s|power|apparentpower|[km]?va)"
_NAMES = {
    "v_source": re.compile(
        f"(?=.*{_SOURCE})(?:{_SOURCE}|{_FILLER}){{0,4}}{_VOLTAGE}(?:{_SOURCE}|{_FILLER}|{_VOLTAGE}){{0,6}}"
        "|(?:[vu](?:s|0|1|11|set)(?:kv)?|(?:v|voltage|vs|v0|v1|vset)(?:pu){1,2})"
    ),
    "base_kv": re.compile(
        f"(?:{_BASE}{{1,3}}(?:voltage|v|u|kv){_BASE}{{0,2}}|(?:voltage|v|u|kv){_BASE}{{1,3}}"
        "|k?vb|[vu]n|(?:v|u|voltage)?kv|voltage(?=v))(?:in)?(?:kv|v|volts?){0,2}(?:ll)?(?:kv)?"
    ),
    "base_mva": re.compile(
        f"(?:(?:system)?base{_POWER}|{_POWER}(?:base|b)|system(?:base|mva)|snmva)(?:in)?(?:[km]?va){{0,2}}"
    ),
    "source": re.compile(f"{_SOURCE}(?:bus|node)(?:no|number|id)?|slack|swing"),
}
#: This many rows at each end of a grid are searched. A setting between them causes an error later.
_ROWS_SEARCHED = 300
_FACTOR = re.compile("scal|multipl|factor$", re.IGNORECASE)
#: A source's voltage lies in this range, in pu.
_LOWEST_PU, _HIGHEST_PU = 0.8, 1.2
#: A voltage of at least this is taken to be in volts, unless its unit is stated as kV.
_FEWEST_VOLTS = 200
_HIGHEST_KV = 1500
#: Two figures for one setting may differ by their rounding.
TOLERANCE = 1e-3


@dataclass
class FileSettings:
    """The stated values by the setting that they give. Those that give none are under ""."""

    stated: dict[str, list[StatedValue]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def taken_from(cls, grids: list[Grid], choices: ColumnChoices) -> "FileSettings":
        """Take the statements out of the grids, so that no table holds them."""
        settings = cls({kind: [] for kind in (*_NAMES, "")})
        for grid in grids:
            rows = range(len(grid.rows))
            ends = rows if grid.is_scalars else {*rows[:_ROWS_SEARCHED], *rows[-_ROWS_SEARCHED:]}
            found = [each for at in sorted(ends) for each in _take(grid, at)]
            for statement in found:
                if not choices.skips(statement.name):
                    settings.stated[kind_of(statement)].append(statement)
            if found:
                grid.rows = [row for row in grid.rows if any(row.cells)]
        return settings

    def completed(self, options: ReadOptions) -> ReadOptions:
        """Return the options, with the bases and the source filled in from the file if unset."""
        levels = {_kilovolts(each, options.base_kv): each for each in self._numbers("base_kv")}
        if options.base_kv and levels and not any(is_same(kv, options.base_kv) for kv in levels):
            kv, first = next(iter(levels.items()))
            raise contradiction(first, f"a base voltage of {kv:g} kV", "--base-kv", options.base_kv)
        base_kv = options.base_kv or self._agreed(levels, "base voltage", "kV", "--base-kv")
        powers = self.base_powers_mva(options.base_mva)
        base_mva = options.base_mva
        if not base_mva and all(is_same(mva, min(powers)) for mva in powers):
            base_mva = self._agreed(powers, "base power", "MVA", "--base-mva")
        buses = [int(each.value) for each in self._numbers("source") if each.value.is_integer()]
        source = options.source or tuple(buses)
        return replace(options, base_kv=base_kv, base_mva=base_mva, source=source)

    def base_powers_mva(self, asked_mva: float | None) -> dict[float, StatedValue]:
        """Return the stated base powers in MVA, each with its statement.

        A missing unit is inferred from `asked_mva` or from the size. If it cannot be, the statement
        is left out.
        """
        powers = {}
        for each in self._numbers("base_mva"):
            unit = each.unit or next(iter(re.findall("[km]va", squashed(each.name))), "")
            sizes = {"mva": each.value, "kva": each.value / 1e3, "va": each.value / 1e6}
            fitting = [name for name, mva in sizes.items() if asked_mva and is_same(mva, asked_mva)]
            usual = "mva" if each.value <= 100 else "va" if each.value >= 1e6 else ""
            if mva := sizes.get(unit or next(iter(fitting), usual)):
                powers[mva] = each
        return powers

    def source_voltage_pu(self, base_kv: float) -> float | None:
        """Return the source's stated voltage in pu, or None. `base_kv` is 0 if it is unknown."""
        voltages = {}
        for each in self.stated["v_source"]:
            v_pu = each.value / 100 if each.unit == "percent" else each.value
            is_absolute = each.unit in ("kv", "v") or (not each.unit and v_pu > _HIGHEST_PU)
            if is_absolute:
                v_pu = _kilovolts(each, None) / base_kv if base_kv else math.nan
            if _LOWEST_PU <= v_pu <= _HIGHEST_PU:
                voltages[v_pu] = each
            elif each.unit == "kv" and v_pu > math.sqrt(3):
                self.notes.append(f"{each.place}: {quoted(each.name)} is taken to lie upstream.")
            else:
                self.stated[""].append(each)
        return self._agreed(voltages, "source's voltage", "pu", "--v-source")

    def left_over(self, options: ReadOptions) -> list[StatedValue]:
        """Return the statements that must still be checked against the feeder.

        They are those that set nothing, and the base voltage, which a column may contradict.
        """
        asked_kv = options.base_kv or 0
        levels = ((_kilovolts(each, asked_kv), each) for each in self._numbers("base_kv"))
        bases = [replace(each, value=kv, unit="kv") for kv, each in levels if is_same(kv, asked_kv)]
        return self.stated[""] + bases

    def _numbers(self, kind: str) -> list[StatedValue]:
        least = 0 if kind == "source" else 1e-6
        return [each for each in self.stated[kind] if least <= each.value < 1e10]

    def _agreed(
        self, found: dict[float, StatedValue], what: str, unit: str, option: str
    ) -> float | None:
        """Return the one value that all the statements give, or None. Raise if they disagree."""
        if not found:
            return None
        value, first = next(iter(found.items()))
        if not all(is_same(value, other) for other in found):
            each = listing(f"{other:g} {unit} ({quoted(by.name)})" for other, by in found.items())
            raise error_at(first.place, f"The {what} is given as {each}. Choose with {option}.")
        self.notes.append(
            f"{first.place}: {quoted(first.name)} sets the {what} to {value:g} {unit}."
        )
        return value


def contradiction(statement: StatedValue, what: str, option: str, asked: float) -> Exception:
    """Return the error for a base that the file states otherwise than an option does."""
    return error_at(
        statement.place,
        f"{quoted(statement.name)} gives {what}, but {option} says {asked:g}. Leave the option "
        f"out, or overrule the file with {skip_option(statement.name)}.",
    )


def kind_of(statement: StatedValue) -> str:
    """Return the setting that a statement gives, or "". Leading words or a struct are ignored."""
    parts = re.split(r"(?<!\b[pu])[ .]+", statement.name)[-12:]
    if names_device(statement.name) or is_no_input(statement.name):
        return ""
    for start in range(len(parts)):
        name = squashed(" ".join(parts[start:]))
        if start and " " in statement.name and re.fullmatch(f"{_VOLTAGE}+|vs|v[01]", name):
            continue  # without the words before it, this could be any voltage
        for kind, pattern in _NAMES.items():
            if pattern.fullmatch(name + statement.unit) or pattern.fullmatch(name):
                is_near_1 = (
                    not statement.unit and "kv" not in name and 0.9 <= statement.value <= 1.1
                )
                return "" if kind == "base_kv" and (statement.unit == "pu" or is_near_1) else kind
    return statement.comment and kind_of(replace(statement, name=statement.comment, comment=""))


def _take(grid: Grid, at: int) -> list[StatedValue]:
    """Remove and return a row's settings, and its other electrical values outside any table."""
    row = grid.rows[at]
    if count_numeric(row.cells) == len(row.cells):
        return []
    if across := _take_across(grid, at):
        return across
    taken, is_in_table = [], is_data(row)
    for statement in list(statements_in(row, grid)):
        first = statement.cells[0] if statement.cells else 0
        if is_in_table and (not statement.cells or (first and row.cells[first - 1])):
            continue  # it does not stand apart from the table's cells
        is_marked = is_electrical_unit(statement.unit) or _FACTOR.search(statement.name)
        is_foreign = is_marked and could_matter(statement.name, statement.unit)
        kind = kind_of(statement)
        if kind == "source" and sum(map(bool, row.cells)) > 3 and statement.cells:
            continue  # a bus's type
        if kind or (statement.cells and (is_foreign or grid.is_scalars)):
            taken.append(statement)
            _blank(row, statement.cells)
            row.is_comment |= not statement.cells and _is_lone(row, grid)
    return taken


def _take_across(grid: Grid, at: int) -> list[StatedValue]:
    """Remove and return the settings of a table with names in row `at` and one row of values."""
    names, *below = grid.rows[at : at + 3]
    if grid.is_scalars or not below or count_numeric(names.cells):
        return []
    if any(read_heading(cell).role in ("bus", "from", "to") for cell in names.cells):
        return []
    found = list(statements_across(names, below[0], grid))
    columns = tuple(each.cells[0] for each in found)
    next_cells = below[1].cells if len(below) > 1 else []
    goes_on = any(looks_numeric(cell) for k in columns for cell in next_cells[k : k + 1])
    has_own_name = len(found) < sum(map(bool, below[0].cells)) and len(found) == 1
    if goes_on or has_own_name or not any(map(kind_of, found)):
        return []
    _blank(names, columns)
    _blank(below[0], columns)
    return found


def _is_lone(row: Row, grid: Grid) -> bool:
    return grid.separator == " " or sum(map(bool, row.cells)) == 1


def _blank(row: Row, columns: tuple[int, ...]) -> None:
    for at in columns:
        row.cells[at] = ""


def _kilovolts(statement: StatedValue, asked_kv: float | None) -> float:
    """Return a stated voltage in kV, line to line. One that was divided by √3 is converted back."""
    kv = statement.value / (1 if statement.value < _FEWEST_VOLTS else 1000)
    if statement.unit == "v" and statement.value >= _FEWEST_VOLTS / 2:
        kv = statement.value / 1000
    if statement.unit == "kv" and statement.value < _HIGHEST_KV:
        kv = statement.value
    line_kv = kv * math.sqrt(3)
    was_divided = math.isclose(line_kv, float(f"{line_kv:.4g}"), rel_tol=1e-9)
    return line_kv if was_divided or (asked_kv and is_same(line_kv, asked_kv)) else kv


def is_same(value: float, other: float) -> bool:
    """Whether two figures differ by no more than their rounding."""
    return math.isclose(value, other, rel_tol=TOLERANCE)
