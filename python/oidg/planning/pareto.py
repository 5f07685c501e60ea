"""`pareto`: the plans that trade λmax against losses.

The two ends of the front are the best plans for each objective alone. Each plan between them has
the greatest λmax under a cap on the loss, which is the ε-constraint method.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Unpack

import numpy as np

from oidg.analysis.evaluation.result import Evaluation
from oidg.io.loading import FeederLike
from oidg.model.errors import InputError
from oidg.model.options import checked, settings_of, takes_options
from oidg.model.progress import Progress, ignore_progress
from oidg.planning.blas import one_blas_thread
from oidg.planning.options import PARETO, ParetoOptions, ProblemOptions
from oidg.planning.problem.definition import Problem
from oidg.planning.problem.objectives import objective_named
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.requirements import loss_cap
from oidg.planning.results import ParetoFront
from oidg.planning.stages import Stages

#: Plans whose λmax differs by less than this share are one point of the front.
_SAME_LAMBDA = 1e-6


@takes_options(PARETO, folded=ProblemOptions)
def pareto(feeder: FeederLike, n_dg: int = 1, **options: Unpack[ParetoOptions]) -> ParetoFront:
    """Find the plans that trade λmax against losses, from the least loss to the greatest λmax.

    Args:
        feeder: A `Feeder`, or anything that `load_feeder` reads without options.

    Returns:
        A `ParetoFront`, whose `points` are the evaluated plans. If no plan keeps the limits, it
        holds only the closest one.

    Example:
        >>> front = oidg.pareto("case69", 1, points=3)
        >>> [round(point.lambda_max, 2) for point in front.points]
        [3.95, 4.29, 4.65]
    """
    if "objective" in options:
        raise InputError("A Pareto front covers both objectives. Leave the objective out.")
    problem = Problem.of(feeder, checked(PARETO, {"n_dg": n_dg, **options}))
    if problem.obstacle is None:
        points = _front(problem)
    else:
        points = [problem.evaluate(problem.space.smallest_plan())]
    return ParetoFront(points=tuple(points), settings=settings_of(PARETO, problem.settings))


@one_blas_thread()
def _front(problem: Problem) -> list[Evaluation]:
    """The plans of the front in order of their loss, or else the closest to the limits."""
    count, progress = problem.settings["points"], problem.settings["progress"] or ignore_progress
    least_loss = objective_named("loss", problem.base_case.profile)
    found: list[Evaluation] = []

    def solve(variant: Problem, start: Plan | None = None) -> Plan:
        here = Progress("Pareto front", len(found) / count)
        stages = Stages(variant, lambda _: progress(here))
        plan = stages.polished(stages.explored()[0] if start is None else start)
        found.append(problem.evaluate(plan))
        return plan

    def loss(result: Evaluation) -> float:
        return least_loss.value(result.after, result.dgs) or 0.0

    solve(problem)
    plan = solve(replace(problem, objective=least_loss))
    most, least = map(loss, found)
    if all(end.feasible for end in found) and 0 < least < most:
        # λmax rises fastest just above the least loss, so the caps are closer together there.
        shares = np.linspace(0, 1, count)[1:-1] ** 2
        for cap in (least + shares * (most - least)).tolist():
            capped = (*problem.requirements, loss_cap(problem.base_case, cap))
            plan = solve(replace(problem, requirements=capped), start=plan)

    front: list[Evaluation] = []
    for each in sorted(found, key=lambda each: (loss(each), -each.lambda_max)):
        to_beat = front[-1].lambda_max * (1 + _SAME_LAMBDA) if front else -math.inf
        if each.feasible and each.lambda_max > to_beat:
            front.append(each)
    return front or found[:1]
