"""Convert an OpenDSS RegControl to rows of the tables that describe a regulator.

OpenDSS states the set point, the band and the line-drop compensation in volts on the secondary of
the potential transformer. They are converted to per unit here. Nodes have the engine's numbering.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from oidg.io.opendss.elements import DssElement
from oidg.io.opendss.solved import SolvedCircuit
from oidg.model.circuit import GROUND
from oidg.model.controls import NO_LIMIT_PU

_PICKS = {"max": "highest", "min": "lowest"}


class RegulatorRows(NamedTuple):
    """One regulator. The first two fields hold cells by the names of their columns."""

    #: Its row of `Regulators`.
    main: dict[str, Any]
    #: Its row of `RegulatorModes`, without `regulator`. It is None if it needs none.
    modes: dict[str, Any] | None
    #: The two nodes of each phase among which it picks, if it does.
    phases: list[list[int]]


def regulator_rows(
    solved: SolvedCircuit, control: DssElement, transformer: DssElement
) -> RegulatorRows | None:
    """Return a control's rows, or None for one that oidg does not run."""
    # The core tells a transformer's tapped winding by its bus.
    if len(transformer.nodes) != len(solved.buses(transformer)):
        return None
    values, pick = control.values, _PICKS.get(control.values["ptphase"].lower())
    winding, tapped = (int(values[name]) - 1 for name in ("winding", "tapwinding"))
    nodes, count = transformer.nodes[winding].tolist(), transformer.values["phases"]
    is_wye = not transformer.values["is_delta"][winding]
    phases = [
        [nodes[k], nodes[-1] if is_wye or count == 1 else nodes[(k + 1) % count]]
        for k in range(count)
    ]
    phase = 0 if pick else int(values["ptphase"]) - 1
    if phase >= count:
        return None
    own = sensed = phases[phase]
    ratio, is_remote = control.number("ptratio"), bool(values["bus"])
    if is_remote:
        bus, *numbers = values["bus"].lower().split(".")
        name = f"{bus}.{numbers[phase] if phase < len(numbers) else phase + 1}"
        if pick or not is_wye or name not in solved.names:
            return None
        sensed, ratio = [solved.names.index(name), GROUND], control.number("remoteptratio")
    if GROUND in (own[0], sensed[0]) or not values["taps"][-1]:
        return None
    base_v, own_base_v = (1000 * float(solved.base_kv[pair[0]]) for pair in (sensed, own))
    winding_v = 1000 * transformer.values["kvs"][winding]
    winding_v /= math.sqrt(3) if is_wye and count > 1 else 1

    def volts_pu(name: str) -> float:
        return control.number(name) * ratio / base_v

    def drop_pu(name: str, *, applies: bool) -> float:
        """A compensation, which is given in volts at the current transformer's rated current."""
        if is_remote or not applies:
            return 0.0
        return control.number(name) / control.number("ctprim") * (ratio / base_v * 1e6 / own_base_v)

    # In the engine, the forward settings decide which kind of compensation applies in reverse. So
    # `revr` and `revx` do nothing if `r` and `x` are 0.
    compensates = bool(control.number("r") or control.number("x") or control.number("ldc_z") > 0)
    by_z = compensates and control.number("ldc_z") != 0
    by_r_and_x = compensates and not by_z
    tap, lowest, highest, tap_count = values["taps"]
    main = {
        "name": control.name.partition(".")[2],
        "transformer": values["transformer"].lower(),
        "tapped_winding": tapped + 1,
        "tapped_node": max(transformer.nodes[tapped].tolist()),
        "sensed_from": sensed[0],
        "sensed_to": sensed[1],
        "winding_from": own[0],
        "winding_to": own[1],
        "r_pu": drop_pu("r", applies=by_r_and_x),
        "x_pu": drop_pu("x", applies=by_r_and_x),
        "set_pu": volts_pu("vreg"),
        "band_pu": volts_pu("band"),
        "limit_pu": control.number("vlimit") * control.number("ptratio") / own_base_v
        or NO_LIMIT_PU,
        "tap": tap,
        "tap_min": lowest,
        "tap_max": highest,
        "tap_step": (highest - lowest) / tap_count,
        "tap_per_pu": (1 if tapped == winding else -1) * base_v / winding_v,
        "most_steps": control.number("maxtapchange") * solved.document["controls_act"],
        "delay_s": control.number("delay"),
    }
    on_reverse_flow = "ignore" if is_remote else _on_reverse_flow(control)
    if on_reverse_flow == "ignore" and not pick and not by_z:
        return RegulatorRows(main, None, [])
    threshold_mw = control.number("revthreshold") / 1000
    modes = {
        "pick": pick or "highest",
        "z_pu": drop_pu("ldc_z", applies=by_z),
        "on_reverse_flow": on_reverse_flow,
        "is_reversed": on_reverse_flow != "ignore"
        and _mw_into(solved, transformer, nodes) > threshold_mw,
        "threshold_mw": threshold_mw,
        "changeover_delay_s": control.number("revdelay"),
        "neutral_delay_s": control.number("tapdelay"),
        "reverse_set_pu": volts_pu("revvreg"),
        "reverse_band_pu": volts_pu("revband"),
        "reverse_r_pu": drop_pu("revr", applies=by_r_and_x),
        "reverse_x_pu": drop_pu("revx", applies=by_r_and_x),
        "reverse_z_pu": drop_pu("rev_z", applies=by_z),
    }
    return RegulatorRows(main, modes, phases if pick else [])


def _on_reverse_flow(control: DssElement) -> str:
    if not control.flag("reversible") and not control.flag("cogen"):
        return "ignore"
    if control.flag("revneutral"):
        return "neutral"
    return "cogeneration" if control.flag("cogen") else "other_side"


def _mw_into(solved: SolvedCircuit, transformer: DssElement, winding_nodes: list[int]) -> float:
    """The MW that flow into one winding in the base case."""
    (rows, columns, y), v_pu = solved.entries(transformer), solved.in_pu("as_shipped")
    s_mva = v_pu[rows] * (y * v_pu[columns]).conj()
    return float(s_mva[np.isin(rows, winding_nodes)].sum().real)
