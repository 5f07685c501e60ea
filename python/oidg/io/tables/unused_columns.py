"""Whether a column that was not read could change the answer, and how to use or skip it."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from oidg.io.tables.cells import BLANKS, looks_numeric, parse_label
from oidg.io.tables.choices import columns_option, skip_option
from oidg.io.tables.grids import Row
from oidg.io.tables.headers import ColumnHeading
from oidg.io.tables.known import KV_PER_UNIT, KnownValues
from oidg.io.tables.statements import holds_number, tells_of_device
from oidg.io.tables.table import POWER_ROLES, FeederTable
from oidg.io.tables.wording import (
    could_matter,
    is_no_input,
    is_rating,
    names_input,
    names_voltage,
    squashed,
)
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


@dataclass(frozen=True)
class UnusedColumn:
    """Column `at` of a table. `used` has the role of each column that was read, by its index."""

    table: FeederTable
    at: int
    used: dict[int, str]
    known: KnownValues

    @property
    def heading(self) -> ColumnHeading:
        """The column's header, with its role and unit."""
        return self.table.headings[self.at]

    def fault(self) -> str:
        """Return the message that stops the read, or "" if the column cannot change the flows."""
        heading, cells = self.heading, set(self.table.cells(self.at)) - BLANKS
        if not heading.text or (
            not heading.role and (heading.is_chosen or is_no_input(heading.text))
        ):
            return ""
        if not _is_input(heading, set(self.used.values())):
            return self._not_used() if any(map(tells_of_device, cells)) else ""
        if not any(map(holds_number, cells)):
            return ""
        try:
            values = _numbers(self.table, self.at)
        except FeederError:
            return self._not_used()
        if not heading.role and (
            is_rating(heading.text, heading.unit) or self._rates_equipment(values)
        ):
            return ""
        start, skip = self.table.column_place(self.at), skip_option(heading.text)
        if heading.unit in KV_PER_UNIT:
            if self.known.has(values[values > 0], heading.unit) or self._is_upstream(values):
                return ""
            return (
                f"{start} gives voltages ({listing(sorted(cells), 4)}) other than the base. Ohms "
                "hold at one voltage: refer them all to it, or give impedances per unit. If that "
                f"is so already, or these are results, give {skip}."
            )
        if (v_pu := self._source_voltages(values)) is not None:
            if self.known.has(v_pu, "pu"):
                return ""
            return f"{start} may set the source's voltage: give --v-source {v_pu[0]:g}, or {skip}."
        is_neutral = not heading.unit and np.isin(values, (0, 1)).all()  # a flag, or a factor of 1
        return "" if is_neutral or self._is_magnitude(values) else self._not_used()

    def warning(self) -> str:
        """Return the warning for a column without a fault, or "" if it is plainly harmless."""
        heading, cells = self.heading, self.table.cells(self.at)
        if heading.is_chosen or is_no_input(heading.text) or heading.guess == "length":
            return ""
        if heading.role not in ("", "rating") or _DESCRIPTION.fullmatch(squashed(heading.text)):
            return ""
        if heading.role and not set(self.used.values()).isdisjoint(RATING_ROLES):
            return ""
        if any(map(looks_numeric, cells)):
            with suppress(FeederError):
                values = _numbers(self.table, self.at)
                is_counter = (
                    len(values) > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all()
                )
                is_repeated = heading.unit and self.known.has(values[values != 0], heading.unit)
                if not values.any() or is_counter or is_repeated or self._is_magnitude(values):
                    return ""
        elif not {"open", "off", "false"}.intersection(map(str.lower, cells)):
            return ""
        start = self.table.column_place(self.at)
        if not heading.text:
            return f"{start} has no header, and is not used. Check what it holds."
        use = "name its role with --columns"
        if heading.role:
            roles = ("rating_mva", "rating_kva", "imax")
            use = "state its unit with " + " or ".join(
                columns_option(r, heading.text) for r in roles
            )
        return (
            f"{start} is not understood, and is not used. If it does not matter, give "
            f"{skip_option(heading.text)}. If it does, {use}."
        )

    def _not_used(self) -> str:
        heading = self.heading
        uses = [
            f" If it is {what}, give {columns_option(role, heading.text)}."
            for role, what in _USES.get(heading.role or heading.guess, {}).items()
            if role.replace("qc", "b_shunt") not in self.used.values()
        ]
        return (
            f"{self.table.column_place(self.at)} is not used, and could change the answer. Work it "
            "into the other columns if it belongs there, and leave it out with "
            f"{skip_option(heading.text)}.{''.join(uses)}"
        )

    def _rates_equipment(self, values: Floats) -> bool:
        """Whether a column of currents or voltages tells what equipment can bear, as of a fuse.

        It must stand in a table that was read, and not be named as a load, a device or a voltage.
        A load may be 0 in some rows, and a rating never is. A rated voltage is above the base
        throughout, while a feeder with several levels has the base among them.
        """
        heading = self.heading
        stated = values[[looks_numeric(c) or holds_number(c) for c in self.table.cells(self.at)]]
        name = re.sub(r"(?i)kv|[(\[]v(?:olts?)?[)\]]", "", heading.text).strip(" _()[]")
        if not self.used or names_input(name) or names_voltage(name):
            return False
        if heading.unit not in KV_PER_UNIT:
            return heading.guess == "current" and bool((stated > 0).all())
        is_above = stated * KV_PER_UNIT[heading.unit] > self.known.buses.base_kv.max()
        return bool(is_above.all()) and len(stated) > len(values) / 2

    def _is_upstream(self, values: Floats) -> bool:
        """Whether the voltages are those of the grid, before a transformer without impedance."""
        table, is_stated = self.table, values > 0
        kv = values[is_stated] * KV_PER_UNIT[self.heading.unit]
        if (kv < self.known.buses.base_kv.max()).any():
            return False
        stated = table.where(is_stated)
        starts = {cell for at in table.find("from", "bus") for cell in stated.cells(at)} - BLANKS
        is_fed = set(map(parse_label, starts)) <= {source.bus for source in self.known.sources}
        impedances = (cell for at in table.find("r", "x") for cell in stated.cells(at))
        return is_fed and not any(map(holds_number, impedances))

    def _source_voltages(self, values: Floats) -> Floats | None:
        """Return the voltages at the sources, or None unless the column holds voltages in pu.

        Its voltages at other buses are results, which do not matter.
        """
        table = self.table
        filled: Floats = values[values != 0]
        if not names_voltage(self.heading.text) or ((filled < 0.5) | (filled > 1.5)).any():
            return None
        keys = [] if table.find("from") else table.find("bus", "id")
        if not keys:
            return filled[: 1 if np.ptp(filled) == 0 else 0]
        sources = [str(source.bus) for source in self.known.sources]
        return np.extract(np.isin(table.cells(keys[0]), sources) & (values != 0), values)

    def _is_magnitude(self, values: Floats) -> bool:
        """Whether the column is the kVA of the P and Q beside it, or the Z of the R and X."""
        columns = {role: at for at, role in self.used.items()}
        for pair in (pair for pair in ("pq", "rx") if columns.keys() >= set(pair)):
            with suppress(FeederError):
                size = np.hypot(*(_numbers(self.table, columns[role]) for role in pair))
                if np.allclose(values, size, rtol=_ROUNDING, atol=_ROUNDING * np.median(size)):
                    return True
        return False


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


def _numbers(table: FeederTable, at: int) -> Floats:
    """A column's numbers, with 0 for words, and without marking it as used."""
    cells = (cell if holds_number(cell) else "0" for cell in table.cells(at))
    rows = [Row(row.number, [cell]) for row, cell in zip(table.rows, cells, strict=True)]
    return replace(table, rows=rows, headings=[ColumnHeading("b", "pu")], used={}).numbers(0)
