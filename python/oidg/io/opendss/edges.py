"""Combine all the OpenDSS elements between the same buses into one edge.

A bank of single-phase transformers or a centre-tapped service then needs no special code. An edge
between two buses is one row of the branch table. A transformer between more buses has a row from
its first bus to each of the others, as `FurtherWindings` describes.
"""

import math
from collections import defaultdict
from itertools import compress
from typing import Any

import numpy as np

from oidg._core import IslandError, find_tree
from oidg.io.opendss.solved import DssElement, Phasors, SolvedCircuit
from oidg.model.circuit import GROUND
from oidg.model.errors import FeederError, TopologyError, listing
from oidg.model.groups import Groups
from oidg.model.tables import Branches
from oidg.model.values import Bools, Ints, Label

TRANSFORMERS = ("transformer", "autotrans")
#: The normal and emergency ratings that OpenDSS gives a line if the script states none.
_DEFAULT_AMPS = (400.0, 600.0)
_POSITIVE_SEQUENCE = np.exp(-2j * np.pi / 3 * np.arange(3))


def coupled_terminals(element: DssElement) -> Bools:
    """By terminal, whether any current can pass from it to another terminal of the element."""
    terminals, conductors = element.nodes.shape
    blocks = element.y_siemens.reshape(terminals, conductors, terminals, conductors)
    return np.asarray((blocks.any(axis=(1, 3)) & ~np.eye(terminals, dtype=np.bool_)).any(axis=1))


def is_closed(element: DssElement) -> bool:
    """Whether any current can pass from one terminal of an element to another."""
    return bool(coupled_terminals(element).any())


def closed_conductors(element: DssElement) -> list[tuple[int, int]]:
    """Return the two nodes of each closed conductor of a line, a reactor or a capacitor."""
    nodes, y = element.nodes.tolist(), element.y_siemens
    if len(nodes) > 1:
        ends, is_joined = nodes[1], y[: len(nodes[0]), len(nodes[0]) :].diagonal()
    else:  # in delta
        ends, is_joined = nodes[0][1:] + nodes[0][:1], y.diagonal()
    return list(compress(zip(nodes[0], ends, strict=True), is_joined))


def summed_admittances(solved: SolvedCircuit, elements: list[DssElement]) -> tuple[Ints, Phasors]:
    """Return the nodes of some elements, and the sum of their admittance matrices."""
    rows, columns, values = map(np.concatenate, zip(*map(solved.entries, elements), strict=True))
    nodes, places = np.unique([rows, columns], return_inverse=True)
    y = np.zeros((len(nodes),) * 2, dtype=np.complex128)
    np.add.at(y, tuple(places.reshape(2, -1)), values)
    return nodes, y


def has_default_rating(element: DssElement) -> bool:
    """Whether an element is a line that still has OpenDSS's default rating."""
    return (
        element.kind == "line"
        and (element.number("normamps"), element.number("emergamps")) == _DEFAULT_AMPS
    )


