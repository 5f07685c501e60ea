"""Criteria that are the worst over all time steps, computed on the few steps that can be the worst.

A year has thousands of steps, but only a handful ever decide: the peak, the sunniest light load,
and so on. `OverSteps` starts with a few, and gains more whenever a plan turns out to be worse at a
step that it lacks. This is constraint generation.
"""

from abc import abstractmethod
from collections.abc import Iterable
from typing import ClassVar, Self

from oidg.analysis.steps.operating_points import OperatingPoint, Steps
from oidg.model.values import Ints
from oidg.planning.criteria.base import AllOf, Criterion
from oidg.solvers.injections import Injections
from oidg.solvers.interface import Linearised, by_full_output


class AtPoint(Criterion):
    """A criterion at one operating point, where the units may supply less than their size."""

    def __init__(self, point: OperatingPoint) -> None:
        self.point, self.table = point, point.table

    @abstractmethod
    def terms_at_point(self, supplied: Injections, differentiated: Ints) -> Linearised | None:
        """The smooth terms whose least is the criterion, with the gradients of those that
        `differentiated` lists. They are functions of the power that is supplied at this point."""

    def terms(self, plan: Injections, differentiated: Ints) -> Linearised | None:
        found = self.terms_at_point(self.point.injections(plan), differentiated)
        if found is None or self.point.output == 1:
            return found
        return found._replace(gradients=by_full_output(found.gradients, self.point.output))


class OverSteps(AllOf):
    """The least of one kind of criterion over some steps. `points` are their operating points."""

    #: The criterion at each step.
    at_point: ClassVar[type[AtPoint]]

    def __init__(
        self,
        steps: Steps,
        binding: Iterable[int] | None = None,
        more: Iterable[OperatingPoint] = (),
    ) -> None:
        """`binding` are the numbers of the steps to look at; by default the `first_steps`.

        `more` are operating points that are looked at besides.
        """
        self.steps = steps
        self.binding = sorted(set(self.first_steps(steps) if binding is None else binding))
        self.points = [*map(steps.point, self.binding), *more]
        super().__init__(list(map(self.at_point, self.points)))

    @classmethod
    def first_steps(cls, steps: Steps) -> Iterable[int]:
        """The steps to start with, before any plan is known."""
        return [steps.peak]

    @staticmethod
    @abstractmethod
    def worst_steps(steps: Steps, plan: Injections) -> Iterable[int]:
        """The steps at which the criterion is least for a plan, from a pass through all steps."""

    def with_binding_steps(self, plan: Injections, steps: Steps | None = None) -> Self | None:
        """The criterion with the plan's worst steps added, or None if it has them already.

        `steps`, if given, are the same time steps on a feeder with other switches open.
        """
        if len(self.binding) == len(self.steps):
            return None
        new = set(self.worst_steps(steps or self.steps, plan)).difference(self.binding)
        return type(self)(self.steps, [*self.binding, *new]) if new else None
