"""The Vsources of a solved circuit, as one `Source` for each bus that has any.

Several at one bus are in parallel. Their admittances add up, and so do their short-circuit
currents, which gives the voltage of the one source that acts like them all (Millman's theorem).
"""

from collections import defaultdict

import numpy as np

from oidg.io.opendss.elements import DssElement, Phasors, phasors
from oidg.io.opendss.solved import SolvedCircuit
from oidg.model.circuit import GROUND
from oidg.model.errors import FeederError
from oidg.model.tables import Source
from oidg.model.values import Floats, Label


def sources_of(solved: SolvedCircuit) -> tuple[tuple[Source, ...], Phasors]:
    """Return the sources, and by node the voltage behind their impedances per pu of `v_pu`."""
    at_bus: dict[Label, list[DssElement]] = defaultdict(list)
    for element in solved.of_kind("vsource"):
        nodes = element.nodes[0]
        if (element.nodes[1] != GROUND).any() or GROUND in nodes or not element.number("pu") > 0:
            raise FeederError(f"{element.name} must lie between a bus and ground, above 0 pu.")
        at_bus[solved.label(nodes[0])].append(element)
    if not at_bus:
        raise FeederError("The circuit has no Vsource that is enabled. Enable one.")
    sources, emf = [], np.zeros_like(solved.v_pu)
    for bus, elements in at_bus.items():
        set_pu = np.array([element.number("pu") for element in elements])
        own = _combined_emf(solved, elements, np.ones(len(elements)))
        v_pu = float(set_pu[0])
        if (set_pu != v_pu).any():
            v_pu = float(abs(own).sum() / abs(_combined_emf(solved, elements, 1 / set_pu)).sum())
        sources.append(Source(bus, v_pu))
        emf += own / v_pu
    return tuple(sources), emf


def _combined_emf(solved: SolvedCircuit, elements: list[DssElement], factors: Floats) -> Phasors:
    """By node, the open-circuit voltage in pu of Vsources at one bus, each scaled by its factor."""
    nodes = np.unique(np.concatenate([element.nodes[0] for element in elements]))
    y_siemens = np.zeros((len(nodes),) * 2, dtype=np.complex128)
    shorted_a, base_v = np.zeros(len(nodes), dtype=np.complex128), 1000 * solved.base_kv[nodes[0]]
    for element, factor in zip(elements, factors, strict=True):
        own, places = slice(element.nodes.shape[1]), np.searchsorted(nodes, element.nodes[0])
        y, v = element.y_siemens[own, own], base_v * solved.v_pu[element.nodes[0]]
        np.add.at(y_siemens, (places[:, None], places), y)
        np.add.at(shorted_a, places, factor * (y @ v - phasors(element.values["currents"])[own]))
    emf = np.zeros_like(solved.v_pu)
    emf[nodes] = np.linalg.solve(y_siemens, shorted_a) / base_v
    return emf
