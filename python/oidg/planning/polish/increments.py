"""Searches the plans whose sizes are whole multiples of an increment, by branch and bound.

A node is a set of buses with bounds on each unit's size. Its relaxation is the plan with the best
continuous sizes within those bounds, which no plan in whole increments can beat. A node is split at
the unit whose size is furthest from a whole increment, into the sizes below and the sizes above.

The root nodes are the sets of buses that the local search has sized. Opening a root adds the sets
that differ from it by one unit's move to a neighbouring site. The search takes the best open node,
and dives from it to a plan in whole increments. The best such plan so far is the incumbent.
"""

import heapq
import itertools
import math

import numpy as np

from oidg.model.unit_kind import whole_increments
from oidg.planning.polish.moves import Polisher
from oidg.planning.polish.sizing import Sized
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.space import SizeBounds

#: No further dive starts after this many nodes.
_MOST_NODES = 600
#: That number of nodes if even the best relaxation is infeasible. The least violation is sought.
_MOST_INFEASIBLE_NODES = 40
#: A size counts as whole if it is within this share of an increment from a multiple.
_INTEGRALITY_TOLERANCE = 1e-6


def best_in_increments(polisher: Polisher, fallback: Plan, increment: float) -> Sized:
    """The best plan in whole increments, on the buses that `polisher` has sized or near them.

    `fallback` is the first incumbent, so its sizes must be whole increments already. `increment` is
    in MW, or in Mvar for units that supply only Q.
    """
    sizer, space = polisher.sizer, polisher.sizer.problem.space
    incumbent = sizer.size(fallback, (fallback.sizes, fallback.sizes))
    tie_breakers = itertools.count()
    # A heap of (rank, tie breaker, relaxation, bounds). The bounds are None for a root node.
    open_nodes: list[tuple[tuple[float, ...], int, Sized, SizeBounds | None]] = []
    roots: set[frozenset[int]] = set()

    def push(relaxed: Sized, bounds: SizeBounds | None) -> None:
        heapq.heappush(open_nodes, (relaxed.rank, next(tie_breakers), relaxed, bounds))

    def push_new_roots(candidates: list[Sized]) -> None:
        for sized in candidates:
            buses = frozenset(sized.plan.buses.tolist())
            if len(buses) == space.n_dg and buses not in roots:
                roots.add(buses)
                push(polisher.size(sized.plan, incumbent), None)

    def branch(relaxed: Sized, bounds: SizeBounds, unit: int) -> list[tuple[Sized, SizeBounds]]:
        """The relaxation and the bounds of each child node that fits under the penetration cap."""
        (least, most), below = bounds, math.floor(relaxed.plan.sizes[unit] / increment)
        is_unit = np.arange(len(least)) == unit
        smaller = least, np.where(is_unit, whole_increments(below, increment), most)
        larger = np.where(is_unit, whole_increments(below + 1, increment), least), most
        parts = [part for part in (smaller, larger) if space.has_room_for(part[0])]
        return [(sizer.size(relaxed.plan, part, incumbent=incumbent), part) for part in parts]

    push_new_roots(list(polisher.sized.values()))
    nodes = 0
    while open_nodes and nodes < _MOST_NODES:
        *_, relaxed, bounds = heapq.heappop(open_nodes)
        if not relaxed.beats(incumbent) or (relaxed.violation and nodes > _MOST_INFEASIBLE_NODES):
            break
        if bounds is None:
            moves = polisher.neighbour_moves(relaxed)
            push_new_roots([polisher.moved(relaxed, move) for move in moves])
            bounds = space.size_bounds(space.n_dg)
        # Dive: follow the better child of each split, and leave the other for later.
        while relaxed.beats(incumbent):
            nodes += 1
            whole = space.sizes.nearest(relaxed.plan.sizes)
            fractions = abs(relaxed.plan.sizes - whole) / increment
            if fractions.max() <= _INTEGRALITY_TOLERANCE:
                if space.has_room_for(whole):
                    rounded = sizer.size(relaxed.plan, (whole, whole))
                    incumbent = rounded if rounded.beats(incumbent) else incumbent
                break
            children = branch(relaxed, bounds, int(fractions.argmax()))
            children.sort(key=lambda child: child[0].rank)
            (relaxed, bounds), *others = children
            for other in others:
                push(*other)
    return incumbent
