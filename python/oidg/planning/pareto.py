"""The plans that trade λmax against losses."""

import math
from dataclasses import asdict
from typing import Unpack

import numpy as np

from oidg.analysis.evaluation.result import Evaluation
from oidg.io.loading import FeederLike
from oidg.model.errors import InputError
from oidg.model.progress import Progress, ProgressCallback, ignore_progress
from oidg.model.values import as_count
from oidg.planning.blas import one_blas_thread
from oidg.planning.problem.definition import Problem, ProblemOptions
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.requirements import loss_cap
from oidg.planning.results import ParetoFront
from oidg.planning.search import Search
from oidg.planning.stages import Stages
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

    def best_plan(aim: Problem, start: Plan | None = None) -> Plan:
        here = Progress("Pareto front", len(found) / points)
        stages = Stages(aim, threads, lambda _: progress(here))
        plan = stages.polished(stages.explored(search)[0] if start is None else start)
        found.append(problem.evaluate(plan))
        return plan

    lean = problem.with_objective("loss")

    def loss(plan: Evaluation) -> float:
        return lean.objective.value(plan.after, plan.dgs) or 0.0

    best_plan(problem)
    plan = best_plan(lean)
    most, least = map(loss, found)
    if all(end.feasible for end in found) and 0 < least < most:
        # λmax rises fastest just above the least loss, so the caps are closer together there.
        shares = np.linspace(0, 1, points)[1:-1] ** 2
        for cap in (least + shares * (most - least)).tolist():
            plan = best_plan(problem.with_requirement(loss_cap(problem.base_case, cap)), plan)

    front: list[Evaluation] = []
    for each in sorted(found, key=lambda each: (loss(each), -each.lambda_max)):
        to_beat = front[-1].lambda_max * (1 + _SAME_LAMBDA) if front else -math.inf
        if each.feasible and each.lambda_max > to_beat:
            front.append(each)
    return ParetoFront(points=tuple(front or found[:1]), settings=settings)
