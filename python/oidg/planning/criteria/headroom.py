"""How far the loads of one operating point can grow before a limit breaks."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from oidg.analysis.steps.operating_points import OperatingPoint, Steps
from oidg.analysis.steps.worst_steps import WorstSteps
from oidg.model.values import Floats, Ints
from oidg.planning.criteria.base import PlanBatch
from oidg.planning.criteria.noses import Noses
from oidg.planning.criteria.over_steps import ACTIVATED_AT_ONCE, AtPoint
from oidg.solvers.interface import Injections, Linearised

_MOST_ITERATIONS = 60
#: The last step that is taken in a batch, by a secant and by halving; and for one plan.
_LAST_STEPS, _EXACT_LAST_STEPS, _LAST_STEP = (2e-3, 3e-5), (1e-9, 1e-9), 1e-6
#: The change of the factor over which a margin's slope is taken.
_NUDGE = 1e-6
#: A margin that falls more slowly than this is taken not to fall.
_LEAST_SLOPE = 1e-7
#: Where a term that plays no part stands, above the least.
_FAR = 10.0
_WATCHED_SHARE = 0.1


class Growth(AtPoint):
    """For each limit, the load factor at which it breaks; and last that of the collapse."""

    def __init__(self, point: OperatingPoint) -> None:
        super().__init__(point)
        self.count, self._noses = len(self.table.bound) + 1, Noses(point)
        #: Successive plans are much alike, so each solve starts from the last.
        self._latest = 1.0

    @staticmethod
    def worst_steps(steps: Steps, plan: Injections) -> Iterable[int]:
        return [(WorstSteps(steps, plan).first_limit().step if steps.profile else 0) or 0]

    def least(self, batch: PlanBatch) -> Floats:
        """By secants, which are kept within a bracket. Under a broken limit it is only rough."""
        violation = partial(batch.violation_under_growth, self.point)
        last_secant, last_halving = _EXACT_LAST_STEPS if batch.is_exact else _LAST_STEPS
        rows = np.arange(len(batch.plans.buses))
        today = violation(rows, np.ones(len(rows)))
        result, rows = 1 - today, rows[today <= 0]
        low, high = np.ones(len(rows)), np.full(len(rows), np.inf)
        old, old_breach, new = low, today[rows], np.full(len(rows), max(self._latest, 1.2))
        for _ in range(_MOST_ITERATIONS):
            if not rows.size:
                break
            new_breach = violation(rows, new)
            low, high = np.where(new_breach <= 0, (new, high), (low, new))
            with np.errstate(all="ignore"):
                secant = new - new_breach * (new - old) / (new_breach - old_breach)
            is_inside = (secant >= low) & (secant <= np.minimum(high, 4 * low))
            result[rows] = guess = np.where(
                is_inside, secant, np.minimum((low + high) / 2, 2 * low)
            )
            is_open = abs(guess - new) > np.where(is_inside, last_secant, last_halving) * new
            rows, low, high, old, old_breach, new = (
                column[is_open] for column in (rows, low, high, new, new_breach, guess)
            )
        return result

    def terms_at_point(self, supplied: Injections, differentiated: Ints) -> Linearised | None:
        """By Newton's method on the limit that its tangent says will break first."""
        rows, factor, below_nose = (
            differentiated[differentiated < self.count - 1],
            self._latest,
            np.inf,
        )
        for _ in range(_MOST_ITERATIONS):
            here = self.table.margins(supplied, factor)
            lighter = here and self.table.margins(supplied, factor - _NUDGE)
            if here is None or lighter is None:
                if np.isfinite(below_nose):
                    return None
                factor = below_nose = self._nose(supplied).values[0] - 10 * _NUDGE
                continue
            fall = np.maximum((lighter.values - here.values) / _NUDGE, _LEAST_SLOPE)
            reach = np.where(fall > _LEAST_SLOPE, here.values / fall, np.inf)
            step = min(reach.min(initial=np.inf), max(factor, 1.0), below_nose - factor)
            if abs(step) <= _LAST_STEP or factor + step <= 0:
                break
            factor += step
        else:
            return None
        self._latest = max(factor, 1.0)
        slopes = (self.table.margins(supplied, factor, rows) if rows.size else None) or here
        per_margin = np.where(reach[rows] < _FAR, 1 / fall[rows], 0.0)
        nose = Linearised(np.array([factor + _FAR]), np.zeros((1, *slopes.gradients.shape[1:])))
        if factor >= below_nose - _LAST_STEP:
            # At the nose every margin falls without end, and says nothing of where it would break.
            nose, reach, per_margin = self._nose(supplied), reach + _FAR, 0 * per_margin
        gradients = [
            per_margin[:, None, None] * slopes.gradients,
            nose.gradients[: len(differentiated) - len(rows)],
        ]
        return Linearised(
            np.append(factor + reach.clip(max=_FAR), nose.values), np.concatenate(gradients)
        )

    def _nose(self, supplied: Injections) -> Linearised:
        noses, gradients = self._noses.terms_at_point(supplied, np.arange(self._noses.count))
        least = [noses.argmin()]
        return Linearised(noses[least], gradients[least])

    def nearly_active(self, values: Floats) -> Ints:
        below = values.min() + _WATCHED_SHARE * max(values.min(), 1)
        rows = self.table.tightest(values[:-1], below)[:ACTIVATED_AT_ONCE]
        return np.append(rows, self.count - 1) if values[-1] < below else rows
