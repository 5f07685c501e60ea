"""The total size of the new units as a criterion. It needs no power flow, and has one term."""

import math

import numpy as np

from oidg.analysis.steps.operating_points import Steps
from oidg.model.values import Floats, Ints
from oidg.planning.criteria.base import ConvexCriterion, ConvexModel, Sum
from oidg.planning.criteria.batch import PlanBatch
from oidg.solvers.injections import Injections
from oidg.solvers.interface import GRADIENT_ROWS, Linearised


class _TotalSize(ConvexCriterion):
    def __init__(self, steps: Steps) -> None:
        self._bus_count = len(steps.table.feeder.buses)

    def _zero_gradients(self, differentiated: Ints) -> Floats:
        return np.zeros((len(differentiated), GRADIENT_ROWS, self._bus_count))


class TotalPower(_TotalSize):
    """The sum of the units' MW, which is to be raised."""

    def least(self, batch: PlanBatch) -> Floats:
        return np.asarray(batch.plans.p_mw.sum(axis=1))

    def terms(self, plan: Injections, differentiated: Ints) -> Linearised:
        gradients = self._zero_gradients(differentiated)
        gradients[:, 0] = 1  # by MW, at every bus
        return Linearised(np.array([math.fsum(plan.p_mw)]), gradients)

    def convex_form(self, model: ConvexModel) -> Sum:
        return model.total(apparent=False)


class TotalRating(_TotalSize):
    """The sum of the units' MVA, with a minus sign since it is to be lowered."""

    per_mva = -1.0  # the searches add this slope themselves, so the gradients are 0

    def least(self, batch: PlanBatch) -> Floats:
        return np.asarray(-np.hypot(batch.plans.p_mw, batch.plans.q_mvar).sum(axis=1))

    def terms(self, plan: Injections, differentiated: Ints) -> Linearised:
        total = math.fsum(map(math.hypot, plan.p_mw, plan.q_mvar))
        return Linearised(np.array([-total]), self._zero_gradients(differentiated))

    def convex_form(self, model: ConvexModel) -> Sum:
        return model.total(apparent=True)
