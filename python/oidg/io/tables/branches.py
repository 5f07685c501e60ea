"""Read the branches of feeder tables: their ends, impedances, status and ratings."""

from dataclasses import dataclass, replace

import numpy as np

from oidg.io.messages import error_at
from oidg.io.per_unit import base_ohm, branch_kv
from oidg.io.tables.cells import BLANKS
from oidg.io.tables.choices import skip_option
from oidg.io.tables.limits import branch_limits
from oidg.io.tables.loads import TableAtBuses
from oidg.io.tables.table import FeederTable
from oidg.io.tables.units import IMPEDANCE, UnitConverter, per_length
from oidg.model.errors import listing
from oidg.model.tables import Buses
from oidg.model.values import Bools, Floats, Ints, Label


@dataclass(frozen=True)
class BranchRows:
    """The ends and the status of the rows of one table of branches."""

    table: FeederTable
    from_bus: list[Label]
    to_bus: list[Label]
    closed: Bools

    @classmethod
    def read(cls, table: FeederTable) -> "BranchRows":
        """Read the ends and the status from a table that has a from and a to column."""
        starts, ends = (table.labels(_needed(table, role), role) for role in ("from", "to"))
        if any(same := [start == end for start, end in zip(starts, ends, strict=True)]):
            row = same.index(True)
            message = f"The branch starts and ends at bus {ends[row]}. Correct or remove the row."
            raise table.error(row, _needed(table, "to"), message)
        return cls(table, starts, ends, table.closed())


def split_off_source_rows(table: FeederTable) -> FeederTable | None:
    """Move rows with neither a sending bus nor an impedance into a table of buses."""
    start, impedances = _needed(table, "from"), table.find("r", "x")
    if not impedances or BLANKS.isdisjoint(table.cells(start)):
        return None
    rows = zip(table.cells(start), *map(table.cells, impedances), strict=True)
    is_bare = np.array([bus in BLANKS and not "".join(ohms).strip("0.,-") for bus, *ohms in rows])
    roles = {"to": "bus", "from": "", "r": "", "x": "", "status": "", "open": ""}
    headings = [replace(h, role=roles.get(h.role, h.role)) for h in table.headings]
    source_rows = replace(table.where(is_bare), headings=headings, used={})
    table.rows = table.where(~is_bare).rows
    return source_rows if source_rows.rows else None


def branch_columns(
    links: BranchRows, by_bus: list[TableAtBuses], buses: Buses, units: UnitConverter
) -> dict[str, Floats]:
    """The numeric columns of `Branches`, for one table."""
    table = links.table
    holder, rows = table, np.arange(len(table.rows))
    if not table.find("r") and (others := [each for each in by_bus if each.table.find("r")]):
        holder, rows = others[0].table, _receiving_rows(links, others[0])
    columns = _impedances(holder, rows, links, buses, units)
    tap = np.ones(len(table.rows))
    if (at := table.only("tap")) is not None:
        ratio = np.nan_to_num(table.numbers(at))
        tap = np.where(ratio == 0, 1.0, ratio)
        table.require((tap > 0.5) & (tap < 2), at, "A tap is a ratio near 1, or 0 for none.")
    columns |= {"tap": tap, "b_pu": _charging(links, buses, units)}
    return columns | branch_limits(table, links.to_bus, buses, units)


def _needed(table: FeederTable, role: str) -> int:
    if (at := table.only(role)) is None:
        raise _no_column(table, role)
    return at


def _no_column(table: FeederTable, role: str) -> Exception:
    hint = f" (not understood: {listing(unknown)})" if (unknown := table.headers("")) else ""
    return table.refusal(
        f"There is no {role.upper()} column{hint}. Name it with --columns {role}=HEADER, or "
        f"leave the table out with {skip_option(table.place)}."
    )


def _receiving_rows(links: BranchRows, placed: TableAtBuses) -> Ints:
    """Return each branch's row in a bus table that lists impedances by receiving bus."""
    table, row_of = placed.table, {label: row for row, label in enumerate(placed.labels)}
    rows = []
    for row, bus in enumerate(links.to_bus):
        if bus not in row_of:
            raise links.table.error(
                row,
                _needed(links.table, "to"),
                f"{table.name} gives impedances by receiving bus, and has none left for bus {bus}. "
                "List each bus there, and let one branch run to it.",
            )
        rows.append(row_of.pop(bus))
    return np.array(rows, dtype=np.int64)


