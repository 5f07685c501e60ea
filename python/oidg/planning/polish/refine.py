"""Turns a rough plan into a locally optimal one, in three parts.

1. A local search moves the units between buses, and sizes them exactly after each move.
2. If sizes must be whole multiples of an increment, a branch and bound makes them so.
3. Waste is removed. A unit that adds nothing becomes *idle*, which means that its size is 0, and a
   unit that is larger than it need be is shrunk.
"""

from dataclasses import replace

import numpy as np

from oidg.planning.polish.increments import best_in_increments
from oidg.planning.polish.moves import Polisher
from oidg.planning.polish.sizing import Sized, Sizer
from oidg.planning.problem.plan import Plan

#: A unit is shrunk only if it can lose this share of its size, or one whole increment, at no cost.
_LEAST_TRIMMED_SHARE = 0.01
#: Shrinking counts as costing nothing if the scaled objective falls by no more than this in all.
_TRIMMING_TOLERANCE = 1e-10
#: The iterations of the bisection for a unit's least sufficient size.
_BISECTIONS = 20


def refine(polisher: Polisher, start: Plan) -> Sized:
    """The best plan that the polish reaches from `start`, whose sizes must be allowed ones.

    The local search also runs from a greedy plan, built one unit at a time. That result does not
    depend on the seed and wins a tie, so that all seeds agree where plans are equally good.
    """
    greedy, polisher.done = polisher.build_up(), 0.25
    best, polisher.done = polisher.improve(greedy), 0.6
    found, polisher.done = polisher.improve(polisher.adopt(start)), 0.9
    if found.beats(best):
        best = found
    increment = polisher.sizer.problem.space.sizes.increment
    if increment is not None:
        # Whole increments may suit other buses than continuous sizes do. This sizes more sets of
        # buses, which the polisher remembers and the branch and bound starts from.
        list(polisher.relocations(best))
        # `start` has whole increments already, so it is the plan to fall back on.
        best = best_in_increments(polisher, start, increment)
    return finished(polisher.sizer, best)


def finished(sizer: Sizer, best: Sized) -> Sized:
    """The plan with its sizes at full accuracy, needless units idle, and oversized units shrunk."""
    space, result = sizer.problem.space, best
    has_increment = space.sizes.increment is not None
    if space.sizes.least == 0:
        # Drop each unit that the others can replace, from the smallest up.
        for bus in best.plan.buses[np.argsort(best.plan.sizes, kind="stable")]:
            rest = result.plan.at(result.plan.buses != bus)
            without = sizer.size(rest, (rest.sizes, rest.sizes) if has_increment else None)
            if not best.beats(without):
                result = without
    if not (has_increment or result.violation):
        result = sizer.sharpen(result)
    if not result.violation:
        result = _trimmed(sizer, result)
    # The dropped units return as idle ones. Their buses mean nothing, so they take the first free
    # sites, which are the same for every seed.
    plan = result.plan
    free_sites = space.sites[~np.isin(space.sites, plan.buses)]
    for bus in free_sites[: space.n_dg - len(plan.buses)]:
        plan = plan.plus(bus, 0.0, space.kind.leanest_ratio)
    return replace(result, plan=plan)


def _trimmed(sizer: Sizer, best: Sized) -> Sized:
    """A feasible plan with each unit shrunk, by bisection, as far as that costs nothing.

    A unit can be larger than it need be if, for example, another lateral sets λmax.
    """
    allowed, least_value = sizer.problem.space.sizes, best.value - _TRIMMING_TOLERANCE

    def with_size(unit: int, size: float) -> Sized | None:
        """The plan with this size for one unit, or None if that is worse or infeasible."""
        sizes = best.plan.sizes.copy()
        sizes[unit] = size
        smaller = sizer.assess(best.plan._replace(sizes=allowed.nearest(sizes)))
        return smaller if smaller.value >= least_value and not smaller.violation else None

    for unit, size in enumerate(best.plan.sizes.tolist()):
        too_small, enough = allowed.least, size - (allowed.increment or _LEAST_TRIMMED_SHARE * size)
        if enough < too_small or (smaller := with_size(unit, enough)) is None:
            continue
        for _ in range(_BISECTIONS):
            best, middle = smaller or best, (too_small + enough) / 2
            smaller = with_size(unit, middle)
            too_small, enough = (too_small, middle) if smaller else (middle, enough)
    return best
