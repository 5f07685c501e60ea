"""Read what feeder tables put at each bus: loads, generation, shunts and the base voltage."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from oidg.io.tables import load_models
from oidg.io.tables.choices import columns_option, skip_option
from oidg.io.tables.guesses import power_doubt
from oidg.io.tables.table import FeederTable
from oidg.io.tables.units import POWER, UnitConverter
from oidg.model.connections import Connections, Draw, balanced_connections
from oidg.model.errors import FeederError, listing
from oidg.model.values import Bools, Floats, Ints, Label

#: The column of `Buses` for each role.
_POWERS = {
    "p": "p_load_mw",
    "q": "q_load_mvar",
    "p_gen": "p_gen_mw",
    "q_gen": "q_gen_mvar",
    "g_shunt": "g_shunt_mw",
    "b_shunt": "b_shunt_mvar",
}


@dataclass(frozen=True)
class TableAtBuses:
    """A table, with the bus of each of its rows as a label and as a row of `Buses`."""

    table: FeederTable
    labels: list[Label]
    bus_rows: Ints


def bus_powers(
    tables: list[TableAtBuses], count: int, units: UnitConverter
) -> tuple[dict[str, Floats], Connections | None]:
    """Return the power columns of `Buses` for `count` buses, and the load models if any.

    A quantity may be given in two tables only if they agree.
    """
    draws: list[Draw] = []
    found: dict[str, tuple[FeederTable, Floats]] = {}
    totals: dict[tuple[str, object], tuple[FeederTable, Floats]] = {}
    for placed in tables:
        powers = _row_powers(placed, units)
        if placed.table.find(*load_models.ROLES) and {"p", "q"} <= powers.keys():
            loads = placed.labels, powers["p"].tolist(), powers["q"].tolist()
            draws += map(Draw, *loads, load_models.models_of(placed.table))
        for role, values in powers.items():
            key = role, placed.table.whole
            _, total = totals.setdefault(key, (placed.table, np.zeros(count)))
            np.add.at(total, placed.bus_rows, values)
    for (role, _), (table, total) in totals.items():
        if role not in found or not found[role][1].any():
            found[role] = table, total
        elif total.any() and not np.allclose(total, found[role][1], rtol=1e-3, atol=0):
            raise FeederError(
                f"{found[role][0].name} and {table.name} give different values of {role.upper()}. "
                "Say what a column is, as in --columns p_gen=HEADER, or leave the second table out "
                f"with {skip_option(table.place)}."
            )
    _require_loads(tables, set(found))
    return {_POWERS[role]: total for role, (_, total) in found.items()}, balanced_connections(draws)


def base_voltages(tables: list[TableAtBuses], count: int, units: UnitConverter) -> Floats:
    """Return each bus's base voltage in kV, or 0. If the tables give only one, it holds for all."""
    base_kv = np.zeros(count)
    for placed in tables:
        table = placed.table
        if (at := table.only("kv")) is None:
            continue
        unit = table.headings[at].unit
        values = np.nan_to_num(table.numbers(at)) / (1000 if unit.startswith("v") else 1)
        table.used[at] = "base voltage in " + {"": "kV (assumed)", "kv": "kV"}.get(unit, "V")
        table.require((values >= 0) & (values < 1500), at, "This is no base voltage in kV.")
        before = base_kv[placed.bus_rows]
        agrees = (before == 0) | (values == 0) | (before == values)
        table.require(agrees, at, "Another table gives this bus another base voltage.")
        base_kv[placed.bus_rows[values > 0]] = values[values > 0]
    levels = np.unique(base_kv[base_kv > 0])
    fallback = levels[0] if len(levels) == 1 else units.options.base_kv or 0.0
    return np.where(base_kv > 0, base_kv, fallback)


