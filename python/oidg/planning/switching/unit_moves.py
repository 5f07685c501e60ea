"""Random changes to the units of many plans, for annealing."""

import numpy as np

from oidg.model.values import Bools, Floats, Ints
from oidg.planning.problem.definition import Problem
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.scorer import plan_violation

#: The shares of the moves that go to any site, and to a site next door. The rest change a size.
_JUMP_SHARE, _STEP_SHARE = 0.15, 0.35
#: The spread of a change of size, as a share of an even split: at the start, and at least.
_WIDEST, _NARROWEST = 0.6, 0.01


class UnitMoves:
    """`may_close` are the branches along which a unit can step."""

    def __init__(self, problem: Problem, may_close: Bools, random: np.random.Generator) -> None:
        self.problem, self._random = problem, random
        near = {site: set(others) for site, others in problem.site_map.neighbours.items()}
        for start, end in problem.feeder.branch_ends[may_close].tolist():
            if start in near and end in near:
                near[start].add(end)
                near[end].add(start)
        lists = [sorted(near.get(bus) or [bus]) for bus in range(len(problem.feeder.buses))]
        self._counts: Ints = np.array(list(map(len, lists)))
        self._starts: Ints = self._counts.cumsum() - self._counts
        self._near: Ints = np.concatenate(lists)

    def violation(self, plans: Plan) -> Floats:
        """Of the rules for units."""
        return plan_violation(self.problem, plans)

    def proposed(self, plans: Plan, moves: Bools, warmth: float) -> Plan:
        """Each plan that moves, with one unit changed. `warmth` falls from 1 towards 0."""
        problem, random, count = self.problem, self._random, len(moves)
        buses, sizes, ratios = moved = Plan._make(map(np.copy, plans))
        unit = np.arange(count), random.integers(problem.n_dg, size=count)
        kind, here = np.where(moves, random.random(count), np.nan), buses[unit]
        near = self._near[self._starts[here] + random.integers(self._counts[here])]
        there = np.where(kind < _JUMP_SHARE, random.choice(problem.sites, count), near)
        is_free = (buses != there[:, None]).all(axis=1)
        goes = is_free & (kind < _JUMP_SHARE + _STEP_SHARE)
        buses[unit] = np.where(goes, there, here)
        spread = (moves & ~goes) * (_NARROWEST + _WIDEST * warmth**0.5 * random.random(count))
        change = max(problem.typical_total / problem.n_dg, problem.sizes.step or 0) * spread
        sizes[unit] += np.maximum(
            change, (spread > 0) * (problem.sizes.step or 0)
        ) * random.standard_normal(count)
        least, most = problem.kind.ratios
        ratios[unit] += (most - least) * spread * random.standard_normal(count)
        ratios.clip(least, most, out=ratios)
        return moved._replace(sizes=self._within_cap(sizes, ratios))

    def _within_cap(self, sizes: Floats, ratios: Floats) -> Floats:
        allowed, apparent = self.problem.sizes, self.problem.kind.apparent(ratios)
        spare = sizes.clip(allowed.least, allowed.most) - allowed.least
        room = np.maximum(self.problem.usable_cap - allowed.least * apparent.sum(axis=1), 0)
        share = room / np.maximum((spare * apparent).sum(axis=1), np.maximum(room, 1e-300))
        return allowed.nearest(allowed.least + share[:, None] * spare)
