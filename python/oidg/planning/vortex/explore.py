"""Vortex search over the units' sites, sizes and power factors, as in Latreche et al. (2019).

The search is steered by a penalised score: the objective less a multiple of the violations. The
plan that it returns, the *incumbent*, is chosen by the strict ranking instead, in which any
feasible plan comes before any infeasible one.

If the polish (a local search) follows, two short cuts apply. Each unit's size is drawn from a range
that suits its site. And a plan is solved only as far as it takes to see that it is no better than
the incumbent, starting with an upper bound from the tangent plane at the incumbent.
"""

import math

import numpy as np

from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Floats
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.ranking import WORST
from oidg.planning.problem.scorer import Scorer
from oidg.planning.vortex.algorithm import centres
from oidg.planning.vortex.tangent import Tangent


def explore(scorer: Scorer, progress: ProgressCallback) -> tuple[Plan, list[float]]:
    """The best plan found, and its objective after each iteration (NaN while it is infeasible)."""
    problem, space, settings = scorer.problem, scorer.problem.space, scorer.problem.settings
    incumbent, incumbent_score = space.smallest_plan(), WORST
    # Without the polish these two never change, so no plan is ruled out.
    to_beat, tangent = -math.inf, Tangent(scorer)
    # The tangent plane bounds only a concave objective. With a slow solver it must do in any case.
    uses_tangent = problem.has_slow_solver or not problem.objective.is_function

    def score(plans: Plan) -> Floats:
        """Each plan's penalised score, or -inf if it is ruled out. It updates the incumbent."""
        nonlocal incumbent, incumbent_score, to_beat
        penalised, bounds = np.full(len(plans.buses), -math.inf), tangent.upper_bounds(plans)
        if found := scorer.score_promising(plans, bounds, to_beat, incumbent_score.violation):
            rows, scores = found
            penalised[rows], best = scores.penalised, scores.order()[0]
            if (best_score := scores.of(best)).rank < incumbent_score.rank:
                incumbent, incumbent_score = plans.at(rows[best]), best_score
                if settings["polish"]:
                    to_beat = penalised[rows[best]]
                    if uses_tangent:
                        tangent.move_to(incumbent)
        return penalised

    # The smallest plan has distinct sites and keeps the penetration cap. Scoring it first ensures
    # that the result does too, however short the search is.
    score(incumbent.at(np.newaxis))
    history: list[float] = []
    for _ in centres(
        lambda points: score(space.plans_at(points, sizes_by_site=settings["polish"])),
        *space.box(),
        iterations=settings["iterations"],
        population=settings["population"],
        seed=settings["seed"],
    ):
        is_feasible = incumbent_score.is_feasible
        history.append(problem.objective_of(incumbent_score.value) if is_feasible else math.nan)
        progress(Progress("Vortex search", len(history) / settings["iterations"]))
    return incumbent, history
