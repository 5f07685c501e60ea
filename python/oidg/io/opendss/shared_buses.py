"""Refuse a bus that carries several circuits in a way that would give wrong figures.

`SolvedCircuit` defines a circuit. The remedy is always to give each circuit a bus of its own.
"""

from collections import defaultdict

import numpy as np

from oidg.io.opendss.kinds import TRANSFORMERS
from oidg.io.opendss.solved import SolvedCircuit
from oidg.model.errors import FeederError, listing
from oidg.model.values import Bools, Ints, Label

_REMEDY = "Give each circuit a bus of its own."
#: One circuit has at most three phases and a neutral.
_PHASES, _CONDUCTORS = 3, 4
#: Two conductors with less than this between them carry the same phase.
_SAME_PHASE_PU = 0.45


def check_one_voltage_level(solved: SolvedCircuit, is_used: Bools) -> None:
    """Raise if the circuits of a bus are of different voltage levels, since it has one base."""
    nodes, live = (
        np.bincount(solved.bus_of[which], minlength=len(solved.labels))
        for which in (is_used, is_used & solved.is_live)
    )
    is_shared = is_used & ((nodes > _CONDUCTORS) | (live > _PHASES))[solved.bus_of]
    owners, pairs = solved.elements.closed_conductors
    is_wrong = solved.elements.are("line")[owners] & is_shared[pairs].any(axis=1)
    is_wrong &= solved.is_live[pairs].any(axis=1) & ~np.isclose(*solved.base_kv[pairs].T)
    for owner, pair in zip(owners[is_wrong][:1], pairs[is_wrong], strict=False):
        raise FeederError(
            f"Bus {solved.label(pair[is_shared[pair]][0])} has several circuits but one base "
            f"voltage, which is not that at the other end of {solved.elements.names[owner]}. "
            f"{_REMEDY}"
        )


def check_no_link_within_a_bus(solved: SolvedCircuit, is_shunt: Bools) -> None:
    """Raise for an element between two circuits of one bus, whose flow no branch would show."""
    elements = solved.elements
    for element in elements.each(
        is_shunt & elements.are("line", *TRANSFORMERS) & elements.is_closed
    ):
        circuits = solved.circuit_of[element.nodes[solved.is_live[element.nodes]]]
        if len(set(circuits.tolist())) > 1:
            raise FeederError(
                f"{element.name} joins two circuits of bus {solved.buses(element)[0]}, so its "
                f"loss and its loading would not be counted. {_REMEDY}"
            )


def check_ungrounded_circuits(solved: SolvedCircuit, nodes: Ints, is_grounded: Bools) -> None:
    """Raise if a bus has several circuits, and it is not clear which phases belong together.

    That matters only without a ground, where voltages are taken between a circuit's phases.
    """
    circuits = defaultdict[Label, dict[int, list[int]]](dict)
    phase_nodes = nodes[solved.may_be_phase[nodes]]
    buses = solved.bus_of[phase_nodes]
    for node in phase_nodes[np.bincount(buses)[buses] > _PHASES].tolist():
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
