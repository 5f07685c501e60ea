"""Finds the best sizes and power factors for units on given buses, by SLSQP with exact gradients.

The objective is the least of several smooth *terms*, scaled to be near 1 and signed so that higher
is better. Each constraint, such as a voltage limit, has a *margin* that must not be negative. The
*cap* bounds the total MVA of all units.

Sizing goes through up to three stages. Each maximises the least of its own terms, within the bounds
on size and the cap. The first two are feasibility restoration, and run only if they are needed.

1. "solvability": the power flow has no solution. The terms are the noses of the PV curves, so that
   λmax rises until the feeder can carry today's load.
2. "feasibility": a constraint is violated. The terms are the margins.
3. "objective": the terms are those of the objective, and the margins are constraints.

SLSQP sees only the active set of terms and margins, and is run again if that set grows. A caller
may pass an *incumbent*, the plan to beat. Sizing then stops early once an upper bound shows that
the incumbent will stay better.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Bools, Floats, Ints
from oidg.planning.polish.active_set import ActiveSet, ActiveSetGrew
from oidg.planning.polish.estimates import curvature, tangent_upper_bound
from oidg.planning.polish.maximin import ACCURACY, FunctionValues, maximin
from oidg.planning.polish.variables import SizingVariables
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.ranking import UNSOLVED, VALUE_TOLERANCE, Score, unsolved_violation
from oidg.planning.problem.scorer import Scorer
from oidg.planning.problem.space import SizeBounds
from oidg.solvers.injections import NO_PLAN
from oidg.solvers.interface import GRADIENT_ROWS, NO_GRADIENTS, Linearised

#: SLSQP is asked to stay this far inside each limit, since it may end a little outside of what it
#: is asked for.
_CLEARANCE = 4 * ACCURACY
#: The accuracy for a final plan. The optimum is flat, so the sizes settle only when the value is
#: this exact.
_FINAL_ACCURACY = 1e-13
#: How often SLSQP may be run in one stage: on most feeders, and with the slowest solvers.
_MOST_RUNS, _MOST_RUNS_IF_SLOW = 8, 2
#: The iterations of one run, likewise. On an unbalanced feeder, λmax jumps where the fold of one
#: phase vanishes, and SLSQP then uses every run and iteration that it is allowed.
_MOST_ITERATIONS, _MOST_ITERATIONS_IF_SLOW = 50, 5
#: A limit counts as exactly met if its margin is this near to 0.
_ON_LIMIT = 1e-7
#: A violation below this is put down to SLSQP's accuracy, and a more accurate run follows.
_TINY_VIOLATION = 1e-6
#: A change of a margin that is too small to matter. A limit that is exactly met without DG may be
#: passed by this much, and units that change a margin by less have no effect on it.
_NEGLIGIBLE_MARGIN = LIMIT_TOLERANCE / 10
#: The feasibility stage ends once every margin that needs clearance has reached this.
_RESTORED_MARGIN = 1e-4

_Stage = Literal["solvability", "feasibility", "objective"]


@dataclass(frozen=True)
class Sized:
    """A plan with the best sizes that were found for its buses, and its score."""

    plan: Plan
    score: Score
    #: The gradient of the Lagrangian by (row, bus): the gradients of the terms and margins,
    #: weighted by their Lagrange multipliers. Rows 0 and 1 are what one more MW or Mvar at a bus
    #: would add to the objective after re-sizing, and row 2 estimates the second derivative.
    #: For an infeasible plan they refer to the terms of the stage in which it ended.
    marginal_values: Floats
    #: What one more MVA of units costs the objective: the Lagrange multiplier of the cap, per MVA,
    #: plus anything that the objective itself charges for size.
    cost_per_mva: float = 0.0
    #: None unless sizing stopped early because of an incumbent. It then estimates the most that the
    #: stage could have reached: the least margin for an infeasible plan, and otherwise the value.
    upper_bound: float | None = None

    @property
    def value(self) -> float:
        """The scaled objective. Higher is better."""
        return self.score.value

    @property
    def violation(self) -> float:
        """The worst violation of a limit or a requirement, or 0. The cap is always kept."""
        return self.score.violation

    @property
    def rank(self) -> tuple[float, ...]:
        """A sort key that puts the best plan first."""
        return self.score.rank

    def beats(self, other: "Sized") -> bool:
        """Whether this plan is better than the other by more than the solvers' error."""
        return self.score.beats(other.score)

    def is_settled_against(self, incumbent: "Sized | None") -> bool:
        """Whether sizing ran to its end, or else its upper bound cannot reach this incumbent."""
        if self.upper_bound is None or incumbent is None:
            return self.upper_bound is None
        if self.violation and self.upper_bound < 0:
            # It stopped in the feasibility stage, so the bound is on its least margin.
            return self.upper_bound < -incumbent.violation
        # Otherwise the bound is on its value. Only a feasible incumbent sets a target for that.
        return not incumbent.violation and self.upper_bound < incumbent.value

    def distance_to(self, other: "Sized") -> float:
        """How far two plans differ: in value if both are feasible, in violation if neither is.

        It is 0 if only one of them is feasible.
        """
        if self.violation or other.violation:
            return (
                abs(self.violation - other.violation) if self.violation and other.violation else 0
            )
        return abs(self.value - other.value)


