"""The best sizes and power factors on given buses, by SLSQP with exact gradients.

Each stage maximises t subject to t ≤ every piece of its goal, which keeps a least-of-several smooth:

- carry: the pieces are the noses, while the feeder cannot carry today's load;
- comply: they are the margins to the limits, while one is broken;
- improve: they are those of the objective, and the margins must stay positive.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import minimize

from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Floats, Ints
from oidg.planning.penalties import UNSOLVED, Scorer, unsolved_violation
from oidg.planning.problem import Plan
from oidg.planning.response import Linearised, Response

#: Values closer than this count as equal.
VALUE_TOLERANCE = 1e-7
#: SLSQP starts from unit curvature. Magnifying the problem brings the true one nearer to that.
_MAGNIFY = 30.0
_ACCURACY = 1e-9
#: SLSQP aims this far inside each limit, as it may end `_ACCURACY` outside its aim.
_CLEARANCE = 1e-8
_MOST_ITERATIONS = 60
_MOST_RUNS = 8
#: Only the tightest limits go to SLSQP at first, and any that it then breaks are added.
_WATCHED_AT_FIRST = 6
_WATCHED_MARGIN = 0.02
#: The comply stage hands over once every limit is kept by this much.
_COMPLIANT_MARGIN = 1e-4

_Stage = Literal["carry", "comply", "improve"]


@dataclass(frozen=True)
class Sized:
    """A plan with the best sizes for its buses.

    `prices`, by (P or Q, bus), are what one more MW or Mvar there would add to the goal, after
    re-sizing. `cap_price` is what one more MVA under the penetration cap would add.
    """

    plan: Plan
    value: float
    violation: float
    prices: Floats
    cap_price: float

    def beats(self, other: "Sized") -> bool:
        """Whether this plan is closer to the limits or, within them, has a better value."""
        if self.violation or other.violation:
            return self.violation < other.violation - min(VALUE_TOLERANCE, other.violation / 2)
        return self.value > other.value + VALUE_TOLERANCE


class Sizer:
    """Sizes plans of one problem."""

    def __init__(self, scorer: Scorer) -> None:
        self.problem = scorer.problem
        self.response = Response(scorer)
        nothing = self.problem.smallest_plan().at(slice(0))
        unchanged = self.response.today(nothing, nothing.buses)
        # A source that sits on a limit cannot be moved clear of it, nor can the buses beside it.
        self.on_limit = None if unchanged is None else abs(unchanged.margins) <= _CLEARANCE

    def bounds(self, count: int) -> tuple[Floats, Floats]:
        """The least and the greatest size of each of `count` units."""
        # The polish passes through plans with a unit more or less, which need only rank its moves.
        least = self.problem.sizes.least if count == self.problem.n_dg else 0.0
        return np.full(count, least), np.full(count, self.problem.sizes.most)

    def assess(self, plan: Plan) -> Sized:
        """A plan as it is, without prices."""
        return _Sizing(self, plan, (plan.sizes, plan.sizes)).assessed(plan)

    def size(
        self, start: Plan, bounds: tuple[Floats, Floats] | None = None, *, or_closest: bool = True
    ) -> Sized:
        """Size the units of `start`, between `bounds` if given.

        If the limits cannot be kept, it finds the closest sizes only with `or_closest`.
        """
        sizing = _Sizing(self, start, bounds or self.bounds(len(start.buses)))
        best = sizing.assessed(sizing.within_cap(start))
        if best.violation >= UNSOLVED:
            best = sizing.run("carry", best)
        if 0 < best.violation < UNSOLVED and or_closest:
            best = sizing.run("comply", best)
            if best.violation:
                return best
        return best if best.violation >= UNSOLVED else sizing.run("improve", best)


class _Sizing:
    """The sizing on one set of buses. SLSQP's variables are sizes, free ratios and t."""

    def __init__(self, sizer: Sizer, start: Plan, bounds: tuple[Floats, Floats]) -> None:
        self._sizer, self._response = sizer, sizer.response
        self._kind, self._cap = sizer.problem.kind, sizer.problem.usable_cap
        self._buses, self._count = start.buses, len(start.buses)
        self._least, self._most = bounds
        self._has_free_ratio = self._kind.ratios[0] < self._kind.ratios[1]
        self._watched: Ints = start.buses[:0]
        self._stage: _Stage = "improve"

    def within_cap(self, plan: Plan) -> Plan:
        """The plan moved within the bounds and shrunk, as little as it takes, to fit the cap."""
        sizes = np.clip(plan.sizes, self._least, self._most)
        ratios = np.clip(plan.ratios, *self._kind.ratios)
        room = self._cap * (1 - 1e-15 * self._count)
        apparent = self._kind.apparent(ratios)
        if sizes @ apparent > room:
            if self._least @ apparent > room:
                leanest = self._kind.leanest_ratio
                lean = self._least.sum() * self._kind.apparent(leanest)
                if lean < room:
                    # Apparent power is convex in the ratio, so this share is on the safe side.
                    ratios = leanest + (ratios - leanest) * (room - lean) / (
                        self._least @ apparent - lean
                    )
                else:
                    ratios = np.full(self._count, leanest)
                return Plan(plan.buses, self._least, ratios)
            spare = sizes - self._least
            sizes = self._least + spare * ((room - self._least @ apparent) / (spare @ apparent))
        return Plan(plan.buses, sizes, ratios)

    def assessed(self, plan: Plan, prices: Floats | None = None, cap_price: float = 0.0) -> Sized:
        """The plan's value and violation. Its tightest limits are watched from now on."""
        if prices is None:
            prices = np.zeros((2, len(self._sizer.problem.feeder.buses)))
        today = self._response.today(plan, self._watched[:0])
        if today is None:
            nose = self._response.noses(plan).values.min(initial=1.0, keepdims=True)
            return Sized(plan, 0.0, float(unsolved_violation(nose)[0]), prices, cap_price)
        worst = today.margins.min()
        tightest = np.argsort(today.margins, kind="stable")[:_WATCHED_AT_FIRST]
        tightest = tightest[today.margins[tightest] < max(worst, 0) + _WATCHED_MARGIN]
        self._watched = np.union1d(self._watched, tightest)
        value = self._response.objective(plan, today).values.min()
        violation = -worst if worst < -LIMIT_TOLERANCE / 2 else 0.0
        return Sized(plan, float(value), float(violation), prices, cap_price)

    def run(self, stage: _Stage, best: Sized) -> Sized:
        """Run SLSQP until it has neither missed a limit nor stalled."""
        self._stage = stage
        start = best.plan
        for _ in range(_MOST_RUNS):
            watched_count = len(self._watched)
            found, converged = self._slsqp(start)
            has_improved = found.beats(best)
            if not best.beats(found):
                best = found
            missed_a_limit = found.violation > 0 and len(self._watched) > watched_count
            if not missed_a_limit and (converged or not has_improved):
                break
            start = best.plan
        return best

    def _plan(self, x: Floats) -> Plan:
        count = self._count
        ratios = x[count:-1] if self._has_free_ratio else np.full(count, self._kind.ratios[0])
        return Plan(self._buses, x[:count] * self._cap, ratios)

    def _functions(self, plan: Plan) -> tuple[Linearised, int] | None:
        """The stage's pieces followed by its margins, and the number of pieces."""
        if self._stage == "carry":
            noses = self._response.noses(plan)
            return noses, len(noses.values)
        today = self._response.today(plan, self._watched)
        if today is None:
            return None
        margins = today.margins[self._watched]
        if self._stage == "comply":
            if self._sizer.on_limit is not None:
                margins += _COMPLIANT_MARGIN * self._sizer.on_limit[self._watched]
            return Linearised(margins, today.gradients), len(margins)
        on_limit = self._sizer.on_limit
        margins -= _CLEARANCE if on_limit is None else _CLEARANCE * ~on_limit[self._watched]
        pieces = self._response.objective(plan, today)
        values = np.concatenate([pieces.values, margins])
        gradients = np.concatenate([pieces.gradients, today.gradients])
        return Linearised(values, gradients), len(pieces.values)

    def _slsqp(self, start: Plan) -> tuple[Sized, bool]:
        count, kind = self._count, self._kind
        first = self._functions(start)
        if first is None:
            return self.assessed(start), False
        latest, piece_count = first
        ratios = start.ratios if self._has_free_ratio else start.ratios[:0]
        ceiling = _COMPLIANT_MARGIN if self._stage == "comply" else math.inf
        t = min(latest.values[:piece_count].min(initial=1e12), ceiling)
        x = np.concatenate([start.sizes / self._cap, ratios, [t]])
        latest_x = x[:-1].tobytes()

        def constraints(x: Floats) -> Floats:
            nonlocal latest, latest_x
            plan = self._plan(x)
            if x[:-1].tobytes() != latest_x:
                latest_x = x[:-1].tobytes()
                found = self._functions(plan) if math.isfinite(x.sum()) else None
                # Without a solution, a steep drop makes the line search step back.
                latest = found[0] if found else latest._replace(values=latest.values - UNSOLVED)
            values = np.empty(len(latest.values) + 1)
            values[:-1] = latest.values
            values[:piece_count] -= x[-1]
            values[-1] = 1 - x[:count] @ kind.apparent(plan.ratios)
            return _MAGNIFY * values

        def jacobian(x: Floats) -> Floats:
            if x[:-1].tobytes() != latest_x:
                constraints(x)
            _, sizes, ratios = self._plan(x)
            by_p, by_q = latest.gradients[:, :, self._buses].transpose(1, 0, 2)
            apparent = kind.apparent(ratios)
            rows = np.zeros((len(by_p) + 1, len(x)))
            rows[:-1, :count] = self._cap * (kind.active * by_p + ratios * by_q)
            rows[-1, :count] = -apparent
            if self._has_free_ratio:
                rows[:-1, count:-1] = sizes * by_q
                rows[-1, count:-1] = -x[:count] * ratios / apparent
            rows[:piece_count, -1] = -1
            return _MAGNIFY * rows

        gradient = np.zeros(len(x))
        gradient[-1] = -_MAGNIFY
        result = minimize(
            lambda x: (-_MAGNIFY * x[-1], gradient),
            x,
            jac=True,
            method="SLSQP",
            bounds=[
                *zip(self._least / self._cap, self._most / self._cap, strict=True),
                *[kind.ratios] * len(ratios),
                (-math.inf, ceiling),
            ],
            constraints={"type": "ineq", "fun": constraints, "jac": jacobian},
            options={"ftol": _MAGNIFY * _ACCURACY, "maxiter": _MOST_ITERATIONS},
        )
        STATS.append((self._stage, result.nit, result.status))
        if not np.isfinite(result.x).all():
            return self.assessed(start), False
        multipliers = np.nan_to_num(result["multipliers"])
        prices = np.tensordot(multipliers[:-1], latest.gradients, axes=1)
        plan = self.within_cap(self._plan(result.x))
        return self.assessed(plan, prices, multipliers[-1] / self._cap), bool(result.success)


STATS = []
