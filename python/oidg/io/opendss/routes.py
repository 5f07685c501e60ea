"""Follow each phase from the sources, to tell a true loop from phases that take separate routes.

Buses can form a loop although no conductor does, as when phase 1 reaches a bus along one street and
phase 2 along another. A *true loop* is a second route to one node. Neutrals are not followed, and
elements in parallel between the same two buses count as one route.
"""

import heapq
import shlex
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from oidg.io.opendss.edges import TRANSFORMERS, Edge, closed_conductors, coupled_terminals
from oidg.io.opendss.solved import DssElement, SolvedCircuit
from oidg.model.errors import TopologyError, listing
from oidg.model.loops import SOLVE_AS_MESHED
from oidg.model.values import Label


class _Link(NamedTuple):
    """One conductor of a line, or a whole transformer. Any side that is fed feeds the others."""

    element: DssElement
    #: The phase nodes at each end of the conductor, or of each winding.
    sides: list[list[int]]


class _Step(NamedTuple):
    """The way from one node to another, through an element."""

    element: DssElement
    start: int
    end: int


def refuse_true_loops(solved: SolvedCircuit, edges: list[Edge]) -> None:
    """Raise if some phase is fed along two routes, and name the elements of the first such loop."""
    routes = _Routes(solved, edges)
    if not routes.second_routes:
        return
    elements, joins_sources = routes.loop_of(routes.second_routes[0])
    fault = "join two sources" if joins_sources else "form a loop"
    surplus = ",".join("{}-{}".format(*pair) for pair in routes.surplus_branches())
    option = f", or as with --open {shlex.quote(surplus)}" if surplus else "."
    raise TopologyError(
        f"The feeder is not radial: {listing(elements, 40)} {fault}. {SOLVE_AS_MESHED} "
        f"Otherwise open one branch of each loop in the script{option}"
    )


class _Routes:
    """The route to each phase node, which is found when this is made.

    Of the links that could be taken next, the first in the script is taken (Prim's algorithm).
    Scripts list their ties last, so those are the ones that are found to close the loops.
    """

    def __init__(self, solved: SolvedCircuit, edges: list[Edge]) -> None:
        self._solved = solved
        # A transformer between three buses cannot be opened, so it goes first.
        in_order = sorted(edges, key=lambda edge: len(edge.buses) == 2)
        self._links = [link for e in in_order for each in e.elements for link in self._of(each)]
        #: By node, the sides that it belongs to, each as the numbers of its link and of the side.
        self._sides_at: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for number, link in enumerate(self._links):
            for side, nodes in enumerate(link.sides):
                for node in nodes:
                    self._sides_at[node].append((number, side))
        #: By node, the last step of its route. It is None at a source.
        self._fed_by: dict[int, _Step | None] = {}
        #: A heap of the sides whose nodes are all fed.
        self._ready: list[tuple[int, int]] = []
        #: The steps that lead to a node that was fed already.
        self.second_routes: list[_Step] = []
        for source in solved.of_kind("vsource"):
            for node in source.nodes[0].tolist():
                self._feed(node, None)
        taken = set()
        while self._ready:
            number, side = heapq.heappop(self._ready)
            if number not in taken:
                taken.add(number)
                self._take(self._links[number], side)

    def _of(self, element: DssElement) -> Iterator[_Link]:
        is_live = self._solved.is_live
        if element.kind in TRANSFORMERS:
            windings = element.nodes[coupled_terminals(element)]
            sides = [nodes[is_live[nodes]].tolist() for nodes in windings]
            yield _Link(element, list(filter(None, sides)))
        else:
            pairs = (pair for pair in closed_conductors(element) if is_live[list(pair)].all())
            yield from (_Link(element, [[start], [end]]) for start, end in pairs)

    def _feed(self, node: int, step: _Step | None) -> None:
        self._fed_by[node] = step
        for number, side in self._sides_at[node]:
            if all(each in self._fed_by for each in self._links[number].sides[side]):
                heapq.heappush(self._ready, (number, side))

    def _take(self, link: _Link, fed_side: int) -> None:
        """Feed the link's other sides, and record those that are fed already."""
        for nodes in (nodes for side, nodes in enumerate(link.sides) if side != fed_side):
            steps = [_Step(link.element, link.sides[fed_side][0], node) for node in nodes]
            again = [step for step in steps if step.end in self._fed_by]
            # The two windings of an open delta share a node, which makes no loop.
            if len(again) == len(steps) or link.element.values["phases"] > 1:
                self.second_routes += [step for step in again if not self._is_parallel(step)]
            for step in steps:
                if step.end not in self._fed_by:
                    self._feed(step.end, step)

    def _buses(self, step: _Step) -> tuple[Label, Label]:
        return self._solved.label(step.start), self._solved.label(step.end)

    def _is_parallel(self, step: _Step) -> bool:
        """Whether a step stays at one bus, or joins the same buses as one that feeds its nodes."""
        buses = set(self._buses(step))
        feeding = filter(None, (self._fed_by[step.start], self._fed_by[step.end]))
        return len(buses) == 1 or any(set(self._buses(each)) == buses for each in feeding)

    def _route_to(self, node: int) -> tuple[Label, list[str]]:
        """The bus of the source that feeds a node, and the elements from the node back to there."""
        names = []
        while step := self._fed_by[node]:
            names.append(step.element.name)
            node = step.start
        return self._solved.label(node), names

    def loop_of(self, closing: _Step) -> tuple[list[str], bool]:
        """The elements of the loop that a step closes, and whether it runs between two sources."""
        (source, before), (other, after) = map(self._route_to, (closing.start, closing.end))
        shared = set(before) & set(after)
        names = (*reversed(before), closing.element.name, *after)
        return [name for name in names if name not in shared], source != other

    def surplus_branches(self) -> list[tuple[Label, ...]]:
        """The branches to open for a radial feeder, or none if that would also cut off a phase."""
        needed = {frozenset(self._buses(step)) for step in self._fed_by.values() if step}
        elements = {step.element.name: step.element for step in self.second_routes}
        buses = (tuple(self._solved.buses(element)) for element in elements.values())
        surplus = {frozenset(pair): pair for pair in buses}
        can_open = all(len(pair) == 2 and pair not in needed for pair in surplus)
        return list(surplus.values()) if can_open else []