class Sizer:
    """Sizes the plans of one problem, and counts their evaluations in the scorer."""

    def __init__(self, scorer: Scorer) -> None:
        self.problem, self.scorer = scorer.problem, scorer
        #: The binding time steps as they were when this sizer was made.
        self.binding = scorer.binding
        constraints = self.binding.constraints
        base_case = constraints.terms(NO_PLAN, NO_GRADIENTS)
        margins = np.ones(constraints.count) if base_case is None else base_case.values
        #: By constraint, whether sizing aims a little inside it. That is not asked of a limit that
        #: is exactly met without DG, since perhaps no plan can get inside it. An example is an
        #: existing violation that is excused: its limit is moved to the value without DG.
        self.needs_clearance = abs(margins) > _ON_LIMIT

    def assess(self, plan: Plan) -> Sized:
        """Score a plan without changing it. The marginal values of the result are 0."""
        return _Sizing(self, plan.buses, (plan.sizes, plan.sizes), None).assessed(plan)

    def size(
        self, start: Plan, bounds: SizeBounds | None = None, *, incumbent: Sized | None = None
    ) -> Sized:
        """The best sizes and power factors on the buses of `start`, searched from its own.

        `bounds` are each unit's least and greatest size, by default those of the problem. Sizing
        may stop early once it is clear that `incumbent` stays better.
        """
        bounds = bounds or self.problem.space.size_bounds(len(start.buses))
        sizing = _Sizing(self, start.buses, bounds, incumbent)
        best = sizing.assessed(self.problem.space.within_cap(start, bounds))
        if best.violation >= UNSOLVED:
            best = sizing.run_stage("solvability", best)
        if 0 < best.violation < UNSOLVED:
            best = sizing.run_stage("feasibility", best)
        return best if best.violation else sizing.run_stage("objective", best)

    def sharpen(self, sized: Sized) -> Sized:
        """Size a feasible plan with continuous sizes again, to more digits than ranking needs."""
        buses = sized.plan.buses
        sizing = _Sizing(
            self, buses, self.problem.space.size_bounds(len(buses)), None, _FINAL_ACCURACY
        )
        sharp = sizing.run_stage("objective", sizing.assessed(sized.plan))
        return sized if sized.beats(sharp) else sharp


