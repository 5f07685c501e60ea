"""The pieces of a criterion that a sizing follows. Most never matter, and get no gradient."""

import numpy as np

from oidg.analysis.limit_table import UNWATCHED
from oidg.model.values import Floats
from oidg.planning.problem.criteria import Criterion
from oidg.solvers.interface import Linearised, PlanRows

#: A search that passes an unwatched limit by this much is wasting its steps.
_ASTRAY = 0.02


class Astray(Exception):
    """A search has broken a limit that it did not follow. That is watched from now on."""


class Watch:
    """A criterion, and those of its pieces that have come near enough to be followed."""

    def __init__(self, criterion: Criterion) -> None:
        self._criterion, self.rows = criterion, UNWATCHED
        self._latest: tuple[PlanRows, Floats] | None = None

    def least(self, plan: PlanRows) -> float | None:
        """The least of all pieces. The tightest are watched from now on."""
        if self._latest is not None and self._latest[0] == plan:
            values = self._latest[1]
        elif found := self._criterion.pieces(plan, UNWATCHED):
            values = found.values
        else:
            return None
        self._follow(values)
        return float(values.min())

    def watched(self, plan: PlanRows) -> Linearised | None:
        """The pieces that are followed."""
        found = self._criterion.pieces(plan, self.rows)
        if found is None:
            return None
        self._latest = plan, found.values
        return Linearised(found.values[self.rows], found.gradients)

    def check_course(self) -> None:
        """Raise `Astray` if the latest plan breaks a condition far more than any watched one."""
        if self._latest is not None and (least := (values := self._latest[1]).min()) < -_ASTRAY:
            count = len(self.rows)
            if least < values[self.rows].min(initial=0) - _ASTRAY:
                self._follow(values)
            if len(self.rows) > count:
                raise Astray

    def _follow(self, values: Floats) -> None:
        if len(self.rows) < self._criterion.count:
            self.rows = np.union1d(self.rows, self._criterion.worth_watching(values))
