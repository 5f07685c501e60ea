"""Runs the three stages of a search: Vortex search, the polish, and the certificate.

Vortex search is a metaheuristic that explores all plans. The polish is a local search from its
result. The certificate is a branch and bound that proves how far that can be from the best plan.

Each stage works on only the few time steps that are known to bind. Its plan is then checked at all
steps. If it does worse at some, they are added and the stage runs again, until the plan holds at
every step of the profile.
"""

import time

import numpy as np

from oidg.model.progress import ProgressCallback
from oidg.planning.criteria.base import ConvexCriterion
from oidg.planning.options import CERTIFY_TIME_LIMIT_S
from oidg.planning.polish.moves import Polisher
from oidg.planning.polish.refine import refine
from oidg.planning.polish.scan import scanned
from oidg.planning.polish.sizing import Sized, Sizer
from oidg.planning.problem.definition import Problem
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.scorer import Scorer
from oidg.planning.results import Certificate, no_bound
from oidg.planning.vortex.explore import explore

#: How often a stage is repeated with more steps. The final result is checked at all steps in any
#: case, so running out of rounds can give a worse or infeasible plan, but never a wrong figure.
_MOST_ROUNDS = 12
#: How often the polish of a user's function may start again from a plan found without gradients.
_MOST_RESTARTS = 4


class Stages:
    """The search of one problem. Its `scorer` holds the binding steps that it has found so far."""

    def __init__(self, problem: Problem, progress: ProgressCallback) -> None:
        self.problem, self.scorer, self._progress = problem, Scorer(problem), progress
        if problem.base_case.profile is not None and problem.obstacle is None:
            # The feeder without DG shows the steps of heavy load. With DG spread over every site,
            # it shows those of reverse flow.
            space = problem.space
            sizes = np.minimum(space.typical_mva / len(space.sites), space.site_capacities)
            ratios = np.full(len(sizes), space.kind.leanest_ratio)
            self.scorer.add_binding_steps(None)
            self.scorer.add_binding_steps(Plan(space.sites, sizes, ratios))

    def explored(self) -> tuple[Plan, list[float]]:
        """The plan of Vortex search, and its best feasible objective after each iteration.

        If the polish follows, Vortex search runs only once, and leaves further rounds to it.
        """
        for _ in range(_MOST_ROUNDS // 2):
            plan, history = explore(self.scorer, self._progress)
            if not self.scorer.add_binding_steps(plan) or self.problem.settings["polish"]:
                break
        return plan, history

    def polished(self, start: Plan) -> Plan:
        """The best plan that the polish reaches from `start`."""
        if not self.problem.feeder.has_acting_controls:
            plan = self._refined(start)
            return self._beyond_gradients(plan) if self.problem.objective.is_function else plan
        # Gradients do not see that taps and capacitors jump. So polish with the controls held, and
        # then search around that plan without gradients and with the controls acting.
        held, is_continuous = (
            self._holding_controls(start),
            self.problem.space.sizes.increment is None,
        )
        # Where values are slowest, the moves are left to the later search, which works in batches.
        only_sizes = is_continuous and self.problem.has_slowest_values
        starts = [start, held.sized(start) if only_sizes else held._refined(start)]
        if is_continuous:
            starts.append(self._holding_controls(starts[-1]).sized(starts[-1]))
        for _ in range(_MOST_ROUNDS):
            plan = scanned(self.scorer, starts, self._progress)
            if not self.scorer.add_binding_steps(plan):
                break
            starts.append(plan)
        return plan

    def _beyond_gradients(self, plan: Plan) -> Plan:
        """Search around a polished plan without gradients, and polish again what that finds.

        A user's function may have jumps, several optima in a unit's size, or a price for each bus.
        Gradients show none of these.
        """
        for _ in range(self.problem.affordable(_MOST_RESTARTS, 1)):
            found = scanned(self.scorer, [plan], self._progress)
            if not self.assessed(found).beats(self.assessed(plan)):
                break
            plan = self._refined(found)
        return plan

    def _holding_controls(self, plan: Plan) -> "Stages":
        """A search on the feeder with its controls frozen where this plan leaves them."""
        problem = self.problem
        held = problem.base_case.holding_controls(problem.space.injections(plan))
        return Stages(problem.on(held), self._progress)

    def _refined(self, start: Plan) -> Plan:
        plan = start
        for _ in range(_MOST_ROUNDS):
            plan = refine(Polisher(self.scorer, self._progress), plan).plan
            if (resized := self._resized(plan)) is None:
                break
            plan = resized
        return self._better(plan, start)

    def sized(self, start: Plan) -> Plan:
        """The plan with the best sizes for its buses. They need not be whole increments."""
        plan = Sizer(self.scorer).size(start).plan
        return self._resized(plan) or plan

    def assessed(self, plan: Plan) -> Sized:
        """A plan as it is, with its score over all steps."""
        self.scorer.add_binding_steps(plan)
        return Sizer(self.scorer).assess(plan)

    def _resized(self, plan: Plan) -> Plan | None:
        """The plan, sized again on the same buses until no further step binds.

        It is None if the plan needed no more steps than were known. Sizes in whole increments are
        kept, and only the power factors change.
        """
        resized = None
        for _ in range(_MOST_ROUNDS):
            if not self.scorer.add_binding_steps(plan):
                break
            keeps_sizes = self.problem.space.sizes.increment is not None
            bounds = (plan.sizes, plan.sizes) if keeps_sizes else None
            resized = plan = Sizer(self.scorer).size(plan, bounds).plan
        return resized

    def _better(self, found: Plan, start: Plan) -> Plan:
        """The better of the two, so that the polish never returns less than it was given.

        `found` has been checked at all steps. If `start` seems better, it is checked at all too.
        """
        sizer = Sizer(self.scorer)
        to_beat = sizer.assess(found)
        if sizer.assess(start).beats(to_beat) and self.scorer.add_binding_steps(start):
            sizer = Sizer(self.scorer)
        return start if sizer.assess(start).beats(to_beat) else found

    def certified(self, plan: Plan) -> tuple[Plan, Certificate]:
        """The bound on all plans, and the best plan met on the way, which may still be `plan`.

        The bound comes from the binding steps alone. It holds for the whole profile, since more
        steps can only rule more plans out.
        """
        from oidg.planning.certificate.branch_and_bound import certify_plan  # loads Clarabel

        if self.problem.feeder.has_unit_controls:
            return plan, no_bound("the relaxation cannot express the units' controls")
        if self.problem.base_case.table.solver.branch_flow_model() is None:
            reason = "the relaxation needs a radial and balanced feeder with constant power"
            return plan, no_bound(reason)
        if not all(isinstance(each, ConvexCriterion) for each in self.scorer.binding.criteria):
            return plan, no_bound("the relaxation cannot express this objective")
        limit_s = self.problem.settings["time_limit_s"]
        deadline = time.monotonic() + (CERTIFY_TIME_LIMIT_S if limit_s is None else limit_s)
        return certify_plan(self.scorer, plan, deadline, self._progress, self._resized)
