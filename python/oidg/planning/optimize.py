"""`optimize`: the best sites, sizes and power factors for new units.

It runs up to three stages. Vortex search, a metaheuristic, explores all plans. The *polish* is a
local search that improves the plan that it found. The *certificate* is a branch and bound that
proves how far that plan can be from the best. With `reconfigure`, a search of the switches follows.

The options are declared in `options.py`, from where `takes_options` adds them to the signature and
the docstring.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Unpack

from oidg.io.loading import FeederLike, load_feeder
from oidg.model.errors import InputError
from oidg.model.options import Settings, checked, settings_of, takes_options
from oidg.model.progress import ignore_progress
from oidg.planning.blas import one_blas_thread
from oidg.planning.options import OPTIMIZE, OptimizeOptions, ProblemOptions
from oidg.planning.problem.definition import Problem
from oidg.planning.problem.objectives import WEIGHTED
from oidg.planning.problem.weights import EXAMPLE
from oidg.planning.results import PROVEN_INFEASIBLE, OptimizationResult
from oidg.planning.stages import Stages
from oidg.planning.switching.joint import solve_jointly
from oidg.planning.switching.switches import Switches


@takes_options(OPTIMIZE, folded=ProblemOptions)
def optimize(
    feeder: FeederLike, n_dg: int = 1, **options: Unpack[OptimizeOptions]
) -> OptimizationResult:
    """Find the best sites, sizes and power factors for new units, within the limits.

    Args:
        feeder: A `Feeder`, or anything that `load_feeder` reads without options.

    Returns:
        An `OptimizationResult` with the plan in `dgs`, and all that `evaluate` tells of it. If no
        plan keeps the limits, it holds the closest one, and `feasible` is False.

    Example:
        >>> result = oidg.optimize("case69", 1, objective="loss")
        >>> [(dg.bus, round(dg.p_mw, 3)) for dg in result.dgs]
        [(61, 1.873)]
        >>> own = oidg.optimize("case69", 1, objective=lambda batch: batch.p_loss_mw + batch.vp)
        >>> [(dg.bus, round(dg.p_mw, 3)) for dg in own.dgs]
        [(61, 2.08)]
    """
    return OptimizeTask(feeder, {"n_dg": n_dg, **options}).solve()


class OptimizeTask:
    """One call of `optimize`. Making it checks all input, so a study can do that before it runs."""

    def __init__(self, feeder: FeederLike, options: Settings) -> None:
        settings = checked(OPTIMIZE, options)
        _check_objective(settings)
        _check_combinations(settings)
        if settings["reconfigure"]:
            feeder = load_feeder(feeder, make_radial=True)
        self.problem = problem = Problem.of(feeder, settings)
        self._switches = Switches(problem.feeder, settings) if settings["reconfigure"] else None
        of_switches = self._switches.settings() if self._switches else {}
        #: The options as they were understood.
        self.settings = settings_of(OPTIMIZE, {**problem.settings, **of_switches})

    @one_blas_thread()
    def solve(self) -> OptimizationResult:
        """Run the stages on today's configuration, and then any search of the switches."""
        problem, settings = self.problem, self.problem.settings
        progress = settings["progress"] or ignore_progress
        stages = Stages(problem, progress)
        # With switching, it is the final configuration that is certified.
        is_certified = settings["certify"] and self._switches is None
        if problem.obstacle is not None:
            # Some limit is violated where no unit has any effect, so a search cannot help.
            plan = vortex_plan = problem.space.smallest_plan()
            history = [math.nan] * settings["iterations"]
            certificate = PROVEN_INFEASIBLE if is_certified else None
        else:
            vortex_plan, history = stages.explored()
            plan = stages.polished(vortex_plan) if settings["polish"] else vortex_plan
            certificate = None
            if is_certified:
                plan, certificate = stages.certified(plan)
        after_vortex = final = problem.evaluate(plan)
        if plan is not vortex_plan:
            after_vortex = problem.evaluate(vortex_plan, with_range=False)
        has_value = problem.objective.value(final.after, final.dgs) is not None
        if problem.objective.is_function and final.feasible and not has_value:
            raise InputError(
                "The objective function returned inf for every plan that was tried. Let it return "
                "a penalty that grows with the distance from the plans that you allow."
            )
        result = OptimizationResult(
            **vars(replace(final, settings=self.settings)),
            evaluations=stages.scorer.evaluations,
            vortex_value=problem.objective.value(after_vortex.after, after_vortex.dgs),
            vortex_feasible=after_vortex.feasible,
            history=tuple(history),
            certificate=certificate,
        )
        if self._switches is None:
            return result
        return solve_jointly(problem, self._switches, (plan, result), progress)


def _check_objective(settings: Settings) -> None:
    is_weighted = settings["objective"] == WEIGHTED
    if is_weighted and settings["weights"] is None:
        raise InputError(f"The objective '{WEIGHTED}' needs weights, as in --weights {EXAMPLE}.")
    if not is_weighted and settings["weights"] is not None:
        raise InputError(f"Weights belong to the weighted sum. Add --objective {WEIGHTED}.")
    if is_weighted or callable(settings["objective"]):
        what = "The weighted sum" if is_weighted else "An objective function"
        if settings["profile"] is not None:
            raise InputError(
                f"{what} takes the figures of one load level, and so cannot go with --profile. "
                "Use --light-load, or another objective, such as the loss over the profile."
            )
        if settings["reconfigure"]:
            raise InputError(
                f"{what} cannot go with --reconfigure. Choose the switches first (oidg "
                "reconfigure --save), and then place the units on that feeder."
            )


def _check_combinations(settings: Settings) -> None:
    if settings["time_limit_s"] is not None and not settings["certify"]:
        raise InputError("A time limit applies to the certificate. Ask for one (--certify).")
    if settings["reconfigure"]:
        if not settings["polish"]:
            raise InputError("--reconfigure needs the polish. Leave out --no-polish.")
    elif settings["switchable"] is not None or settings["max_operations"] is not None:
        raise InputError("--switchable and --max-operations need --reconfigure.")