class _Sizing:
    """One sizing on one set of buses. Its active sets carry over from stage to stage."""

    def __init__(
        self,
        sizer: Sizer,
        buses: Ints,
        bounds: SizeBounds,
        incumbent: Sized | None,
        accuracy: float = ACCURACY,
    ) -> None:
        self._sizer, self._problem, self._space = sizer, sizer.problem, sizer.problem.space
        self._buses, self._bounds = buses, bounds
        self._incumbent, self._accuracy = incumbent, accuracy
        self._zero_gradient = np.zeros((GRADIENT_ROWS, len(sizer.problem.feeder.buses)))
        self._objective = ActiveSet(sizer.binding.goal)
        self._constraints = ActiveSet(sizer.binding.constraints)

    def assessed(self, plan: Plan) -> Sized:
        """The plan with its score. Its least terms and tightest margins become active."""
        self._sizer.scorer.evaluations += 1
        injections = self._space.injections(plan)
        least_margin = self._constraints.least(injections)
        value = None if least_margin is None else self._objective.least(injections)
        if least_margin is None or value is None:
            noses = self._sizer.binding.noses.terms(injections, NO_GRADIENTS)
            lambda_max = np.array([noses.values.min(initial=1) if noses else 1])
            score = Score(0.0, float(unsolved_violation(lambda_max)[0]))
        else:
            score = Score(value, -least_margin if least_margin < -LIMIT_TOLERANCE / 2 else 0.0)
        return Sized(plan, score, self._zero_gradient)

    def run_stage(self, stage: _Stage, best: Sized) -> Sized:
        """The best plan that one stage reaches from `best`.

        SLSQP is run again if it ended with a term missing from the active set, or just outside a
        limit, or if it improved the plan but did not converge.
        """
        start, accuracy = best.plan, self._accuracy
        for _ in range(self._problem.affordable(_MOST_RUNS, _MOST_RUNS_IF_SLOW)):
            while True:  # this ends, since the active set grows with each restart
                term_count, margin_count = len(self._objective.rows), len(self._constraints.rows)
                with suppress(ActiveSetGrew):
                    found, converged = self._run_slsqp(stage, start, best, accuracy)
                    break
            has_improved = found.beats(best)
            # Even a run that ends on a worse plan supplies the marginal values and the upper bound.
            best = replace(found, plan=best.plan, score=best.score) if best.beats(found) else found
            if found.upper_bound is not None or (stage != "objective" and not found.violation):
                break
            start = best.plan
            if len(self._objective.rows) > term_count or (
                found.violation and len(self._constraints.rows) > margin_count
            ):
                continue
            if 0 < found.violation < _TINY_VIOLATION and accuracy > _FINAL_ACCURACY:
                # A limit that is exactly met has no clearance, so it must be hit more accurately.
                start, accuracy = found.plan, _FINAL_ACCURACY
            elif converged or not has_improved:
                break
        return best

    def _run_slsqp(
        self, stage: _Stage, start: Plan, best: Sized, accuracy: float
    ) -> tuple[Sized, bool]:
        """The plan on which one run of SLSQP from `start` ends, and whether the run converged.

        If the tangents at `start` already rule out beating the incumbent, there is no run, and the
        result is `best` with that upper bound.
        """
        space, target = self._space, self._target(stage)
        at_start = self._functions(stage, start)
        if at_start is None:
            return self.assessed(start), False
        latest, term_count = at_start
        values, gradients = latest.values[:term_count], latest.gradients[:term_count]
        per_mva = self._sizer.binding.goal.per_mva if stage == "objective" else 0.0
        if target > -math.inf:
            bound = tangent_upper_bound(space, start, values, gradients, per_mva) + VALUE_TOLERANCE
            if bound < target:
                return replace(best, upper_bound=bound), False
        variables = SizingVariables(space, start, self._bounds)
        is_ignored = self._unaffected_margins(latest, 1 if stage == "feasibility" else term_count)

        def evaluate(x: Floats) -> FunctionValues:
            nonlocal latest
            if x is not variables.start:
                is_finite = math.isfinite(x.sum())
                found = self._functions(stage, variables.plan_at(x)) if is_finite else None
                if found and stage == "objective":
                    self._constraints.check_inactive()
                # Without a power flow solution, a steep drop makes the line search backtrack.
                latest = found[0] if found else latest._replace(values=latest.values - UNSOLVED)
            # An ignored margin is raised by 1, which puts it far from binding.
            return FunctionValues(
                np.concatenate([latest.values + is_ignored, [variables.cap_margin(x)]]),
                partial(variables.jacobian, x, latest.gradients, term_count, per_mva),
            )

        maximum = maximin(
            evaluate,
            term_count,
            variables.start,
            variables.bounds,
            curvature(space, start, gradients[values.argmin()]),
            target=target,
            accuracy=accuracy,
            most_iterations=self._problem.affordable(_MOST_ITERATIONS, _MOST_ITERATIONS_IF_SLOW),
        )
        sized = replace(
            self.assessed(space.within_cap(variables.plan_at(maximum.x), self._bounds)),
            marginal_values=np.einsum("i,ijk", maximum.multipliers[:-1], latest.gradients),
            cost_per_mva=float(maximum.multipliers[-1]) / space.usable_mva - per_mva,
            upper_bound=maximum.upper_bound,
        )
        return sized, maximum.converged

    def _target(self, stage: _Stage) -> float:
        """What the stage's least term must reach to match the incumbent; -inf if anything may."""
        incumbent = self._incumbent
        if incumbent is None or stage == "solvability" or incumbent.violation >= UNSOLVED:
            return -math.inf
        if stage == "feasibility":
            return -incumbent.violation
        return -math.inf if incumbent.violation else incumbent.value

    def _functions(self, stage: _Stage, plan: Plan) -> tuple[Linearised, int] | None:
        """The stage's terms followed by its constraints, and the number of terms.

        The cap is not among the constraints. The result is None if the plan cannot be solved.
        """
        binding, injections = self._sizer.binding, self._space.injections(plan)
        self._sizer.scorer.evaluations += 1
        if stage == "solvability":
            count = binding.noses.count
            noses = binding.noses.terms(injections, np.arange(count))
            return (noses, count) if noses and count else None
        margins = self._constraints.active_terms(injections)
        needs_clearance = self._sizer.needs_clearance[self._constraints.rows]
        terms: Linearised | None
        if stage == "feasibility":
            # With a constant as the first term, raising the margins beyond it gains nothing.
            terms = Linearised(np.array([_RESTORED_MARGIN]), self._zero_gradient[None])
            # A margin that needs no clearance counts as restored at 0.
            shift = np.where(needs_clearance, 0.0, _RESTORED_MARGIN)
        else:
            terms = margins and self._objective.active_terms(injections)
            shift = np.where(needs_clearance, -_CLEARANCE, _NEGLIGIBLE_MARGIN)
        if margins is None or terms is None:
            return None
        values = np.concatenate([terms.values, margins.values + shift])
        both = Linearised(values, np.concatenate([terms.gradients, margins.gradients]))
        return both, len(values if stage == "feasibility" else terms.values)

    def _unaffected_margins(self, functions: Linearised, first_margin: int) -> Bools:
        """Which functions are margins that hold, and that units on these buses cannot change.

        SLSQP stalls on such a margin if it is near 0. The margins start at index `first_margin`.
        """
        slopes = abs(functions.gradients[:, :2, self._buses]).sum(axis=(1, 2))
        greatest_change = self._space.usable_mva * slopes
        is_unaffected = (greatest_change < _NEGLIGIBLE_MARGIN) & (functions.values > -_ON_LIMIT)
        is_unaffected[:first_margin] = False
        return np.asarray(is_unaffected)
