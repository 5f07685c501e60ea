"""A search without gradients, which ends the polish on feeders whose controls act.

As a unit grows, the regulators tap down, and at each tap step λmax drops a little. So the objective
is a sawtooth along a unit's size, and is best just before a step. A switched capacitor does the
same. Gradients do not see this, so plans are scored in batches with the controls acting. The same
search ends the polish of a user's objective function, which may have jumps of its own.

The search is a coordinate search, which improves one unit at a time. It scores that unit at many
sites, and then runs line searches along its size and its *ratio* (Q divided by size) at the best
of them. A line search uses a coarse grid to find the right tooth, and finer grids to find its edge.
Whenever one unit changes, the others shrink as needed to keep the penetration cap.
"""

from collections.abc import Callable

import numpy as np

from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Floats, Ints
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.ranking import VALUE_TOLERANCE, WORST, Score
from oidg.planning.problem.scorer import Scorer
from oidg.planning.vortex.tangent import Tangent

# Large feeders get less effort. So each pair of constants holds the usual number, and the number to
# which it falls where a power flow is slowest.

#: The rounds of the search, in each of which every unit is improved once. A single unit gets one
#: round, and so does a problem that `has_slowest_values`.
_MOST_ROUNDS, _FEWEST_ROUNDS = 3, 2
#: How many of the best sites get line searches, if the plan has several units.
_SHORTLIST, _SHORTEST_SHORTLIST = 2, 1
#: The same if the plan has only one unit.
_SHORTLIST_ALONE, _SHORTEST_SHORTLIST_ALONE = 8, 4
#: How many grids a line search scores.
_GRIDS, _FEWEST_GRIDS = 5, 3
#: The points of its first grid.
_COARSE_POINTS, _FEWEST_COARSE_POINTS = 23, 7

#: The new points of each later grid. Grids of eight fill the SIMD lanes.
_FINE_POINTS = 8
#: A round that changes the score by no more than this is the last.
_ROUND_TOLERANCE = 1e3 * VALUE_TOLERANCE
#: The batch that compares sites for one unit has about this many plans, divided by the number of
#: buses and by the square of the number of units.
_SITE_BUDGET = 120_000
#: That budget is never taken to be fewer plans than this.
_LEAST_SITE_PLANS = 48
#: If the budget allows, each site is scored with up to this many sizes.
_MOST_SIZES_PER_SITE = 12


def scanned(scorer: Scorer, starts: list[Plan], progress: ProgressCallback) -> Plan:
    """The best plan that the search finds. It begins at the best of `starts`."""
    scan, n_dg = _Scan(scorer), scorer.problem.space.n_dg
    scan.score_batch(Plan._make(map(np.array, zip(*starts, strict=True))))
    has_one_round = n_dg == 1 or scorer.problem.has_slowest_values
    rounds = 1 if has_one_round else scorer.problem.affordable(_MOST_ROUNDS, _FEWEST_ROUNDS)
    has_controls = scorer.problem.feeder.has_acting_controls
    stage = "Following the controls" if has_controls else "Searching without gradients"
    for number in range(1, rounds + 1):
        before = scan.best_score
        for unit in range(n_dg):
            done, detail = (number - 1 + unit / n_dg) / rounds, f"round {number}, unit {unit + 1}"
            progress(Progress(stage, done, detail))
            scan.improve(unit)
        if np.allclose(before, scan.best_score, rtol=0, atol=_ROUND_TOLERANCE):
            break
    return scan.best


