"""The ranges of the subtree totals: how much DG the plans of a region can have below each branch.

A *region* is the set of plans at one node of the branch and bound. It says how many units stand in
each of some ranges of consecutive sites, and may bound some totals. A unit's *ratio* is its Q
divided by its size.

A *subtree total* is the sum of the sizes, or of the Q, of all units below one branch. Its range is
found by bound propagation, with no solver, from the region's own bounds, the number of units, the
power factors, the penetration cap, and the fact that each total is the sum of those below it.

An array of ranges has the shape (2, 2, branches). Its first index is the *component*: 0 for the
size in MW (in Mvar for units that supply only Q), and 1 for Q in Mvar. Its second is the *side*: 0
for the lower bound and 1 for the upper. Its third is the branch's *place* in depth-first order.
"""

import numpy as np

from oidg.model.values import Floats
from oidg.planning.certificate.copies import Tree
from oidg.planning.certificate.regions import Region, TotalBounds
from oidg.planning.problem.definition import Problem
from oidg.planning.problem.plan import Plan

#: Stands in for the penetration cap where there is none, in units of the tree's base.
_NO_CAP = 1e4
#: A range that is empty by no more than this, in units of the tree's base, is so only by rounding.
#: The cap is widened by the same share.
_ROUNDING = 1e-9


