"""The last stage where regulators act: a search without gradients, on the true scores.

Each tap step takes a little off λmax at once, so along a unit's size the goal is a sawtooth, whose
best point is just before a step. Grids find the right tooth, and finer ones its edge.
"""

from collections.abc import Callable

import numpy as np

from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Floats, Ints
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.ranking import VALUE_TOLERANCE, WORST
from oidg.planning.problem.scorer import Scorer
from oidg.planning.vortex.tangent import Tangent

_MOST_SWEEPS = 3
#: Plans times buses that one unit's search for a site may take, and the fewest plans.
_SITE_WORK, _LEAST_SITE_PLANS = 120_000, 48
_MOST_SIZES_PER_SITE = 12
#: So many of the best sites get a line search, for one unit alone and for each of several.
_LEADERS_ALONE, _LEADERS = 8, 2
#: The points of a line search's first grid and of each finer one, and how many grids it takes.
_COARSE, _FINE, _GRIDS = 25, 6, 7
_FEWEST_COARSE, _FEWEST_GRIDS = 9, 3


def scanned(scorer: Scorer, starts: list[Plan], progress: ProgressCallback) -> Plan:
    """The best plan met, from the best of these."""
    scan = _Scan(scorer)
    scan.offer(Plan._make(map(np.array, zip(*starts, strict=True))))
    for sweep in range(
        scorer.problem.affordable(_MOST_SWEEPS, 2) if scorer.problem.space.n_dg > 1 else 1
    ):
        before = scan.score
        for unit in range(scorer.problem.space.n_dg):
            progress(Progress("Following the taps", None, f"round {sweep + 1}, unit {unit + 1}"))
            scan.improve(unit)
        if np.allclose(before, scan.score, rtol=0, atol=1e3 * VALUE_TOLERANCE):
            break
    return scan.best


class _Scan:
    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self._problem = scorer, scorer.problem
        self.best, self.score = scorer.problem.space.smallest_plan(), WORST

    def offer(self, plans: Plan) -> Ints:
        """Keep the best of a batch if it is the best so far. Returns its rows, best first."""
        scores = self._scorer(plans)
        order = scores.order()
        if (score := scores.of(order[0])).rank < self.score.rank:
            self.best, self.score = plans.at(order[0]), score
        return order

    def improve(self, unit: int) -> None:
        """Try one unit at other sites, and at the best of them along its size and its ratio."""
        problem, plans = self._problem, self._relocated(unit)
        ranked = plans.at(self.offer(plans))
        firsts = np.sort(np.unique(ranked.buses[:, unit], return_index=True)[1])
        count = problem.affordable(
            *((_LEADERS, 1) if problem.space.n_dg > 1 else (_LEADERS_ALONE, 4))
        )
        for row in firsts[:count]:
            leader = self._along_size(ranked.at(row), unit, keeps_total=False)
            if problem.space.kind.has_free_ratio:
                self._along_size(self._along_ratio(leader, unit), unit, keeps_total=False)
        if problem.space.n_dg > 1:
            self._along_size(self.best, unit, keeps_total=True)

    def _relocated(self, unit: int) -> Plan:
        problem, best = self._problem, self.best
        free = problem.space.sites[~np.isin(problem.space.sites, np.delete(best.buses, unit))]
        count = max(
            _SITE_WORK // (problem.space.n_dg**2 * len(problem.feeder.buses)), _LEAST_SITE_PLANS
        )
        if len(free) > count:
            tangent, plans = Tangent(self._scorer), best.copies(len(free))
            tangent.move_to(best)
            plans.buses[:, unit] = free
            likeliest = free[np.argsort(-tangent.ceilings(plans), kind="stable")[: count // 2]]
            near = [best.buses[unit], *problem.space.site_map.neighbours[int(best.buses[unit])]]
            chosen = np.concatenate([likeliest, near, free[:: 1 + 2 * len(free) // count]])
            free = np.intersect1d(free, chosen)
        others = min(count // len(free), _MOST_SIZES_PER_SITE) - 1
        shares = np.linspace(1, 0, max(others, 0), endpoint=False)
        plans = best.copies(len(free) * (1 + len(shares)))
        plans.buses[:, unit] = np.tile(free, 1 + len(shares))
        plans.sizes[len(free) :, unit] = np.outer(
            shares, problem.space.likely_most_sizes[free]
        ).ravel()
        return self._problem.space.with_room_for(plans, unit)

    def _along_size(self, plan: Plan, unit: int, *, keeps_total: bool) -> Plan:
        allowed, total = (
            self._problem.space.sizes,
            plan.sizes @ self._problem.space.kind.apparent(plan.ratios),
        )

        def at(sizes: Floats) -> Plan:
            plans = plan.copies(len(sizes))
            plans.sizes[:, unit] = sizes
            return self._problem.space.with_room_for(
                plans, unit, float(total) if keeps_total else None
            )

        most = max(self._problem.space.likely_most_sizes[plan.buses[unit]], plan.sizes[unit])
        return self._line(at, allowed.least, min(2 * most, allowed.most), plan.sizes[unit])

    def _along_ratio(self, plan: Plan, unit: int) -> Plan:
        kind = self._problem.space.kind

        def at(ratios: Floats) -> Plan:
            plans = plan.copies(len(ratios))
            plans.ratios[:, unit] = ratios
            plans.sizes[:, unit] *= kind.apparent(plan.ratios[unit]) / kind.apparent(ratios)
            return self._problem.space.with_room_for(plans, unit)

        return self._line(at, *kind.ratios, plan.ratios[unit])

    def _line(self, at: Callable[[Floats], Plan], low: float, high: float, start: float) -> Plan:
        coarse = self._problem.affordable(_COARSE, _FEWEST_COARSE)
        places = np.unique(np.append(np.linspace(low, high, coarse), start))
        for _ in range(self._problem.affordable(_GRIDS, _FEWEST_GRIDS)):
            plans = at(places)
            row = int(self.offer(plans)[0])
            ends = places[max(row - 1, 0)], places[min(row + 1, len(places) - 1)]
            places = np.unique(np.append(np.linspace(*ends, _FINE), places[row]))
        return plans.at(row)
