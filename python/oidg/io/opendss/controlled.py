"""What the readers of InvControls and of generators that hold a voltage have in common."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from oidg.io.opendss.curves import DIGITS, on_other_base
from oidg.io.opendss.elements import Phasors
from oidg.io.opendss.loads import Connection
from oidg.model.dg import DG
from oidg.model.inverter_control import Control

#: How far the voltage that oidg senses may be from the one that the engine acts on, in pu.
SENSING_PU = 1e-3
#: The share of a unit's rating by which its power may be off, beside the control's own tolerances.
POWER_SHARE = 1e-3


class Terminals:
    """The connections of one unit, with the power that they supply in the engine's solution."""

    def __init__(self, name: str, connections: list[Connection]) -> None:
        self.name, self.connections = name, connections
        self.row, self.bus = connections[0].row, connections[0].draw.bus
        #: The engine's rows of the two nodes of each connection.
        self.pairs = [(each.start, each.end) for each in connections]

    @cached_property
    def s_mva(self) -> complex:
        """The MW and Mvar of all connections together."""
        return sum((complex(c.draw.p_mw, c.draw.q_mvar) for c in self.connections), 0j)

    def mean_kv(self, node_kv: Phasors) -> float:
        """The mean magnitude of the voltages across the connections."""
        return float(np.mean([abs(node_kv[start] - node_kv[end]) for start, end in self.pairs]))

    def as_dg(self, p_mw: float, control: Control, **details: Any) -> DG:
        """The unit with this available power and this control."""
        between = tuple(each.draw.nodes for each in self.connections)
        return DG(self.bus, p_mw, control=control, between=between, name=self.name, **details)


class ControlledUnit(NamedTuple):
    """A unit whose control oidg runs. The voltages of that control are in pu of `own_kv`."""

    dg: DG
    #: The kV across each of its connections that the engine takes as 1 pu.
    own_kv: float
    #: Where oidg differs from the engine. Each completes a sentence about the control.
    caveats: tuple[str, ...] = ()

    def on_base(self, rated_kv: float) -> DG:
        """The unit with its control in pu of `rated_kv` across each connection."""
        ratio = round(self.own_kv / rated_kv, DIGITS)
        return replace(self.dg, control=on_other_base(self.dg.control, ratio))
