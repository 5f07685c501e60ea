"""Refuse a bus that carries several circuits in a way that would give wrong figures.

`SolvedCircuit` defines a circuit. The remedy is always to give each circuit a bus of its own.
"""

from collections import defaultdict

import numpy as np

from oidg.io.opendss.edges import TRANSFORMERS, closed_conductors, is_closed
from oidg.io.opendss.solved import DssElement, SolvedCircuit
from oidg.model.errors import FeederError, listing
from oidg.model.values import Bools, Label

_REMEDY = "Give each circuit a bus of its own."
#: One circuit has at most three phases and a neutral.
_PHASES, _CONDUCTORS = 3, 4
#: Two conductors with less than this between them carry the same phase.
_SAME_PHASE_PU = 0.45


def check_one_voltage_level(solved: SolvedCircuit, nodes_at: dict[Label, list[int]]) -> None:
    """Raise if the circuits of a bus are of different voltage levels, since it has one base."""
    shared = {
        node
        for nodes in nodes_at.values()
        if len(nodes) > _CONDUCTORS or solved.is_live[nodes].sum() > _PHASES
        for node in nodes
    }
    for line in solved.of_kind("line") if shared else ():
        for pair in map(list, closed_conductors(line)):
            own = [node for node in pair if node in shared]
            if own and solved.is_live[pair].any() and not np.isclose(*solved.base_kv[pair]):
                raise FeederError(
                    f"Bus {solved.label(own[0])} has several circuits but one base voltage, which "
                    f"is not that at the other end of {line.name}. {_REMEDY}"
                )


def check_no_link_within_a_bus(solved: SolvedCircuit, shunts: list[DssElement]) -> None:
    """Raise for an element between two circuits of one bus, whose flow no branch would show."""
    for element in shunts:
        circuits = solved.circuit_of[element.nodes[solved.is_live[element.nodes]]]
        is_series = element.kind in ("line", *TRANSFORMERS) and is_closed(element)
        if is_series and len(set(circuits.tolist())) > 1:
            raise FeederError(
                f"{element.name} joins two circuits of bus {solved.buses(element)[0]}, so its "
                f"loss and its loading would not be counted. {_REMEDY}"
            )


def check_ungrounded_circuits(solved: SolvedCircuit, nodes: list[int], is_grounded: Bools) -> None:
    """Raise if a bus has several circuits, and it is not clear which phases belong together.

    That matters only without a ground, where voltages are taken between a circuit's phases.
    """
    circuits = defaultdict[Label, dict[int, list[int]]](dict)
    for node in (node for node in nodes if solved.may_be_phase[node]):
        circuits[solved.label(node)].setdefault(solved.circuit_of[node], []).append(node)
    for bus, own in circuits.items():
        for phases in own.values() if len(own) > 1 else ():
            across_pu = abs(solved.v_pu[phases] - np.roll(solved.v_pu[phases], 1))
            is_whole = len(phases) == _PHASES and across_pu.min() > _SAME_PHASE_PU
            if not is_whole and not is_grounded[phases[0]]:
                raise FeederError(
                    f"Bus {bus} has more than three phases, and the ungrounded node "
                    f"{listing(solved.names[node] for node in phases)} is not one three-phase "
                    f"circuit. {_REMEDY} Or number each circuit's nodes in a row."
                )
