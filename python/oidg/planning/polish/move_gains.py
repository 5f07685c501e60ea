"""What the moves from a sized plan would gain, estimated without solving anything.

Power S that moves from one bus to another gains the difference of their prices, less ½·bend·S² for
the bends between them. The estimates only say which moves are worth sizing.
"""

from functools import cached_property

import numpy as np

from oidg.model.values import Floats
from oidg.planning.polish.sizing import Sized
from oidg.planning.problem.ranking import VALUE_TOLERANCE
from oidg.planning.problem.space import SearchSpace

#: A hope counts only this share of the bend, and this many times the gain from re-sizing.
_BEND_SHARE, _RESIZING = 0.9, 2.0
#: Stands for no bend, also where the goal is convex, as under an upper voltage limit.
_STRAIGHT = 1e-30


class MoveGains:
    """Arrays go by bus, or by (unit, bus) for a unit's move to that bus."""

    def __init__(self, space: SearchSpace, sized: Sized) -> None:
        self._space, self._prices, self._plan = space, sized.prices, sized.plan
        kind, (per_mw, per_mvar, bend), buses = space.kind, sized.prices, sized.plan.buses
        slack = np.sqrt(np.maximum(sized.cap_price**2 - per_mvar**2, 1e-300))
        #: The best ratio for a unit at each bus, and what it then gains per unit of size.
        self.ratios = np.clip(per_mvar / slack, *kind.ratios)
        self.gains = kind.per_size(per_mw, per_mvar, self.ratios)
        self.gains -= sized.cap_price * kind.apparent(self.ratios)
        self.is_free = space.site_map.is_site.copy()
        self.is_free[buses] = False
        self._to_source = np.maximum(-bend, _STRAIGHT)
        self._to_unit = np.maximum(space.site_map.apart(-bend, buses.tolist()), _STRAIGHT)
        self._mva = (sized.plan.sizes * kind.apparent(sized.plan.ratios))[:, None]
        self._earned = sized.plan.sizes[:, None] * (self.gains - self.gains[buses, None])

    @cached_property
    def moves(self) -> Floats:
        """The gain of each move with no size changed; -inf where there is no free site."""
        return np.where(self.is_free, self._earned - self._mva**2 / 2 * self._to_unit, -np.inf)

    def hopes(self, units: list[int], buses: list[int]) -> Floats:
        """For some moves, the most that they might gain once all units are re-sized."""
        homes, allowed = self._plan.buses[units], self._space.sizes
        mva, earned, bend = (
            self._mva[units, 0],
            self._earned[units, buses],
            self._to_unit[units, buses],
        )
        change = np.hypot(*(self._prices[:2, buses] - self._prices[:2, homes]))
        if not self._space.kind.has_free_ratio:
            change = abs(self.gains[buses] - self.gains[homes])
        imbalance = np.maximum(change, mva * bend - earned / np.maximum(mva, _STRAIGHT))
        resized = _RESIZING * imbalance**2 / 2 * self._give(units, buses)
        # The goal is concave, so a unit gains nothing where its output is worth no more.
        worth = np.maximum(self.gains * allowed.most, self.gains * allowed.least)
        hopes = earned - _BEND_SHARE * mva**2 / 2 * bend + resized
        return np.asarray(np.minimum(hopes, worth[buses] - worth[homes]))

    def additions(self, size: float | None = None) -> tuple[Floats, Floats]:
        """The gain of one more unit, -inf without a free site; and its size, the best or this."""
        give = 1 / self._to_source + (1 / self._to_unit).sum(axis=0)
        bend = self._space.kind.apparent(self.ratios) ** 2 / give
        most = self._space.likely_most_sizes
        if size is None:
            sizes = np.clip(self.gains / bend, VALUE_TOLERANCE, np.maximum(most, VALUE_TOLERANCE))
        else:
            sizes = np.minimum(size, most)
        return np.where(self.is_free, sizes * (self.gains - bend * sizes / 2), -np.inf), sizes

    def removals(self) -> Floats:
        """By unit, what the plan would lose without it."""
        units = list(range(len(self._mva)))
        return np.asarray(self._mva[:, 0] ** 2 / 2 / self._give(units, self._plan.buses.tolist()))

    def _give(self, units: list[int], buses: list[int]) -> Floats:
        """How readily the source and the other units make up for these: 1 over a bend."""
        by_unit = 1 / self._to_unit[:, buses]
        by_unit[units, range(len(units))] = 0
        return np.asarray(1 / self._to_source[buses] + by_unit.sum(axis=0))
