"""How much DG the plans of a region can have below each branch.

Ranges go by (size or Q, least or most, fed bus in depth-first order), in MW and Mvar.
"""

import numpy as np

from oidg.model.values import Floats
from oidg.planning.certificate.copies import Tree
from oidg.planning.certificate.regions import Region, Window
from oidg.planning.problem.definition import Problem
from oidg.planning.problem.plan import Plan

#: In units of the tree's base: what stands for no cap, and a range that is empty only by rounding.
_ENDLESS, _ROUNDING = 1e4, 1e-9


class Supplies:
    """Of one problem. `known` holds for all plans that could still be the best."""

    def __init__(self, problem: Problem, tree: Tree) -> None:
        self._kind, self._parent = problem.space.kind, tree.parent.tolist()
        self._rounding, self._cap = _ROUNDING * tree.base_mva, _ENDLESS * tree.base_mva
        if problem.space.is_capped:
            self._cap = problem.space.usable_mva * (1 + _ROUNDING)
        #: The size at and above which a group's greatest is only the reach of the searches.
        self._whole_cap = problem.space.usable_size
        self.site_places = tree.place[problem.space.sites]
        places = np.arange(len(tree.fed))
        #: For each branch, the stretch of the list of sites that lies below it.
        self.starts, self.stops = self.site_places.searchsorted([places, places + tree.fed_count])
        self.known = np.tile([[-self._cap], [self._cap]], (2, 1, len(places)))

    def window(self, ranges: Floats, part: int, place: int) -> Window:
        """One range as a window."""
        stretch = int(self.starts[place]), int(self.stops[place])
        return Window(bool(part), *stretch, *ranges[part, :, place].tolist())

    def of_plan(self, spread: Plan) -> Floats:
        """By (size or Q, fed bus), what a plan with a unit at each site has below."""
        running = np.zeros((2, len(spread.sizes) + 1))
        running[:, 1:] = np.cumsum([spread.sizes, spread.sizes * spread.ratios], axis=1)
        return np.asarray(running[:, self.stops] - running[:, self.starts])

    def of_region(self, region: Region) -> Floats | None:
        """The ranges, or None if the region holds no plan."""
        (sizes, reactive), own = (ranges := self.known.copy()), np.zeros((2, len(self._parent)))
        for is_reactive, start, stop, least, most in region.windows:
            same, narrowed = (self.starts == start) & (self.stops == stop), ranges[int(is_reactive)]
            narrowed[:, same] = narrowed[:, same].clip([[least], [-np.inf]], [[np.inf], [most]])
        by_count = np.zeros(len(self._parent))
        for group in region.groups:
            places = self.site_places[group.start : group.stop]
            greatest = group.most_size if group.most_size < self._whole_cap else self._cap
            own[0, places] = group.least_size * group.is_full
            own[1, places] = np.minimum(greatest, sizes[1, places])
            overlap = np.minimum(self.stops, group.stop) - np.maximum(self.starts, group.start)
            by_count += overlap.clip(0, group.units) * own[1, places].max()
        sizes[1] = np.minimum(sizes[1], by_count)

        (least_ratio, most_ratio), cap = self._kind.ratios, self._cap
        room = cap / float(self._kind.apparent(self._kind.leanest_ratio))
        sizes[:] = self._passed_on(sizes, own, room)
        if not self._kind.has_free_ratio:
            reactive[:] = self._reactive(sizes)
        else:
            circle = np.sqrt(np.maximum(cap**2 - sizes[0] ** 2, 0))
            reactive[:] = _shared(
                _shared(reactive, self._reactive(sizes)), np.array([-circle, circle])
            )
            steepest = max(abs(least_ratio), abs(most_ratio))
            most_q = cap * steepest / float(self._kind.apparent(steepest))
            reactive[:] = self._passed_on(reactive, self._reactive(own), most_q)
            least_q = np.maximum(reactive[0], -reactive[1]).clip(0, cap)
            by_reactive = np.array([least_q / steepest, np.sqrt(cap**2 - least_q**2)])
            sizes[:] = self._passed_on(_shared(sizes, by_reactive), own, room)
        return None if (ranges[:, 0] > ranges[:, 1] + self._rounding).any() else ranges

    def _reactive(self, sizes: Floats) -> Floats:
        least_ratio, most_ratio = self._kind.ratios
        return np.array([(least_ratio * sizes).min(axis=0), (most_ratio * sizes).max(axis=0)])

    def _passed_on(self, ranges: Floats, own: Floats, most_in_all: float) -> Floats:
        """Each total is its bus's own and those of the branches below, so each narrows the rest."""
        (lows, highs), parents = ranges.tolist(), self._parent
        # The last entry, which parent -1 names, is all sources together.
        low_sums, high_sums = ([*side, 0.0] for side in own.tolist())
        for place in range(len(parents) - 1, -1, -1):
            lows[place] = low = max(lows[place], low_sums[place])
            highs[place] = high = min(highs[place], high_sums[place])
            low_sums[parents[place]] += low
            high_sums[parents[place]] += high
        lows, highs = [*lows, -most_in_all], [*highs, most_in_all]
        for place, above in enumerate(parents):
            low, high = lows[place], highs[place]
            lows[place] = max(low, lows[above] - (high_sums[above] - high))
            highs[place] = min(high, highs[above] - (low_sums[above] - low))
        return np.array([lows[:-1], highs[:-1]])


def _shared(first: Floats, second: Floats) -> Floats:
    return np.array([np.maximum(first[0], second[0]), np.minimum(first[1], second[1])])
