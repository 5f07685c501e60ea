"""Find the voltage that an InvControl senses, and check that it is the one across its unit.

The engine senses each phase to ground, however the unit is connected, unless MonBus names nodes.
"""

import math

import numpy as np

from oidg.io.messages import NotRunError
from oidg.io.opendss.controlled import SENSING_PU, Terminals
from oidg.io.opendss.elements import Phasors
from oidg.io.opendss.inv_control import Settings
from oidg.io.opendss.solved import SolvedCircuit
from oidg.model.circuit import GROUND

#: The engine gives this as the sensed voltage of a unit that no control has looked at.
_NEVER_SENSED = 9999


def sensed_base_kv(
    solved: SolvedCircuit, control: Settings, unit: Settings, terminals: Terminals, node_kv: Phasors
) -> float:
    """The kV across each connection that the curves take as 1 pu.

    `node_kv` is the solution in which the control last acted.
    """
    if unit["sensed_pu"] == _NEVER_SENSED:
        raise NotRunError("OpenDSS lists the unit, but has not controlled it")
    pairs = terminals.pairs
    to_ground = [(start, GROUND) for start, _ in pairs]
    if control["monbus"]:
        sensed, base_kv = _monitored(solved, control, terminals)
    else:
        sensed, base_kv = to_ground, unit["kv"] / (math.sqrt(3) if len(pairs) in (2, 3) else 1)
    if len(sensed) > 1 and control["monvoltagecalc"] != "AVG":
        raise NotRunError("it does not act on the mean of the phases (MonVoltageCalc)")
    if not _are_same(sensed, pairs):
        # A shift of the star point hardly changes the mean of three magnitudes.
        if len(pairs) != 3 or not _are_same(sensed, to_ground):
            raise NotRunError(
                "OpenDSS senses another voltage than the one across the unit. Unless MonBus names "
                "the unit's pairs of nodes, it takes each phase to ground"
            )
        is_delta = len({end for _, end in pairs}) > 1
        base_kv *= math.sqrt(3) if is_delta else 1
    if (
        not base_kv > 0
        or abs(terminals.mean_kv(node_kv) / base_kv - unit["sensed_pu"]) > SENSING_PU
    ):
        raise NotRunError(
            f"the voltage that OpenDSS senses is more than {SENSING_PU} pu from the one across the "
            "unit. Name the unit's pairs of nodes in MonBus"
        )
    return float(base_kv)


def _are_same(pairs: list[tuple[int, int]], others: list[tuple[int, int]]) -> bool:
    return sorted(map(sorted, pairs)) == sorted(map(sorted, others))


def _monitored(
    solved: SolvedCircuit, control: Settings, terminals: Terminals
) -> tuple[list[tuple[int, int]], float]:
    """The pairs of nodes that MonBus names, and their base in kV."""
    nodes = np.flatnonzero(solved.bus_of == solved.bus_of[terminals.pairs[0][0]]).tolist()
    # The engine takes "bus.2" as the second node that the script has used, whatever its number.
    node_at = {str(place): node for place, node in enumerate([GROUND, *nodes])}
    pairs = []
    for bus, *places in (name.split(".") for name in control["monbus"]):
        if bus != str(terminals.bus):
            raise NotRunError("it senses the voltage at another bus (MonBus)")
        ends = [node_at.get(place, GROUND) for place in places] + [GROUND] * 2
        pairs.append((ends[0], ends[1] if len(places) == 2 else GROUND))
    if len(bases := set(control["monbusesvbase"])) != 1:
        raise NotRunError("its MonBusesVBase does not give all voltages the same base")
    return pairs, bases.pop() / 1000
