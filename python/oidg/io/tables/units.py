"""Find the unit of each column: from the options and its header, or else by assumption."""

import math
import re
from dataclasses import dataclass, field

from oidg.io.messages import error_at, quoted
from oidg.io.options import ReadOptions
from oidg.io.tables.choices import skip_option
from oidg.io.tables.settings import TOLERANCE
from oidg.io.tables.statements import StatedValue
from oidg.io.tables.table import FeederTable
from oidg.model.errors import FeederError
from oidg.model.values import Floats

_KM_PER_UNIT = {
    "km": 1.0,
    "mi": 1.609344,
    "kft": 0.3048,
    "1000ft": 0.3048,
    "f": 3.048e-4,
    "m": 1e-3,
}


@dataclass(frozen=True)
class QuantityKind:
    """Loads or impedances, with the option that sets their unit and the unit to assume."""

    name: str
    option: str
    choices: str
    usual: str
    roles: tuple[str, ...]
    #: Two patterns. The usual unit is not assumed under a title that matches `other_words`, unless
    #: it also matches `harmless_words`.
    harmless_words: str
    other_words: str

    @property
    def advice(self) -> str:
        """Each form of the option, ready for a shell."""
        return " or ".join(f"{self.option} {unit}" for unit in self.choices.split("|"))


_PER_UNIT = r"p\.?u\b|per[ -]unit"
POWER = QuantityKind(
    "loads",
    "--load-unit",
    "W|kW|MW|pu",
    "kW",
    ("p", "q", "s"),
    r"kw|kvar|^(?!.*(?:load|power|mw)).*impedance",
    rf"mw\b|mvar|watts|{_PER_UNIT}",
)
IMPEDANCE = QuantityKind(
    "impedances", "--impedance-unit", "ohm|pu", "ohm", ("r", "x"), "ohm|ω", _PER_UNIT
)


