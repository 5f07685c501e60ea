"""The paper's method: Vortex search over sites, sizes and power factors, with penalties.

Ahead of the polish it takes two short cuts. Each site's size is drawn on a scale of its own, and a
plan is solved only as far as it takes to see that it is no better than the best.
"""

import math

import numpy as np

from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Floats
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.scorer import Scorer
from oidg.planning.search import Search
from oidg.planning.vortex.algorithm import vortex_search
from oidg.planning.vortex.tangent import Tangent


def explore(scorer: Scorer, search: Search, progress: ProgressCallback) -> tuple[Plan, list[float]]:
    """The best plan met, and the best feasible objective after each iteration."""
    problem, n_dg = scorer.problem, scorer.problem.n_dg
    sizes, (least_ratio, most_ratio) = problem.sizes, problem.kind.ratios
    lower = np.repeat([0.0, sizes.least, least_ratio], n_dg)
    upper = np.repeat([len(problem.sites), sizes.most, most_ratio], n_dg)
    best_rank, best_plan = (math.inf, math.inf, math.inf), problem.smallest_plan()
    floor, tangent = -math.inf, Tangent(problem)
    scales = np.ones(len(problem.feeder.buses))
    if search.polish and sizes.least < sizes.most:
        scales = (problem.size_limits - sizes.least) / (sizes.most - sizes.least)

    def score(plans: Plan) -> Floats:
        nonlocal best_rank, best_plan, floor
        penalised = np.full(len(plans.buses), -math.inf)
        if found := scorer.better(plans, tangent.ceilings(plans), floor, best_rank[1]):
            rows, scores = found
            penalised[rows], row = scores.penalised, scores.best()
            rank = (scores.plan_violation[row], scores.network_violation[row], -scores.value[row])
            if rank < best_rank:
                best_rank, best_plan = rank, plans.at(rows[row])
                if search.polish:
                    floor = penalised[rows[row]]
                    tangent.move_to(best_plan)
        return penalised

    def score_points(points: Floats) -> Floats:
        # Each site owns one unit of its coordinate, so that all are equally likely.
        buses = problem.sites.take(points[:, :n_dg].astype(np.int64), mode="clip")
        drawn = sizes.least + (points[:, n_dg:-n_dg] - sizes.least) * scales[buses]
        return score(Plan(buses, sizes.nearest(drawn), points[:, -n_dg:]))

    # However short the search, it then ends on a plan with distinct sites, within the cap.
    score(best_plan.at(np.newaxis))
    history: list[float] = []
    for _ in vortex_search(
        score_points,
        lower,
        upper,
        iterations=search.iterations,
        population=search.population,
        seed=search.seed,
    ):
        is_feasible = best_rank[:2] == (0, 0)
        history.append(problem.objective_of(-float(best_rank[2])) if is_feasible else math.nan)
        progress(Progress("Vortex search", len(history) / search.iterations))
    return best_plan, history
