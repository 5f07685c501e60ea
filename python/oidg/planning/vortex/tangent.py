"""A ceiling on the goal of any plan, from the tangent plane at one. The goal is concave."""

import numpy as np

from oidg.model.values import Floats
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.scorer import Scorer


class Tangent:
    """It follows the term of the goal that was least at the plan before."""

    def __init__(self, scorer: Scorer) -> None:
        self._space, self._goal = scorer.problem.space, scorer.binding.goal
        self._term = np.zeros(1, dtype=np.int64)
        self._slopes, self._height = np.zeros((2, len(self._space.feeder.buses))), np.inf

    def move_to(self, plan: Plan) -> None:
        """Touch the goal at this plan, if it has a solution."""
        goal, rows = self._goal, self._space.injections(plan)
        found = goal.terms(rows, self._term)
        if found is not None and found.values.argmin() != self._term[0]:
            self._term[0] = found.values.argmin()
            found = goal.terms(rows, self._term)
        if found is not None:
            self._slopes = found.gradients[0, :2]
            self._height = found.values[self._term[0]] - float(self._rise(plan))

    def ceilings(self, plans: Plan) -> Floats:
        """By plan of a batch."""
        return self._height + self._rise(plans)

    def _rise(self, plans: Plan) -> Floats:
        kind, per_mva = self._space.kind, self._goal.per_mva
        per_mw, per_mvar = self._slopes.take(plans.buses, axis=1)
        worth = kind.per_size(per_mw, per_mvar, plans.ratios)
        if per_mva:
            worth += per_mva * kind.apparent(plans.ratios)
        return np.asarray((plans.sizes * worth).sum(axis=-1))
