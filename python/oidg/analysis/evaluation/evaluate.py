"""`evaluate`: what a given plan does to a feeder."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Unpack

from oidg.analysis.evaluation.base_case import BaseCase
from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.flows.studied import studied_plan
from oidg.analysis.limits.unit_rules import UnitRules
from oidg.analysis.options import EVALUATE, EvaluateOptions
from oidg.io.loading import FeederLike
from oidg.model.dg import DG
from oidg.model.options import checked, settings_of, takes_options
from oidg.model.penetration import NO_CAP, as_penetration
from oidg.model.progress import Progress, ignore_progress


@takes_options(EVALUATE)
def evaluate(
    feeder: FeederLike, dgs: Iterable[DG] | None = (), **options: Unpack[EvaluateOptions]
) -> Evaluation:
    """Compare the feeder with and without a plan, and check the plan against the limits.

    To check a plan of `optimize`, give the same `dg_type` and `pf`. They decide whether the
    penetration cap is a share of the load's MW or of its MVA.

    Args:
        feeder: A `Feeder`, or anything that `load_feeder` reads without options.

    Returns:
        An `Evaluation` with the state `before` and `after` the plan, the paper's `indices`, and
        the `violations`. A plan that violates a limit is a result, and raises no error.

    Example:
        >>> result = oidg.evaluate("case69", [oidg.DG(61, 1.8, 0.9)])
        >>> result.feasible, round(result.lambda_max, 3)
        (True, 4.136)
    """
    settings = checked(EVALUATE, {"dgs": dgs, **options})
    base_case = BaseCase.of(feeder, settings)
    plan = studied_plan(base_case.feeder, settings)
    del settings["dgs"]  # the result holds them, so they are not among its settings
    penetration = settings["penetration"]
    fraction = math.inf if penetration in (None, NO_CAP, math.inf) else as_penetration(penetration)
    rules = UnitRules.of_plan(base_case.feeder, plan, fraction, settings)
    progress = settings["progress"] or ignore_progress
    progress(Progress("Evaluating", 0.0, "without the plan"))
    _ = base_case.before  # solved here, so that its time counts as the first half
    progress(Progress("Evaluating", 0.5, "with the plan"))
    cause = base_case.obstacle(base_case.feeder.depth_first, base_case.steps.injections_of(plan))
    result = base_case.evaluate(plan, rules, cause)
    return replace(result, settings=settings_of(EVALUATE, settings) | dict(result.settings))
