"""The circuit that the OpenDSS engine solved, converted to oidg's units.

A node is one conductor of a bus, such as 675.2. It is identified by its row in the engine's list of
nodes, counted from 0. Voltages are in pu of the base to ground, and admittances in MVA at 1 pu.

A bus with more than three phases carries several *circuits*, as a pole of a double-circuit line
does. Its first three phases are one circuit, the next three another, and so on.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from oidg.io.opendss.elements import DssElement, Elements, Phasors, phasors
from oidg.model.circuit import GROUND, circuit_starts
from oidg.model.values import Bools, Floats, Ints, Label

#: The rows, the columns and the values of some entries of the admittance matrix.
Entries = tuple[Ints, Ints, Phasors]

#: A node whose voltage is below this is a neutral.
_NEUTRAL_PU = 0.3
_WHOLE_NUMBER = re.compile("0|[1-9][0-9]{0,17}")


@dataclass(frozen=True)
class SolvedCircuit:
    """The nodes, voltages and elements in the document that `engine` writes.

    An array by node has a last entry that `GROUND` (-1) indexes.
    """

    document: dict[str, Any]
    elements: Elements
    #: By node, the engine's row for its bus, and its number within that bus: 2 for 675.2.
    bus_of: Ints
    numbers: Ints
    #: By bus, its base voltage to ground, or 0 if it has none.
    bus_base_kv: Floats

    @classmethod
    def of(cls, document: dict[str, Any]) -> "SolvedCircuit":
        """The circuit of a document, with the base voltages that its script gives."""
        row_of = {bus: row for row, bus in enumerate(document["buses"])}
        places = [name.rpartition(".") for name in document["nodes"]]
        return cls(
            document,
            Elements.of(document["elements"]),
            np.array([*(row_of[bus] for bus, _, _ in places), GROUND]),
            np.array([*(int(node) for _, _, node in places), 0]),
            np.array(document["base_kv"], dtype=np.float64),
        )

    def without(self, dead: Bools) -> "SolvedCircuit":
        """A copy whose passive elements are no longer connected to the `dead` nodes."""
        return replace(self, elements=self.elements.without(dead)) if dead.any() else self

    @property
    def names(self) -> list[str]:
        """By node, its name as BUS.NODE."""
        names: list[str] = self.document["nodes"]
        return names

    @cached_property
    def labels(self) -> list[Label]:
        """By bus, its label. The name "675" becomes 675, as in other formats."""
        return [int(bus) if _WHOLE_NUMBER.fullmatch(bus) else bus for bus in self.document["buses"]]

    @cached_property
    def base_kv(self) -> Floats:
        """By node, its base voltage to ground. It is 1 where there is none, as on an island."""
        return np.append(np.where(self.bus_base_kv > 0, self.bus_base_kv, 1.0), 1.0)[self.bus_of]

    @cached_property
    def v_pu(self) -> Phasors:
        """By node, its voltage with the controls held and with oidg's load models."""
        return self.in_pu("voltages")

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
        buses = self.bus_of[:-1]
        order = np.lexsort((self.numbers[:-1], buses))
        phases = order[self.may_be_phase[order]]
        within_bus = np.zeros(len(buses), dtype=np.int64)
        within_bus[phases] = circuit_starts(buses[phases])
        within_bus[phases] -= np.searchsorted(buses[phases], buses[phases])
        return np.append(buses + len(buses) * within_bus, GROUND)

    def of_kind(self, *kinds: str) -> Iterator[DssElement]:
        """The enabled elements of these classes, in the order of the script."""
        return self.elements.each(self.elements.are(*kinds))

    def label(self, node: int) -> Label:
        """Return the label of a node's bus."""
        return self.labels[int(self.bus_of[node])]

    def buses(self, element: DssElement) -> list[Label]:
        """Return the buses that an element connects to, in the order of its terminals."""
        return list(
            dict.fromkeys(self.label(n) for n in element.nodes.ravel().tolist() if n != GROUND)
        )

    def entries(self, element: DssElement) -> Entries:
        """The entries that one element adds to the admittance matrix."""
        nodes, y = element.nodes.ravel(), element.y_siemens
        rows, columns = y.nonzero()
        return self._in_pu(nodes[rows], nodes[columns], y[rows, columns])[1]

    @cached_property
    def all_entries(self) -> tuple[Ints, Entries]:
        """The entries of all passive elements and sources, and before them the element of each."""
        slots, (rows, columns, y) = self.elements.slots, self.elements.matrix_entries
        is_kept, entries = self._in_pu(slots.node[rows], slots.node[columns], y)
        return slots.element[rows[is_kept]], entries

    def _in_pu(self, rows: Ints, columns: Ints, y_siemens: Phasors) -> tuple[Bools, Entries]:
        """Which entries are not at ground, and those in oidg's units."""
        is_kept = (rows != GROUND) & (columns != GROUND)
        rows, columns = rows[is_kept], columns[is_kept]
        values = y_siemens[is_kept] * self.base_kv[rows] * self.base_kv[columns]
        return is_kept, (rows, columns, values)
