"""The paper's method: Vortex search over sites, sizes and power factors, with penalties."""

import math

import numpy as np

from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Floats
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.scores import Scorer
from oidg.planning.search import Search
from oidg.planning.vortex.algorithm import vortex_search


def explore(scorer: Scorer, search: Search, progress: ProgressCallback) -> tuple[Plan, list[float]]:
    """The best plan met, and the best feasible objective after each iteration."""
    problem, n_dg = scorer.problem, scorer.problem.n_dg
    sizes, (least_ratio, most_ratio) = problem.sizes, problem.kind.ratios
    lower = np.repeat([0.0, sizes.least, least_ratio], n_dg)
    upper = np.repeat([len(problem.sites), sizes.most, most_ratio], n_dg)
    best_rank, best_plan = (math.inf, math.inf, math.inf), problem.smallest_plan()

    def score(plans: Plan) -> Floats:
        nonlocal best_rank, best_plan
        scores = scorer(plans)
        row = scores.best()
        rank = (scores.plan_violation[row], scores.network_violation[row], -scores.value[row])
        if rank < best_rank:
            best_rank, best_plan = rank, plans.at(row)
        return scores.penalised

    def score_points(points: Floats) -> Floats:
        # Each site owns one unit of its coordinate, so that all are equally likely.
        buses = problem.sites.take(points[:, :n_dg].astype(np.int64), mode="clip")
        return score(Plan(buses, sizes.nearest(points[:, n_dg:-n_dg]), points[:, -n_dg:]))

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