class Edge:
    """All the elements between the same buses. `pairs` holds the two buses of each branch."""

    def __init__(self, solved: SolvedCircuit, elements: list[DssElement]) -> None:
        self._solved, self.elements = solved, elements
        self.buses = solved.buses(elements[0])
        self.pairs = [(self.buses[0], bus) for bus in self.buses[1:]]

    def pair_of(self, nodes: Ints) -> Ints:
        """For each node, the index in `pairs` of the branch that holds its row of the matrix."""
        if len(self.pairs) == 1:
            return np.zeros_like(nodes)
        places = [self.buses.index(self._solved.label(node)) for node in nodes.tolist()]
        return np.maximum(np.array(places, dtype=np.int64) - 1, 0)

    def columns(self, pair: tuple[Label, Label], fed_bus: Label) -> dict[str, Any]:
        """Return the row of `Branches` for one of `pairs`, whose far end is `fed_bus`.

        The impedance is only a balanced approximation. The power flow uses the full admittances.
        """
        nodes, matrix = summed_admittances(self._solved, self.elements)
        is_own = np.array([self._solved.label(node) == fed_bus for node in nodes.tolist()])
        own, turn = matrix[is_own][:, is_own], _POSITIVE_SEQUENCE
        y = turn.conj() @ own[:3, :3] @ turn if len(own) > 2 else own.trace()
        z = 1 / y if abs(y) > 0 else 0j
        # A further winding's branch carries only that winding's rating.
        rated_buses = pair if pair == self.pairs[0] else (pair[1], pair[1])
        at_from, at_to = map(self._rating_mva, rated_buses)
        is_rated = math.isfinite(at_from + at_to)
        return {
            "from_bus": pair[0],
            "to_bus": pair[1],
            "r_pu": max(z.real, 0.0),
            "x_pu": z.imag,
            "rating_mva": at_from if is_rated else math.inf,
            "rated_v_from_pu": float(is_rated),
            "rated_v_to_pu": at_from / at_to if is_rated else 0.0,
        }

    def _rating_mva(self, bus: Label) -> float:
        """Return the rated current of the weakest phase at `bus`, as three-phase MVA at 1 pu."""
        solved, amps = self._solved, defaultdict(list)
        for element in self.elements:
            for terminal, nodes in enumerate(element.nodes.tolist()):
                is_wye = GROUND in nodes or element.kind not in TRANSFORMERS
                rated = nodes[: element.values["phases"] if is_wye else None]
                for node in (n for n in rated if n != GROUND and solved.label(n) == bus):
                    amps[node].append((_amps(element, terminal), is_wye))
        # Two windings of a delta that meet at a node carry √3 times the current of one.
        return min(
            (
                3e-3
                * solved.base_kv[node]
                * sum(a for a, _ in own)
                * (math.sqrt(3) / 2 if len(own) > 1 and not any(wye for _, wye in own) else 1)
                for node, own in amps.items()
            ),
            default=math.inf,
        )


def _amps(element: DssElement, terminal: int) -> float:
    """Return an element's rated current in amperes at one terminal, or infinity if unrated."""
    if (
        "normamps" not in element.values
        or has_default_rating(element)
        or element.number("normamps") <= 0
    ):
        return math.inf
    if element.kind == "line":
        return element.number("normamps")
    # NormAmps is that of the first winding. The others follow from their own kV and kVA.
    kvs, kvas = (list(map(float, element.words(name))) for name in ("kvs", "kvas"))
    return element.number("normamps") * kvs[0] / kvs[terminal] * (kvas[terminal] / kvas[0])


def edges_of(solved: SolvedCircuit, elements: list[DssElement]) -> list[Edge]:
    """Group series elements into edges, in the order of the script.

    Elements that end on different circuits of a bus are kept apart, so that each has its rating.
    """
    between: dict[frozenset[int], list[DssElement]] = defaultdict(list)
    for element in elements:
        circuits = solved.circuit_of[element.nodes[element.nodes != GROUND]]
        between[frozenset(circuits.tolist())].append(element)
    return [Edge(solved, own) for own in between.values()]


def fed_buses(
    pairs: list[tuple[Label, Label]], labels: list[Label], sources: list[Label]
) -> list[Label]:
    """Return the bus that each branch feeds in a spanning tree, or else its second bus.

    `pairs` are the buses of the branches. It raises if no source reaches one of the `labels`.
    """
    row_of = {label: row for row, label in enumerate(labels)}
    ends = np.array([[row_of[bus] for bus in pair] for pair in pairs], np.int64).reshape(-1, 2)
    groups = Groups((sources[0], source) for source in sources)
    in_tree = np.array([groups.join(*pair) for pair in pairs], dtype=np.bool_)
    try:
        _, feeds, _ = find_tree(len(labels), ends, in_tree, [row_of[bus] for bus in sources])
    except IslandError as error:
        buses = listing(labels[row] for row in error.args[0])
        raise TopologyError(f"No source reaches bus {buses}. Connect it, or remove it.") from None
    fed = dict(zip(feeds.tolist(), labels, strict=True))
    return [fed.get(branch, pair[1]) for branch, pair in enumerate(pairs)]


def as_branches(rows: list[dict[str, Any]]) -> Branches:
    """Return the branch table whose rows come from `Edge.columns`."""
    if not rows:
        raise FeederError("The circuit has no line or transformer. It needs at least one.")
    return Branches(**{name: [row[name] for row in rows] for name in rows[0]})
