"""Find the circuits that have a zero-sequence path to ground. `SolvedCircuit` defines a circuit.

That follows from how the windings are connected, whatever the impedance of the path. A winding is
*earthed* if its star point is ground, or is tied to it. These ground a circuit:

- a source;
- an earthed winding that is fed from one between phases, as in a delta-wye transformer;
- earthed windings on all three phases that feed a delta, which is a grounding bank.

A line passes a ground on in both directions, and so does a transformer between earthed windings.
"""

from collections import defaultdict

import numpy as np

from oidg.io.opendss.solved import SolvedCircuit
from oidg.io.opendss.supply import earthed_nodes, joined_to
from oidg.io.opendss.windings import Transformer, Winding
from oidg.model.values import Bools, Ints


def grounded_nodes(solved: SolvedCircuit, transformers: list[Transformer], upstream: Ints) -> Bools:
    """By node, whether its circuit is grounded. `upstream` holds each element's feeding bus."""
    circuit_of, bus_of = solved.circuit_of.tolist(), solved.bus_of.tolist()
    is_earthed = earthed_nodes(solved, transformers).tolist()
    grounds = [circuit_of[node] for each in solved.of_kind("vsource") for node in each.nodes[0]]
    links: list[tuple[int, int]] = []
    #: By circuit, its phases with an earthed winding that feeds one between phases.
    banked = defaultdict[int, set[int]](set)

    def circuit(winding: Winding) -> int:
        return int(circuit_of[winding.ends[0]])

    for transformer in transformers:
        earthed, others = list[Winding](), list[Winding]()
        for each in transformer.windings:
            (earthed if each.star is not None and is_earthed[each.star] else others).append(each)
        if transformer.is_auto:  # its first two windings are joined by a conductor
            earthed_too = transformer.windings[:2]
            links += [(circuit(earthed_too[0]), circuit(each)) for each in earthed_too]
        links += [(circuit(earthed[0]), circuit(each)) for each in earthed[1:]]
        if any(bus_of[each.ends[0]] == upstream[transformer.row] for each in others):
            grounds += map(circuit, earthed)
        elif any(each.star is None or transformer.phases == 1 for each in others):
            for each in earthed:
                banked[circuit(each)].update(each.ends)
    grounds += [number for number, phases in banked.items() if len(phases) > 2]
    pairs = solved.elements.closed_conductors[1]
    along = solved.circuit_of[pairs[solved.may_be_phase[pairs].all(axis=1)]]
    joined = np.concatenate([along, np.reshape(links, (-1, 2))])
    return joined_to(grounds, joined, max(circuit_of) + 2)[solved.circuit_of]
