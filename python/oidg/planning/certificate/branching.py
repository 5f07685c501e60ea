"""The branching rule: how to split a node's region so that its relaxed solution is cut off.

A relaxed solution can differ from a real plan in two ways, and each has its own kind of branching:

- Its discrete choices are fractional: DG lies on more sites than there are units, or a size is not
  a whole increment. Then a range of sites or of sizes is split. In a range of sites with k units,
  the *misplaced* size is all that lies outside its k largest sites.
- It has a *relaxation error*: in some branch l·v > P² + Q², with l and v the squared current and
  voltage, and that lets it evade a limit. Then the range of a *subtree total*, the DG's size or Q
  below a branch, is split. This spatial branching tightens the envelopes on the currents.

The discrete choices come first, unless the relaxation error explains enough of the node's bound.
"""

import numpy as np

from oidg.model.values import Floats
from oidg.planning.certificate.regions import (
    Region,
    split_discrete,
    split_straddling_range,
    split_total,
)
from oidg.planning.certificate.relaxation import RelaxedSolution
from oidg.planning.certificate.subtree_totals import SubtreeTotals
from oidg.planning.problem.definition import Problem

#: Spatial branching comes first if what the relaxation error adds to the bound is at least this
#: many times what the bound has yet to fall.
_ERROR_THRESHOLD = 1.5
#: If less than this share of the total size is misplaced, that threshold falls in proportion.
_MUCH_MISPLACED = 0.3
#: This is added to the threshold, so that it is not 0 where nothing is misplaced.
_LEAST_ERROR_THRESHOLD = 0.02
#: An estimate of the gap that the McCormick envelope leaves, as a share of a range's squared width.
_MCCORMICK_GAP = 0.05
#: Each child keeps at least this share of the range that is split.
_LEAST_CHILD_SHARE = 0.2
#: A range is too narrow to split if its width is below this share of a typical plan's total.
_LEAST_WIDTH = 1e-4
#: Stands in for a divisor of 0.
_TINY = 1e-300


def branch(
    region: Region,
    relaxed: RelaxedSolution,
    excess: float,
    problem: Problem,
    subtrees: SubtreeTotals,
) -> list[Region]:
    """The regions of a node's children. The list is empty if no split can lower the node's bound.

    `excess` is how far the bound has to fall for the node to be pruned, in the scaled objective.
    """
    plan, ranges = relaxed.plan, relaxed.total_ranges
    sizes = plan.sizes if plan else np.zeros(len(problem.space.sites))
    discrete = split_discrete(region, sizes, problem.space.sizes.increment)
    if ranges is None or not relaxed.violates_limits:
        return discrete
    # Where the solver gave no estimate, all branches count alike.
    gains = np.ones(len(subtrees.starts)) if relaxed.error_gains is None else relaxed.error_gains
    # Without a feasible incumbent the excess is infinite. The objective's scale, 1, stands in.
    explained = gains.sum() / min(excess, 1.0) if plan else 0
    if discrete and explained < _error_threshold(region, sizes):
        return discrete
    totals = subtrees.of_plan(plan) if plan else (ranges[:, 0] + ranges[:, 1]) / 2
    scores = _branching_scores(region, _envelope_gaps(ranges, totals, problem), gains, subtrees)
    if not scores.any():
        return discrete
    component, place = map(int, np.unravel_index(scores.argmax(), scores.shape))
    bounds = subtrees.bounds_of(ranges, component, place)
    margin = _LEAST_CHILD_SHARE * (bounds.most - bounds.least)
    at = min(max(totals[component, place], bounds.least + margin), bounds.most - margin)
    # A range of sites that lies partly inside the chosen subtree is cut first, since the total
    # depends on whether its units stand inside.
    return split_straddling_range(region, sizes, bounds) or split_total(region, bounds, at)


def _error_threshold(region: Region, sizes: Floats) -> float:
    """How many times the excess the relaxation error must add, for spatial branching to lead."""
    misplaced = sum(sites.misplaced(sizes) for sites in region.site_ranges) / (sizes.sum() or 1)
    return float(_ERROR_THRESHOLD * min(misplaced / _MUCH_MISPLACED, 1) + _LEAST_ERROR_THRESHOLD)


def _envelope_gaps(ranges: Floats, totals: Floats, problem: Problem) -> Floats:
    """By (size or Q, branch), how much relaxation error the range of a subtree total allows.

    This is the gap between the square of the total and its secant at the solution's `totals`, plus
    a little for the McCormick envelope. It is 0 for a total that is not to be branched on.
    """
    least, most = ranges[:, 0], ranges[:, 1]
    gaps = ((totals - least) * (most - totals)).clip(0) + _MCCORMICK_GAP * (most - least) ** 2
    gaps[most - least < _LEAST_WIDTH * problem.space.typical_mva] = 0
    gaps[1] *= problem.space.kind.has_free_ratio  # at a fixed power factor, Q follows the size
    return np.asarray(gaps)


def _branching_scores(
    region: Region, gaps: Floats, gains: Floats, subtrees: SubtreeTotals
) -> Floats:
    """By (size or Q, branch), how much of the node's bound a split of that total could remove.

    `gains` is what the relaxation error of each branch adds to the bound. It is divided between the
    size and Q in proportion to their `gaps`.
    """
    scores = gains * gaps / np.maximum(gaps.sum(axis=0), _TINY)
    # Branches that have the same sites of the region below them have the same total. One split
    # narrows it for all of them, so their scores add up.
    positions = region.positions()
    starts, stops = positions.searchsorted(subtrees.starts), positions.searchsorted(subtrees.stops)
    alike = np.unique(starts * (len(positions) + 1) + stops, return_inverse=True)[1]
    return np.asarray(np.array([np.bincount(alike, each)[alike] for each in scores]) * (gaps > 0))
