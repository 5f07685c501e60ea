"""λmax as a criterion. It is the load factor at the nose of the PV curve, where voltages collapse.

A source holds its voltage, so the lines that leave it collapse independently. Each such *section*
has a nose of its own, which is a smooth function of the plan. These noses are the terms, and λmax
is the least of them.
"""

import math
from collections.abc import Iterable

import numpy as np

from oidg.analysis.flows.nose_warnings import INSTEAD, has_voltage_dependent_loads
from oidg.analysis.steps.operating_points import OperatingPoint, Steps
from oidg.analysis.steps.worst_steps import WorstSteps
from oidg.model.errors import InputError
from oidg.model.values import Floats, Ints
from oidg.planning.criteria.base import ConvexCriterion, ConvexModel, Sum
from oidg.planning.criteria.batch import PlanBatch
from oidg.planning.criteria.over_steps import AtPoint, OverSteps
from oidg.solvers.injections import NO_PLAN, Injections
from oidg.solvers.interface import DEFAULT_TOLERANCE, Linearised

#: Stands in for the infinite nose of a section that never collapses, to keep arithmetic finite.
_NEVER = 1e12
#: A section whose nose is more than this many times the least is unlikely to come to set λmax.
_NEARLY_ACTIVE_MULTIPLE = 1.6


class NosesAtPoint(AtPoint):
    """The nose of each section at one operating point. It is 0 if no load can be carried."""

    def __init__(self, point: OperatingPoint) -> None:
        super().__init__(point)
        self.count = int(self.table.solver.sections.max()) + 1
        # Sizing asks for the same plan twice in a row, so the last result is kept.
        self._latest: tuple[Injections, Linearised | None] = NO_PLAN, None

    def least(self, batch: PlanBatch) -> Floats:
        return np.minimum(batch.noses(self.point), _NEVER)

    def terms_at_point(self, supplied: Injections, differentiated: Ints) -> Linearised:
        """Every section's nose, and the gradients of the sections that `differentiated` lists."""
        plan, found = self._latest
        if found is None or plan != supplied:
            _, found = self._latest = supplied, self.table.solver.nose_gradient(supplied)
        noses, gradient = found
        if self.count == 1 and noses[0] < np.inf:
            return Linearised(noses, gradient[: len(differentiated)])
        # The solver gives one gradient, in which each bus has the derivative of its own section.
        in_section = self.table.solver.sections == differentiated[:, None, None]
        return Linearised(np.minimum(np.fmax(noses, 0), _NEVER), in_section * gradient)

    def nearly_active(self, values: Floats) -> Ints:
        return np.flatnonzero(values <= _NEARLY_ACTIVE_MULTIPLE * max(values.min(), 1))


class LeastNose(OverSteps, ConvexCriterion):
    """λmax: the least nose of any section at any step."""

    at_point = NosesAtPoint

    @classmethod
    def first_steps(cls, steps: Steps) -> Iterable[int]:
        return cls.worst_steps(steps, NO_PLAN)

    @staticmethod
    def worst_steps(steps: Steps, plan: Injections) -> Iterable[int]:
        return [WorstSteps(steps, plan).nose()[1] if steps.profile else 0]

    def typical_value(self) -> float:
        """λmax without a plan, or 1 if that is 0. It raises if the feeder never collapses."""
        nose = self.points[0].table.solver.lambda_max(NO_PLAN, "nose", DEFAULT_TOLERANCE)
        if math.isinf(nose):
            feeder = self.steps.table.feeder
            if has_voltage_dependent_loads(feeder):
                raise InputError(
                    f"With these loads {feeder.name} has no nose, and so no λmax. {INSTEAD}"
                )
            raise InputError(
                f"{feeder.name} never collapses, so there is no λmax to raise. "
                "Check its loads and impedances."
            )
        return nose if nose > 0 else 1.0

    def convex_form(self, model: ConvexModel) -> Sum:
        return model.load_factor(self.points, self.typical_value(), within_limits=False)
