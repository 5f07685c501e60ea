"""The map of a plan: its units and switching, and the voltages with and without it."""

from collections import defaultdict

import numpy as np

from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.limits.table import LimitTable
from oidg.model.values import Floats
from oidg.report.columns import Columns
from oidg.report.kinds.units import control_in_words
from oidg.report.map.content import FeederMap, Mark, View
from oidg.report.numbers import significant, unit_size

_VOLTAGE_DECIMALS = 4
_OUTSIDE = "Outside the voltage limits"


def plan_map(result: Evaluation, branches: Columns, when: str) -> FeederMap:
    """The map of a plan. `branches` is its table of branches, and `when` names the load shown."""
    from oidg.report.plots.scales import voltage_scale

    feeder, flow = result.feeder, result.after.flow
    remarks: defaultdict[int, list[str]] = defaultdict(list)
    sizes: defaultdict[int, list[str]] = defaultdict(list)
    for dg in (dg for dg in result.dgs if not dg.is_idle):
        row = feeder.bus_index(dg.bus)
        of_q = control_in_words(dg.control) if dg.control else f"{significant(dg.q_mvar)} Mvar"
        where = f" at {dg.site}" if dg.phases else ""
        remarks[row].append(f"New DG{where}: {significant(dg.p_mw)} MW, {of_q}.")
        sizes[row].append(unit_size(dg.p_mw, dg.q_mvar))
    marks = [Mark("unit", "New DG", np.isin(np.arange(len(feeder.buses)), list(sizes)))]
    if flow is not None:
        is_outside = LimitTable(feeder, result.limits).outside(flow)
        name = _OUTSIDE + (" with the plan" if result.changes_anything else "")
        marks.append(Mark("outside", name, is_outside))
        for row in np.flatnonzero(is_outside).tolist():
            remarks[row].append(f"{name}.")
    voltages = _voltages(result)
    # All views share one scale, so that a change of colour is a change of voltage.
    scale = voltage_scale(np.concatenate(list(voltages.values())))
    operations = np.array(branches.get("operation", [""] * len(feeder.branches)))
    return FeederMap(
        feeder=feeder,
        views=[View(name, "pu", v, scale, _VOLTAGE_DECIMALS) for name, v in voltages.items()],
        no_value="No power flow solution",
        caption=f"The voltages at {when}.",
        remarks=remarks,
        labels={row: ", ".join(texts) for row, texts in sizes.items()},
        bus_marks=marks,
        branch_marks=[
            Mark("close", "Close", operations == "close"),
            Mark("open", "Open", operations == "open"),
        ],
    )


def _voltages(result: Evaluation) -> dict[str, Floats]:
    """The voltages by bus that the reader can choose from, by their names."""
    states = {"": result.after}
    if result.changes_anything:
        states = {" with the plan": result.after, " without the plan": result.before}
    quantities = {"Voltage": "v_pu"}
    if result.feeder.circuit is not None:
        quantities = {"Lowest phase": "v_pu", "Highest phase": "v_highest_pu"}
    unsolved = np.full(len(result.feeder.buses), np.nan)
    return {
        name + suffix: getattr(state.flow, field) if state.flow else unsolved
        for name, field in quantities.items()
        for suffix, state in states.items()
    }