def _row_powers(placed: TableAtBuses, units: UnitConverter) -> dict[str, Floats]:
    """Return a table's powers by role, with a value in MW or Mvar for each row."""
    table = placed.table
    chosen = {r: units.choose(table, r, "q" if r == "p" else "p", POWER) for r in _POWERS}
    columns = {role: at for role, at in chosen.items() if at is not None}
    # A column without a unit shares that of the first power beside it that has one.
    partner = next((at for at in columns.values() if table.headings[at].unit), None)
    powers = {}
    for role, at in columns.items():
        if np.nan_to_num(values := table.numbers(at)).any():  # zeros need no unit
            values = units.megawatts(table, at, partner)
        powers[role] = np.nan_to_num(values)
    if columns.keys() >= {"p", "q"}:
        _refuse_half_blank_loads(table, columns["p"], columns["q"])
        units.doubt(power_doubt(table, columns["p"], columns["q"], powers["p"], powers["q"]))
    if "q" not in powers and (pf_at := table.only("pf")) is not None:
        powers |= _from_power_factor(table, pf_at, powers.get("p"), units)
    if not table.find("from"):
        powers = {role: values * table.closed() for role, values in powers.items()}
    if "p" in powers:
        _check_repeats(placed, (powers["p"] != 0) | (powers.get("q", 0) != 0), units)
    return powers


def _refuse_half_blank_loads(table: FeederTable, p_at: int, q_at: int) -> None:
    """Raise if only one of P and Q is blank, as if a value were lost. Two blanks are no load."""
    for at, other in ((p_at, q_at), (q_at, p_at)):
        is_blank = np.array([not cell for cell in table.cells(at)], dtype=np.bool_)
        if is_blank.any():
            is_lost = is_blank & (np.nan_to_num(table.numbers(other)) != 0)
            table.require(~is_lost, at, "Half of this load is missing. Fill it in, with 0 if none.")


def _from_power_factor(
    table: FeederTable, pf_at: int, p_mw: Floats | None, units: UnitConverter
) -> dict[str, Floats]:
    s_at = table.only("s")
    if p_mw is not None:
        size = p_mw
    elif s_at is not None:
        size = np.nan_to_num(units.megawatts(table, s_at))
    else:
        return {}
    pf = np.where(size == 0, 1.0, table.numbers(pf_at))
    table.require((pf > 0) & (pf <= 1), pf_at, "A power factor lies above 0 and up to 1.")
    table.used[pf_at] = "lagging power factor"
    p_mw = size * pf if p_mw is None else p_mw
    return {"p": p_mw, "q": p_mw * np.sqrt(1 - pf**2) / pf}


def _check_repeats(placed: TableAtBuses, is_loaded: Bools, units: UnitConverter) -> None:
    """Note that several loads at a bus are added up, or record a doubt if they look like a slip."""
    table = placed.table
    loaded = np.flatnonzero(is_loaded).tolist()
    counts = Counter(map(placed.labels.__getitem__, loaded))
    repeated = [bus for bus, count in counts.items() if count > 1]
    if not repeated:
        return
    # In a table of branches, the row of a tie often repeats the load of its receiving bus.
    compared = table.find("p", "q", "s") if table.find("from") else range(len(table.headings))
    columns = list(map(table.cells, compared))
    first_rows: dict[tuple[Label, ...], int] = {}
    for row in loaded:
        first = first_rows.setdefault((placed.labels[row], *(c[row] for c in columns)), row)
        if first != row:
            units.doubt(
                f"Rows {table.rows[first].number} and {table.rows[row].number} of {table.name} "
                f"give the same load at bus {placed.labels[row]}. Remove one, or add them up."
            )
            return
    for to in (table.headings[at] for at in table.find("to")):
        if not to.is_chosen:
            in_order = "the columns in order with --columns"
            units.doubt(
                f"{table.name}: two branches bring a load to bus {listing(repeated)}, so the loads "
                "may not be those of the receiving buses. Turn round a branch that is typed "
                "backwards, or name the loads' own column with --columns bus=HEADER. To add them "
                f"up, give {columns_option('to', to.text) if to.text else in_order}."
            )
    units.note(f"{table.name}: bus {listing(repeated)} has several loads, which are added up.")


def _require_loads(tables: list[TableAtBuses], roles: set[str]) -> None:
    if {"p", "q"} <= roles:
        return
    unknown = [header for each in tables for header in each.table.headers("", "load", "s")]
    hint = f" Not understood as such: {listing(unknown)}." if unknown else ""
    if not roles & {"p", "q"}:
        raise FeederError(
            f"There are no load columns (P and Q).{hint} Add the file with the loads, or name "
            "the columns with --columns p=HEADER,q=HEADER."
        )
    missing = "q" if "p" in roles else "p"
    raise FeederError(
        f"The loads have no {missing.upper()} column.{hint} Add one (Q may be given as a power "
        f"factor, pf), or name it with --columns {missing}=HEADER."
    )
