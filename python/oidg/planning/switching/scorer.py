"""Scores configurations, with or without new units, by the same criteria as any plan."""

from typing import Any, NamedTuple

import numpy as np

from oidg.analysis.steps.operating_points import OperatingPoint
from oidg.model.values import Bools, Floats, Ints
from oidg.planning.criteria.base import EnergyModel, PlanBatch
from oidg.planning.problem.aim import Aim
from oidg.planning.problem.scorer import VALUE_TOLERANCE, network_violation, scores_of
from oidg.planning.switching.switches import Switches
from oidg.solvers.configurations import ConfigurationFlows, Configurations, ConfigurationSolver
from oidg.solvers.interface import NO_PLAN, FlowResults, InjectionBatch, Injections

#: What an operation costs of the goal. It is just enough to decide between equal values.
_OPERATION_COST = VALUE_TOLERANCE / 2
#: Violations that agree to this many decimals are equal.
_VIOLATION_DECIMALS = 9


class Scored(NamedTuple):
    """Configurations by (configuration, open switch); or one of them."""

    open: Ints
    violation: Floats
    #: The goal, less a trifle for each operation.
    merit: Floats

    def at(self, index: Any) -> "Scored":
        """The same numpy index applied to each column."""
        return Scored(self.open[index], self.violation[index], self.merit[index])

    def order(self) -> Ints:
        """Best first: the closest to the limits, and of those the greatest merit."""
        return np.lexsort((-self.merit, self.violation))

    def best(self) -> "Scored":
        """The first in that order."""
        return self.at(self.order()[0])

    def distinct(self, count: int) -> list[int]:
        """The rows of the best few that differ in their open switches."""
        found: dict[frozenset[int], int] = {}
        for row in self.order().tolist():
            found.setdefault(frozenset(self.open[row].tolist()), row)
            if len(found) == count:
                break
        return list(found.values())

    def beats(self, other: "Scored") -> Bools:
        """Which of these come before another in that order."""
        is_level = self.violation == other.violation
        return np.asarray(
            (self.violation < other.violation) | (is_level & (self.merit > other.merit))
        )


def scored_as(
    configurations: Ints, violation: Floats | float, value: Floats | float, operations: Ints
) -> Scored:
    """Configurations with these figures."""
    merit = np.asarray(value - _OPERATION_COST * operations)
    return Scored(configurations, np.asarray(np.round(violation, _VIOLATION_DECIMALS)), merit)


class ConfigurationScorer:
    """It learns the steps that bind from the configurations that it is shown."""

    def __init__(self, aim: Aim, switches: Switches, threads: int) -> None:
        self.aim, self.switches, self.threads, self.evaluations = aim, switches, threads, 0
        self._solvers: dict[OperatingPoint, ConfigurationSolver] = {}

    def __call__(
        self,
        configurations: Ints,
        plans: InjectionBatch | Injections = NO_PLAN,
        *,
        until: Ints | None = None,
        is_exact: bool = True,
        to_beat: Scored | None = None,
    ) -> Scored:
        """With `until`, each open switch may be any from that one up to this, along its chain.
        The buses in between are left out, and the operations are the fewest possible. Those whose
        value rules them out beside `to_beat` may be given an infinite violation unseen."""
        count, switches = len(configurations), self.switches
        self.evaluations += count
        if isinstance(plans, Injections):
            plans = InjectionBatch._make(
                np.repeat(part, count, axis=0) for part in plans.as_batch()
            )
        rows, unsure = switches.loops.rows, np.zeros((count, 0), dtype=np.int64)
        if until is not None:
            unsure = np.where(until > configurations, rows[until], -1)
        batch = _SwitchedTrial(self, Configurations(rows[configurations], unsure), plans, is_exact)
        operations = switches.operations(switches.opened(configurations, until))
        if to_beat is None or to_beat.violation:
            value, violation, _ = scores_of(
                self.aim, batch, network_violation(self.aim, batch), np.zeros(count)
            )
        else:
            value, violation = self.aim.goal.least(batch), np.full(count, np.inf)
            if (hopeful := value > to_beat.merit).any():
                violation[hopeful] = network_violation(self.aim, batch.some(hopeful))
            violation[np.isnan(violation)] = np.inf
        return scored_as(configurations, violation, value, operations)

    def learns_from(self, configuration: Ints, plan: Injections = NO_PLAN) -> bool:
        """Whether all steps say otherwise of this configuration, and now count."""
        base_case = self.aim.base_case
        if base_case.profile is None:
            return False
        steps = base_case.switched(self.switches.closed(configuration)).steps
        truer = self.aim.truer_at(plan, steps)
        self.aim = truer or self.aim
        return truer is not None

    def solver(self, point: OperatingPoint) -> ConfigurationSolver:
        """That of one operating point."""
        if point not in self._solvers:
            table, may_close = point.table, self.switches.may_close
            self._solvers[point] = ConfigurationSolver(table.feeder, may_close, table.by_place())
        return self._solvers[point]

    @property
    def points(self) -> list[OperatingPoint]:
        """Those at which anything has been solved."""
        return list(self._solvers)


class _SwitchedTrial(PlanBatch):
    """Each plan is on a configuration of its own."""

    def __init__(
        self,
        judge: ConfigurationScorer,
        switched: Configurations,
        plans: InjectionBatch,
        is_exact: bool,
    ) -> None:
        super().__init__(plans, judge.threads)
        self._judge, self._switched, self.is_exact = judge, switched, is_exact
        self._flows: dict[OperatingPoint, ConfigurationFlows] = {}

    def some(self, rows: Ints | Bools) -> "_SwitchedTrial":
        switched = Configurations._make(column[rows] for column in self._switched)
        some = _SwitchedTrial(self._judge, switched, super().some(rows).plans, self.is_exact)
        some._noses = {point: noses[rows] for point, noses in self._noses.items()}
        for point, flows in self._flows.items():
            some._flows[point] = ConfigurationFlows._make(column[rows] for column in flows)
        return some

    def noses(self, point: OperatingPoint) -> Floats:
        if point not in self._noses:
            solver = self._judge.solver(point)
            self._noses[point] = solver.noses(self._switched, self.at(point), self.threads)
        return self._noses[point]

    def flows(self, point: OperatingPoint) -> FlowResults:
        flows, unsure = self._flows_at(point), self._switched.unsure
        # The load of the buses that are left out could still bring a high voltage down.
        over_pu = np.where((unsure >= 0).any(axis=1), -np.inf, flows.over_pu)
        return FlowResults(flows.p_loss_mw, np.maximum(flows.violation_under_growth, over_pu))

    def violation_under_growth(
        self, point: OperatingPoint, rows: Ints, load_factors: Floats
    ) -> Floats:
        some, solver = self.some(rows), self._judge.solver(point)
        return solver.flows(
            some._switched, some.at(point), load_factors, self.threads
        ).violation_under_growth

    def lost_mwh(self, model: EnergyModel) -> Floats:
        parts = (hours * self._flows_at(at).total_loss_mw for at, hours in model.weighted_points)
        return np.asarray(sum(parts))

    def _flows_at(self, point: OperatingPoint) -> ConfigurationFlows:
        if point not in self._flows:
            today, solver = np.ones(len(self.plans.buses)), self._judge.solver(point)
            self._flows[point] = solver.flows(self._switched, self.at(point), today, self.threads)
        return self._flows[point]
