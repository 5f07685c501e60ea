"""The random moves of the new units in simulated annealing.

A move changes one unit of a plan in one of three ways: it jumps to any site, it goes to a
neighbouring site, or its size and power factor change by normally distributed amounts. Those
amounts shrink as the temperature falls. The plan is then fitted under the penetration cap, and its
sizes are rounded to whole increments. Many plans are moved at once.
"""

import numpy as np

from oidg.model.values import Bools, Ints
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.space import SearchSpace

#: The share of the moves that take a unit to any site.
_JUMP_SHARE = 0.15
#: The share that take it to a neighbouring site. The rest change its size and power factor.
_NEIGHBOUR_SHARE = 0.35
#: The least *spread*, which is the standard deviation of such a change. For a size, the spread is a
#: share of a typical unit's size. For the ratio of Q to size, it is a share of that ratio's range.
_LEAST_SPREAD = 0.01
#: At the first temperature, the spread is greater than the least by a random amount up to this.
_MOST_EXTRA_SPREAD = 0.6


class UnitMoves:
    """Proposes moves within a search space.

    Two sites are neighbours if they are so in today's tree, or if a branch that `may_close` joins
    them. So a unit can also cross a tie.
    """

    def __init__(self, space: SearchSpace, may_close: Bools, random: np.random.Generator) -> None:
        self.space, self._random = space, random
        near = {site: set(others) for site, others in space.site_map.neighbours.items()}
        for start, end in space.feeder.branch_ends[may_close].tolist():
            if start in near and end in near:
                near[start].add(end)
                near[end].add(start)
        lists = [sorted(near.get(bus) or [bus]) for bus in range(len(space.feeder.buses))]
        # The lists are stored end to end: a bus has `_counts[bus]` entries from `_starts[bus]` on.
        self._counts: Ints = np.array(list(map(len, lists)))
        self._starts: Ints = self._counts.cumsum() - self._counts
        self._neighbours: Ints = np.concatenate(lists)

    def proposed(self, plans: Plan, is_moving: Bools, relative_temperature: float) -> Plan:
        """A copy of a batch, with one random unit changed in each plan that `is_moving`.

        `relative_temperature` is 1 in the first iteration, and falls towards 0. A unit whose new
        site is already taken stays, and changes its size instead.
        """
        space, random, count = self.space, self._random, len(is_moving)
        buses, sizes, ratios = moved = Plan._make(map(np.copy, plans))
        unit = np.arange(count), random.integers(space.n_dg, size=count)
        # NaN fails every comparison below, so the plans that do not move keep their sites.
        kind, here = np.where(is_moving, random.random(count), np.nan), buses[unit]
        neighbour = self._neighbours[self._starts[here] + random.integers(self._counts[here])]
        there = np.where(kind < _JUMP_SHARE, random.choice(space.sites, count), neighbour)
        is_free = (buses != there[:, None]).all(axis=1)
        changes_site = is_free & (kind < _JUMP_SHARE + _NEIGHBOUR_SHARE)
        buses[unit] = np.where(changes_site, there, here)
        extra_spread = _MOST_EXTRA_SPREAD * relative_temperature**0.5 * random.random(count)
        spread = (is_moving & ~changes_site) * (_LEAST_SPREAD + extra_spread)
        # A change of much less than one size increment would be lost in the rounding.
        increment = space.sizes.increment or 0
        typical_size = max(space.typical_mva / space.n_dg, increment)
        size_deviation = np.maximum(typical_size * spread, (spread > 0) * increment)
        sizes[unit] += size_deviation * random.standard_normal(count)
        least, most = space.kind.ratios
        ratios[unit] += (most - least) * spread * random.standard_normal(count)
        return space.rounded(space.within_cap(moved))
