"""The paper's method: Vortex search over sites, sizes and power factors, with penalties.

Ahead of the polish it takes two short cuts. Each site's size is drawn on a scale of its own, and a
plan is solved only as far as it takes to see that it is no better than the best.
"""

import math

import numpy as np

from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Floats
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.ranking import WORST
from oidg.planning.problem.scorer import Scorer
from oidg.planning.vortex.algorithm import vortex_search
from oidg.planning.vortex.tangent import Tangent


def explore(scorer: Scorer, progress: ProgressCallback) -> tuple[Plan, list[float]]:
    """The best plan met, and the best feasible objective after each iteration."""
    problem, space, settings = scorer.problem, scorer.problem.space, scorer.problem.settings
    best, best_plan = WORST, space.smallest_plan()
    floor, tangent = -math.inf, Tangent(scorer)

    def score(plans: Plan) -> Floats:
        nonlocal best, best_plan, floor
        penalised = np.full(len(plans.buses), -math.inf)
        if found := scorer.score_promising(plans, tangent.ceilings(plans), floor, best.violation):
            rows, scores = found
            penalised[rows], row = scores.penalised, scores.order()[0]
            if (leader := scores.of(row)).rank < best.rank:
                best, best_plan = leader, plans.at(rows[row])
                if settings["polish"]:
                    floor = penalised[rows[row]]
                    tangent.move_to(best_plan)
        return penalised

    # However short the search, it then ends on a plan with distinct sites, within the cap.
    score(best_plan.at(np.newaxis))
    history: list[float] = []
    for _ in vortex_search(
        lambda points: score(space.plans_at(points, sizes_by_site=settings["polish"])),
        *space.box(),
        iterations=settings["iterations"],
        population=settings["population"],
        seed=settings["seed"],
    ):
        history.append(problem.objective_of(best.value) if best.is_feasible else math.nan)
        progress(Progress("Vortex search", len(history) / settings["iterations"]))
    return best_plan, history
