"""Combine all the OpenDSS elements between two buses into one branch, called an edge here.

A bank of single-phase transformers or a centre-tapped service then needs no special code. The edges
give the feeder its tree, and the rows of its branch table.
"""

import math
import shlex
from collections import defaultdict
from typing import Any

import numpy as np

from oidg._core import IslandError, LoopError, find_tree
from oidg.io.opendss.solved import DssElement, Phasors, SolvedCircuit
from oidg.model.circuit import GROUND
from oidg.model.errors import FeederError, TopologyError, listing
from oidg.model.groups import Groups
from oidg.model.tables import Branches
from oidg.model.values import Ints, Label

TRANSFORMERS = ("transformer", "autotrans")
#: The normal and emergency ratings that OpenDSS gives a line if the script states none.
_DEFAULT_AMPS = (400.0, 600.0)
#: A bus is ungrounded if its zero-sequence impedance is this many times its positive-sequence one.
_UNGROUNDED_RATIO = 100.0
_POSITIVE_SEQUENCE = np.exp(-2j * np.pi / 3 * np.arange(3))


def is_closed(element: DssElement) -> bool:
    """Whether any current can pass from an element's first terminal to another."""
    conductors = element.nodes.shape[1]
    return bool(element.y_siemens[:conductors, conductors:].any())


def has_default_rating(element: DssElement) -> bool:
    """Whether an element is a line that still has OpenDSS's default rating."""
    return (
        element.kind == "line"
        and (element.number("normamps"), element.number("emergamps")) == _DEFAULT_AMPS
    )


class Edge:
    """All the elements between two buses, and the sum of their admittance matrices."""

    def __init__(self, solved: SolvedCircuit, elements: list[DssElement]) -> None:
        self._solved, self.elements = solved, elements
        self.buses = solved.buses(elements[0])
        self.entries = list(map(solved.entries, elements))
        rows, columns, values = map(np.concatenate, zip(*self.entries, strict=True))
        self._nodes, places = np.unique([rows, columns], return_inverse=True)
        self._y = np.zeros((len(self._nodes),) * 2, dtype=np.complex128)
        np.add.at(self._y, tuple(places.reshape(2, -1)), values)

    def _blocks(self, bus: Label) -> tuple[Phasors, Phasors]:
        """Return the admittances from a bus's nodes to its own nodes, and to the other bus's."""
        is_own = np.array([self._solved.label(node) == bus for node in self._nodes.tolist()])
        return self._y[is_own][:, is_own], self._y[is_own][:, ~is_own]

    def grounds(self, bus: Label, is_other_grounded: bool) -> bool:
        """Whether `bus`, which this edge feeds, has a zero-sequence path to ground.

        A line passes on the grounding of the bus upstream. A winding may provide its own.
        """
        own, other = self._blocks(bus)
        least = abs(own).max() / _UNGROUNDED_RATIO
        passes = abs(other.sum(axis=1)).max() > least
        return bool(abs(own.sum(axis=1)).max() > least and (is_other_grounded or not passes))

    def columns(self, fed_bus: Label) -> dict[str, Any]:
        """Return the edge's row of `Branches`.

        The impedance is only a balanced approximation. The power flow uses the full admittances.
        """
        own, _ = self._blocks(fed_bus)
        turn = _POSITIVE_SEQUENCE
        y = turn.conj() @ own[:3, :3] @ turn if len(own) > 2 else own.trace()
        z = 1 / y if abs(y) > 0 else 0j
        at_from, at_to = (self._rating_mva(bus) for bus in self.buses)
        is_rated = math.isfinite(at_from + at_to)
        return {
            "from_bus": self.buses[0],
            "to_bus": self.buses[1],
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
    kvs = list(map(float, element.words("kvs")))
    return element.number("normamps") * kvs[0] / kvs[terminal]


def edges_of(solved: SolvedCircuit, elements: list[DssElement]) -> list[Edge]:
    """Group series elements into edges by their two buses, in the order of the script."""
    between: dict[frozenset[Label], list[DssElement]] = defaultdict(list)
    for element in elements:
        if len(buses := solved.buses(element)) > 2:
            raise FeederError(
                f"{element.name} joins the buses {listing(buses)}, and oidg takes only two. Model "
                "it as a star of two-winding transformers."
            )
        between[frozenset(buses)].append(element)
    return [Edge(solved, own) for own in between.values()]


def tree_of(edges: list[Edge], labels: list[Label], sources: list[Label]) -> list[Ints]:
    """Return each bus's parent, its feeding edge, and the buses in depth-first order.

    This is `find_tree`, with errors that name the script's own elements.
    """
    row_of = {label: row for row, label in enumerate(labels)}
    ends = np.array([[row_of[bus] for bus in edge.buses] for edge in edges], np.int64).reshape(
        -1, 2
    )
    try:
        return find_tree(
            len(labels), ends, np.ones(len(edges), np.bool_), [row_of[s] for s in sources]
        )
    except LoopError as error:
        names = listing((edges[row].elements[0].name for row in error.args[0]), 40)
        fault = "join two sources" if error.args[1] else "form a loop"
        groups = Groups((sources[0], source) for source in sources)
        surplus = ",".join("{}-{}".format(*e.buses) for e in edges if not groups.join(*e.buses))
        raise TopologyError(
            f"The feeder is not radial: {names} {fault}. "
            f"Open one branch of each loop: in the script, or as with --open {shlex.quote(surplus)}"
        ) from None
    except IslandError as error:
        buses = listing(labels[row] for row in error.args[0])
        raise TopologyError(f"No source reaches bus {buses}. Connect it, or remove it.") from None


def as_branches(rows: list[dict[str, Any]]) -> Branches:
    """Return the branch table whose rows come from `Edge.columns`."""
    if not rows:
        raise FeederError("The circuit has no line or transformer. It needs at least one.")
    return Branches(**{name: [row[name] for row in rows] for name in rows[0]})