def _impedances(
    table: FeederTable, rows: Ints, links: BranchRows, buses: Buses, units: UnitConverter
) -> dict[str, Floats]:
    """R and X in per unit. `rows` has each branch's row in the table that holds them."""
    is_needed = np.zeros(len(table.rows), dtype=np.bool_)
    is_needed[rows] = links.closed
    r_at, x_at = units.choose(table, "r", "x", IMPEDANCE), units.choose(table, "x", "r", IMPEDANCE)
    columns = {}
    for role, at, partner in (("r", r_at, x_at), ("x", x_at, r_at)):
        if at is None:
            raise _no_column(table, role)
        unit = units.unit(table, at, partner, IMPEDANCE)
        if IMPEDANCE in units.assumed and table.find("length"):
            raise table.refusal(
                "R and X have no unit, and there is a length. If they hold for the whole branch, "
                "give --impedance-unit; if per km, --columns r_ohm_per_km=R,x_ohm_per_km=X."
            )
        values = table.numbers(at)
        table.require(~(np.isnan(values) & is_needed), at, "The value is missing. Fill it in.")
        table.require(~(values < 0) | (role == "x"), at, "A resistance cannot be negative.")
        values = (np.nan_to_num(values) * per_length(table, at, unit))[rows]
        if unit in ("pu", "percent"):
            units.base_mva()
            columns[f"{role}_pu"] = values / (100 if unit == "percent" else 1)
        else:
            ohms = values / 1000 if unit.startswith("m") else values
            columns[f"{role}_pu"] = ohms / _base_ohm(links, buses, units)
        table.used[at] = f"{role} in {_spaced(unit)}"
    return columns


def _base_ohm(links: BranchRows, buses: Buses, units: UnitConverter) -> Floats:
    base = base_ohm(buses, links.to_bus, units.options.base_mva or 1.0)
    links.table.require(
        branch_kv(buses, links.from_bus) == branch_kv(buses, links.to_bus),
        _needed(links.table, "to"),
        "The branch joins two base voltages, so its ohms could belong to either. Give impedances "
        "per unit, or the buses one base voltage.",
    )
    return base


def _charging(links: BranchRows, buses: Buses, units: UnitConverter) -> Floats:
    """Return each branch's total charging susceptance in pu, or zeros if no column gives it."""
    table = links.table
    at = table.only("b", table.find("b", "half_b"))
    if at is None or not (values := np.nan_to_num(table.numbers(at))).any():
        return np.zeros(len(table.rows))
    heading = table.headings[at]
    r_use = next((use for use in table.used.values() if use.startswith("r in ")), "")
    unit = heading.unit or ("pu" if r_use.endswith(("pu", "percent")) else "s")
    if not heading.unit and "/" in r_use:
        raise _unknown_charging(table, at)
    b_pu = values * (2 if heading.role == "half_b" else 1) * per_length(table, at, unit)
    if unit == "pu":
        units.base_mva()
    else:
        is_milli = unit.startswith(("ms", "mm"))
        scale = 1e-6 if unit.startswith(("u", "micro")) else 1e-3 if is_milli else 1.0
        b_pu = b_pu * scale * _base_ohm(links, buses, units)
    table.used[at] = f"{heading.role} in {_spaced(unit)}" + ("" if heading.unit else " (assumed)")
    charging_mvar = np.abs(b_pu).sum() * (units.options.base_mva or 1.0)
    if not heading.unit and charging_mvar > np.hypot(buses.p_load_mw, buses.q_load_mvar).sum() / 2:
        raise _unknown_charging(table, at)
    return b_pu


def _unknown_charging(table: FeederTable, at: int) -> Exception:
    return error_at(
        f"{table.name}, column {table.column_name(at)}",
        "This could be line charging, but not in the unit of R and X. Name the columns with "
        "--columns, using b_us, b_s or b_pu for this one, or - to skip it.",
    )


def _spaced(unit: str) -> str:
    return unit if unit == "percent" else unit.replace("per", "/")
