"""A criterion: an objective or a constraint, in the form that the searches need.

Most quantities of interest are the worst of many. λmax is the least nose of all sections and time
steps, and a plan keeps the limits if its least margin is not negative. Such a least value has
kinks, where gradients mislead. So a criterion is the least of several *terms*, each of which is a
smooth function of the units' power.

Higher is always better: a loss enters with a minus sign. As a constraint, a criterion holds where
it is not negative.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import Protocol, Self

import numpy as np

from oidg.analysis.steps.operating_points import OperatingPoint, Steps
from oidg.model.values import Floats, Ints
from oidg.planning.criteria.batch import PlanBatch
from oidg.solvers.injections import NO_PLAN, Injections
from oidg.solvers.interface import NO_GRADIENTS, Linearised

#: A linear expression in a convex program: the weights, and the variables that they multiply.
Sum = tuple[Floats, Ints]


class ConvexModel(Protocol):
    """The quantities that the certificate's convex program can express.

    The program admits every real plan and more, so its optimum is a bound on all real plans.
    """

    def load_factor(
        self, points: Sequence[OperatingPoint], typical: float, *, within_limits: bool
    ) -> Sum:
        """A factor by which the loads of all these points can grow, within the limits if asked.

        `typical` is roughly its value, and serves only to scale the program.
        """

    def loss(self, point: OperatingPoint, *, with_shunts: bool) -> Sum:
        """The loss at an operating point, in MW."""

    def total(self, *, apparent: bool) -> Sum:
        """The sum of the units' MW, or of their MVA."""


class Criterion(ABC):
    """The least of `count` smooth terms. A subclass defines `least` and `terms`."""

    count = 1
    #: For an objective: every term's derivative by the units' total MVA. The gradients leave it
    #: out and the searches add it, because it depends on each unit's power factor, not on its bus.
    per_mva = 0.0

    @property
    def covers_all_steps(self) -> bool:
        """False if it is computed on a few averaged steps that stand for a long profile."""
        return True

    @property
    def can_overrate(self) -> bool:
        """Whether `least` can miss a narrow violation, unless its batch `is_exact`."""
        return False

    @abstractmethod
    def least(self, batch: PlanBatch) -> Floats:
        """The least term of each plan of a batch; NaN where the power flow has no solution."""

    @abstractmethod
    def terms(self, plan: Injections, differentiated: Ints) -> Linearised | None:
        """The value of every term for one plan, and the gradients of those in `differentiated`.

        `differentiated` is in rising order. The result is None if the power flow has no solution.
        """

    def nearly_active(self, values: Floats) -> Ints:
        """The terms that may soon be the least, given the values of all. Only these need a
        gradient while the plan is sized."""
        return np.arange(self.count)

    def with_binding_steps(self, plan: Injections, steps: Steps | None = None) -> Self | None:
        """The criterion extended so that it agrees with the whole profile for this plan.

        A criterion looks at only a few time steps. This checks the plan at all of them, and is
        None if they show nothing new. `steps`, if given, are the same time steps on a feeder with
        other switches open, and the plan is checked there.
        """
        return None

    def typical_value(self) -> float | None:
        """The magnitude of its value without a plan, by which the searches scale an objective.

        If that is 0 or None, they use the size of a typical plan in MVA instead.
        """
        before = self.terms(NO_PLAN, NO_GRADIENTS)
        return before and abs(float(before.values.min()))


class ConvexCriterion(Criterion):
    """A criterion that the certificate can bound. With any other, no proof is claimed."""

    @abstractmethod
    def convex_form(self, model: ConvexModel) -> Sum:
        """The quantity in the certificate's program, in its own unit and without a minus sign."""


class Scaled(Criterion):
    """Another criterion, divided by `scale` and then lowered by `offset`."""

    def __init__(self, inner: Criterion, scale: float, offset: float = 0.0) -> None:
        self._inner, self._scale, self._offset = inner, scale, offset
        self.count, self.per_mva = inner.count, inner.per_mva / scale

    def least(self, batch: PlanBatch) -> Floats:
        return self._inner.least(batch) / self._scale - self._offset

    def terms(self, plan: Injections, differentiated: Ints) -> Linearised | None:
        found = self._inner.terms(plan, differentiated)
        return found and Linearised(
            found.values / self._scale - self._offset, found.gradients / self._scale
        )

    def nearly_active(self, values: Floats) -> Ints:
        return self._inner.nearly_active((values + self._offset) * self._scale)


class AllOf(Criterion):
    """The least of several criteria. Its terms are theirs, one criterion after another."""

    def __init__(self, parts: Sequence[Criterion]) -> None:
        starts = np.cumsum([0, *(part.count for part in parts)]).tolist()
        #: Each part with the range of its terms.
        self._parts = list(zip(parts, starts, starts[1:], strict=False))
        self.count = starts[-1]

    @property
    def can_overrate(self) -> bool:
        return any(part.can_overrate for part, _, _ in self._parts)

    def least(self, batch: PlanBatch) -> Floats:
        return reduce(np.minimum, [part.least(batch) for part, _, _ in self._parts])

    def terms(self, plan: Injections, differentiated: Ints) -> Linearised | None:
        if len(self._parts) == 1:
            return self._parts[0][0].terms(plan, differentiated)
        found = []
        for part, start, stop in self._parts:
            own = differentiated[slice(*differentiated.searchsorted((start, stop)))] - start
            if (terms := part.terms(plan, own)) is None:
                return None
            found.append(terms)
        return Linearised(*map(np.concatenate, zip(*found, strict=True)))

    def nearly_active(self, values: Floats) -> Ints:
        return np.concatenate(
            [start + part.nearly_active(values[start:stop]) for part, start, stop in self._parts]
        )
