"""The energy lost over a profile, from a few mean steps that are corrected by all of them."""

import copy
from functools import cached_property
from typing import Self

import numpy as np

from oidg.analysis.steps.operating_points import OperatingPoint, Steps
from oidg.model.values import Floats, Ints
from oidg.planning.criteria.base import Criterion, PlanBatch
from oidg.solvers.interface import GRADIENT_ROWS, InjectionBatch, Injections, Linearised, Runs

#: A profile of up to this many steps is taken as it is, and a longer one as so many means.
_MOST_STEPS, _MEANS = 48, 16
#: As shares of the energy: how far the model may be off at a plan, and over a change of its size.
_VALUE_ERROR, _SLOPE_ERROR = 1e-9, 1e-5


class LostEnergy(Criterion):
    """Less the MWh lost. It agrees with all steps, in value and gradient, at the plan for which
    it was last made true."""

    def __init__(self, steps: Steps) -> None:
        self._steps, lasting = steps, np.flatnonzero(steps.hours)
        self.is_whole = len(lasting) <= _MOST_STEPS
        self._groups = list(lasting[:, None]) if self.is_whole else _alike(steps, lasting)
        self._means, self._hours = steps.averaged(self._groups)
        self._solver = steps.table.solver.over(self._means)
        self._offset = 0.0
        self._slopes = np.zeros((GRADIENT_ROWS, len(steps.table.feeder.buses)))

    @cached_property
    def weighted_points(self) -> list[tuple[OperatingPoint, float]]:
        """Points and their hours. Loss is convex, so that of a mean is no more than its steps'."""
        points = (
            self._steps.point(int(group[0])) if len(group) == 1 else self._steps.point_of(factors)
            for group, factors in zip(self._groups, self._means.tables[0], strict=True)
        )
        return list(zip(points, self._hours.tolist(), strict=True))

    def least(self, batch: PlanBatch) -> Floats:
        return -trial.lost_mwh(self)

    def lost_with(self, plans: InjectionBatch, threads: int) -> Floats:
        """MWh, by plan."""
        table = self._steps.table
        plan, step = np.indices((len(plans.buses), len(self._hours))).reshape(2, -1)
        found = self._solver.extremes(
            Runs(plans, plan, step),
            table.stated,
            table.ratings,
            with_before=False,
            with_voltages=False,
            threads=threads,
        )
        lost = found.total_loss_mw.reshape(len(plans.buses), -1) @ self._hours
        return np.asarray(lost + self._correction(plans))

    def terms(self, plan: Injections, differentiated: Ints) -> Linearised | None:
        lost = self._solver.energy(plan, self._hours)
        return lost and Linearised(
            -lost.values - self._correction(plan.as_batch()),
            -(lost.gradients + self._slopes)[: len(differentiated)],
        )

    def _correction(self, plans: InjectionBatch) -> Floats:
        per_mw, per_mvar = self._slopes[:2, plans.buses]
        return np.asarray(
            self._offset + (per_mw * plans.p_mw + per_mvar * plans.q_mvar).sum(axis=1)
        )

    def truer_at(self, plan: Injections, seen_on: Steps | None = None) -> Self | None:
        if self.is_whole or seen_on is not None:  # a correction holds for one configuration
            return None
        true = self._steps.solver.energy(plan, self._steps.hours)
        model = true and self.terms(plan, np.arange(1))
        if true is None or model is None:
            return None
        error, slope_errors = (true.values + model.values)[0], (true.gradients + model.gradients)[0]
        buses, p_mw, q_mvar = (column[0] for column in plan.as_batch())
        sway = abs(slope_errors[:2, buses]).sum(axis=0) @ np.hypot(p_mw, q_mvar)
        if abs(error) <= _VALUE_ERROR * true.values[0] and sway <= _SLOPE_ERROR * true.values[0]:
            return None
        twin = copy.copy(self)
        twin._slopes = self._slopes + slope_errors
        twin._offset += error - float((slope_errors[:2, buses] * [p_mw, q_mvar]).sum())
        return twin


def _alike(steps: Steps, lasting: Ints) -> list[Ints]:
    """Groups of steps, from halving the one whose powers vary most, again and again."""
    load_mw, generation_mw = (steps.total_mw(is_load=is_load) for is_load in (True, False))
    features = np.array([load_mw, generation_mw, steps.output * abs(load_mw).max() / 2])

    def widest(group: Ints) -> tuple[float, Ints, Ints]:
        own, hours = features[:, group], steps.hours[group]
        off_mean = own - np.average(own, axis=1, weights=hours, keepdims=True)
        spreads = off_mean**2 @ hours
        is_above = off_mean[spreads.argmax()] > 0
        halves = group[is_above], group[~is_above]
        return (float(spreads.max()) if all(map(len, halves)) else 0.0, *halves)

    splits = [widest(lasting)]
    while len(splits) < _MEANS and max(split[0] for split in splits) > 0:
        _, *halves = splits.pop(max(range(len(splits)), key=lambda k: splits[k][0]))
        splits += map(widest, halves)
    return [np.concatenate(split[1:]) for split in splits]
