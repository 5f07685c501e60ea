"""The headroom as a criterion: the factor by which the loads can grow before a limit is violated.

There is one term for each voltage and thermal limit, which is the load factor at which that limit
is reached. One last term is the load factor of the voltage collapse (the nose), in case that comes
first. The headroom is the least term, at the worst time step.

Where controls act, the terms mean little, and plans are compared only by `least`. It then scans the
load for the first violation of any limit, since a tap that moves can violate an upper one too.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from oidg.analysis.flows.nose_warnings import has_voltage_dependent_loads
from oidg.analysis.limits.first_limit import LoadScan
from oidg.analysis.limits.ramps import Resolution, Samples, first_violations
from oidg.analysis.steps.operating_points import OperatingPoint, Steps
from oidg.analysis.steps.worst_steps import WorstSteps
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Floats, Ints
from oidg.planning.criteria.base import ConvexCriterion, ConvexModel, Sum
from oidg.planning.criteria.batch import PlanBatch
from oidg.planning.criteria.limits import ACTIVATED_AT_ONCE
from oidg.planning.criteria.noses import LeastNose, NosesAtPoint
from oidg.planning.criteria.over_steps import AtPoint, OverSteps
from oidg.solvers.injections import Injections
from oidg.solvers.interface import DEFAULT_TOLERANCE, Linearised

_MOST_ITERATIONS = 60
#: Where controls act, a batch is first sampled at these load factors.
_LOAD_FACTORS = np.append(np.geomspace(1, 4, 9), np.geomspace(8, 2**20, 18))
#: For a batch: the relative change of the load factor below which the root counts as found, after
#: a secant iteration and after a bisection. A secant step leaves an error far below its length.
_ROUGH_TOLERANCES, _EXACT_TOLERANCES = (2e-3, 3e-5), (1e-9, 1e-9)
#: For one plan: the change of the load factor below which Newton's method stops.
_NEWTON_TOLERANCE = 1e-6
#: The change of the load factor over which each margin's slope is taken, as a finite difference.
_DIFFERENCE = 1e-6
#: A margin that falls more slowly than this as the load grows is taken never to reach zero.
_LEAST_SLOPE = 1e-7
#: A term that plays no part is put this far above the least, and gets no gradient.
_FAR = 10.0
#: A term is nearly active if it is within this share of the least.
_NEARLY_ACTIVE_SHARE = 0.1


class HeadroomAtPoint(AtPoint):
    """The terms at one operating point."""

    def __init__(self, point: OperatingPoint) -> None:
        super().__init__(point)
        self.count, self._noses = len(self.table.bound) + 1, NosesAtPoint(point)
        # Successive plans are much alike, so each solve starts from the last plan's headroom.
        self._latest = 1.0

    @property
    def can_overrate(self) -> bool:
        return self.table.feeder.has_acting_controls

    def least(self, batch: PlanBatch) -> Floats:
        """For each plan, the load factor at which it first violates a limit.

        A plan that violates one at today's load gets 1 less its violation, which only ranks it.
        """
        return self._scanned(batch) if self.can_overrate else self._root(batch)

    def _scanned(self, batch: PlanBatch) -> Floats:
        """The headrooms on a feeder whose controls make a sawtooth of the readings."""
        table, today = self.table, batch.flows(self.point).violation
        result, rows = 1 - today, np.flatnonzero(today <= LIMIT_TOLERANCE)
        plans = batch.some(rows).at(self.point)

        def sample(plan: Ints, load_factors: Floats) -> Samples:
            flows = table.solver.flows(plans.rows(plan), load_factors, table.bounds, batch.threads)
            return Samples.of(flows)

        if batch.is_exact:  # the very scan that gives the result's figure
            for number, row in enumerate(rows):
                plan = plans.plan(number)
                nose = table.solver.lambda_max(plan, "nose", DEFAULT_TOLERANCE)
                result[row] = LoadScan(table, plan, nose).first_limit().load_factor or 0.0
        elif rows.size:
            within, _ = first_violations(sample, _LOAD_FACTORS, len(rows), Resolution.rough())
            result[rows] = np.nan_to_num(within, nan=_LOAD_FACTORS[-1])
        return result

    def _root(self, batch: PlanBatch) -> Floats:
        """The headrooms by the secant method, with bisection where a secant leaves the bracket."""
        violation = partial(batch.violation_under_growth, self.point)
        of_secant, of_bisection = _EXACT_TOLERANCES if batch.is_exact else _ROUGH_TOLERANCES
        rows = np.arange(len(batch.plans.buses))
        today = violation(rows, np.ones(len(rows)))
        result, rows = 1 - today, rows[today <= 0]
        # From here on, the arrays hold only the plans in `rows`, whose root is still sought.
        low, high = np.ones(len(rows)), np.full(len(rows), np.inf)
        old, old_violation, new = low, today[rows], np.full(len(rows), max(self._latest, 1.2))
        for _ in range(_MOST_ITERATIONS):
            if not rows.size:
                break
            new_violation = violation(rows, new)
            low, high = np.where(new_violation <= 0, (new, high), (low, new))
            with np.errstate(all="ignore"):
                secant = new - new_violation * (new - old) / (new_violation - old_violation)
            is_inside = (secant >= low) & (secant <= np.minimum(high, 4 * low))
            middle = np.minimum((low + high) / 2, 2 * low)  # doubles while there is no upper end
            result[rows] = guess = np.where(is_inside, secant, middle)
            goes_on = abs(guess - new) > np.where(is_inside, of_secant, of_bisection) * new
            rows, low, high, old, old_violation, new = (
                column[goes_on] for column in (rows, low, high, new, new_violation, guess)
            )
        return result

    def terms_at_point(self, supplied: Injections, differentiated: Ints) -> Linearised | None:
        """Newton's method finds the load factor of the first limit, which is the least term.

        Each other term is extrapolated from there along its margin's slope. A term's gradient is
        that of its margin, divided by how fast the margin falls as the load grows.

        Gradients are returned for the terms that `differentiated` lists, in rising order.
        """
        rows = differentiated[differentiated < self.count - 1]  # those that are not the nose
        factor, below_nose = self._latest, np.inf
        for _ in range(_MOST_ITERATIONS):
            here = self.table.margins(supplied, factor)
            lighter = here and self.table.margins(supplied, factor - _DIFFERENCE)
            if here is None or lighter is None:  # past the nose: go back to just below it, once
                if np.isfinite(below_nose):
                    return None
                factor = below_nose = self._least_nose(supplied).values[0] - 10 * _DIFFERENCE
                continue
            fall = np.maximum((lighter.values - here.values) / _DIFFERENCE, _LEAST_SLOPE)
            distance = np.where(fall > _LEAST_SLOPE, here.values / fall, np.inf)
            change = min(distance.min(initial=np.inf), max(factor, 1.0), below_nose - factor)
            if abs(change) <= _NEWTON_TOLERANCE or factor + change <= 0:
                break
            factor += change
        else:
            return None
        self._latest = max(factor, 1.0)
        # The same point once more, now with the margins' gradients by each bus's power.
        margins = (self.table.margins(supplied, factor, rows) if rows.size else None) or here
        # The load factor that one unit of each margin is worth.
        per_margin = np.where(distance[rows] < _FAR, 1 / fall[rows], 0.0)
        nose = Linearised(np.array([factor + _FAR]), np.zeros((1, *margins.gradients.shape[1:])))
        if factor >= below_nose - _NEWTON_TOLERANCE:
            # The collapse comes first. Every margin falls infinitely fast at the nose, so the
            # slopes say nothing of where the limits would be reached.
            nose, distance, per_margin = self._least_nose(supplied), distance + _FAR, 0 * per_margin
        gradients = [per_margin[:, None, None] * margins.gradients]
        if len(differentiated) > len(rows):  # the nose is asked for too
            gradients.append(nose.gradients)
        return Linearised(
            np.append(factor + distance.clip(max=_FAR), nose.values), np.concatenate(gradients)
        )

    def _least_nose(self, supplied: Injections) -> Linearised:
        noses, gradients = self._noses.terms_at_point(supplied, np.arange(self._noses.count))
        least = [noses.argmin()]
        return Linearised(noses[least], gradients[least])

    def nearly_active(self, values: Floats) -> Ints:
        below = values.min() + _NEARLY_ACTIVE_SHARE * max(values.min(), 1)
        rows = self.table.tightest(values[:-1], below)[:ACTIVATED_AT_ONCE]
        return np.append(rows, self.count - 1) if values[-1] < below else rows


class LeastHeadroom(OverSteps, ConvexCriterion):
    """The least headroom of any step."""

    at_point = HeadroomAtPoint

    @staticmethod
    def worst_steps(steps: Steps, plan: Injections) -> Iterable[int]:
        """The step that reaches a limit first. It is step 0 without a profile or such a step."""
        first = WorstSteps(steps, plan).first_limit().step if steps.profile else None
        return [0 if first is None else first]

    def typical_value(self) -> float:
        """The headroom without a plan, but at least 1."""
        # This call is only a check. It raises if the feeder has no load that can grow.
        if not has_voltage_dependent_loads(self.steps.table.feeder):
            LeastNose(self.steps).typical_value()
        return max(super().typical_value() or 1.0, 1.0)

    def convex_form(self, model: ConvexModel) -> Sum:
        return model.load_factor(self.points, self.typical_value(), within_limits=True)
