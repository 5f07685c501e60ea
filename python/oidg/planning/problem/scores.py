"""Scores whole batches of plans: the objective, and how far each limit is broken."""

import math
from typing import NamedTuple

import numpy as np

from oidg.analysis import kernel
from oidg.model.values import Floats
from oidg.planning.problem.definition import CAP_ROUNDING, Plan, Problem

#: Per pu of voltage, or per share of a rating or of the cap. Values are near 1, and relaxing a
#: limit gains far less than this, so no violation pays.
_PENALTY_FACTOR = 100.0
#: The violation of a plan without a power flow solution, beyond any that has one in practice.
UNSOLVED = 1e3


def unsolved_violation(noses: Floats) -> Floats:
    """Of plans without a solution today. Under overload, a higher λmax is closer to one."""
    return UNSOLVED + np.where(noses < 1, 1 - noses, 1)


class Scores(NamedTuple):
    """By plan. Violations are 0 where the limits hold."""

    #: The objective as the searches see it (see `Problem.objective_of`); 0 if it has none.
    value: Floats
    #: The worst of the voltage and thermal limits.
    network_violation: Floats
    #: Penetration and distinct sites, which any plan can be made to keep.
    plan_violation: Floats

    @property
    def penalised(self) -> Floats:
        """What Vortex search maximises."""
        return self.value - _PENALTY_FACTOR * (self.network_violation + self.plan_violation)

    def best(self) -> int:
        """The best feasible plan, or else the closest. The limits decide, not the penalties."""
        return int(np.lexsort((-self.value, self.network_violation, self.plan_violation))[0])


class Scorer:
    """Scores plans for one problem, optionally with a cap on the loss, and counts them."""

    def __init__(self, problem: Problem, threads: int = 1, loss_cap_mw: float = math.inf) -> None:
        self.problem = problem
        self.threads = threads
        self.loss_cap_mw = loss_cap_mw
        self.evaluations = 0

    def __call__(self, plans: Plan) -> Scores:
        problem, (buses, sizes, ratios) = self.problem, plans
        feeder, limits = problem.feeder, problem.limits
        self.evaluations += len(buses)
        rows = kernel.BatchRows(buses, problem.kind.active * sizes, sizes * ratios)
        today = kernel.extremes(feeder, rows, problem.feed_ratings, self.threads)
        voltage = np.maximum(limits.v_min_pu - today.v_min_pu, today.v_max_pu - limits.v_max_pu)
        use = np.maximum(today.loading, today.p_loss_mw / self.loss_cap_mw)
        network = np.maximum(np.maximum(voltage, use - 1), 0)
        noses = None if problem.objective == "loss" else kernel.noses(feeder, rows, self.threads)
        value = today.p_loss_mw / -problem.scale if noses is None else noses / problem.scale
        if math.isnan(network.sum() + value.sum()):
            unsolved = np.isnan(network + value)
            if noses is None:
                noses = kernel.noses(feeder, rows, self.threads)
            network[unsolved] = unsolved_violation(noses[unsolved])
            value[unsolved] = 0

        share = np.hypot(rows.p_mw, rows.q_mvar).sum(axis=1) / problem.cap.total
        in_order = np.sort(buses, axis=1)
        shared_sites = (in_order[:, 1:] == in_order[:, :-1]).sum(axis=1)
        return Scores(value, network, np.maximum(share - (1 + CAP_ROUNDING), 0) + shared_sites)
