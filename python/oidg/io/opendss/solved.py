"""The circuit that the OpenDSS engine solved, converted to oidg's units.

A node is one conductor of a bus, such as 675.2. It is identified by its row in the engine's list of
nodes, counted from 0. Voltages are in pu of the base to ground, and admittances in MVA at 1 pu.

A bus with more than three phases carries several *circuits*, as a pole of a double-circuit line
does. Its first three phases are one circuit, the next three another, and so on.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oidg.model.circuit import GROUND, circuit_starts
from oidg.model.errors import FeederError, listing
from oidg.model.values import Bools, Floats, Ints, Label

Phasors = NDArray[np.complex128]
#: The engine gives an open conductor a tiny admittance, which is far below this.
_OPEN_SIEMENS = 1e-10
#: A node whose voltage is below this is a neutral.
_NEUTRAL_PU = 0.3
_WHOLE_NUMBER = re.compile("0|[1-9][0-9]{0,17}")


def phasors(parts: list[float]) -> Phasors:
    """Return the complex array of a list that alternates real and imaginary parts."""
    return np.array(parts, dtype=np.float64).view(np.complex128)


@dataclass(frozen=True)
class DssElement:
    """One element of the circuit, such as a line or a load.

    `kind` is its OpenDSS class. `nodes` holds the row of each node, indexed by (terminal,
    conductor). `values` holds its properties as the engine reported them.
    """

    kind: str
    name: str
    nodes: Ints
    values: dict[str, Any]

    def number(self, name: str) -> float:
        """Return a property as a number."""
        return float(self.values[name])

    def flag(self, name: str) -> bool:
        """Return a property that is yes or no."""
        return str(self.values[name]).lower() in ("yes", "true")

    def words(self, name: str) -> list[str]:
        """Return the items of a property that is a list, in lower case."""
        return re.findall(r"[^\s,\[\]()]+", self.values[name].lower())

    @cached_property
    def y_siemens(self) -> Phasors:
        """The admittance matrix between its conductors. The engine lists it column by column."""
        y = phasors(self.values["y"]).reshape(self.nodes.size, -1).T
        return np.where(abs(y) < _OPEN_SIEMENS, 0, y) if self.kind == "line" else y


class SolvedCircuit:
    """The nodes, voltages and elements in the JSON document that `engine` writes.

    `numbers`, `base_kv` and `v_pu` have an entry for each node, and a last one that `GROUND` (-1)
    indexes. `numbers` holds each node's number within its bus: 2 for 675.2.
    """

    def __init__(self, document: dict[str, Any]) -> None:
        self.document, self.names = document, document["nodes"]
        places = [name.rpartition(".") for name in self.names]
        self.bus_names: list[str] = [bus for bus, _, _ in places]
        self.numbers: Ints = np.array([*(int(node) for _, _, node in places), 0])
        base_kv = [document["base_kv"].get(bus, 0.0) for bus in self.bus_names]
        if lacking := [bus for bus, kv in zip(self.bus_names, base_kv, strict=True) if not kv > 0]:
            raise FeederError(
                f"Bus {listing(dict.fromkeys(lacking))} has no base voltage. End the script with "
                "Set VoltageBases=[...] and CalcVoltageBases."
            )
        #: Each node's base voltage to ground.
        self.base_kv: Floats = np.array([*base_kv, 1.0])
        self.v_pu = self.in_pu("voltages")
        self.elements = [
            DssElement(
                each["kind"],
                each["name"],
                np.reshape(each.get("nodes", [0]), (-1, each.get("conductors", 1))) - 1,
                each,
            )
            for each in document["elements"]
        ]

    def in_pu(self, key: str) -> Phasors:
        """Return the node voltages in pu of the solution "voltages" or "as_shipped"."""
        return np.asarray(np.append(phasors(self.document[key]), 0) / (1000 * self.base_kv))

    @cached_property
    def is_live(self) -> Bools:
        """By node, whether its voltage is too high for a neutral."""
        return abs(self.v_pu) > _NEUTRAL_PU

    @cached_property
    def may_be_phase(self) -> Bools:
        """By node, whether it is live or has a phase's number. Ungrounded, a phase can be at 0."""
        return self.is_live | ((self.numbers > 0) & (self.numbers < 4))

    @cached_property
    def circuit_of(self) -> Ints:
        """By node, a number for its circuit. A neutral counts to the first circuit of its bus."""
        buses = np.unique(self.bus_names, return_inverse=True)[1]
        order = np.lexsort((self.numbers[:-1], buses))
        phases = order[self.may_be_phase[order]]
        within_bus = np.zeros(len(buses), dtype=np.int64)
        within_bus[phases] = circuit_starts(buses[phases])
        within_bus[phases] -= np.searchsorted(buses[phases], buses[phases])
        return np.append(buses + len(buses) * within_bus, GROUND)

    def of_kind(self, *kinds: str) -> Iterator[DssElement]:
        """The enabled elements of these classes."""
        return (element for element in self.elements if element.kind in kinds)

    def label(self, node: int) -> Label:
        """Return the label of a node's bus. The name "675" becomes 675, as in other formats."""
        bus = self.bus_names[node]
        return int(bus) if _WHOLE_NUMBER.fullmatch(bus) else bus

    def buses(self, element: DssElement) -> list[Label]:
        """Return the buses that an element connects to, in the order of its terminals."""
        return list(
            dict.fromkeys(self.label(n) for n in element.nodes.ravel().tolist() if n != GROUND)
        )

    def entries(self, element: DssElement) -> tuple[Ints, Ints, Phasors]:
        """The rows, columns and values that an element adds to the admittance matrix."""
        nodes, y = element.nodes.ravel(), element.y_siemens
        is_node = nodes != GROUND
        rows, columns = ((y != 0) & is_node & is_node[:, None]).nonzero()
        base_kv = self.base_kv[nodes]
        return nodes[rows], nodes[columns], y[rows, columns] * base_kv[rows] * base_kv[columns]
