"""The short tables of a plan, with their cells formatted, for the terminal and the HTML page.

They compare the feeder's `State` before the plan with that after it. λ is the load factor, by which
all loads are multiplied, and λmax is its value at the voltage collapse.
"""

from collections.abc import Callable, Iterator
from itertools import zip_longest

import numpy as np

from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.evaluation.state import State
from oidg.model.phases import Phases
from oidg.model.switching import Switching
from oidg.planning.problem.objectives import objective_for
from oidg.planning.results import OptimizationResult
from oidg.report.description import TextTable
from oidg.report.kinds.units import control_in_words
from oidg.report.numbers import MISSING, decimals_for, fixed, kilo, significant

#: One row of the before-and-after table: its label, a function that formats its cell for a state,
#: and the field of `Indices` that measures its improvement ("" if there is none).
_Measure = tuple[str, Callable[[State], str], str]


def units_table(result: Evaluation) -> TextTable:
    """A row for each unit, and their total.

    A unit of size zero comes last and is shown without its bus, which means nothing.
    """
    dgs = sorted(result.dgs, key=lambda dg: dg.is_idle)
    # A control sets Q, and perhaps P, anew in each power flow. `solved_units_table` shows those.
    has_controls = any(dg.control for dg in dgs)
    rows = [["Bus", "P MW", "Q Mvar", "S MVA", "Power factor"]]
    sizes: list[tuple[float, ...]] = [(dg.p_mw, dg.q_mvar, dg.s_mva) for dg in dgs]
    if has_controls:
        rows = [["Bus", "Size MW", "Rating MVA", "Control"]]
        sizes = [(dg.p_mw, dg.rated_mva) for dg in dgs]
    decimals = max(decimals_for(max(dg.s_mva for dg in dgs)), 4)
    for dg, size in zip(dgs, sizes, strict=True):
        last = fixed(dg.pf, 3)
        if has_controls:
            last = control_in_words(dg.control) if dg.control else f"power factor {last}"
        bus, last = ("not needed", "") if dg.is_idle else (dg.site, last)
        rows.append([bus, *(fixed(power, decimals) for power in size), last])
    total = ["Total", *(fixed(sum(powers), decimals) for powers in zip(*sizes, strict=True)), ""]
    return TextTable([*rows, total] if len(dgs) > 1 else rows)


def switching_table(switching: Switching) -> TextTable:
    """The branches to close in one column, and the branches to open in the other."""
    names = ([f"{a}-{b}" for a, b in pairs] for pairs in (switching.to_close, switching.to_open))
    rows = map(list, zip_longest(*names, fillvalue=""))
    return TextTable([["Close", "Open"], *rows], text_columns=(0, 1))


def alone_table(result: OptimizationResult) -> TextTable:
    """The objective today, with switching alone, with DG alone, and with both together."""
    wording = objective_for(result.settings).wording
    lightest, heaviest = result.before.load_range or (0, 0)
    today = lightest <= (1 if result.light_load is None else result.light_load) and heaviest >= 1
    rows = [("Today", result.value_before, today)]
    for name, alone in (("Switching alone", result.switching_alone), ("DG alone", result.dg_alone)):
        rows += [(name, alone.value, alone.feasible)] if alone else []
    rows.append(("Both together", result.value, result.feasible))
    cells = (
        [name, significant(value and wording.factor * value, 5), "kept" if holds else "broken"]
        for name, value, holds in rows
    )
    return TextTable([["", wording.axis, "Limits"], *cells], text_columns=(0, 2))


def first_limit_cell(state: State) -> str:
    """The load factor at which the first limit is reached, and where that happens."""
    first = state.first_limit
    if first.kind == "collapse":
        where = "collapse"
    elif first.branch is not None:
        where = "branch {}-{}".format(*first.branch)
    else:
        where = f"V at bus {first.bus}"
    return f"{fixed(first.load_factor, 3)} ({where})"


def unbalance_cell(state: State) -> str:
    """The greatest voltage unbalance in per cent, and its bus."""
    if state.unbalance is None:
        return MISSING
    return f"{100 * state.unbalance:.2f} (bus {state.unbalance_bus})"


def _solved_phases(result: Evaluation) -> dict[str, Phases]:
    """The phases of each state that has any, by the heading of its column."""
    states = {"Before": result.before, "After": result.after} if result.dgs else {"": result.after}
    return {
        name: state.flow.phases
        for name, state in states.items()
        if state.flow and state.flow.phases
    }


