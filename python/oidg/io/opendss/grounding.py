"""Find the circuits that have a zero-sequence path to ground. `SolvedCircuit` defines a circuit.

A source or a transformer can provide such a path. A line passes it on in both directions, and so
does a transformer between two grounded wye windings.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from oidg.io.opendss.edges import TRANSFORMERS, Edge, closed_conductors, summed_admittances
from oidg.io.opendss.solved import DssElement, Phasors, SolvedCircuit
from oidg.model.circuit import GROUND
from oidg.model.values import Bools, Label

#: There is no path to ground if the zero-sequence impedance is this many times the others.
_UNGROUNDED_RATIO = 100.0
#: Stands for ground among the numbers of the circuits.
_EARTH = -1


def grounded_nodes(solved: SolvedCircuit, edges: list[Edge], upstream: list[Label]) -> Bools:
    """By node, whether its circuit is grounded. `upstream` holds the bus that feeds each edge."""
    circuit_of, grounds = solved.circuit_of, defaultdict[int, list[int]](list)
    for source in solved.of_kind("vsource"):
        own = source.y_siemens[: source.nodes.shape[1], : source.nodes.shape[1]]
        if _carries_zero_sequence(own.sum(axis=1), own):
            grounds[_EARTH] += circuit_of[source.nodes[0]].tolist()
    for edge, bus in zip(edges, upstream, strict=True):
        transformers = [each for each in edge.elements if each.kind in TRANSFORMERS]
        lines = [each for each in edge.elements if each.kind not in TRANSFORMERS]
        for start, end in (*_along(solved, lines), *_through(solved, transformers, bus)):
            grounds[start].append(end)
    grounded, waiting = set(), [_EARTH]
    while waiting:
        if (circuit := waiting.pop()) not in grounded:
            grounded.add(circuit)
            waiting += grounds[circuit]
    return np.isin(circuit_of, list(grounded))


def _carries_zero_sequence(currents: Phasors, own: Phasors) -> bool:
    """Whether the `currents` that equal voltages drive count, beside the admittances `own`."""
    return bool(abs(currents).max() > abs(own).max() / _UNGROUNDED_RATIO)


def _along(solved: SolvedCircuit, lines: list[DssElement]) -> Iterator[tuple[int, int]]:
    """The pairs of circuits that the lines' phases join, each in both directions."""
    for pair in (list(pair) for line in lines for pair in closed_conductors(line)):
        if solved.may_be_phase[pair].all():
            start, end = solved.circuit_of[pair].tolist()
            yield from ((start, end), (end, start))


def _through(
    solved: SolvedCircuit, transformers: list[DssElement], upstream: Label
) -> Iterator[tuple[int, int]]:
    """The pairs of circuits of which the second is grounded by a bank if the first is grounded."""
    if not transformers:
        return
    nodes, y = summed_admittances(solved, transformers)
    # A winding's neutral belongs to the circuit of its phases.
    windings = ([n for n in own if n != GROUND] for t in transformers for own in t.nodes.tolist())
    circuit_of = {node: solved.circuit_of[own].max() for own in windings for node in own}
    circuits = np.array([circuit_of[node] for node in nodes.tolist()])
    for circuit in np.unique(circuits).tolist():
        is_own = circuits == circuit
        own, rows = y[is_own][:, is_own], y[is_own]
        if not _carries_zero_sequence(own.sum(axis=1), own):
            continue
        passing = [
            other
            for other in np.unique(circuits[~is_own]).tolist()
            if _carries_zero_sequence(rows[:, circuits == other].sum(axis=1), own)
        ]
        yield from ((other, circuit) for other in passing)
        # A winding to ground that is fed between phases gives its circuit a ground of its own.
        is_fed_here = solved.label(nodes[is_own][0]) != upstream
        if (is_fed_here and not passing) or _carries_zero_sequence(_when_open(y, is_own), own):
            yield _EARTH, circuit


def _when_open(y: Phasors, is_own: Bools) -> Phasors:
    """The currents into some nodes at 1 pu each, while no current enters any of the other nodes."""
    v = is_own.astype(np.complex128)
    v[~is_own] = np.linalg.lstsq(y[~is_own][:, ~is_own], -y[~is_own] @ v, rcond=None)[0]
    return np.asarray(y[is_own] @ v)
