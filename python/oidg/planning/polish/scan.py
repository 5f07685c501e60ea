"""The last stage where regulators act: a search without gradients, on the true scores.

Each tap step takes a little off λmax at once, so along a unit's size the goal is a sawtooth, whose
best point is just before a step. Grids find the right tooth, and finer ones its edge.
"""

from collections.abc import Callable

import numpy as np

from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Floats, Ints
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.scorer import VALUE_TOLERANCE, Scorer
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
        scorer.problem.affordable(_MOST_SWEEPS, 2) if scorer.problem.n_dg > 1 else 1
    ):
        before = scan.rank
        for unit in range(scorer.problem.n_dg):
            progress(Progress("Following the taps", None, f"round {sweep + 1}, unit {unit + 1}"))
            scan.improve(unit)
        if np.allclose(before, scan.rank, rtol=0, atol=1e3 * VALUE_TOLERANCE):
            break
    return scan.best


class _Scan:
    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self._problem = scorer, scorer.problem
        self.best, self.rank = scorer.problem.smallest_plan(), (np.inf, np.inf, np.inf)

    def offer(self, plans: Plan) -> Ints:
        """Keep the best of a batch if it is the best so far. Returns its rows, best first."""
        value, network, own = self._scorer(plans)
        order = np.lexsort((-value, network, own))
        if (rank := (own[order[0]], network[order[0]], -value[order[0]])) < self.rank:
            self.best, self.rank = plans.at(order[0]), rank
        return order

    def improve(self, unit: int) -> None:
        """Try one unit at other sites, and at the best of them along its size and its ratio."""
        problem, plans = self._problem, self._relocated(unit)
        ranked = plans.at(self.offer(plans))
        firsts = np.sort(np.unique(ranked.buses[:, unit], return_index=True)[1])
        count = problem.affordable(*((_LEADERS, 1) if problem.n_dg > 1 else (_LEADERS_ALONE, 4)))
        for row in firsts[:count]:
            leader = self._along_size(ranked.at(row), unit, keeps_total=False)
            if problem.kind.has_free_ratio:
                self._along_size(self._along_ratio(leader, unit), unit, keeps_total=False)
        if problem.n_dg > 1:
            self._along_size(self.best, unit, keeps_total=True)

    def _relocated(self, unit: int) -> Plan:
        problem, best = self._problem, self.best
        free = problem.sites[~np.isin(problem.sites, np.delete(best.buses, unit))]
        count = max(_SITE_WORK // (problem.n_dg**2 * len(problem.feeder.buses)), _LEAST_SITE_PLANS)
        if len(free) > count:
            tangent, plans = Tangent(problem), best.copies(len(free))
            tangent.move_to(best)
            plans.buses[:, unit] = free
            likeliest = free[np.argsort(-tangent.ceilings(plans), kind="stable")[: count // 2]]
            near = [best.buses[unit], *problem.site_map.neighbours[int(best.buses[unit])]]
            chosen = np.concatenate([likeliest, near, free[:: 1 + 2 * len(free) // count]])
            free = np.intersect1d(free, chosen)
        others = min(count // len(free), _MOST_SIZES_PER_SITE) - 1
        shares = np.linspace(1, 0, max(others, 0), endpoint=False)
        plans = best.copies(len(free) * (1 + len(shares)))
        plans.buses[:, unit] = np.tile(free, 1 + len(shares))
        plans.sizes[len(free) :, unit] = np.outer(shares, problem.size_limits[free]).ravel()
        return self._within_cap(plans, unit)

    def _along_size(self, plan: Plan, unit: int, *, keeps_total: bool) -> Plan:
        allowed, total = self._problem.sizes, plan.sizes @ self._problem.kind.apparent(plan.ratios)

        def at(sizes: Floats) -> Plan:
            plans = plan.copies(len(sizes))
            plans.sizes[:, unit] = sizes
            return self._within_cap(plans, unit, float(total) if keeps_total else None)

        most = max(self._problem.size_limits[plan.buses[unit]], plan.sizes[unit])
        return self._line(at, allowed.least, min(2 * most, allowed.most), plan.sizes[unit])

    def _along_ratio(self, plan: Plan, unit: int) -> Plan:
        kind = self._problem.kind

        def at(ratios: Floats) -> Plan:
            plans = plan.copies(len(ratios))
            plans.ratios[:, unit] = ratios
            plans.sizes[:, unit] *= kind.apparent(plan.ratios[unit]) / kind.apparent(ratios)
            return self._within_cap(plans, unit)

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

    def _within_cap(self, plans: Plan, unit: int, total: float | None = None) -> Plan:
        """The other units make room for one, or with a `total` take what it leaves of that."""
        problem, allowed = self._problem, self._problem.sizes
        apparent, is_other = problem.kind.apparent(plans.ratios), np.arange(problem.n_dg) != unit
        room = (total or problem.usable_cap) - allowed.least * apparent.sum(axis=1)
        spare = (plans.sizes.clip(allowed.least, allowed.most) - allowed.least) * apparent
        spare[:, unit] = spare[:, unit].clip(0, np.maximum(room, 0))
        share = (room - spare[:, unit]) / np.maximum(spare @ is_other, 1e-300)
        spare[:, is_other] *= share.clip(0, 1e9 if total else 1)[:, None]
        sizes = (allowed.least + spare / apparent).clip(allowed.least, allowed.most)
        return plans._replace(sizes=allowed.nearest(sizes))
