"""The best sizes and power factors on given buses, from exact gradients.

Sizing goes through up to three stages, each of which maximises the least of its terms:

- carry: the terms are the noses, while the feeder cannot carry today's load;
- comply: they are the margins to the limits, while one is broken;
- improve: they are those of the objective, and the margins must stay positive.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from oidg.analysis.limits.table import NO_GRADIENTS
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Floats, Ints
from oidg.planning.polish.active_set import ActiveSet, ActiveSetGrew
from oidg.planning.polish.estimates import ceiling, curvature
from oidg.planning.polish.maximin import ACCURACY, Point, maximin
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.ranking import UNSOLVED, VALUE_TOLERANCE, Score, unsolved_violation
from oidg.planning.problem.scorer import Scorer
from oidg.planning.problem.space import SizeBounds
from oidg.solvers.injections import NO_PLAN
from oidg.solvers.interface import GRADIENT_ROWS, Linearised

#: The search aims this far inside each limit, as it may end a little outside its aim.
_CLEARANCE = 4 * ACCURACY
#: The optimum is flat, so its sizes settle only when the value is this exact.
_FINAL_ACCURACY = 1e-13
#: The second is for the slowest solvers. Where the fold of one phase vanishes, λmax jumps, and a
#: search uses all that it is given.
_MOST_RUNS, _MOST_ITERATIONS = (8, 2), (50, 5)
_ON_LIMIT = 1e-7
_JUST_OUTSIDE = 1e-6
#: By how much a limit that is just met may be passed, and what counts as no effect on it.
_GRACE = LIMIT_TOLERANCE / 10
#: The comply stage hands over once every limit is kept by this much.
_COMPLIANT_MARGIN = 1e-4

_Stage = Literal["carry", "comply", "improve"]


@dataclass(frozen=True)
class Sized:
    """A plan with the best sizes for its buses.

    `prices` are a gradient: what one more MW or Mvar at a bus would add to the goal, after
    re-sizing. `cap_price` is what one more MVA under the penetration cap would add.
    """

    plan: Plan
    score: Score
    prices: Floats
    cap_price: float = 0.0
    #: If sizing was given up as hopeless: the most that its stage might have reached.
    hope: float | None = None

    @property
    def value(self) -> float:
        """That of its score."""
        return self.score.value

    @property
    def violation(self) -> float:
        """That of its score. A sized plan always keeps the rules for units."""
        return self.score.violation

    @property
    def rank(self) -> tuple[float, ...]:
        """A sort key that puts the best plan first."""
        return self.score.rank

    def beats(self, other: "Sized") -> bool:
        """Whether this plan is better than the other by more than the solvers' error."""
        return self.score.beats(other.score)

    def is_settled_against(self, rival: "Sized | None") -> bool:
        """Whether more sizing could not change how this plan compares with `rival`."""
        if self.hope is None or rival is None:
            return self.hope is None
        if self.violation and self.hope < 0:
            return self.hope < -rival.violation
        return not rival.violation and self.hope < rival.value

    def distance_to(self, other: "Sized") -> float:
        """In value or else in violation; 0 if only one of the two keeps the limits."""
        if self.violation or other.violation:
            return (
                abs(self.violation - other.violation) if self.violation and other.violation else 0
            )
        return abs(self.value - other.value)


class Sizer:
    """Sizes plans of one problem."""

    def __init__(self, scorer: Scorer) -> None:
        self.problem, self.scorer = scorer.problem, scorer
        #: The binding steps as they were when this sizer was made.
        self.binding = scorer.binding
        conditions = self.binding.constraints
        unchanged = conditions.terms(NO_PLAN, NO_GRADIENTS)
        margins = np.ones(conditions.count) if unchanged is None else unchanged.values
        #: False for a limit that is just met without DG, as when excused, and may not be clearable.
        self.movable = abs(margins) > _ON_LIMIT

    def assess(self, plan: Plan) -> Sized:
        """A plan as it is, without prices."""
        return _Sizing(self, plan.buses, (plan.sizes, plan.sizes), None).assessed(plan)

    def size(
        self, start: Plan, bounds: SizeBounds | None = None, *, rival: Sized | None = None
    ) -> Sized:
        """Size the units of `start`. It may give up once it is clear that `rival` stays better."""
        bounds = bounds or self.problem.space.size_bounds(len(start.buses))
        sizing = _Sizing(self, start.buses, bounds, rival)
        best = sizing.assessed(self.problem.space.within_cap(start, bounds))
        if best.violation >= UNSOLVED:
            best = sizing.run("carry", best)
        if 0 < best.violation < UNSOLVED:
            best = sizing.run("comply", best)
        return best if best.violation else sizing.run("improve", best)

    def sharpen(self, sized: Sized) -> Sized:
        """A feasible plan with free sizes, sized to more digits than comparing plans takes."""
        buses = sized.plan.buses
        sizing = _Sizing(
            self, buses, self.problem.space.size_bounds(len(buses)), None, _FINAL_ACCURACY
        )
        sharp = sizing.run("improve", sizing.assessed(sized.plan))
        return sized if sized.beats(sharp) else sharp


