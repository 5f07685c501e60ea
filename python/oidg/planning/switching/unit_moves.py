"""Random changes to the units of many plans, for annealing."""

import numpy as np

from oidg.model.values import Bools, Ints
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.space import SearchSpace

#: The shares of the moves that go to any site, and to a site next door. The rest change a size.
_JUMP_SHARE, _STEP_SHARE = 0.15, 0.35
#: The spread of a change of size, as a share of an even split: at the start, and at least.
_WIDEST, _NARROWEST = 0.6, 0.01


class UnitMoves:
    """`may_close` are the branches along which a unit can step."""

    def __init__(self, space: SearchSpace, may_close: Bools, random: np.random.Generator) -> None:
        self.space, self._random = space, random
        near = {site: set(others) for site, others in space.site_map.neighbours.items()}
        for start, end in space.feeder.branch_ends[may_close].tolist():
            if start in near and end in near:
                near[start].add(end)
                near[end].add(start)
        lists = [sorted(near.get(bus) or [bus]) for bus in range(len(space.feeder.buses))]
        self._counts: Ints = np.array(list(map(len, lists)))
        self._starts: Ints = self._counts.cumsum() - self._counts
        self._near: Ints = np.concatenate(lists)

    def proposed(self, plans: Plan, moves: Bools, warmth: float) -> Plan:
        """Each plan that moves, with one unit changed. `warmth` falls from 1 towards 0."""
        space, random, count = self.space, self._random, len(moves)
        buses, sizes, ratios = moved = Plan._make(map(np.copy, plans))
        unit = np.arange(count), random.integers(space.n_dg, size=count)
        kind, here = np.where(moves, random.random(count), np.nan), buses[unit]
        near = self._near[self._starts[here] + random.integers(self._counts[here])]
        there = np.where(kind < _JUMP_SHARE, random.choice(space.sites, count), near)
        is_free = (buses != there[:, None]).all(axis=1)
        goes = is_free & (kind < _JUMP_SHARE + _STEP_SHARE)
        buses[unit] = np.where(goes, there, here)
        spread = (moves & ~goes) * (_NARROWEST + _WIDEST * warmth**0.5 * random.random(count))
        change = max(space.typical_mva / space.n_dg, space.sizes.increment or 0) * spread
        sizes[unit] += np.maximum(
            change, (spread > 0) * (space.sizes.increment or 0)
        ) * random.standard_normal(count)
        least, most = space.kind.ratios
        ratios[unit] += (most - least) * spread * random.standard_normal(count)
        return space.rounded(space.within_cap(moved))
