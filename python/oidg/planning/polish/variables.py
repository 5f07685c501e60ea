"""The vector x that SLSQP varies when it sizes the units on a given set of buses.

x holds each unit's size divided by the *cap*, which is the greatest total MVA of all units. If the
power factor is free, each unit's *ratio* follows, which is its Q divided by its size. So all
entries are of order 1. This module converts between x and a plan, and turns gradients by each bus's
P and Q into a Jacobian by x.
"""

import numpy as np

from oidg.model.values import Floats
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.space import SearchSpace, SizeBounds


class SizingVariables:
    """The mapping between x and the plans on the buses of `start`.

    If the power factor is fixed, every plan keeps the ratios of `start`.
    """

    def __init__(self, space: SearchSpace, start: Plan, size_bounds: SizeBounds) -> None:
        self._kind, self._cap = kind, cap = space.kind, space.usable_mva
        self._buses, self._fixed_ratios = start.buses, start.ratios
        self._count, self._has_free_ratio = len(start.buses), kind.has_free_ratio
        ratio_count = self._count if self._has_free_ratio else 0
        #: The x of `start`.
        self.start = np.concatenate([start.sizes / cap, start.ratios[:ratio_count]])
        lower, upper = (
            np.concatenate([sizes / cap, np.full(ratio_count, ratio)])
            for sizes, ratio in zip(size_bounds, kind.ratios, strict=True)
        )
        #: The lower and the upper bounds on x.
        self.bounds = lower, upper

    def plan_at(self, x: Floats) -> Plan:
        """The plan that x stands for. It may exceed the cap."""
        return Plan(self._buses, x[: self._count] * self._cap, self._ratios_at(x))

    def cap_margin(self, x: Floats) -> float:
        """The share of the cap that the units leave unused. It is negative beyond the cap."""
        return float(1 - x[: self._count] @ self._kind.apparent(self._ratios_at(x)))

    def jacobian(self, x: Floats, gradients: Floats, term_count: int, per_mva: float) -> Floats:
        """The derivatives by x of some functions, and in one last row those of `cap_margin`.

        `gradients` are by (function, row, bus), with the derivative by MW in row 0 and that by Mvar
        in row 1. The first `term_count` functions also gain `per_mva` for each MVA of the plan's
        total size, which their gradients leave out.
        """
        count, cap, ratios = self._count, self._cap, self._ratios_at(x)
        mva_per_size = self._kind.apparent(ratios)
        at_units = gradients.take(self._buses, axis=2)
        by_p, by_q = at_units[:, 0], at_units[:, 1]
        rows = np.empty((len(by_p) + 1, len(x)))
        rows[:-1, :count] = cap * self._kind.per_size(by_p, by_q, ratios)
        rows[-1, :count] = -mva_per_size
        if self._has_free_ratio:
            rows[:-1, count:] = x[:count] * cap * by_q
            rows[-1, count:] = -x[:count] * ratios / mva_per_size
        if per_mva:  # the total MVA is cap·(1 - cap_margin)
            rows[:term_count] -= cap * per_mva * rows[-1]
        return rows

    def _ratios_at(self, x: Floats) -> Floats:
        return x[self._count :] if self._has_free_ratio else self._fixed_ratios
