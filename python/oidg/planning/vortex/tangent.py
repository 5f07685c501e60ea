"""Upper bounds on the objective of many plans, from its tangent plane at one plan.

The objective, scaled and signed so that higher is better, is the least of several smooth *terms*.
Each term is taken to be concave in the power injected at the buses. So the tangent plane of any one
term lies above the objective everywhere, and bounds a plan on any buses without a power flow.
"""

import numpy as np

from oidg.model.values import Floats
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.scorer import Scorer


class Tangent:
    """The tangent plane of the least term at one plan. Before `move_to`, every bound is inf."""

    def __init__(self, scorer: Scorer) -> None:
        self._space, self._goal = scorer.problem.space, scorer.binding.goal
        #: The index of the term that was least at the last plan, as an array of one entry.
        self._term = np.zeros(1, dtype=np.int64)
        #: The plane's slopes per MW (row 0) and per Mvar (row 1), by bus.
        self._slopes = np.zeros((2, len(self._space.feeder.buses)))
        #: The plane's value without any new unit.
        self._intercept = np.inf

    def move_to(self, plan: Plan) -> None:
        """Take the tangent plane at this plan. If the plan cannot be solved, the old one stays."""
        goal, injections = self._goal, self._space.injections(plan)
        # The term that was least before is usually least again, and one solve is then enough.
        found = goal.terms(injections, self._term)
        if found is not None and found.values.argmin() != self._term[0]:
            self._term[0] = found.values.argmin()
            found = goal.terms(injections, self._term)
        if found is not None:
            self._slopes = found.gradients[0, :2]
            self._intercept = found.values[self._term[0]] - float(self._linear_part(plan))

    def upper_bounds(self, plans: Plan) -> Floats:
        """For each plan of a batch, the most that a concave objective can be, scaled."""
        return self._intercept + self._linear_part(plans)

    def _linear_part(self, plans: Plan) -> Floats:
        """What the units add to the plane's intercept, for one plan or for each of a batch."""
        kind, per_mva = self._space.kind, self._goal.per_mva
        per_mw, per_mvar = self._slopes.take(plans.buses, axis=1)
        per_size = kind.per_size(per_mw, per_mvar, plans.ratios)
        if per_mva:  # the objective's own price on size, which its gradient leaves out
            per_size += per_mva * kind.apparent(plans.ratios)
        return np.asarray((plans.sizes * per_size).sum(axis=-1))