@dataclass
class UnitConverter:
    """Finds the units of columns and converts them. It collects the notes and doubts of a read."""

    options: ReadOptions
    tables: list[FeederTable]
    #: The base powers that the files state, in MVA.
    stated_mva: dict[float, StatedValue] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    assumed: list[QuantityKind] = field(default_factory=list)
    #: Errors that are raised only after the topology is checked, since a loop may be their cause.
    doubts: list[str] = field(default_factory=list)

    def choose(
        self, table: FeederTable, role: str, partner: str, quantity: QuantityKind
    ) -> int | None:
        """Return the index of the column to use for a role, or None if there is none.

        If the role is given in several units, the one in which `partner` is also given wins.
        """
        wants_pu = self._option(quantity) == "pu"
        partner_kinds = {_kind(table.headings[at].unit) for at in table.find(partner)}
        by_kind: dict[str, list[int]] = {}
        for at in table.find(role):
            by_kind.setdefault(_kind(table.headings[at].unit), []).append(at)

        def merit(kind: str) -> tuple[bool, bool, bool]:
            return kind in partner_kinds, (kind == "pu") == wants_pu, kind == "whole"

        return table.only(role, by_kind[max(by_kind, key=merit)]) if by_kind else None

    def unit(self, table: FeederTable, at: int, partner: int | None, quantity: QuantityKind) -> str:
        """Return a column's unit in lower case. Without one, it takes that of column `partner`."""
        option, stated = self._option(quantity), table.headings[at].unit
        if at not in table.grid.rescaled:
            stated = stated or ("" if partner is None else table.headings[partner].unit)
        elif not (stated or option):
            raise error_at(
                table.name,
                f"The script rescales column {table.column_name(at)}, perhaps to another unit. "
                f"State the unit that the {quantity.name} then have, with {quantity.advice}.",
            )
        if stated and option and _scale(stated, quantity) != _scale(option.lower(), quantity):
            heading, flag = table.headings[at], f"{quantity.option} {option}"
            is_fixed = heading.is_unit_chosen or _kind(stated) == "per length"
            if heading.role in quantity.roles and not (is_fixed or self._has_use(option, quantity)):
                name = table.column_name(at)
                self.warnings.append(f"{table.name}: {flag} overrules the unit of column {name}.")
                return option.lower()
            self.note(f"{table.name}: the header's unit holds, not {flag}.")
        if not stated and not option:
            self._assume(table, quantity)
        return stated or (option or quantity.usual).lower()

    def megawatts(self, table: FeederTable, at: int, partner: int | None = None) -> Floats:
        """A column of power in MW, Mvar or MVA."""
        return self.in_mega(table, at, self.unit(table, at, partner, POWER))

    def in_mega(self, table: FeederTable, at: int, unit: str) -> Floats:
        """A column of power in a known unit, in MW, Mvar or MVA."""
        values = table.numbers(at)
        table.used[at] = (
            f"{table.headings[at].role} in {_power_name(unit, table.headings[at].role)}"
        )
        if unit == "pu":
            return values * self.base_mva()
        return values / {"m": 1.0, "k": 1e3}.get(unit[0], 1e6)

    def base_mva(self) -> float:
        """Return the base power for per-unit data. Raise if it is missing or contradicted."""
        for mva, statement in self.stated_mva.items() if self.options.base_mva else ():
            if not math.isclose(mva, self.options.base_mva or 0, rel_tol=TOLERANCE):
                raise error_at(
                    statement.place,
                    f"{quoted(statement.name)} gives a base of {mva:g} MVA, but --base-mva says "
                    f"{self.options.base_mva:g}. Leave the option out, or overrule the file with "
                    f"{skip_option(statement.name)}.",
                )
        if self.options.base_mva is None:
            raise FeederError(
                "Per-unit values need their base power. State it, as in --base-mva 10."
            )
        return self.options.base_mva

    def advice(self) -> str:
        """What the user can do if the numbers prove absurd in these units."""
        if not self.assumed:
            return "Check the units and the base voltage."
        guesses = " and ".join(quantity.usual for quantity in self.assumed)
        options = ", and with ".join(quantity.advice for quantity in self.assumed)
        return f"The unit was assumed ({guesses}). State it with {options}, and check the base kV."

    def note(self, text: str) -> None:
        """Record an assumption, once."""
        if text not in self.notes:
            self.notes.append(text)

    def _option(self, quantity: QuantityKind) -> str | None:
        return self.options.load_unit if quantity is POWER else self.options.impedance_unit

    def _has_use(self, option: str, quantity: QuantityKind) -> bool:
        """Whether an option fits some table without overruling it, and so is meant for that one."""
        for table in self.tables:
            units = {table.headings[at].unit for at in table.find(*quantity.roles)}
            scales = {_scale(unit, quantity) for unit in units if unit}
            if units and (not scales or _scale(option.lower(), quantity) in scales):
                return True
        return False

    def _assume(self, table: FeederTable, quantity: QuantityKind) -> None:
        titles = " ".join(table.titles).lower()
        other = re.search(rf"(?<![\w.])(?<![0-9] )(?:{quantity.other_words})", titles)
        if other and not re.search(quantity.harmless_words, titles):
            raise error_at(
                table.name,
                f"The columns state no unit for the {quantity.name}, and a title mentions "
                f"{quoted(other[0])}. State the unit with {quantity.advice}.",
            )
        if quantity not in self.assumed:
            self.assumed.append(quantity)
            self.note(
                f"No unit is stated for the {quantity.name}; {quantity.usual} is assumed "
                f"({quantity.option} sets it)."
            )


def per_length(table: FeederTable, at: int, unit: str) -> Floats | float:
    """The lengths by which a column in a unit such as ohm/km is multiplied, or else 1."""
    per = re.search(r"per(?!cent)(.+)", unit)
    if per is None:
        return 1.0
    length_at = table.only("length")
    if length_at is None:
        raise error_at(
            table.name,
            f"Column {table.column_name(at)} is per length, and no column gives the length. "
            "Name it with --columns length_km=HEADER.",
        )
    length_unit = table.headings[length_at].unit or per[1]
    lengths = table.numbers(length_at)
    table.require(lengths >= 0, length_at, "The length must be a number, 0 or more.")
    stated = "" if table.headings[length_at].unit else " (assumed)"
    table.used[length_at] = f"length in {length_unit}{stated}"
    return lengths * (_kilometres(length_unit) / _kilometres(per[1]))


def _kind(unit: str) -> str:
    if unit in ("pu", "percent"):
        return "pu"
    return "per length" if "per" in unit else "whole"


def _kilometres(unit: str) -> float:
    return next(km for start, km in _KM_PER_UNIT.items() if unit.startswith(start))


def _scale(unit: str, quantity: QuantityKind) -> str:
    if unit in ("pu", "percent"):
        return "pu"
    return _power_name(unit, "p") if quantity is POWER else "ohm"


def _power_name(unit: str, role: str) -> str:
    base = {"q": "var", "b": "var", "s": "VA", "r": "VA"}.get(role[0], "W")
    return unit if unit == "pu" else {"m": "M", "k": "k"}.get(unit[0], "") + base
