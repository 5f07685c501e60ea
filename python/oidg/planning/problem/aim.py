"""What is optimised and what must hold, whatever the means: new units, or switching."""

import copy
from collections.abc import Mapping
from typing import Any, Self

from oidg.analysis.evaluation.base_case import BaseCase, with_constraints
from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.flows.nose import lambda_max
from oidg.analysis.steps.operating_points import Steps
from oidg.planning.criteria.base import AllOf, Scaled
from oidg.planning.criteria.over_steps import OverSteps, WithinLimits
from oidg.planning.problem.objectives import Loadability, Objective, objective_named
from oidg.planning.problem.requirements import Requirement, requirements_of
from oidg.solvers.interface import Injections

REQUIREMENTS = ("min_lambda_max", "min_headroom", "max_loss")
#: Up to this `Solver.effort`, a search tries all that it would.
_FULL_EFFORT = 400


class Aim:
    """An objective, the limits and the requirements among `options`, at the steps known to bind.

    `usual_scale` stands in for the size of an objective that has none without a plan.
    """

    def __init__(
        self,
        base_case: BaseCase,
        objective: str,
        options: Mapping[str, Any],
        usual_scale: float = 1.0,
    ) -> None:
        self.base_case, self.feeder, self.table = base_case, base_case.feeder, base_case.table
        self.objective_name, self._usual_scale = objective, usual_scale
        self.asked = {name: options.get(name) for name in REQUIREMENTS}
        lambda_max(self.feeder)  # refuses a feeder without any operating point
        self.requirements = tuple(requirements_of(base_case, **self.asked))
        steps, kind = base_case.steps, objective_named(objective, base_case.profile)
        self.limits = OverSteps(
            WithinLimits, steps, range(len(steps)) if base_case.profile is None else [steps.peak]
        )
        #: What tells plans apart that cannot carry the load.
        self.noses = Loadability(steps)
        self._aim_at(self.noses if kind is Loadability else kind(steps))

    def _aim_at(self, objective: Objective) -> None:
        self.objective, self.scale = objective, objective.typical() or self._usual_scale
        self._assemble()

    def _assemble(self) -> None:
        #: The objective as the searches see it: near 1, and best if high.
        self.goal = Scaled(self.objective, self.scale)
        #: What a plan must keep, besides the rules for its units.
        self.conditions = AllOf([self.limits, *(each.criterion() for each in self.requirements)])

    def with_objective(self, name: str) -> Self:
        """The same with another objective."""
        twin = copy.copy(self)
        twin.objective_name = name
        twin._aim_at(objective_named(name, self.base_case.profile)(self.base_case.steps))
        return twin

    def with_requirement(self, requirement: Requirement) -> Self:
        """The same with one more requirement."""
        twin = copy.copy(self)
        twin.requirements = (*self.requirements, requirement)
        twin._assemble()
        return twin

    def truer_at(self, plan: Injections, seen_on: Steps | None = None) -> Self | None:
        """The searches see only a few steps of a profile. If all of them say otherwise of this
        plan, this is the aim with the steps that it takes to agree."""
        if self.base_case.profile is None:
            return None
        twin = copy.copy(self)
        twin.limits = self.limits.truer_at(plan, seen_on) or self.limits
        twin.objective = self.objective.truer_at(plan, seen_on) or self.objective
        twin.requirements = tuple(
            each._replace(objective=each.objective.truer_at(plan, seen_on) or each.objective)
            for each in self.requirements
        )
        twin._assemble()
        is_same = all(
            getattr(twin, n) == getattr(self, n) for n in ("limits", "objective", "requirements")
        )
        return None if is_same else twin

    def affordable(self, count: int, least: int) -> int:
        """How many of so many trials a search should make, where each is dear."""
        effort = self.table.solver.effort
        return count if effort <= _FULL_EFFORT else max(count * _FULL_EFFORT // effort, least)

    def objective_of(self, value: float) -> float:
        """The objective in its own unit, from a value of the `goal`."""
        return self.objective.sign * value * self.scale

    def settings(self) -> dict[str, Any]:
        """The options that state it, with the defaults filled in."""
        base_case = self.base_case
        names = ("existing", "light_load", "profile")
        own = {"objective": self.objective_name, "limits": self.table.limits}
        return own | {name: getattr(base_case, name) for name in names} | self.asked

    def with_verdicts(self, result: Evaluation) -> Evaluation:
        """The result with the requirements that it breaks or only just meets."""
        return with_constraints(
            result, (c for each in self.requirements for c in each.constraints(result))
        )
