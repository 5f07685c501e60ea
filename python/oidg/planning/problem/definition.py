"""The problem of a search: what is optimised, over which plans, and under which constraints."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType

from oidg.analysis.evaluation.base_case import BaseCase
from oidg.analysis.evaluation.result import Evaluation, with_constraints
from oidg.analysis.flows.nose import lambda_max
from oidg.analysis.steps.part_output import violations_on_the_way
from oidg.io.loading import FeederLike
from oidg.model.dg import DG
from oidg.model.feeder import Feeder
from oidg.model.options import Settings, checked
from oidg.model.values import Bools
from oidg.planning.criteria.of_function import OfFunction
from oidg.planning.options import OPTIMIZE
from oidg.planning.problem.binding_steps import BindingSteps
from oidg.planning.problem.objectives import Objective, objective_for
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.requirements import Requirement, requirements_of
from oidg.planning.problem.space import SearchSpace
from oidg.solvers.injections import NO_PLAN, Injections

#: `Solver.effort` grows with the time of one power flow, and is 0 for the fast balanced solver. Up
#: to this effort, a search makes all of its trials.
_FULL_EFFORT = 400
#: If one plan's value takes more than this, a search leaves out its least useful parts.
_SLOWEST_EFFORT = 20_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Optimise `objective` over the plans of `space`, within the limits and the `requirements`.

    The voltage and thermal limits and the time steps are those of `base_case`. `space` holds the
    rules for the units themselves, such as the penetration cap. A requirement is a further target,
    such as a least λmax.

    A problem never changes: what a search finds out about it is kept in `BindingSteps`.
    """

    base_case: BaseCase
    space: SearchSpace
    objective: Objective
    requirements: tuple[Requirement, ...]
    #: Every option of `optimize`, checked and with its default filled in.
    settings: Settings
    #: The `scale` of another problem, if values of the two are to be compared.
    shared_scale: float | None = None

    @classmethod
    def of(cls, feeder: FeederLike, given: Settings) -> "Problem":
        """The problem that some checked options state. It raises if it has no meaning.

        `pareto` and `reconfigure` lack some options of `optimize`, which then have their defaults.
        """
        settings = checked(OPTIMIZE, {}) | dict(given)
        base_case = BaseCase.of(feeder, settings)
        space = SearchSpace.of(base_case.steps, objective_for(settings), settings)
        settings |= base_case.settings() | space.settings()
        lambda_max(base_case.feeder)  # raises if the feeder has no operating point at any load
        problem = cls(
            base_case=base_case,
            space=space,
            objective=objective_for(settings),
            requirements=tuple(requirements_of(base_case, settings)),
            settings=MappingProxyType(settings),
        )
        _ = problem.first_steps  # raises if the objective has no value on this feeder
        return problem

    def on(self, base_case: BaseCase) -> "Problem":
        """The same problem on a changed feeder, with its values on the same scale."""
        space = SearchSpace.of(base_case.steps, self.objective, self.settings)
        return replace(self, base_case=base_case, space=space, shared_scale=self.scale)

    def switched(self, closed: Bools) -> "Problem":
        """The same problem with these branches closed, and all others open."""
        return self.on(self.base_case.switched(closed))

    @property
    def feeder(self) -> Feeder:
        """The feeder, with its existing units."""
        return self.base_case.feeder

    @cached_property
    def first_steps(self) -> BindingSteps:
        """The binding steps with which every search of this problem starts."""
        steps = self.base_case.steps
        first = BindingSteps.at_start(steps, self.objective, self.requirements, self.shared_scale)
        if first.scale:
            return first
        # The objective is 0 without a plan, as a total size is. A plan's size gives the scale.
        return replace(first, scale=self.space.typical_mva if self.space.n_dg else 1.0)

    @property
    def scale(self) -> float:
        """What the searches divide the objective by, to bring its values near 1."""
        return self.shared_scale or self.first_steps.scale

    def objective_of(self, value: float) -> float:
        """The objective in its own unit, from the scaled value of a `Score`."""
        return self.objective.sign * value * self.scale

    @cached_property
    def obstacle(self) -> str | None:
        """Why no plan can keep the limits, if that is clear without a search."""
        return self.base_case.obstacle(self.space.sites)

    @property
    def has_slow_solver(self) -> bool:
        """Whether power flows take so long that a search should avoid any that it can."""
        return bool(self.base_case.table.solver.effort)

    @property
    def has_slowest_values(self) -> bool:
        """Whether one plan's value takes several milliseconds, as λmax does on a large feeder."""
        return self.base_case.table.solver.effort * self.objective.flows_per_value > _SLOWEST_EFFORT

    def affordable(self, count: int, least: int) -> int:
        """Reduce a number of trials on large feeders, where each power flow is slow.

        The result is `count` on most feeders, and never below `least`.
        """
        effort = self.base_case.table.solver.effort
        return count if effort <= _FULL_EFFORT else max(count * _FULL_EFFORT // effort, least)

    def evaluate(self, plan: Plan | None, *, with_range: bool = True) -> Evaluation:
        """What a plan does at all steps, as `oidg.evaluate` finds it. None is no new units.

        The result also checks the bounds on size, the requirements, and any rule on part output.
        Without `with_range` it lacks the range of loads, which saves time.
        """
        dgs: tuple[DG, ...] = () if plan is None else self.space.units(plan)
        # With switching, an obstacle proves nothing: another configuration may remove it.
        is_switched = self.base_case.unswitched is not None
        cause = None if is_switched else self.obstacle
        result = self.base_case.evaluate(dgs, self.space.rules, cause, with_range=with_range)
        required = (c for each in self.requirements for c in each.constraints(result))
        result = with_constraints(result, (*self.space.size_constraints(dgs), *required))
        if self.objective.holds_from_zero and result.feasible:
            steps = self.base_case.steps
            result = with_constraints(
                result, violations_on_the_way(steps, steps.injections_of(dgs))
            )
        if isinstance(criterion := self.first_steps.objective, OfFunction):
            before, after = map(criterion.value, (NO_PLAN, Injections.of(self.feeder, dgs)))
            result = replace(
                result,
                before=replace(result.before, _function_value=before),
                after=replace(result.after, _function_value=after),
            )
        return result
