"""The time steps that a search has found to bind, and the criteria at those steps.

Only a few steps of a profile limit a plan or set its objective. So a search solves the problem on
those alone, checks its plan at all steps, adds any step at which the plan does worse, and solves
again. This is constraint generation. The problem itself never changes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from oidg.analysis.steps.operating_points import Steps
from oidg.model.values import Floats
from oidg.planning.criteria.base import AllOf, Criterion, Scaled
from oidg.planning.criteria.batch import PlanBatch
from oidg.planning.criteria.from_zero import MarginsFromZero
from oidg.planning.criteria.limits import LimitMargins
from oidg.planning.criteria.noses import LeastNose
from oidg.planning.problem.objectives import Objective
from oidg.planning.problem.ranking import Scores, unsolved_violation
from oidg.planning.problem.requirements import Requirement
from oidg.solvers.injections import Injections

#: A limit that is met exactly, as at a source, may seem violated by this much.
_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True, eq=False)
class BindingSteps:
    """Each criterion of a problem, at the steps that are known to bind it. It never changes."""

    limits: LimitMargins
    objective: Criterion
    #: Each requirement, with the criterion of the quantity that it bounds.
    requirements: tuple[tuple[Requirement, Criterion], ...]
    #: λmax, which ranks the plans that cannot carry the load at all.
    noses: LeastNose
    #: What the objective is divided by, to bring its values near 1. `at_start` leaves it at 0 if
    #: the objective has no typical value, and `Problem.first_steps` then sets it.
    scale: float

    @classmethod
    def at_start(
        cls,
        steps: Steps,
        objective: Objective,
        requirements: Sequence[Requirement],
        scale: float | None,
    ) -> "BindingSteps":
        """The steps that bind without a plan. `scale` is by default the objective's value there."""
        criterion = objective.criterion(steps)
        return cls(
            limits=(MarginsFromZero if objective.holds_from_zero else LimitMargins)(steps),
            objective=criterion,
            requirements=tuple((each, each.objective.criterion(steps)) for each in requirements),
            noses=criterion if isinstance(criterion, LeastNose) else LeastNose(steps),
            scale=scale or criterion.typical_value() or 0.0,
        )

    @cached_property
    def goal(self) -> Criterion:
        """The objective as the searches maximise it: scaled to be near 1, and best if high."""
        return Scaled(self.objective, self.scale)

    @cached_property
    def constraints(self) -> Criterion:
        """The margins to all limits and requirements. A feasible plan has no negative one."""
        return AllOf([self.limits, *(each.margin(own) for each, own in self.requirements)])

    @property
    def criteria(self) -> list[Criterion]:
        """The criteria of the objective and of the requirements."""
        return [self.objective, *(criterion for _, criterion in self.requirements)]

    @property
    def can_overrate(self) -> bool:
        """Whether a plan's score can be too good, unless it is from a batch that `is_exact`."""
        return any(each.can_overrate for each in (self.limits, *self.criteria))

    def extended_for(self, plan: Injections, steps: Steps | None = None) -> "BindingSteps | None":
        """These steps plus those at which a plan does worse, or None if there is no such step.

        The plan is checked on `steps` if it is for another configuration of the feeder.
        """
        limits = self.limits.with_binding_steps(plan, steps)
        # Without a profile, the other criteria concern only today's load.
        has_profile = self.limits.steps.profile is not None
        extended = [
            c.with_binding_steps(plan, steps) if has_profile else None for c in self.criteria
        ]
        if limits is None and not any(extended):
            return None
        objective, *others = (new or old for new, old in zip(extended, self.criteria, strict=True))
        return replace(
            self,
            limits=limits or self.limits,
            objective=objective,
            requirements=tuple(zip((each for each, _ in self.requirements), others, strict=True)),
        )

    def violation(self, batch: PlanBatch) -> Floats:
        """By plan, the worst violation of a limit or a requirement; NaN without a solution."""
        violation = -self.constraints.least(batch)
        return np.where(violation <= _ROUNDING, 0.0, violation)

    def scores(self, batch: PlanBatch, violation: Floats, rule_violation: Floats) -> Scores:
        """The scores of a batch whose violations are known already. It solves for the objective."""
        value = self.goal.least(batch)
        if math.isnan(violation.sum() + value.sum()):
            is_unsolved = np.isnan(violation + value)
            violation[is_unsolved] = unsolved_violation(self.noses.least(batch.some(is_unsolved)))
            value[is_unsolved] = 0
        return Scores(value, violation, rule_violation)
