"""The stages of a search, each repeated until its plan holds at every step of the profile.

Few steps bind. A stage plans on those that are known to, the plan is checked on all, and the worst
offenders join the problem.
"""

import time

import numpy as np

from oidg.model.progress import ProgressCallback
from oidg.planning.polish.moves import Polisher
from oidg.planning.polish.refine import refine
from oidg.planning.polish.scan import scanned
from oidg.planning.polish.sizing import Sized, Sizer
from oidg.planning.problem.definition import Problem
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.scorer import Scorer
from oidg.planning.results import NOT_RELAXED, Certificate
from oidg.planning.search import DEFAULT_TIME_LIMIT_S, Search
from oidg.planning.vortex.explore import explore
from oidg.solvers.interface import NO_PLAN

#: A result is judged on all steps in any case, so running out only makes it worse or infeasible.
_MOST_ROUNDS = 12


class Stages:
    """The search of one problem, which learns its deciding steps as it goes."""

    def __init__(self, problem: Problem, threads: int, progress: ProgressCallback) -> None:
        self.scorer, self._progress = Scorer(problem, threads), progress
        problem.base_case.steps.threads = threads
        if problem.base_case.profile is not None and problem.obstacle is None:
            # No DG shows the steps of heavy load, and much of it everywhere those of reverse flow.
            size = problem.typical_total / len(problem.sites)
            sizes, ratios = np.full((2, len(problem.sites)), [[size], [problem.kind.leanest_ratio]])
            self._learn_from(None)
            self._learn_from(
                Plan(problem.sites, np.minimum(sizes, problem.site_capacities), ratios)
            )

    def _learn_from(self, plan: Plan | None) -> bool:
        problem = self.scorer.problem
        truer = problem.truer_at(NO_PLAN if plan is None else problem.rows(plan))
        self.scorer.problem = truer or problem
        return truer is not None

    def explored(self, search: Search) -> tuple[Plan, list[float]]:
        """The plan of Vortex search, and its history. The polish, if any, learns on from there."""
        for _ in range(_MOST_ROUNDS // 2):
            plan, history = explore(self.scorer, search, self._progress)
            if not self._learn_from(plan) or search.polish:
                break
        return plan, history

    def polished(self, start: Plan) -> Plan:
        """The best plan that the polish reaches."""
        if not self.scorer.problem.feeder.has_acting_taps:
            return self._refined(start)
        # Taps move in steps, which gradients do not see. So polish with them held, and then scan.
        starts = [start, self._holding_taps(start)._refined(start)]
        if self.scorer.problem.sizes.step is None:
            starts.append(self._holding_taps(starts[-1]).sized(starts[-1]))
        for _ in range(_MOST_ROUNDS):
            plan = scanned(self.scorer, starts, self._progress)
            if not self._learn_from(plan):
                break
            starts.append(plan)
        return plan

    def _holding_taps(self, plan: Plan) -> "Stages":
        problem = self.scorer.problem
        model = problem.on(problem.base_case.holding_taps(problem.rows(plan)))
        return Stages(model, self.scorer.threads, self._progress)

    def _refined(self, start: Plan) -> Plan:
        plan = start
        for _ in range(_MOST_ROUNDS):
            plan = refine(Polisher(self.scorer, self._progress), plan).plan
            if (resized := self._resized(plan)) is None:
                break
            plan = resized
        return self._better(plan, start)

    def sized(self, start: Plan) -> Plan:
        """The plan with the best free sizes for its buses."""
        plan = Sizer(self.scorer).size(start).plan
        return self._resized(plan) or plan

    def assessed(self, plan: Plan) -> Sized:
        """A plan as it is, at all steps."""
        self._learn_from(plan)
        return Sizer(self.scorer).assess(plan)

    def _resized(self, plan: Plan) -> Plan | None:
        """The plan sized on its buses for all steps; None if it was so already."""
        resized = None
        for _ in range(_MOST_ROUNDS):
            if not self._learn_from(plan):
                break
            is_stepped = self.scorer.problem.sizes.step is not None
            resized = plan = (
                Sizer(self.scorer).size(plan, (plan.sizes,) * 2 if is_stepped else None).plan
            )
        return resized

    def _better(self, plan: Plan, given: Plan) -> Plan:
        """No stage returns less than it was given. Each plan is judged where it is known truly."""
        sizer = Sizer(self.scorer)
        found = sizer.assess(plan)
        if sizer.assess(given).beats(found) and self._learn_from(given):
            sizer = Sizer(self.scorer)
        return given if sizer.assess(given).beats(found) else plan

    def certified(self, plan: Plan, time_limit_s: float | None) -> tuple[Plan, Certificate]:
        """The best plan met, and the bound. One from some of the steps is valid for all."""
        from oidg.planning.certificate.branch_and_bound import certify_plan  # loads Clarabel

        if self.scorer.problem.table.solver.branch_flow_model() is None:
            return plan, NOT_RELAXED
        deadline = time.monotonic() + (
            DEFAULT_TIME_LIMIT_S if time_limit_s is None else time_limit_s
        )
        return certify_plan(self.scorer, plan, deadline, self._progress, self._resized)
