"""λmax at one operating point."""

from collections.abc import Iterable

import numpy as np

from oidg.analysis.steps.operating_points import OperatingPoint, Steps
from oidg.analysis.steps.worst_steps import WorstSteps
from oidg.model.values import Floats, Ints
from oidg.planning.criteria.base import PlanBatch
from oidg.planning.criteria.over_steps import AtPoint
from oidg.solvers.interface import NO_PLAN, Injections, Linearised

#: The nose of a section that never collapses.
NEVER = 1e12
#: A section whose nose is this many times the least is unlikely to come to set it.
_WATCHED_MULTIPLE = 1.6


class Noses(AtPoint):
    """The nose of each section. λmax is the least, so it has kinks that they do not."""

    def __init__(self, point: OperatingPoint) -> None:
        super().__init__(point)
        self.count = int(self.table.solver.sections.max()) + 1
        # A sizing first assesses a plan and then starts from it.
        self._latest: tuple[Injections, Linearised | None] = NO_PLAN, None

    @staticmethod
    def worst_steps(steps: Steps, plan: Injections) -> Iterable[int]:
        return [WorstSteps(steps, plan).nose()[1] if steps.profile else 0]

    def least(self, batch: PlanBatch) -> Floats:
        return np.minimum(batch.noses(self.point), NEVER)

    def terms_at_point(self, supplied: Injections, differentiated: Ints) -> Linearised:
        plan, found = self._latest
        if found is None or plan != supplied:
            _, found = self._latest = supplied, self.table.solver.nose_gradient(supplied)
        noses, gradient = found
        if self.count == 1 and noses[0] < np.inf:
            return Linearised(noses, gradient[: len(differentiated)])
        in_section = self.table.solver.sections == differentiated[:, None, None]
        return Linearised(np.minimum(np.fmax(noses, 0), NEVER), in_section * gradient)

    def nearly_active(self, values: Floats) -> Ints:
        return np.flatnonzero(values <= _WATCHED_MULTIPLE * max(values.min(), 1))
