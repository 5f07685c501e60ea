"""λmax at one operating point."""

from collections.abc import Iterable

import numpy as np

from oidg.analysis.over_steps import WorstSteps
from oidg.analysis.steps import OperatingPoint, Steps
from oidg.model.values import Floats, Ints
from oidg.planning.problem.criteria import Trial
from oidg.planning.problem.points import AtPoint
from oidg.solvers.interface import NO_PLAN, Linearised, PlanRows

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
        self._latest: tuple[PlanRows, Linearised | None] = NO_PLAN, None

    @staticmethod
    def worst_steps(steps: Steps, plan: PlanRows) -> Iterable[int]:
        return [WorstSteps(steps, plan).nose()[1] if steps.profile else 0]

    def least(self, trial: Trial) -> Floats:
        return np.minimum(trial.noses(self.point), NEVER)

    def own_pieces(self, supplied: PlanRows, watched: Ints) -> Linearised:
        plan, found = self._latest
        if found is None or plan != supplied:
            _, found = self._latest = supplied, self.table.solver.nose_gradient(supplied)
        noses, gradient = found
        if self.count == 1 and noses[0] < np.inf:
            return Linearised(noses, gradient[: len(watched)])
        in_section = self.table.solver.sections == watched[:, None, None]
        return Linearised(np.minimum(np.fmax(noses, 0), NEVER), in_section * gradient)

    def worth_watching(self, values: Floats) -> Ints:
        return np.flatnonzero(values <= _WATCHED_MULTIPLE * max(values.min(), 1))
