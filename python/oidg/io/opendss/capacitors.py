"""Convert an OpenDSS CapControl, and the bank that it switches, to the rows that describe them.

OpenDSS states voltages and currents on the secondaries of the instrument transformers. They are
converted to per unit here. Nodes have the engine's numbering.
"""

from typing import Any, NamedTuple

import numpy as np

from oidg.io.opendss.elements import DssElement
from oidg.io.opendss.solved import Entries, SolvedCircuit
from oidg.model.circuit import GROUND
from oidg.model.controls import NO_LIMIT_PU

_MEASURED = {
    "voltage": "voltage",
    "current": "current",
    "kvar": "reactive_power",
    "powerfactor": "power_factor",
    "pf": "power_factor",
}
_PICKS = {"max": "highest", "min": "lowest", "avg": "mean"}
#: The elements whose admittance matrix alone gives their currents.
_WITH_CURRENTS = ("line", "transformer", "autotrans", "reactor")
#: The power factors at which a bank switches on and off, where the script sets none.
_DEFAULT_POWER_FACTORS = {"onsetting": 0.95, "offsetting": 1.05}


class CapacitorRows(NamedTuple):
    """One switched bank."""

    #: Its row of `Capacitors`, by the names of the columns.
    main: dict[str, Any]
    #: Its entries with 0 steps closed, with 1 closed, and so on.
    by_closed_steps: list[Entries]
    #: The two nodes of each voltage that it senses.
    voltages: list[list[int]]
    #: The entries of the watched element that give the currents which it senses.
    currents: Entries


def capacitor_rows(
    solved: SolvedCircuit, control: DssElement, bank: DssElement, watched: DssElement
) -> CapacitorRows | None:
    """Return the rows of a control that watches one element, or None if oidg does not run it."""
    measured, closed_steps = _MEASURED.get(control.values["type"].lower()), _closed_steps(bank)
    has_override = control.flag("voltoverride") and measured != "voltage"
    if measured is None or closed_steps is None or (has_override and control.values["vbus"]):
        return None
    if "nodes" not in watched.values or len(solved.buses(bank)) != 1:
        return None
    if measured == "power_factor" and {"cuf", "cmatrix"} & set(bank.values["order"]):
        return None  # its thresholds depend on the bank's kvar, which the engine does not report
    if measured != "voltage" and watched.kind not in _WITH_CURRENTS:
        return None
    terminal = watched.nodes[int(control.values["terminal"]) - 1].tolist()
    voltages = _sensed_voltages(control, bank, terminal[: watched.values["phases"]])
    sensed = (
        _sensed_conductors(control, bank, watched, terminal) if measured == "current" else terminal
    )
    if not voltages or not sensed or any(first == GROUND for first, _ in voltages):
        return None
    pu_per_volt = control.number("ptratio") / (1000 * solved.base_kv[voltages[0][0]])
    on, off = control.number("onsetting"), control.number("offsetting")
    if measured == "power_factor":
        on, off = (_rising_power_factor(control, name) for name in _DEFAULT_POWER_FACTORS)
    else:
        scale = {
            "voltage": pu_per_volt,
            "current": control.number("ctratio") * solved.base_kv[sensed[0]] / 1000,
            "reactive_power": 1 / 1000,
        }[measured]
        on, off = on * scale, off * scale
    step_count = len(bank.values["y_by_steps"]) - 1
    total_mvar = sum(map(float, bank.words("kvar"))) / 1000
    main = {
        "name": bank.name.partition(".")[2].lower(),
        "step_count": step_count,
        "closed_steps": closed_steps,
        "acts": solved.document["controls_act"],
        "measured": measured,
        "on": on,
        "off": off,
        "first_step_mvar": total_mvar * control.number("pctminkvar") / 100,
        "further_step_mvar": total_mvar / step_count / 2,
        "override_low_pu": control.number("vmin") * pu_per_volt if has_override else 0.0,
        "override_high_pu": control.number("vmax") * pu_per_volt if has_override else NO_LIMIT_PU,
        "voltage_pick": _PICKS.get(control.values["ptphase"].lower(), "mean"),
        "current_pick": _PICKS.get(control.values["ctphase"].lower(), "mean"),
        "on_delay_s": control.number("delay"),
        "off_delay_s": control.number("delayoff"),
        # The engine has no dead time for a bank with several steps.
        "dead_time_s": control.number("deadtime") if step_count == 1 else 0.0,
    }
    states = map(bank.with_matrix, bank.values["y_by_steps"])
    currents = _entries_at(solved, watched, [] if measured == "voltage" else sensed)
    return CapacitorRows(main, list(map(solved.entries, states)), voltages, currents)


def _closed_steps(bank: DssElement) -> int | None:
    """How many steps are closed in the base case.

    It is None for a state that switching in order cannot reach, such as states=[0 1], or closed
    steps behind an open switch.
    """
    states = [state != "0" for state in bank.words("states")]
    is_cut_off = bank.values["is_open"] and len(states) > 1 and any(states)
    if is_cut_off or states != sorted(states, reverse=True):
        return None
    return 0 if bank.values["is_open"] else sum(states)


def _sensed_voltages(control: DssElement, bank: DssElement, phases: list[int]) -> list[list[int]]:
    """The pairs of nodes. One phase of a delta bank is sensed against the next phase."""
    if control.values["ptphase"].lower() in _PICKS:
        return [[node, GROUND] for node in phases]
    phase = int(control.values["ptphase"]) - 1
    following = (phase + 1) % bank.values["phases"]
    is_delta = bank.values["conn"].lower() == "delta"
    if max(phase, following if is_delta else 0) >= len(phases):
        return []
    return [[phases[phase], phases[following] if is_delta else GROUND]]


def _sensed_conductors(
    control: DssElement, bank: DssElement, watched: DssElement, terminal: list[int]
) -> list[int]:
    """The nodes at which a control by current measures."""
    if control.values["ctphase"].lower() in _PICKS:
        return terminal[: bank.values["phases"]]
    # The engine reads a single phase at the first terminal, whichever terminal the script names.
    phase = int(control.values["ctphase"]) - 1
    return list(watched.nodes[0, phase : phase + 1].tolist())


def _rising_power_factor(control: DssElement, name: str) -> float:
    """A setting, which is negative if it leads, on the scale from 0 to 2 of `Capacitors`."""
    # The engine uses a setting only if it comes after type=pf, though it reports an earlier one.
    order, setting = control.values["order"], control.number(name)
    if name not in order[order.index("type") :]:
        return _DEFAULT_POWER_FACTORS[name]
    return 2 + setting if setting < 0 else setting


def _entries_at(solved: SolvedCircuit, element: DssElement, nodes: list[int]) -> Entries:
    """The entries of an element that give its currents at these nodes."""
    if not nodes:
        return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.complex128)
    rows, columns, values = solved.entries(element)
    kept = np.isin(rows, nodes)
    return rows[kept], columns[kept], values[kept]