class _Scan:
    """The state of the search: the best plan of all that it has scored, and that plan's score."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self._problem, self._space = scorer, scorer.problem, scorer.problem.space
        self.best, self.best_score = self._space.smallest_plan(), WORST

    def score_batch(self, plans: Plan) -> tuple[Ints, Score]:
        """Score a batch, and return its rows from the best to the worst, and the best score.

        A plan that is better than `best` replaces it.
        """
        scores = self._scorer(plans)
        order, is_sure = (
            scores.order(),
            np.full(len(plans.buses), not self._scorer.binding.can_overrate),
        )
        # A search is drawn to the plans that a rough score flatters, so a new best is checked.
        while (score := scores.of(order[0])).rank < self.best_score.rank and not is_sure[order[0]]:
            for column, exact in zip(
                scores, self._scorer(plans.at(order[:1]), is_exact=True), strict=True
            ):
                column[order[0]] = exact[0]
            is_sure[order[0]], order = True, scores.order()
        if score.rank < self.best_score.rank:
            self.best, self.best_score = plans.at(order[0]), score
        return order, score

    def improve(self, unit: int) -> None:
        """Try one unit at other sites, and search along its size and ratio at the best of them."""
        space, plans = self._space, self._relocated(unit)
        ranked = plans.at(self.score_batch(plans)[0])
        best_row_of_each_site = np.sort(np.unique(ranked.buses[:, unit], return_index=True)[1])
        if space.n_dg > 1:
            count = self._problem.affordable(_SHORTLIST, _SHORTEST_SHORTLIST)
        else:
            count = self._problem.affordable(_SHORTLIST_ALONE, _SHORTEST_SHORTLIST_ALONE)
        for row in best_row_of_each_site[:count]:
            resized = self._along_size(ranked.at(row), unit, keeps_total=False)
            if space.kind.has_free_ratio:
                self._along_size(self._along_ratio(resized, unit), unit, keeps_total=False)
        if space.n_dg > 1:
            self._along_size(self.best, unit, keeps_total=True)

    def _relocated(self, unit: int) -> Plan:
        """A batch of copies of the best plan, with one unit at many sites and of several sizes."""
        space, best = self._space, self.best
        free = space.sites[~np.isin(space.sites, np.delete(best.buses, unit))]
        budget = max(_SITE_BUDGET // (space.n_dg**2 * len(space.feeder.buses)), _LEAST_SITE_PLANS)
        if len(free) > budget:
            # Keep the sites that the tangent plane rates highest, the unit's own site with its
            # neighbours, and an even sample of all.
            tangent, plans = Tangent(self._scorer), best.copies(len(free))
            tangent.move_to(best)
            plans.buses[:, unit] = free
            likeliest = free[np.argsort(-tangent.upper_bounds(plans), kind="stable")[: budget // 2]]
            near = [best.buses[unit], *space.site_map.neighbours[int(best.buses[unit])]]
            chosen = np.concatenate([likeliest, near, free[:: 1 + 2 * len(free) // budget]])
            free = np.intersect1d(free, chosen)
        # Each site gets the unit's present size, and then shares of the most it is likely to take.
        further_sizes = min(budget // len(free), _MOST_SIZES_PER_SITE) - 1
        shares = np.linspace(1, 0, max(further_sizes, 0), endpoint=False)
        plans = best.copies(len(free) * (1 + len(shares)))
        plans.buses[:, unit] = np.tile(free, 1 + len(shares))
        plans.sizes[len(free) :, unit] = np.outer(shares, space.likely_most_sizes[free]).ravel()
        return space.with_room_for(plans, unit)

    def _along_size(self, plan: Plan, unit: int, *, keeps_total: bool) -> Plan:
        """The best plan of a line search along one unit's size.

        With `keeps_total`, the other units shrink or grow so that the total MVA stays the same.
        """
        space, allowed = self._space, self._space.sizes
        total_mva = float(plan.sizes @ space.kind.apparent(plan.ratios)) if keeps_total else None

        def plans_at(sizes: Floats) -> Plan:
            plans = plan.copies(len(sizes))
            plans.sizes[:, unit] = sizes
            return space.with_room_for(plans, unit, total_mva)

        likely_most = max(space.likely_most_sizes[plan.buses[unit]], plan.sizes[unit])
        most = min(2 * likely_most, allowed.most)
        return self._line_search(plans_at, allowed.least, most, plan.sizes[unit])

    def _along_ratio(self, plan: Plan, unit: int) -> Plan:
        """The best plan of a line search along one unit's ratio, with that unit's MVA held."""
        kind = self._space.kind

        def plans_at(ratios: Floats) -> Plan:
            plans = plan.copies(len(ratios))
            plans.ratios[:, unit] = ratios
            plans.sizes[:, unit] *= kind.apparent(plan.ratios[unit]) / kind.apparent(ratios)
            return self._space.with_room_for(plans, unit)

        return self._line_search(plans_at, *kind.ratios, plan.ratios[unit])

    def _line_search(
        self, plans_at: Callable[[Floats], Plan], low: float, high: float, start: float
    ) -> Plan:
        """The best plan for one variable between `low` and `high`, found on ever finer grids.

        `plans_at` turns values of the variable into a batch. The first grid includes `start`. Each
        later one lies between the two neighbours of the best point so far.
        """
        coarse = self._problem.affordable(_COARSE_POINTS, _FEWEST_COARSE_POINTS)
        grid = np.unique(np.append(np.linspace(low, high, coarse), start))
        best, best_score = start, None
        for _ in range(self._problem.affordable(_GRIDS, _FEWEST_GRIDS)):
            rows, score = self.score_batch(plans_at(grid))
            if best_score is None or score.rank < best_score.rank:
                best, best_score = float(grid[rows[0]]), score
            low, high = grid[grid < best].max(initial=low), grid[grid > best].min(initial=high)
            grid = np.linspace(low, high, _FINE_POINTS + 2)[1:-1]
        return plans_at(np.array([best])).at(0)
