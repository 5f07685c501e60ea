"""The active set of a criterion: those of its terms that the optimiser is shown.

A criterion is the least of many smooth terms, such as one margin for each voltage limit. Most terms
never come near being the least, and their gradients are costly. So the values of all terms are
computed, but only the active ones are differentiated. A term becomes active once it is nearly the
least, and stays active for the rest of the sizing.
"""

import numpy as np

from oidg.model.values import Floats
from oidg.planning.criteria.base import Criterion
from oidg.solvers.injections import Injections
from oidg.solvers.interface import NO_GRADIENTS, Linearised

#: If an inactive constraint is violated by this much more than any active one, the optimiser is
#: wasting its iterations and should start again. It is in pu, or a share of the limit.
_RESTART_VIOLATION = 0.02


class ActiveSetGrew(Exception):
    """Stops the optimiser, because a constraint that it was not shown has become active."""


class ActiveSet:
    """A criterion and its active terms. `rows` holds their indices, in rising order."""

    def __init__(self, criterion: Criterion) -> None:
        self._criterion, self.rows = criterion, NO_GRADIENTS
        #: The plan of the last call to `active_terms`, and the values of all terms for that plan.
        self._latest: tuple[Injections, Floats] | None = None

    def least(self, plan: Injections) -> float | None:
        """The least of all terms for a plan, or None if its power flow has no solution.

        The terms that are nearly the least become active.
        """
        if self._latest is not None and self._latest[0] == plan:
            values = self._latest[1]
        elif found := self._criterion.terms(plan, NO_GRADIENTS):
            values = found.values
        else:
            return None
        self._activate(values)
        return float(values.min())

    def active_terms(self, plan: Injections) -> Linearised | None:
        """The values and gradients of the active terms; None if the power flow has no solution."""
        found = self._criterion.terms(plan, self.rows)
        if found is None:
            return None
        self._latest = plan, found.values
        return Linearised(found.values[self.rows], found.gradients)

    def check_inactive(self) -> None:
        """Raise `ActiveSetGrew` if an inactive constraint is violated far more than any active one.

        It checks the plan of the last call to `active_terms`, and before it raises, it activates
        the tightest terms.
        """
        if self._latest is None:
            return
        values, count = self._latest[1], len(self.rows)
        if (least := values.min()) < -_RESTART_VIOLATION:
            if least < values[self.rows].min(initial=0) - _RESTART_VIOLATION:
                self._activate(values)
            if len(self.rows) > count:
                raise ActiveSetGrew

    def _activate(self, values: Floats) -> None:
        """Add the nearly active terms to the set, given the values of all terms."""
        if len(self.rows) < self._criterion.count:
            self.rows = np.union1d(self.rows, self._criterion.nearly_active(values))