def phase_tables(result: Evaluation) -> Iterator[tuple[str, TextTable]]:
    """A titled table of each phase's lowest and highest voltage, if the feeder is unbalanced."""
    if not (solved := _solved_phases(result)):
        return
    any_one = next(iter(solved.values()))
    step = result.after.step
    rows = [
        [
            "Voltage, pu" if step is None else "Voltage at peak load, pu",
            *(name or "Today" for name in solved),
        ]
    ]
    for number in np.unique(any_one.numbers[~np.isnan(any_one.limited_pu)]).tolist():
        for end, sign in (("lowest", 1), ("highest", -1)):
            rows.append([f"Phase {number}, {end}"])
            for phases in solved.values():
                v_pu = np.where(phases.numbers == number, phases.limited_pu, np.nan)
                node = int(np.nanargmin(sign * v_pu))
                rows[-1].append(f"{v_pu[node]:.4f} ({phases.names[node]})")
    yield "Voltages by phase", TextTable(rows)


def control_tables(result: Evaluation) -> Iterator[tuple[str, TextTable]]:
    """Titled tables of the positions of the regulators and of the switched capacitors, if any."""
    if not (solved := _solved_phases(result)):
        return
    any_one = next(iter(solved.values()))
    if any_one.taps:
        taps = [
            [name, *(f"{each.taps[name]:+d}" for each in solved.values())] for name in any_one.taps
        ]
        yield (
            "Regulators",
            TextTable([["Regulator", *(f"Tap {name.lower()}".strip() for name in solved)], *taps]),
        )
    if (circuit := result.feeder.circuit) and any_one.capacitors:
        banks = [["Capacitor", *(name or "Today" for name in solved)]]
        for name, count in zip(any_one.capacitors, circuit.capacitors.step_count, strict=True):
            banks.append([name, *(_bank(each.capacitors[name], count) for each in solved.values())])
        yield "Switched capacitors", TextTable(banks)


def _bank(closed_steps: int, step_count: int) -> str:
    if not closed_steps:
        return "off"
    return "on" if step_count == 1 else f"{closed_steps} of {step_count} steps"


def range_cell(state: State) -> str:
    """The load factors between which the limits hold."""
    return " to ".join(fixed(end, 3) for end in state.load_range) if state.load_range else MISSING


def before_and_after_table(result: Evaluation) -> TextTable:
    """λmax, losses, voltages and other measures before and after the plan, and the improvement.

    If the plan changes nothing, there is only one column of values.
    """

    def voltage(v_pu: float | None, bus: object) -> str:
        return MISSING if v_pu is None else f"{v_pu:.4f} (bus {bus})"

    def loading(state: State) -> str:
        return fixed(state.max_loading and 100 * state.max_loading, 1)

    at_peak = ", peak" if result.profile else ""
    over_profile: list[_Measure] = [("Loss MWh", lambda state: significant(state.loss_mwh), "")]
    of_balance: list[_Measure] = [(f"VSI{at_peak}", lambda state: fixed(state.vsi, 4), "vsim")]
    of_phases: list[_Measure] = [(f"Unbalance %{at_peak}", unbalance_cell, "")]
    measures: list[_Measure] = [
        ("λmax", lambda state: fixed(state.lambda_max, 4), "sli"),
        ("First limit at λ", first_limit_cell, ""),
        ("Limits hold at λ", range_cell, ""),
        *(over_profile if result.profile else ()),
        (f"Loss kW{at_peak}", lambda state: significant(kilo(state.p_loss_mw)), "alr"),
        (f"Loss kvar{at_peak}", lambda state: significant(kilo(state.q_loss_mvar)), "rlr"),
        ("Lowest V pu", lambda state: voltage(state.v_min_pu, state.v_min_bus), ""),
        ("Highest V pu", lambda state: voltage(state.v_max_pu, state.v_max_bus), ""),
        ("Top loading %", loading, ""),
        (f"VP{at_peak}", lambda state: fixed(state.vp, 4), "vpi"),
        *(of_phases if result.feeder.circuit else () if result.feeder.meshed else of_balance),
        (f"NBVV{at_peak}", lambda state: fixed(state.nbvv, 0), ""),
    ]
    if not result.changes_anything:
        return TextTable(
            [
                ["", "Over the profile" if result.profile else "Today"],
                *([name, show(result.after)] for name, show, _ in measures),
            ]
        )

    def index(name: str) -> str:
        value = getattr(result.indices, name) if name else None
        return "" if value is None else f"{name.upper():<4} {fixed(value, 1):>6} %"

    rows = (
        [name, show(result.before), show(result.after), index(key)] for name, show, key in measures
    )
    return TextTable([["", "Before", "After", "Improvement"], *rows])
