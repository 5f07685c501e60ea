"""From a rough plan to an exact one: the polish, whole steps, and units that add nothing."""

from dataclasses import replace

import numpy as np

from oidg.planning.polish.increments import best_in_steps
from oidg.planning.polish.moves import Polisher
from oidg.planning.polish.sizing import Sized, Sizer
from oidg.planning.problem.plan import Plan

#: A unit is trimmed only if it can lose this share of its size at no cost.
_WORTH_TRIMMING = 0.01
_TRIMMING_COST = 1e-10
_HALVINGS = 20


def refine(polisher: Polisher, start: Plan) -> Sized:
    """The best plan that the polish reaches from `start`, whose sizes must be allowed ones.

    It also builds a plan up one unit at a time. That one does not depend on the seed and wins a
    tie, so that seeds agree where plans are equally good.
    """
    best = polisher.improve(polisher.build_up())
    found = polisher.improve(polisher.adopt(start))
    if found.beats(best):
        best = found
    step = polisher.sizer.problem.space.sizes.increment
    if step is not None:
        list(polisher.relocations(best))  # steps may suit buses that free sizes pass by
        best = best_in_steps(polisher, start, step)
    return finished(polisher.sizer, best)


def finished(sizer: Sizer, best: Sized) -> Sized:
    """The plan with its last digits and without waste: a unit that adds nothing gets size zero."""
    problem, lean = sizer.problem, best
    is_stepped = problem.space.sizes.increment is not None
    if problem.space.sizes.least == 0:
        for bus in best.plan.buses[np.argsort(best.plan.sizes, kind="stable")]:
            rest = lean.plan.at(lean.plan.buses != bus)
            smaller = sizer.size(rest, (rest.sizes, rest.sizes) if is_stepped else None)
            if not best.beats(smaller):
                lean = smaller
    if not (is_stepped or lean.violation):
        lean = sizer.sharpen(lean)
    if not lean.violation:
        lean = _trimmed(sizer, lean)
    # Where an idle unit stands means nothing, so it takes the first free site on every seed.
    plan = lean.plan
    for bus in problem.space.sites[~np.isin(problem.space.sites, plan.buses)][
        : problem.space.n_dg - len(plan.buses)
    ]:
        plan = plan.plus(bus, 0.0, problem.space.kind.leanest_ratio)
    return replace(lean, plan=plan)


def _trimmed(sizer: Sizer, best: Sized) -> Sized:
    """Shrink each unit that is larger than it need be, as when another lateral sets λmax."""
    allowed, floor = sizer.problem.space.sizes, best.value - _TRIMMING_COST

    def with_size(unit: int, size: float) -> Sized | None:
        sizes = best.plan.sizes.copy()
        sizes[unit] = size
        smaller = sizer.assess(best.plan._replace(sizes=allowed.nearest(sizes)))
        return smaller if smaller.value >= floor and not smaller.violation else None

    for unit, size in enumerate(best.plan.sizes.tolist()):
        too_small, enough = allowed.least, size - (allowed.increment or _WORTH_TRIMMING * size)
        if enough < too_small or (smaller := with_size(unit, enough)) is None:
            continue
        for _ in range(_HALVINGS):
            best, middle = smaller or best, (too_small + enough) / 2
            smaller = with_size(unit, middle)
            too_small, enough = (too_small, middle) if smaller else (middle, enough)
    return best
