"""The limits as a criterion for a plan that must keep them on its whole way up from zero.

That is asked of a hosting plan, which would otherwise grow to sizes that pass through a violation
at part output. `analysis/steps/part_output.py` finds such violations.

Without controls, each share of the output at which a plan has failed becomes one more operating
point, as a binding time step does. With controls the violations are the narrow teeth of a sawtooth,
which move with every change of the plan. So each plan's way up is then scanned as it is scored.
"""

from collections.abc import Iterable
from typing import Self

import numpy as np

from oidg.analysis.steps.operating_points import Steps
from oidg.analysis.steps.part_output import at_share, first_violated_shares, violated_shares
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.values import Floats
from oidg.planning.criteria.batch import PlanBatch
from oidg.planning.criteria.limits import LimitMargins
from oidg.solvers.injections import Injections

#: When a plan first fails at part output, these shares are added too. Otherwise the next plan would
#: often just have its violation at another share.
_FIRST_SHARES = (0.1, 0.25, 0.5, 0.75)
#: A plan that first fails at the share s of its output gets a margin of −0.05·(1 − s) pu, so that
#: one which gets further ranks higher. 1 − s counts as at least the second number.
_PU_PER_SHARE, _LEAST_SHORTFALL = 0.05, 1e-4


class MarginsFromZero(LimitMargins):
    """The least margin to any limit, at any step and at any share of the plan's output."""

    def __init__(
        self,
        steps: Steps,
        binding: Iterable[int] | None = None,
        shares: frozenset[tuple[int, float]] = frozenset(),
    ) -> None:
        """`shares` holds pairs of a step and a share of the output, which are checked too."""
        more = [at_share(steps.point(step), share) for step, share in sorted(shares)]
        super().__init__(steps, binding, more)
        self._shares, self._has_controls = shares, steps.table.feeder.has_acting_controls

    @property
    def can_overrate(self) -> bool:
        return self._has_controls

    def least(self, batch: PlanBatch) -> Floats:
        margins = super().least(batch)
        for point in self.points if self._has_controls else ():
            if (rows := np.flatnonzero(margins >= -LIMIT_TOLERANCE)).size:
                plans = batch.plans.rows(rows)
                shares = first_violated_shares(point, plans, batch.threads, is_exact=batch.is_exact)
                shortfall = np.maximum(1 - shares, _LEAST_SHORTFALL)
                # The share is NaN for a plan that never fails, and fmin then keeps its margin.
                margins[rows] = np.fmin(margins[rows], -_PU_PER_SHARE * shortfall)
        return margins

    def with_binding_steps(self, plan: Injections, steps: Steps | None = None) -> Self | None:
        at_full_output = super().with_binding_steps(plan, steps)
        binding, shares = set((at_full_output or self).binding), set(self._shares)
        # Only half of the allowance for rounding is used, so that the final check passes.
        for step, share in violated_shares(steps or self.steps, plan, LIMIT_TOLERANCE / 2):
            binding.add(step)
            if not self._has_controls:
                shares.update((step, each) for each in (share, *_FIRST_SHARES))
        if binding == set(self.binding) and shares == self._shares:
            return None
        return type(self)(self.steps, binding, frozenset(shares))