class _Sizing:
    """The sizing on one set of buses. The variables are the sizes over the cap, then any ratios."""

    def __init__(
        self,
        sizer: Sizer,
        buses: Ints,
        bounds: SizeBounds,
        rival: Sized | None,
        accuracy: float = ACCURACY,
    ) -> None:
        self._accuracy = accuracy
        self._sizer, self._buses, self._rival = sizer, buses, rival
        self._kind, self._cap = sizer.problem.space.kind, sizer.problem.space.usable_mva
        self._least, self._most = bounds
        self._ratio_range = sizer.problem.space.kind.ratios
        self._has_free_ratio = self._kind.has_free_ratio
        self._no_prices = np.zeros((GRADIENT_ROWS, len(sizer.problem.feeder.buses)))
        self._goal, self._conditions = (
            ActiveSet(sizer.binding.goal),
            ActiveSet(sizer.binding.constraints),
        )

    def assessed(self, plan: Plan) -> Sized:
        """The plan's value and violation. Its tightest limits are watched from now on."""
        self._sizer.scorer.evaluations += 1
        rows = self._sizer.problem.space.injections(plan)
        worst = self._conditions.least(rows)
        value = None if worst is None else self._goal.least(rows)
        if worst is None or value is None:
            noses = self._sizer.binding.noses.terms(rows, NO_GRADIENTS)
            violation = unsolved_violation(np.array([noses.values.min(initial=1) if noses else 1]))
            return Sized(plan, Score(0.0, float(violation[0])), self._no_prices)
        return Sized(
            plan, Score(value, -worst if worst < -LIMIT_TOLERANCE / 2 else 0.0), self._no_prices
        )

    def run(self, stage: _Stage, best: Sized) -> Sized:
        """Search until it has neither missed a term nor stalled."""
        start, accuracy = best.plan, self._accuracy
        for _ in range(self._sizer.problem.affordable(*_MOST_RUNS)):
            while True:  # it ends, since each new start watches more
                goal_count, conditions_count = len(self._goal.rows), len(self._conditions.rows)
                with suppress(ActiveSetGrew):
                    found, converged = self._search(stage, start, best, accuracy)
                    break
            has_improved = found.beats(best)
            best = replace(found, plan=best.plan, score=best.score) if best.beats(found) else found
            if found.hope is not None or (stage != "improve" and not found.violation):
                break
            start = best.plan
            if len(self._goal.rows) > goal_count or (
                found.violation and len(self._conditions.rows) > conditions_count
            ):
                continue
            if 0 < found.violation < _JUST_OUTSIDE and accuracy > _FINAL_ACCURACY:
                # There is no room to aim inside a limit that is just met, so hit it more exactly.
                start, accuracy = found.plan, _FINAL_ACCURACY
            elif converged or not has_improved:
                break
        return best

    def _target(self, stage: _Stage) -> float:
        """The value of the stage's goal that it takes to matter to the rival."""
        if self._rival is None or stage == "carry" or self._rival.violation >= UNSOLVED:
            return -math.inf
        if stage == "comply":
            return -self._rival.violation
        return -math.inf if self._rival.violation else self._rival.value

    def _functions(self, stage: _Stage, plan: Plan) -> tuple[Linearised, int] | None:
        """The stage's terms followed by its margins, and the number of terms."""
        binding, rows = self._sizer.binding, self._sizer.problem.space.injections(plan)
        self._sizer.scorer.evaluations += 1
        if stage == "carry":
            count = binding.noses.count
            noses = binding.noses.terms(rows, np.arange(count))
            return (noses, count) if noses and count else None
        limits, movable = self._conditions.watched(rows), self._sizer.movable[self._conditions.rows]
        if stage == "comply":
            terms: Linearised | None = Linearised(
                np.array([_COMPLIANT_MARGIN]), self._no_prices[None]
            )
            shift = _COMPLIANT_MARGIN * ~movable
        else:
            terms, shift = (
                limits and self._goal.watched(rows),
                np.where(movable, -_CLEARANCE, _GRACE),
            )
        if limits is None or terms is None:
            return None
        values = np.concatenate([terms.values, limits.values + shift])
        both = Linearised(values, np.concatenate([terms.gradients, limits.gradients]))
        return both, len(values if stage == "comply" else terms.values)

    def _search(
        self, stage: _Stage, start: Plan, best: Sized, accuracy: float
    ) -> tuple[Sized, bool]:
        count, kind, cap = len(self._buses), self._kind, self._cap
        first = self._functions(stage, start)
        if first is None:
            return self.assessed(start), False
        latest, term_count = first
        per_mva = self._sizer.binding.goal.per_mva if stage == "improve" else 0.0
        problem, target = self._sizer.problem, self._target(stage)
        if target > -math.inf:
            terms = latest.values[:term_count], latest.gradients[:term_count]
            if (hope := ceiling(problem.space, start, *terms, per_mva) + VALUE_TOLERANCE) < target:
                return replace(best, hope=hope), False
        # SLSQP stalls on a limit that is just met and that these units cannot move, so lift it.
        reach = cap * abs(latest.gradients[:, :2, self._buses]).sum(axis=(1, 2))
        is_stuck = (reach < _GRACE) & (latest.values > -_ON_LIMIT)
        is_stuck[: 1 if stage == "comply" else term_count] = False

        def plan_at(x: Floats) -> Plan:
            return Plan(
                self._buses, x[:count] * cap, x[count:] if self._has_free_ratio else start.ratios
            )

        def evaluate(x: Floats) -> Point:
            nonlocal latest
            _, sizes, ratios = plan = plan_at(x)
            if x is not x_start:
                found = self._functions(stage, plan) if math.isfinite(x.sum()) else None
                if found and stage == "improve":
                    self._conditions.check_course()
                # Without a solution, a steep drop makes the line search step back.
                latest = found[0] if found else latest._replace(values=latest.values - UNSOLVED)
            apparent, gradients = kind.apparent(ratios), latest.gradients

            def jacobian() -> Floats:
                at_units = gradients.take(self._buses, axis=2)
                by_p, by_q = at_units[:, 0], at_units[:, 1]
                rows = np.empty((len(by_p) + 1, len(x)))
                rows[:-1, :count] = cap * kind.per_size(by_p, by_q, ratios)
                rows[-1, :count] = -apparent
                if self._has_free_ratio:
                    rows[:-1, count:] = sizes * by_q
                    rows[-1, count:] = -x[:count] * ratios / apparent
                if per_mva:
                    rows[:term_count] -= cap * per_mva * rows[-1]
                return rows

            return Point(
                np.concatenate([latest.values + is_stuck, [1 - x[:count] @ apparent]]), jacobian
            )

        free = count if self._has_free_ratio else 0
        x_start = np.concatenate([start.sizes / cap, start.ratios[:free]])
        lower, upper = (
            np.concatenate([sizes / cap, np.full(free, ratio)])
            for sizes, ratio in zip((self._least, self._most), self._ratio_range, strict=True)
        )
        found = maximin(
            evaluate,
            term_count,
            x_start,
            (lower, upper),
            curvature(problem.space, start, latest.gradients[latest.values[:term_count].argmin()]),
            target=target,
            accuracy=accuracy,
            most_iterations=problem.affordable(*_MOST_ITERATIONS),
        )
        sized = replace(
            self.assessed(problem.space.within_cap(plan_at(found.x), (self._least, self._most))),
            prices=np.einsum("i,ijk", found.weights[:-1], latest.gradients),
            cap_price=float(found.weights[-1]) / cap - per_mva,
            hope=found.hope,
        )
        return sized, found.converged
