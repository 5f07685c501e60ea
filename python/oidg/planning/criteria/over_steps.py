"""Criteria that hold at each operating point, and rest on the few steps that decide."""

import copy
from abc import abstractmethod
from collections.abc import Iterable
from typing import Self

from oidg.analysis.steps.operating_points import OperatingPoint, Steps
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Floats, Ints
from oidg.planning.criteria.base import AllOf, Criterion, PlanBatch
from oidg.solvers.interface import Injections, Linearised

#: Only the tightest limits are differentiated at first, and any that a sizing then breaks are added.
ACTIVATED_AT_ONCE = 6
_WATCHED_MARGIN = 0.02


class AtPoint(Criterion):
    """A criterion at one operating point. Subclasses see the units at the point's output."""

    def __init__(self, point: OperatingPoint) -> None:
        self.point, self.table = point, point.table

    @staticmethod
    @abstractmethod
    def worst_steps(steps: Steps, plan: Injections) -> Iterable[int]:
        """The steps at which this criterion decides for a plan."""

    @abstractmethod
    def terms_at_point(self, supplied: Injections, differentiated: Ints) -> Linearised | None:
        """`terms`, by what the units supply."""

    def terms(self, plan: Injections, differentiated: Ints) -> Linearised | None:
        output = self.point.output
        found = self.terms_at_point(plan.times(output), differentiated)
        if found is None or output == 1:
            return found
        return found._replace(gradients=found.gradients * [[output], [output], [output**2]])


class OverSteps(AllOf):
    """A criterion at the steps that have decided for some plan so far."""

    def __init__(self, kind: type[AtPoint], steps: Steps, known: Iterable[int]) -> None:
        self._kind, self._steps = kind, steps
        self._rest_on(known)

    def _rest_on(self, known: Iterable[int]) -> None:
        self._known = sorted(set(known))
        self.points = list(map(self._steps.point, self._known))
        AllOf.__init__(self, list(map(self._kind, self.points)))

    def truer_at(self, plan: Injections, seen_on: Steps | None = None) -> Self | None:
        if len(self._known) == len(self._steps):
            return None
        new = set(self._kind.worst_steps(seen_on or self._steps, plan)).difference(self._known)
        if not new:
            return None
        twin = copy.copy(self)
        twin._rest_on([*self._known, *new])
        return twin


class WithinLimits(AtPoint):
    """The margins to the voltage and thermal limits."""

    def __init__(self, point: OperatingPoint) -> None:
        super().__init__(point)
        self.count = len(self.table.bound)

    @staticmethod
    def worst_steps(steps: Steps, plan: Injections) -> Iterable[int]:
        return steps.tightest(steps.run(steps.runs_of(plan)), LIMIT_TOLERANCE / 2)

    def least(self, batch: PlanBatch) -> Floats:
        return -trial.flows(self.point).violation

    def terms_at_point(self, supplied: Injections, differentiated: Ints) -> Linearised | None:
        return self.table.margins(supplied, 1.0, differentiated)

    def nearly_active(self, values: Floats) -> Ints:
        return self.table.tightest(values, max(values.min(), 0) + _WATCHED_MARGIN)[
            :ACTIVATED_AT_ONCE
        ]
