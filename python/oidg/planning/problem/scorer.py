"""Scores batches of plans for one search, and keeps what that search has found out so far."""

import math

import numpy as np

from oidg.model.values import Floats, Ints
from oidg.planning.criteria.batch import PlanBatch
from oidg.planning.problem.definition import Problem
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.ranking import PENALTY_FACTOR, UNSOLVED, Scores
from oidg.solvers.injections import NO_PLAN

#: A plan that can gain less than this is not solved. The local search that follows (the polish)
#: will make that gain anyway. With a slow solver it is the second, and up to ten times that on the
#: largest feeders.
_LEAST_GAIN, _LEAST_GAIN_IF_SLOW = 1e-6, 1e-4
#: With a slow solver, only this many of a batch's most promising plans are solved.
_MOST_SLOW_PLANS = 4


class Scorer:
    """The state of one search. `binding` grows as it goes, and `evaluations` counts its plans."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.binding, self.evaluations = problem, problem.first_steps, 0

    def add_binding_steps(self, plan: Plan | None) -> bool:
        """Check a plan at all steps, and from now on include those at which it does worse.

        None is the feeder without new units. The result tells whether any step was added.
        """
        injections = NO_PLAN if plan is None else self.problem.space.injections(plan)
        extended = self.binding.extended_for(injections)
        self.binding = extended or self.binding
        return extended is not None

    def __call__(self, plans: Plan, *, is_exact: bool = False) -> Scores:
        """The scores of a batch, at the binding steps. `is_exact` is that of `PlanBatch`."""
        self.evaluations += len(plans.buses)
        batch = self._batch(plans, is_exact=is_exact)
        rule_violation = self.problem.space.rule_violation(plans)
        return self.binding.scores(batch, self.binding.violation(batch), rule_violation)

    def score_promising(
        self, plans: Plan, upper_bounds: Floats, to_beat: float, least_violation: float
    ) -> tuple[Ints, Scores] | None:
        """Score only those plans of a batch that may be better than the best so far.

        A plan may be better if its penalised score can pass `to_beat`, or if its violation is below
        `least_violation`. `upper_bounds` bound each plan's value, so most plans are ruled out
        unsolved. More are ruled out by their power flow, before the objective is solved.

        It returns the rows of the remaining plans and their scores, or None if none remains.
        """
        self.evaluations += len(plans.buses)
        is_slow, rule_violation = (
            self.problem.has_slow_solver,
            self.problem.space.rule_violation(plans),
        )
        least_gain = (
            _LEAST_GAIN_IF_SLOW * 10 / self.problem.affordable(10, 1) if is_slow else _LEAST_GAIN
        )
        gains = upper_bounds - to_beat - least_gain - PENALTY_FACTOR * rule_violation
        # The greatest violation of the limits with which each plan could still be the better one.
        allowance = np.maximum(gains / PENALTY_FACTOR, np.where(rule_violation, 0, least_violation))
        kept = np.flatnonzero(allowance > 0)
        if to_beat > -math.inf and is_slow:
            kept = kept[np.argsort(-gains[kept], kind="stable")[:_MOST_SLOW_PLANS]]
        if not kept.size:
            return None
        batch = self._batch(plans.at(kept))
        violation = self.binding.violation(batch)
        remains = np.fmin(violation, UNSOLVED) < allowance[kept]
        if not remains.any():
            return None
        if not remains.all():
            kept, violation, batch = kept[remains], violation[remains], batch.some(remains)
        return kept, self.binding.scores(batch, violation, rule_violation[kept])

    def _batch(self, plans: Plan, *, is_exact: bool = False) -> PlanBatch:
        injections = self.problem.space.batch_injections(plans)
        return PlanBatch(injections, self.problem.base_case.threads, is_exact=is_exact)
