"""The terms of a criterion that a sizing follows. Most never matter, and get no gradient."""

import numpy as np

from oidg.analysis.limits.table import NO_GRADIENTS
from oidg.model.values import Floats
from oidg.planning.criteria.base import Criterion
from oidg.solvers.injections import Injections
from oidg.solvers.interface import Linearised

#: A search that passes an unwatched limit by this much is wasting its steps.
_ASTRAY = 0.02


class ActiveSetGrew(Exception):
    """A search has broken a limit that it did not follow. That is watched from now on."""


class ActiveSet:
    """A criterion, and those of its terms that have come near enough to be followed."""

    def __init__(self, criterion: Criterion) -> None:
        self._criterion, self.rows = criterion, NO_GRADIENTS
        self._latest: tuple[Injections, Floats] | None = None

    def least(self, plan: Injections) -> float | None:
        """The least of all terms. The tightest are watched from now on."""
        if self._latest is not None and self._latest[0] == plan:
            values = self._latest[1]
        elif found := self._criterion.terms(plan, NO_GRADIENTS):
            values = found.values
        else:
            return None
        self._follow(values)
        return float(values.min())

    def watched(self, plan: Injections) -> Linearised | None:
        """The terms that are followed."""
        found = self._criterion.terms(plan, self.rows)
        if found is None:
            return None
        self._latest = plan, found.values
        return Linearised(found.values[self.rows], found.gradients)

    def check_course(self) -> None:
        """Raise `ActiveSetGrew` if the latest plan breaks a condition far more than any watched one."""
        if self._latest is not None and (least := (values := self._latest[1]).min()) < -_ASTRAY:
            count = len(self.rows)
            if least < values[self.rows].min(initial=0) - _ASTRAY:
                self._follow(values)
            if len(self.rows) > count:
                raise ActiveSetGrew

    def _follow(self, values: Floats) -> None:
        if len(self.rows) < self._criterion.count:
            self.rows = np.union1d(self.rows, self._criterion.nearly_active(values))
