"""Scores whole batches of plans: the objective, and how far each limit is broken."""

import math
from typing import NamedTuple

import numpy as np

from oidg.model.values import Floats, Ints
from oidg.planning.criteria.base import PlanBatch
from oidg.planning.problem.aim import Aim
from oidg.planning.problem.definition import CAP_ROUNDING, Problem
from oidg.planning.problem.plan import Plan

#: Values closer than this count as equal.
VALUE_TOLERANCE = 1e-7
#: Per pu of voltage, or per share of a rating or of the cap. Values are near 1, and relaxing a
#: limit gains far less than this, so no violation pays.
_PENALTY_FACTOR = 100.0
#: A limit that is just met, as by a source or an excused bus, may seem broken by this much.
_ROUNDING = 1e-12
#: The violation of a plan without a power flow solution, beyond any that has one in practice.
UNSOLVED = 1e3
#: A smaller gain is left to the polish. The second is for a slow solver.
_WORTH_SOLVING = (1e-6, 1e-4)
#: Of a batch that may be screened, a slow solver gets only a few: those with the highest ceilings.
_SLOW_PLANS = (6, 3)


def unsolved_violation(noses: Floats) -> Floats:
    """Of plans without a solution today. Under overload, a higher λmax is closer to one."""
    return UNSOLVED + np.where(noses < 1, 1 - noses, 1)


class Scores(NamedTuple):
    """By plan. Violations are 0 where the limits hold."""

    #: The problem's goal; 0 if it has none.
    value: Floats
    #: The worst of the problem's conditions.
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


def plan_violation(problem: Problem, plans: Plan) -> Floats:
    """By plan, how far it is beyond the cap, and how many of its units share a site."""
    share = (plans.sizes * problem.kind.apparent(plans.ratios)).sum(axis=1)
    in_order = np.sort(plans.buses, axis=1)
    shared_sites = (in_order[:, 1:] == in_order[:, :-1]).sum(axis=1)
    return np.asarray(np.maximum(share / problem.reach - (1 + CAP_ROUNDING), 0) + shared_sites)


def network_violation(aim: Aim, batch: PlanBatch) -> Floats:
    """By plan, the worst of the conditions; NaN without a solution."""
    violation = -aim.conditions.least(batch)
    return np.where(violation <= _ROUNDING, 0.0, violation)


def scores_of(aim: Aim, batch: PlanBatch, network: Floats, own: Floats) -> Scores:
    """The scores of plans with these violations."""
    value = aim.goal.least(batch)
    if math.isnan(network.sum() + value.sum()):
        unsolved = np.isnan(network + value)
        network[unsolved] = unsolved_violation(aim.noses.least(batch.some(unsolved)))
        value[unsolved] = 0
    return Scores(value, network, own)


class Scorer:
    """Scores plans for one problem, and counts them."""

    def __init__(self, problem: Problem, threads: int = 1) -> None:
        self.problem, self.threads, self.evaluations = problem, threads, 0

    def __call__(self, plans: Plan) -> Scores:
        self.evaluations += len(plans.buses)
        batch = PlanBatch(self.problem.batch_rows(plans), self.threads)
        return scores_of(
            self.problem,
            batch,
            network_violation(self.problem, batch),
            plan_violation(self.problem, plans),
        )

    def better(
        self, plans: Plan, ceilings: Floats, floor: float, closest: float
    ) -> tuple[Ints, Scores] | None:
        """Those plans, if any, whose penalised score may pass `floor` by a gain worth solving, or
        whose violation is below `closest`, with their scores. `ceilings` bound their values, so
        that few need a λmax."""
        self.evaluations += len(plans.buses)
        own = plan_violation(self.problem, plans)
        is_slow = bool(self.problem.table.solver.effort)
        gains = ceilings - floor - _WORTH_SOLVING[is_slow] - _PENALTY_FACTOR * own
        allowance = np.maximum(gains / _PENALTY_FACTOR, np.where(own, 0, closest))
        kept = np.flatnonzero(allowance > 0)
        if floor > -math.inf and is_slow:
            likeliest = np.argsort(-gains[kept], kind="stable")
            kept = kept[likeliest[: self.problem.affordable(*_SLOW_PLANS)]]
        if not kept.size:
            return None
        batch = PlanBatch(self.problem.batch_rows(plans.at(kept)), self.threads)
        network = network_violation(self.problem, batch)
        is_left = np.fmin(network, UNSOLVED) < allowance[kept]
        if not is_left.all():
            kept, network = kept[is_left], network[is_left]
            batch = PlanBatch(self.problem.batch_rows(plans.at(kept)), self.threads)
        return (kept, scores_of(self.problem, batch, network, own[kept])) if kept.size else None