class SubtreeTotals:
    """Computes the subtree totals of plans, and their ranges in regions, for one problem."""

    def __init__(self, problem: Problem, tree: Tree) -> None:
        self._kind, self._parent = problem.space.kind, tree.parent.tolist()
        self._rounding, self._cap = _ROUNDING * tree.base_mva, _NO_CAP * tree.base_mva
        if problem.space.is_capped:
            self._cap = problem.space.usable_mva * (1 + _ROUNDING)
        #: The largest size that the heuristic searches try. A proof must cover larger ones too, so
        #: where a region's upper bound is this high, only the cap is taken to limit the size.
        self._usable_size = problem.space.usable_size
        #: For each site, the place of the branch that feeds it.
        self.site_places = tree.place[problem.space.sites]
        places = np.arange(len(tree.fed))
        #: The sites below each branch are those from its start to before its stop in the site list.
        self.starts, self.stops = self.site_places.searchsorted([places, places + tree.fed_count])
        #: The ranges that hold for every plan that could still beat the incumbent, in any region.
        #: Bound tightening narrows them in place.
        self.global_ranges = np.tile([[-self._cap], [self._cap]], (2, 1, len(places)))

    def bounds_of(self, ranges: Floats, component: int, place: int) -> TotalBounds:
        """One of the ranges, in the form in which a region holds it."""
        start, stop = int(self.starts[place]), int(self.stops[place])
        return TotalBounds(bool(component), start, stop, *ranges[component, :, place].tolist())

    def of_plan(self, relaxed_plan: Plan) -> Floats:
        """By (component, branch), the totals of a plan that has an entry for every site."""
        sizes, ratios = relaxed_plan.sizes, relaxed_plan.ratios
        running = np.zeros((2, len(sizes) + 1))
        running[:, 1:] = np.cumsum([sizes, sizes * ratios], axis=1)
        return np.asarray(running[:, self.stops] - running[:, self.starts])

    def ranges_in(self, region: Region) -> Floats | None:
        """The ranges of the totals in a region, or None if they show that it holds no plan."""
        ranges = self.global_ranges.copy()
        for is_reactive, start, stop, least, most in region.total_bounds:
            same, narrowed = (self.starts == start) & (self.stops == stop), ranges[int(is_reactive)]
            narrowed[:, same] = narrowed[:, same].clip([[least], [-np.inf]], [[np.inf], [most]])
        own = self._narrow_by_unit_counts(ranges[0], region)
        self._narrow_by_sums_and_ratios(ranges, own)
        return None if (ranges[:, 0] > ranges[:, 1] + self._rounding).any() else ranges

    def _narrow_by_unit_counts(self, sizes: Floats, region: Region) -> Floats:
        """Narrow `sizes` in place: a subtree holds at most the units that can stand in it.

        Returns the range of the size at each bus itself, by (side, branch).
        """
        own, most_by_count = np.zeros((2, len(self._parent))), np.zeros(len(self._parent))
        for sites in region.site_ranges:
            places = self.site_places[sites.start : sites.stop]
            greatest = sites.most_size if sites.most_size < self._usable_size else self._cap
            own[0, places] = sites.least_size if sites.is_full else 0  # else a site may stay empty
            own[1, places] = np.minimum(greatest, sizes[1, places])
            overlap = np.minimum(self.stops, sites.stop) - np.maximum(self.starts, sites.start)
            most_by_count += overlap.clip(0, sites.units) * own[1, places].max()
        sizes[1] = np.minimum(sizes[1], most_by_count)
        return own

    def _narrow_by_sums_and_ratios(self, ranges: Floats, own: Floats) -> None:
        """Narrow `ranges` in place, given the range `own` of the size at each bus itself."""
        sizes, reactive = ranges  # views, each by (side, branch)
        (least_ratio, most_ratio), cap = self._kind.ratios, self._cap
        # The cap is on the sum of the units' MVA, so their sizes are largest with the least Q.
        most_size = cap / float(self._kind.apparent(self._kind.leanest_ratio))
        sizes[:] = self._propagated(sizes, own, most_size)
        if not self._kind.has_free_ratio:
            reactive[:] = self._reactive_ranges(sizes)
        else:
            # Size and Q bound each other, by the range of the power factor and by P² + Q² ≤ cap².
            q_under_cap = np.sqrt(np.maximum(cap**2 - sizes[0] ** 2, 0))
            reactive[:] = _intersection(
                _intersection(reactive, self._reactive_ranges(sizes)),
                np.array([-q_under_cap, q_under_cap]),
            )
            steepest = max(abs(least_ratio), abs(most_ratio))
            most_q = cap * steepest / float(self._kind.apparent(steepest))
            reactive[:] = self._propagated(reactive, self._reactive_ranges(own), most_q)
            least_q = np.maximum(reactive[0], -reactive[1]).clip(0, cap)
            implied_by_q = np.array([least_q / steepest, np.sqrt(cap**2 - least_q**2)])
            sizes[:] = self._propagated(_intersection(sizes, implied_by_q), own, most_size)

    def _reactive_ranges(self, sizes: Floats) -> Floats:
        """The ranges of Q that the power factors allow for these ranges of size."""
        least_ratio, most_ratio = self._kind.ratios
        return np.array([(least_ratio * sizes).min(axis=0), (most_ratio * sizes).max(axis=0)])

    def _propagated(self, ranges: Floats, own: Floats, most_in_all: float) -> Floats:
        """One component's ranges, by (side, branch), narrowed through the sums that link them.

        A branch's total is the DG at its own bus, whose range is `own`, plus the totals of its
        children. The magnitude of the whole feeder's total is at most `most_in_all`.
        """
        (lows, highs), parents = ranges.tolist(), self._parent
        # From the leaves up, a total lies within the sum of its parts' ranges. The extra last
        # entry, which the parent -1 points to, stands for all sources together.
        low_sums, high_sums = ([*side, 0.0] for side in own.tolist())
        for place in range(len(parents) - 1, -1, -1):
            lows[place] = low = max(lows[place], low_sums[place])
            highs[place] = high = min(highs[place], high_sums[place])
            low_sums[parents[place]] += low
            high_sums[parents[place]] += high
        # From the sources down, a total is its parent's total less the parent's other parts.
        lows, highs = [*lows, -most_in_all], [*highs, most_in_all]
        for place, above in enumerate(parents):
            low, high = lows[place], highs[place]
            lows[place] = max(low, lows[above] - (high_sums[above] - high))
            highs[place] = min(high, highs[above] - (low_sums[above] - low))
        return np.array([lows[:-1], highs[:-1]])


def _intersection(first: Floats, second: Floats) -> Floats:
    """The overlap of two arrays of ranges, each by (side, branch)."""
    return np.array([np.maximum(first[0], second[0]), np.minimum(first[1], second[1])])
