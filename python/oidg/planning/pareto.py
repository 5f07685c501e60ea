"""The plans that trade λmax against losses."""

import math
from dataclasses import asdict
from typing import Unpack

import numpy as np

from oidg.analysis.evaluation import Evaluation
from oidg.io.loading import FeederLike
from oidg.model.errors import InputError
from oidg.model.progress import Progress, ProgressCallback, ignore_progress
from oidg.model.values import as_count
from oidg.planning.blas import one_blas_thread
from oidg.planning.polish.moves import Polisher
from oidg.planning.polish.refine import refine
from oidg.planning.problem.definition import Problem, ProblemOptions
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.scores import Scorer
from oidg.planning.results import ParetoFront
from oidg.planning.search import Search
from oidg.planning.vortex.explore import explore
from oidg.solvers.threads import as_threads

_MOST_POINTS = 1000
#: Plans whose λmax differs by less than this share are one point of the front.
_SAME_LAMBDA = 1e-6


@one_blas_thread()
def pareto(
    feeder: FeederLike,
    n_dg: int = 1,
    *,
    points: int = 9,
    seed: int = Search.seed,
    iterations: int = Search.iterations,
    population: int = Search.population,
    threads: int | None = 1,
    progress: ProgressCallback | None = None,
    **options: Unpack[ProblemOptions],
) -> ParetoFront:
    """Up to `points` plans, from the least loss to the greatest λmax.

    Each plan between the two ends has the greatest λmax under a cap on the loss. The options are
    those of `optimize`, without an objective.
    """
    if "objective" in options:
        raise InputError("A Pareto front covers both objectives. Leave the objective out.")
    points = as_count("points", points, least=2, most=_MOST_POINTS)
    search = Search(seed=seed, iterations=iterations, population=population)
    threads, progress = as_threads(threads), progress or ignore_progress
    problem = Problem(feeder, n_dg, **options)
    settings = problem.settings() | {"points": points} | asdict(search)
    for name in ("objective", "polish", "certify", "time_limit_s"):
        del settings[name]
    if problem.obstacle is not None:
        return ParetoFront(points=(problem.evaluate(problem.smallest_plan()),), settings=settings)
    found: list[Evaluation] = []

    def best_plan(scorer: Scorer, start: Plan | None = None) -> Plan:
        here = Progress("Pareto front", len(found) / points)
        if start is None:
            start, _ = explore(scorer, search, lambda _: progress(here))
        plan = refine(Polisher(scorer, lambda _: progress(here)), start).plan
        found.append(problem.evaluate(plan))
        return plan

    best_plan(Scorer(problem, threads))
    lean = problem.with_objective("loss")
    plan = best_plan(Scorer(lean, threads))
    most_mw, least_mw = (end.after.p_loss_mw for end in found)
    if all(end.feasible for end in found) and least_mw and most_mw and least_mw < most_mw:
        # λmax rises fastest just above the least loss, so the caps are closer together there.
        shares = np.linspace(0, 1, points)[1:-1] ** 2
        for loss_cap_mw in (least_mw + shares * (most_mw - least_mw)).tolist():
            capped = problem.with_condition(lean.objective.no_worse_than(loss_cap_mw))
            plan = best_plan(Scorer(capped, threads), plan)
    return ParetoFront(points=_undominated(found) or (found[0],), settings=settings)


def _undominated(plans: list[Evaluation]) -> tuple[Evaluation, ...]:
    front: list[Evaluation] = []
    feasible = (plan for plan in plans if plan.feasible)
    for plan in sorted(feasible, key=lambda plan: (plan.after.p_loss_mw, -plan.lambda_max)):
        if plan.lambda_max > (front[-1].lambda_max * (1 + _SAME_LAMBDA) if front else -math.inf):
            front.append(plan)
    return tuple(front)
