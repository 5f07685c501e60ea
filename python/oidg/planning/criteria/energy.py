"""The energy lost over a profile as a criterion. Its one term is the MWh, with a minus sign.

Every step adds to the energy, so no few steps decide it, and solving a whole year for each plan
would be slow. Instead, similar steps are grouped and each group is replaced by its mean step. The
error of this model is then removed by a linear correction. That makes the model agree with the
whole profile, in value and in gradient, at the best plan so far.

The searches call `least` for a batch of plans, and `terms` for one plan with its gradient. After
each stage they call `with_binding_steps`, which here renews the correction.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from oidg.analysis.steps.operating_points import OperatingPoint, Steps
from oidg.model.values import Floats, Ints
from oidg.planning.criteria.base import ConvexCriterion, ConvexModel, Sum
from oidg.planning.criteria.batch import PlanBatch
from oidg.solvers.injections import InjectionBatch, Injections
from oidg.solvers.interface import GRADIENT_ROWS, Linearised, Runs

#: A profile of up to this many steps is used as it is.
_MOST_STEPS = 48
#: A longer one is replaced by this many mean steps.
_MEAN_STEPS = 16
#: The model needs no new correction if it is within these shares of the true energy: in its value
#: at the plan, and in what its gradient predicts for a change as large as the plan itself.
_VALUE_ERROR, _SLOPE_ERROR = 1e-9, 1e-5


class _MeanSteps:
    """The mean step of each group of similar steps, and their solver."""

    def __init__(self, steps: Steps) -> None:
        self.steps, lasting = steps, np.flatnonzero(steps.hours)
        self.are_all_steps = len(lasting) <= _MOST_STEPS
        self._groups = list(lasting[:, None]) if self.are_all_steps else _grouped(steps, lasting)
        self.injections, self.hours = steps.averaged(self._groups)
        self.solver = steps.table.solver.over(self.injections)

    @cached_property
    def points(self) -> list[OperatingPoint]:
        return [
            self.steps.point(int(group[0])) if len(group) == 1 else self.steps.point_of(factors)
            for group, factors in zip(self._groups, self.injections.tables[0], strict=True)
        ]


@dataclass(frozen=True, eq=False)
class EnergyLoss(ConvexCriterion):
    """The energy of the mean steps, plus the correction `offset_mwh` + `slopes` · (P, Q)."""

    means: _MeanSteps
    offset_mwh: float
    #: Laid out like a gradient: by (derivative, bus).
    slopes: Floats

    @classmethod
    def of(cls, steps: Steps) -> Self:
        """The model of a profile, without any correction yet."""
        no_slopes = np.zeros((GRADIENT_ROWS, len(steps.table.feeder.buses)))
        return cls(_MeanSteps(steps), 0.0, no_slopes)

    @property
    def covers_all_steps(self) -> bool:
        return self.means.are_all_steps

    @property
    def weighted_points(self) -> list[tuple[OperatingPoint, float]]:
        """The operating point of each mean step, with its hours."""
        return list(zip(self.means.points, self.means.hours.tolist(), strict=True))

    def least(self, batch: PlanBatch) -> Floats:
        """Minus the MWh that each plan of the batch loses."""
        return -batch.lost_mwh(self)

    def lost_with(self, plans: InjectionBatch, threads: int) -> Floats:
        """The MWh that are lost with each plan."""
        means, table = self.means, self.means.steps.table
        rows, steps = np.indices((len(plans.buses), len(means.hours))).reshape(2, -1)
        found = means.solver.extremes(
            Runs.of_pairs(plans, rows, steps, means.injections.tables[0][:, :1]),
            table.unexcused_check,
            with_voltages=False,
            threads=threads,
        )
        lost = found.total_loss_mw.reshape(len(plans.buses), -1) @ means.hours
        return np.asarray(lost + self._correction(plans))

    def terms(self, plan: Injections, differentiated: Ints) -> Linearised | None:
        """Minus the MWh that one plan loses, with its gradient unless `differentiated` is empty."""
        lost = self.means.solver.energy(plan, self.means.hours)
        return lost and Linearised(
            -lost.values - self._correction(plan.as_batch()),
            -(lost.gradients + self.slopes)[: len(differentiated)],
        )

    def _correction(self, plans: InjectionBatch) -> Floats:
        per_mw, per_mvar = self.slopes[:2, plans.buses]
        linear = (per_mw * plans.p_mw + per_mvar * plans.q_mvar).sum(axis=1)
        return np.asarray(self.offset_mwh + linear)

    def with_binding_steps(self, plan: Injections, steps: Steps | None = None) -> Self | None:
        """The model with a new correction, so that it agrees with all steps at this plan.

        It is None if the model agrees already, or if the plan has no power flow solution. It is
        also None if `steps` are given, which a search of the switches does. A correction would
        then suit only one set of open switches.
        """
        if self.covers_all_steps or steps is not None:
            return None
        all_steps = self.means.steps
        true = all_steps.solver.energy(plan, all_steps.hours)
        model = true and self.terms(plan, differentiated=np.arange(self.count))
        if true is None or model is None:
            return None
        # The model's term has a minus sign, so these sums are the truth less the model.
        error, slope_errors = (true.values + model.values)[0], (true.gradients + model.gradients)[0]
        buses, p_mw, q_mvar = (column[0] for column in plan.as_batch()[:3])
        drift = abs(slope_errors[:2, buses]).sum(axis=0) @ np.hypot(p_mw, q_mvar)
        if abs(error) <= _VALUE_ERROR * true.values[0] and drift <= _SLOPE_ERROR * true.values[0]:
            return None
        rise = error - float((slope_errors[:2, buses] * [p_mw, q_mvar]).sum())
        return type(self)(self.means, self.offset_mwh + rise, self.slopes + slope_errors)

    def convex_form(self, model: ConvexModel) -> Sum:
        """The energy of the mean steps. Loss is convex, so that is no more than the true energy."""
        sums = [(model.loss(at, with_shunts=True), hours) for at, hours in self.weighted_points]
        weights = np.concatenate([hours * weights for (weights, _), hours in sums])
        return weights, np.concatenate([variables for (_, variables), _ in sums])


def _grouped(steps: Steps, lasting: Ints) -> list[Ints]:
    """Groups of similar steps. The group that varies most is halved, until there are enough."""
    load_mw, generation_mw = (steps.total_mw(is_load=is_load) for is_load in (True, False))
    # The new units' size is not known yet, and is taken as half of the peak load.
    features = np.array([load_mw, generation_mw, steps.output * abs(load_mw).max() / 2])

    def halved(group: Ints) -> tuple[float, Ints, Ints]:
        """The greatest sum of squares of any feature, and the steps on each side of its mean."""
        own, hours = features[:, group], steps.hours[group]
        off_mean = own - np.average(own, axis=1, weights=hours, keepdims=True)
        spreads = off_mean**2 @ hours
        is_above = off_mean[spreads.argmax()] > 0
        halves = group[is_above], group[~is_above]
        return (float(spreads.max()) if all(map(len, halves)) else 0.0, *halves)

    splits = [halved(lasting)]
    while len(splits) < _MEAN_STEPS and max(split[0] for split in splits) > 0:
        _, *halves = splits.pop(max(range(len(splits)), key=lambda k: splits[k][0]))
        splits += map(halved, halves)
    return [np.concatenate(split[1:]) for split in splits]
