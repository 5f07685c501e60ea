"""Optimisation-based bound tightening of the subtree totals, at the root node.

A *subtree total* is the size, or the Q, of all DG below one branch. The narrower its range, the
tighter are the envelopes on the currents. So each total is maximised and minimised over the root's
relaxation, with the added constraint that the objective is no worse than the incumbent's. The
results hold for every plan that could still be the best, and so for every node.

Ranges are indexed by *component* (0 for the size, 1 for Q), *side* (0 for the lower bound, 1 for
the upper) and branch. A *pass* tightens one side of one component at every branch. A *round* makes
passes over all sides and components, and repeats each while it pays. Each bound costs a solve, so
rounds take turns with the branching, and none starts before the relaxation has envelopes.
"""

import math
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np

from oidg.model.values import Floats
from oidg.planning.certificate.regions import Region, TotalBounds
from oidg.planning.certificate.relaxation import Relaxation, RelaxedSolution
from oidg.planning.certificate.subtree_totals import SubtreeTotals

#: A bound is skipped if an earlier solution of the pass came within this share of the range's
#: width of it, since it could then move by no more than that.
_NEARLY_ATTAINED = 0.05
#: A pass is repeated at once if it has narrowed the ranges by more than this share, on average.
_WORTH_REPEATING = 0.08
#: When passes are compared, a range counts as at least this wide, in MW or Mvar.
_LEAST_WIDTH = 1e-3
#: A new bound is loosened by this share of the range's width, to allow for the solver's error.
_SAFETY_MARGIN = 1e-6
#: The first round starts once the branching has made this many solves per branch of the feeder.
_FIRST_ROUND_AFTER = 1.5
#: After a round, the branching gets `_PAUSE`·(all solves so far) - (solves before that round)
#: solves. So the rounds become rarer, and take a bounded share of the time.
_PAUSE = 3

#: Maximises a subtree total times a sign, over the relaxed plans that are no worse than the
#: incumbent.
MaximiseTotal = Callable[[TotalBounds, int], RelaxedSolution]
#: "idle": it is the branching's turn. "solved": one program was solved. "pass_done": a pass has
#: ended, so the root's bound may have fallen.
Turn = Literal["idle", "solved", "pass_done"]


def bound_tightening(
    relaxation: Relaxation, root: Region, has_free_ratio: bool, maximise_total: MaximiseTotal
) -> Iterator[Turn]:
    """An endless generator that narrows `relaxation.subtrees.global_ranges`.

    Each `next` solves at most one program, so the caller can keep its deadline. Q is tightened only
    if the power factor is free (`has_free_ratio`), because otherwise it follows from the size.
    """
    subtrees = relaxation.subtrees
    next_round_at = _FIRST_ROUND_AFTER * len(subtrees.starts)
    while True:
        while not relaxation.has_envelopes or relaxation.solves < next_round_at:
            yield "idle"
        solves_before = relaxation.solves
        for side in (1, 0):
            for component in range(1 + has_free_ratio):
                old_widths: Floats | float = math.inf
                while (widths := _widths(subtrees, root, component)) is not None and (
                    np.mean(widths / old_widths) < 1 - _WORTH_REPEATING
                ):
                    old_widths = widths
                    yield from _one_pass(subtrees, root, component, side, maximise_total)
                    yield "pass_done"
        next_round_at = relaxation.solves + _PAUSE * max(relaxation.solves, 1) - solves_before


def _widths(subtrees: SubtreeTotals, root: Region, component: int) -> Floats | None:
    """By branch, the width of one component's range, or None if the ranges leave no plan."""
    if (ranges := subtrees.ranges_in(root)) is None:
        return None
    return np.asarray(np.maximum(ranges[component, 1] - ranges[component, 0], _LEAST_WIDTH))


def _one_pass(
    subtrees: SubtreeTotals, root: Region, component: int, side: int, maximise_total: MaximiseTotal
) -> Iterator[Turn]:
    """Tighten one side of one component's range at every branch.

    It starts at the leaves, because each new bound also narrows the flows nearer the source. Totals
    are multiplied by `sign`, so that a lower bound is treated as an upper bound too.
    """
    sign = 2 * side - 1
    ranges, attained = subtrees.ranges_in(root), np.full(len(subtrees.starts), -math.inf)
    for place in reversed(range(len(attained))):
        if ranges is None:
            return
        bounds = subtrees.bounds_of(ranges, component, place)
        old_bound, width = sign * ranges[component, side, place], bounds.most - bounds.least
        if width <= 0 or old_bound - attained[place] <= _NEARLY_ATTAINED * width:
            continue
        found = maximise_total(bounds, sign)
        if -math.inf < (new_bound := found.bound + _SAFETY_MARGIN * width) < old_bound:
            subtrees.global_ranges[component, side, place] = sign * new_bound
            ranges = subtrees.ranges_in(root)
        if found.plan is not None:
            attained = np.maximum(attained, sign * subtrees.of_plan(found.plan)[component])
        yield "solved"
