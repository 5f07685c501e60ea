"""Sizes in whole steps: a branch and bound on sizes, over the polish's best sets of buses."""

import heapq
import itertools
import math

import numpy as np

from oidg.model.unit_kind import whole_increments
from oidg.planning.polish.moves import Polisher
from oidg.planning.polish.sizing import Sized
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.space import SizeBounds

_MOST_NODES = 600
#: Where even free sizes break a limit, all that is left to find is the closest plan.
_MOST_INFEASIBLE_NODES = 40
#: As a share of a step.
_WHOLE = 1e-6


def best_in_steps(polisher: Polisher, fallback: Plan, step: float) -> Sized:
    """The best stepped plan on the buses that the polish has sized, and on those near them.

    `fallback` is already in steps. A plan with free sizes bounds the stepped ones on its buses.
    """
    sizer, problem = polisher.sizer, polisher.sizer.problem
    best = sizer.size(fallback, (fallback.sizes, fallback.sizes))
    ages = itertools.count()
    frontier: list[tuple[tuple[float, ...], int, Sized, SizeBounds | None]] = []
    queued: set[frozenset[int]] = set()

    def push(sized: Sized, bounds: SizeBounds | None) -> None:
        heapq.heappush(frontier, (sized.rank, next(ages), sized, bounds))

    def push_new(candidates: list[Sized]) -> None:
        for sized in candidates:
            buses = frozenset(sized.plan.buses.tolist())
            if len(buses) == problem.space.n_dg and buses not in queued:
                queued.add(buses)
                push(polisher.size(sized.plan, best), None)

    def children(sized: Sized, bounds: SizeBounds, unit: int) -> list[tuple[Sized, SizeBounds]]:
        (least, most), below = bounds, math.floor(sized.plan.sizes[unit] / step)
        is_unit = np.arange(len(least)) == unit
        smaller = least, np.where(is_unit, whole_increments(below, step), most)
        larger = np.where(is_unit, whole_increments(below + 1, step), least), most
        parts = [part for part in (smaller, larger) if problem.space.has_room_for(part[0])]
        return [(sizer.size(sized.plan, p, rival=best), p) for p in parts]

    push_new(list(polisher.sized.values()))
    nodes = 0
    while frontier and nodes < _MOST_NODES:
        *_, sized, bounds = heapq.heappop(frontier)
        if not sized.beats(best) or (sized.violation and nodes > _MOST_INFEASIBLE_NODES):
            break
        if bounds is None:
            push_new([polisher.moved(sized, move) for move in polisher.steps(sized)])
            bounds = problem.space.size_bounds(problem.space.n_dg)
        # Dive to a whole plan, and leave the other branch of each split for later.
        while sized.beats(best):
            nodes += 1
            whole = problem.space.sizes.nearest(sized.plan.sizes)
            off_step = abs(sized.plan.sizes - whole) / step
            if off_step.max() <= _WHOLE:
                if problem.space.has_room_for(whole):
                    fixed = sizer.size(sized.plan, (whole, whole))
                    best = fixed if fixed.beats(best) else best
                break
            parts = children(sized, bounds, int(off_step.argmax()))
            parts.sort(key=lambda part: part[0].rank)
            (sized, bounds), *others = parts
            for other in others:
                push(*other)
    return best
