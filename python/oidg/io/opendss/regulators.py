"""Convert an OpenDSS RegControl to a row of `Regulators`.

OpenDSS states the set point, the band and the line-drop compensation in volts on the secondary of
the potential transformer. They are converted to per unit here.
"""

import math
from typing import Any

from oidg.io.opendss.solved import DssElement, SolvedCircuit
from oidg.model.circuit import GROUND

_NO_LIMIT_PU = 1e3


def regulator_row(
    solved: SolvedCircuit, control: DssElement, transformer: DssElement | None
) -> list[Any] | None:
    """Return a control's values in the order of the columns of `Regulators`.

    Return None for a control that oidg does not run, such as a reversible one.
    """
    values = control.values
    is_special = values["reversible"].lower() == "yes" or values["cogen"].lower() == "yes"
    if is_special or control.number("ldc_z") or not values["ptphase"].isdigit():
        return None
    if transformer is None or len(transformer.nodes) != 2 or len(solved.buses(transformer)) != 2:
        return None
    winding, tapped = (int(values[name]) - 1 for name in ("winding", "tapwinding"))
    nodes, phases = transformer.nodes[winding].tolist(), transformer.values["phases"]
    phase, is_wye = int(values["ptphase"]) - 1, transformer.words("conns")[winding] == "wye"
    own = [nodes[phase], nodes[-1] if is_wye or phases == 1 else nodes[(phase + 1) % phases]]
    sensed, ratio = own, control.number("ptratio")
    compensation = complex(control.number("r"), control.number("x")) / control.number("ctprim")
    if values["bus"]:
        bus, *numbers = values["bus"].lower().split(".")
        name = f"{bus}.{numbers[phase] if phase < len(numbers) else phase + 1}"
        if not is_wye or name not in solved.names:
            return None
        sensed, ratio, compensation = (
            [solved.names.index(name), GROUND],
            control.number("remoteptratio"),
            0,
        )
    if GROUND in (own[0], sensed[0]) or not values["tap_count"]:
        return None
    base_v, own_base_v = (1000 * float(solved.base_kv[pair[0]]) for pair in (sensed, own))
    compensation *= ratio / base_v * 1e6 / own_base_v
    winding_v = (
        1000
        * float(transformer.words("kvs")[winding])
        / (math.sqrt(3) if is_wye and phases > 1 else 1)
    )
    tap, lowest, highest = values["taps"]
    return [
        control.name.partition(".")[2],
        values["transformer"].lower(),
        tapped + 1,
        max(transformer.nodes[tapped].tolist()),
        *sensed,
        *own,
        compensation.real,
        compensation.imag,
        *(control.number(name) * ratio / base_v for name in ("vreg", "band")),
        control.number("vlimit") * control.number("ptratio") / own_base_v or _NO_LIMIT_PU,
        *(tap, lowest, highest, (highest - lowest) / values["tap_count"]),
        (1 if tapped == winding else -1) * base_v / winding_v,
        control.number("maxtapchange") * solved.document["controls_act"],
        control.number("delay"),
    ]
