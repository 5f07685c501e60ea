"""What the units with a control do: their P and Q as solved, their ratings, and any curtailment."""

import math
from collections.abc import Iterator, Sequence
from typing import TypeVar

from oidg.analysis.evaluation.state import State
from oidg.analysis.flows.solved_units import SolvedUnit
from oidg.analysis.steps.time_series import TimeSeries
from oidg.analysis.steps.unit_series import UnitSeries
from oidg.model.inverter_control import Control
from oidg.report.columns import Columns, columns_of_rows
from oidg.report.description import TextTable
from oidg.report.numbers import decimals_for, fixed, significant

_Unit = TypeVar("_Unit", SolvedUnit, UnitSeries)
#: With more existing units than this, a table gives only their total. The CSV file has them all.
_MOST_EXISTING_ROWS = 6
_POWERS = ("p_mw", "q_mvar", "curtailed_mw")


def control_in_words(control: Control) -> str:
    """A short name for a control, such as "volt-var" or "holding 1.02 pu"."""
    if control.v_set_pu is not None:
        return f"holding {control.v_set_pu:g} pu"
    curves = {"volt-var": control.volt_var, "volt-watt": control.volt_watt}
    return " and ".join(name for name, curve in curves.items() if curve)


def curtailment_in_words(state: State) -> Iterator[str]:
    """A sentence for each load at which the controls of the new units curtail any power."""
    for when, units in (("today's", state.units), ("light", state.units_at_light_load)):
        if lost_mw := math.fsum(unit.curtailed_mw for unit in units if not unit.is_existing):
            yield f"At {when} load, the new units' controls curtail {significant(lost_mw)} MW."


def solved_units_table(state: State) -> Iterator[tuple[str, TextTable]]:
    """A titled table of what each unit with a control supplies, if there is any such unit."""
    listed = list(_solved_powers(state))
    if not listed:
        return
    largest = max(abs(power) for *_, powers in listed for power in powers)
    decimals = max(decimals_for(largest), 4)
    rows = [["Unit at", "When", "V pu", "P MW", "Q Mvar", "Curtailed MW"]]
    for name, when, v_pu, powers in listed:
        v_cell = "" if v_pu is None else fixed(v_pu, 4)
        rows.append([name, when, v_cell, *(fixed(power, decimals) for power in powers)])
    yield "What the inverters do", TextTable(rows, text_columns=(0, 1))


def _solved_powers(state: State) -> Iterator[tuple[str, str, float | None, list[float]]]:
    """For each row: its name, its load in words, any sensed voltage, and the `_POWERS`."""
    today = "today" if state.step is None else "peak load"
    for when, units in ((today, state.units), ("light load", state.units_at_light_load)):
        for name, group in _named_groups(units):
            powers = [math.fsum(getattr(unit, power) for unit in group) for power in _POWERS]
            yield name, when, group[0].v_pu if len(group) == 1 else None, powers
    # A solar unit is often off at the peak, and does most where the voltage is highest.
    if state.step is not None and state.series and (highest := state.series.highest_voltage):
        for name, over_steps in _named_groups(state.series.controlled_units):
            powers = [
                math.fsum(getattr(unit, power)[highest.step] for unit in over_steps)
                for power in _POWERS
            ]
            yield name, "highest voltage", None, powers


def unit_energy_table(series: TimeSeries) -> Iterator[tuple[str, TextTable]]:
    """A titled table of the energy of each unit with a control, if there is any such unit."""
    rows = [["Unit at", "Supplied MWh", "Curtailed MWh", "Least Q Mvar", "Most Q Mvar"]]
    for name, group in _named_groups(series.controlled_units):
        energies = (sum(u.energy_mwh for u in group), sum(u.curtailed_mwh for u in group))
        q_range = [fixed(q, 4) for q in group[0].q_range_mvar] if len(group) == 1 else ["", ""]
        rows.append([name, *map(significant, energies), *q_range])
    if len(rows) > 1:
        yield "The inverters over the profile", TextTable(rows)


def _named_groups(units: Sequence[_Unit]) -> Iterator[tuple[str, Sequence[_Unit]]]:
    """Each unit with the name of its row, except that many existing units share one row."""
    existing = [unit for unit in units if unit.is_existing]
    yield from ((unit.dg.site, [unit]) for unit in units if not unit.is_existing)
    if len(existing) > _MOST_EXISTING_ROWS:
        yield f"all {len(existing):,} existing", existing
    else:
        yield from ((f"{unit.dg.site} (existing)", [unit]) for unit in existing)


def unit_tables(units: Sequence[SolvedUnit], series: TimeSeries | None) -> dict[str, Columns]:
    """The table "units" of the CSV files, if any unit has a control.

    `units` are those of one power flow, and `series` adds their energies over a profile.
    """
    by_unit: Sequence[Sequence[SolvedUnit | UnitSeries]] = [units] if units else []
    if series is not None and series.controlled_units:
        by_unit = [*by_unit, series.controlled_units]
    rows = [
        {key: value for figures in same_unit for key, value in _cells(figures).items()}
        for same_unit in zip(*by_unit, strict=True)
    ]
    return {"units": columns_of_rows(rows)} if rows else {}


def _cells(unit: SolvedUnit | UnitSeries) -> dict[str, object]:
    dg, own = unit.dg, unit.to_dict()
    if "q_range_mvar" in own:
        own["least_q_mvar"], own["most_q_mvar"] = own.pop("q_range_mvar")
    rating_mva = dg.rated_mva if math.isfinite(dg.rated_mva) else None
    phases = dg.phases and list(dg.phases)
    return own | {"phases": phases, "control": str(dg.control), "rating_mva": rating_mva}
