"""The voltage and thermal limits as a criterion. Its terms are the margins to each limit.

A margin is in pu for a voltage and a share of the rating for a flow. It is negative if the limit is
violated. The criterion is the least margin at any *step*. The steps are those of the profile, or
without one they are the base load ("today") and perhaps a light load.

Each method is explained in the base classes, `Criterion` and `OverSteps`.
"""

from collections.abc import Iterable

from oidg.analysis.steps.operating_points import OperatingPoint, Steps
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Floats, Ints
from oidg.planning.criteria.batch import PlanBatch
from oidg.planning.criteria.over_steps import AtPoint, OverSteps
from oidg.solvers.injections import Injections
from oidg.solvers.interface import Linearised

#: Each gradient costs a sweep, so only this many of the tightest limits join the active set at
#: once. Any other joins later, if the sizing comes to violate it.
ACTIVATED_AT_ONCE = 6
#: A limit is nearly active if its margin is below max(least margin, 0) plus this.
_NEARLY_ACTIVE_MARGIN = 0.02


class MarginsAtPoint(AtPoint):
    """The margin to each limit at one operating point."""

    def __init__(self, point: OperatingPoint) -> None:
        super().__init__(point)
        self.count = len(self.table.bound)

    def least(self, batch: PlanBatch) -> Floats:
        """Each plan's least margin, which is its worst violation with a minus sign."""
        return -batch.flows(self.point).violation

    def terms_at_point(self, supplied: Injections, differentiated: Ints) -> Linearised | None:
        """Every margin with these injections, and the gradients of those in `differentiated`."""
        load_factor = 1.0  # the table already holds this point's loads
        return self.table.margins(supplied, load_factor, differentiated)

    def nearly_active(self, values: Floats) -> Ints:
        """The few tightest limits, which the optimiser should watch."""
        below = max(values.min(), 0) + _NEARLY_ACTIVE_MARGIN
        return self.table.tightest(values, below)[:ACTIVATED_AT_ONCE]


class LimitMargins(OverSteps):
    """The least margin to any limit at any step."""

    at_point = MarginsAtPoint

    @classmethod
    def first_steps(cls, steps: Steps) -> Iterable[int]:
        """The steps to start with: a profile's peak, or else all of the one or two steps."""
        return range(len(steps)) if steps.profile is None else [steps.peak]

    @staticmethod
    def worst_steps(steps: Steps, plan: Injections) -> Iterable[int]:
        """The steps at which the plan violates the limits most, from a power flow at each."""
        flows = steps.run(steps.runs_of(plan))
        # Half the tolerance leaves room, so that the final check of the plan passes.
        return steps.tightest(flows, LIMIT_TOLERANCE / 2)
