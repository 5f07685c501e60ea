"""Read the limits in feeder tables: each bus's voltage limits, and each branch's rating."""

import math

import numpy as np

from oidg.io.draft import voltage_limits
from oidg.io.per_unit import base_ohm
from oidg.io.tables.choices import columns_option
from oidg.io.tables.loads import TableAtBuses
from oidg.io.tables.table import FeederTable
from oidg.io.tables.units import UnitConverter
from oidg.io.tables.wording import squashed
from oidg.model.limits import HIGHEST_V_PU
from oidg.model.tables import Buses
from oidg.model.values import Floats, Label

#: No branch is allowed more than this many times its rating, so a larger number is in per cent.
_LARGEST_SHARE = 5.0
#: Few branches of a feeder are rated above the first of these. Files write the second for none.
_LARGEST_USUAL_MVA, _MVA_FOR_NO_LIMIT = 40.0, 990.0


def bus_limits(tables: list[TableAtBuses], base_kv: Floats) -> dict[str, Floats]:
    """Return the voltage limit columns of `Buses`. If a bus has several, the tightest counts."""
    limits = np.full((2, len(base_kv)), np.nan)
    for placed in tables:
        for side, role, tighter in zip(limits, ("v_min", "v_max"), (np.fmax, np.fmin), strict=True):
            if (at := placed.table.only(role)) is not None:
                v_pu = _voltages_pu(placed.table, at, base_kv[placed.bus_rows])
                tighter.at(side, placed.bus_rows, v_pu)
    return voltage_limits(*limits)


def _voltages_pu(table: FeederTable, at: int, base_kv: Floats) -> Floats:
    heading, values = table.headings[at], table.numbers(at)
    bases: dict[str, Floats | float] = {"percent": 100.0, "kv": base_kv, "v": 1000 * base_kv}
    v_pu = np.where(values == 0, np.nan, values / bases.get(heading.unit, 1.0))
    table.require(
        np.isnan(v_pu) | ((v_pu >= 1 / HIGHEST_V_PU) & (v_pu <= HIGHEST_V_PU)),
        at,
        f"This is no voltage limit in {heading.unit or 'pu'}. State its unit with --columns "
        f"{heading.role}_pu=HEADER (or _percent, _kv), or leave it out with --columns skip=HEADER.",
    )
    table.used[at] = f"{heading.role} in {heading.unit or 'pu'}"
    return v_pu


def branch_limits(
    table: FeederTable, to_bus: list[Label], buses: Buses, units: UnitConverter
) -> dict[str, Floats]:
    """The rating columns of `Branches`."""
    mva, is_current = _ratings_mva(table, to_bus, buses, units)
    rated_v_pu, shares = np.where(mva > 0, float(is_current), 0.0), _max_loading(table)
    return {
        "rating_mva": np.where(mva > 0, mva, math.inf),
        **dict.fromkeys(("rated_v_from_pu", "rated_v_to_pu"), rated_v_pu),
        **dict.fromkeys(("max_loading_from", "max_loading_to"), shares),
    }


def _ratings_mva(
    table: FeederTable, to_bus: list[Label], buses: Buses, units: UnitConverter
) -> tuple[Floats, bool]:
    """Return the ratings in MVA at nominal voltage, and whether they are limits on current."""
    # A bare "rating" may be in MVA, kVA or amperes. A bare current can only be in amperes.
    columns = [at for at in table.find("rating") if table.headings[at].unit] + table.find("current")
    if not columns:
        return np.zeros(len(table.rows)), False
    at, unit = columns[0], table.headings[columns[0]].unit
    if table.headings[at].role == "rating" or unit == "pu":
        mva, header = units.in_mega(table, at, unit), table.headings[at].text
        # MATPOWER's rateA is in MVA, but others write amperes under that name.
        is_unstated = squashed(header) == "ratea" and not table.headings[at].is_chosen
        if is_unstated and ((mva > _LARGEST_USUAL_MVA) & (mva < _MVA_FOR_NO_LIMIT)).any():
            units.warnings.append(
                f"{table.name}: column {table.column_name(at)} is read in MVA, and is large for "
                f"that. If it is in amperes, give {columns_option('imax', header)}."
            )
    else:
        base_kv = np.sqrt(base_ohm(buses, to_bus, 1.0))
        is_kilo = unit.startswith("k")
        mva = math.sqrt(3) * base_kv * table.numbers(at) / (1 if is_kilo else 1000)
        table.used[at] = f"rating in {'kA' if is_kilo else 'A'}" + ("" if unit else " (assumed)")
    table.require(~(mva < 0), at, "A rating cannot be negative. Write 0 for none.")
    return mva, table.headings[at].role == "current"


def _max_loading(table: FeederTable) -> Floats:
    if (at := table.only("max_loading")) is None:
        return np.ones(len(table.rows))
    values, unit = np.nan_to_num(table.numbers(at)), table.headings[at].unit
    # Nobody allows a branch five times its rating, or only 5 % of it.
    is_percent = unit != "pu" if unit else bool((values > _LARGEST_SHARE).any())
    shares = np.where(values == 0, 1.0, values / (100 if is_percent else 1))
    table.used[at] = "greatest loading in " + ("per cent" if is_percent else "pu")
    table.require(
        (shares > _LARGEST_SHARE / 100) & (shares <= _LARGEST_SHARE),
        at,
        f"This is no {table.used[at]}. Write 80 for 80 %, or 0 for no limit.",
    )
    return shares
