"""Follow each phase from the sources, to tell a true loop from phases that take separate routes.

Buses can form a loop although no conductor does, as when phase 1 reaches a bus along one street and
phase 2 along another. A *true loop* is a second route to one node. Neutrals are not followed, and
elements in parallel between the same two buses count as one route.

Single-phase transformers are often *banked*: several feed the same low-voltage wire. Such a loop is
no tie that was left closed, so it needs no option.
"""

import heapq
import shlex
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oidg.io.opendss.edges import Edges
from oidg.io.opendss.solved import SolvedCircuit
from oidg.io.opendss.windings import Transformer
from oidg.model.errors import TopologyError, listing
from oidg.model.loops import SOLVE_AS_MESHED
from oidg.model.values import Label


class _Link(NamedTuple):
    """One conductor of a line, or a whole transformer. Any side that is fed feeds the others."""

    #: Its row in `Elements`.
    element: int
    #: The phase nodes at each end of the conductor, or of each winding.
    sides: list[list[int]]


class _Step(NamedTuple):
    """The way from one node to another, through an element."""

    #: Its row in `Elements`.
    element: int
    start: int
    end: int


def loop_notes(solved: SolvedCircuit, edges: Edges, transformers: list[Transformer]) -> list[str]:
    """Return the notes for a circuit whose buses form loops. Raise if one is a true loop."""
    routes, names = _Routes(solved, edges, transformers), solved.elements.names
    stepping = {
        each.row
        for each in transformers
        if each.phases == 1 and len({solved.base_kv[w.ends[0]] for w in each.windings}) > 1
    }
    banked: dict[str, None] = {}
    for step in routes.second_routes:
        elements, joins_sources = routes.loop_of(step)
        own = [names[row] for row in elements if row in stepping]
        if joins_sources or len(own) < 2 or solved.elements.phases[step.element] > 1:
            raise _loop_error(routes, [names[row] for row in elements], joins_sources)
        banked |= dict.fromkeys(own)
    notes = [
        "The buses form loops, but only by phases that take separate routes or run in parallel. "
        "These are solved as they are."
    ]
    if banked:
        notes.append(f"Single-phase transformers that feed the same wire: {listing(banked, 6)}.")
    return notes


def _loop_error(routes: "_Routes", elements: list[str], joins_sources: bool) -> TopologyError:
    fault = "join two sources" if joins_sources else "form a loop"
    surplus = ",".join("{}-{}".format(*pair) for pair in routes.surplus_branches())
    option = f", or as with --open {shlex.quote(surplus)}" if surplus else "."
    return TopologyError(
        f"The feeder is not radial: {listing(elements, 40)} {fault}. {SOLVE_AS_MESHED} "
        f"Otherwise open one branch of each loop in the script{option}"
    )


class _Routes:
    """The route to each phase node, which is found when this is made.

    Of the links that could be taken next, the first in the script is taken (Prim's algorithm).
    Scripts list their ties last, so those are the ones that are found to close the loops.
    """

    def __init__(
        self, solved: SolvedCircuit, edges: Edges, transformers: list[Transformer]
    ) -> None:
        self._solved, self._edges = solved, edges
        edge_of = edges.of_element.tolist()
        links = [link for link in self._all_links(transformers) if edge_of[link.element] >= 0]
        # A transformer between three buses cannot be opened, so it goes first.
        ranks = [(len(buses) == 2, edge) for edge, buses in enumerate(edges.buses)]
        self._links = sorted(links, key=lambda link: ranks[edge_of[link.element]])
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

    def _all_links(self, transformers: list[Transformer]) -> Iterator[_Link]:
        is_live, (owners, pairs) = self._solved.is_live, self._solved.elements.closed_conductors
        kept = np.all(is_live[pairs], axis=1)
        for owner, (start, end) in zip(owners[kept].tolist(), pairs[kept].tolist(), strict=True):
            yield _Link(owner, [[start], [end]])
        for each in transformers:
            sides = ([node for node in w.nodes if is_live[node]] for w in each.windings)
            yield _Link(each.row, list(filter(None, sides)))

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
            if len(again) == len(steps) or self._solved.elements.phases[link.element] > 1:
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

    def _route_to(self, node: int) -> tuple[Label, list[int]]:
        """The bus of the source that feeds a node, and the elements from the node back to there."""
        rows = []
        while step := self._fed_by[node]:
            rows.append(step.element)
            node = step.start
        return self._solved.label(node), rows

    def loop_of(self, closing: _Step) -> tuple[list[int], bool]:
        """The elements of the loop that a step closes, and whether it runs between two sources."""
        (source, before), (other, after) = map(self._route_to, (closing.start, closing.end))
        shared = set(before) & set(after)
        rows = (*reversed(before), closing.element, *after)
        return [row for row in rows if row not in shared], source != other

    def surplus_branches(self) -> list[tuple[Label, ...]]:
        """The branches to open for a radial feeder, or none if that would also cut off a phase."""
        needed = {frozenset(self._buses(step)) for step in self._fed_by.values() if step}
        edges = (self._edges.of_element[step.element] for step in self.second_routes)
        buses = (tuple(self._solved.labels[bus] for bus in self._edges.buses[e]) for e in edges)
        surplus = {frozenset(pair): pair for pair in buses}
        can_open = all(len(pair) == 2 and pair not in needed for pair in surplus)
        return list(surplus.values()) if can_open else []
