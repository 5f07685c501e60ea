"""Scores configurations, with or without new units, by the same criteria as any plan."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from oidg.analysis.steps.operating_points import OperatingPoint
from oidg.model.values import Bools, Floats, Ints
from oidg.planning.criteria.batch import EnergyModel, PlanBatch
from oidg.planning.problem.definition import Problem
from oidg.planning.problem.ranking import VALUE_TOLERANCE, Score, Scores
from oidg.planning.switching.switches import Switches
from oidg.solvers.configurations import ConfigurationFlows, Configurations, ConfigurationSolver
from oidg.solvers.injections import NO_PLAN, InjectionBatch, Injections
from oidg.solvers.interface import FlowResults

#: What an operation costs of the goal. It is just enough to decide between equal values.
_OPERATION_COST = VALUE_TOLERANCE / 2
#: Violations that agree to this many decimals are equal.
_VIOLATION_DECIMALS = 9


class Configuration(NamedTuple):
    """One set of open switches, with its score."""

    open: Ints
    score: Score


class Scored(NamedTuple):
    """Configurations by (configuration, open switch), with their scores."""

    open: Ints
    scores: Scores

    @classmethod
    def of(cls, configurations: Ints, scores: Scores, operations: Ints) -> "Scored":
        """Scores in which equal violations tie, and the fewer operations then break a tie."""
        value = scores.value - _OPERATION_COST * operations
        violation = scores.violation.round(_VIOLATION_DECIMALS)
        return cls(configurations, scores._replace(value=value, violation=violation))

    @classmethod
    def joined(cls, parts: "Iterable[Scored]") -> "Scored":
        """All configurations of these, one part after another."""
        opens, scores = zip(*parts, strict=True)
        return cls(np.concatenate(opens), Scores._make(np.concatenate(scores, axis=1)))

    def at(self, rows: Ints | Bools) -> "Scored":
        """Some of the configurations."""
        return Scored(self.open[rows], self.scores.at(rows))

    def best(self) -> Configuration:
        """The configuration that ranks first."""
        row = self.scores.order()[0]
        return Configuration(self.open[row], self.scores.of(row))

    def distinct(self, count: int) -> list[int]:
        """The rows of the best few that differ in their open switches."""
        found: dict[frozenset[int], int] = {}
        for row in self.scores.order().tolist():
            found.setdefault(frozenset(self.open[row].tolist()), row)
            if len(found) == count:
                break
        return list(found.values())

    def beat(self, other: Configuration) -> Bools:
        """Which of these rank before another configuration."""
        return self.scores.rank_before(other.score)


class ConfigurationScorer:
    """Scores configurations for one search, and keeps the binding steps that it has found."""

    def __init__(self, problem: Problem, switches: Switches) -> None:
        # As a switched feeder, today's has excused limits that hold for every configuration.
        self.problem = problem.switched(problem.feeder.branches.in_service)
        self.switches, self.binding, self.evaluations = switches, self.problem.first_steps, 0
        self._solvers: dict[OperatingPoint, ConfigurationSolver] = {}

    def __call__(
        self,
        configurations: Ints,
        plans: InjectionBatch | Injections = NO_PLAN,
        *,
        until: Ints | None = None,
        is_exact: bool = True,
        to_beat: Score | None = None,
    ) -> Scored:
        """With `until`, each open switch may be any from that one up to this, along its chain.
        The buses in between are left out, and the operations are the fewest possible. Those whose
        value rules them out beside `to_beat` may be given an infinite violation unseen."""
        count, switches, binding = len(configurations), self.switches, self.binding
        self.evaluations += count
        if isinstance(plans, Injections):
            plans = InjectionBatch._make(
                np.repeat(part, count, axis=0) for part in plans.as_batch()
            )
        rows, unsure = switches.loops.rows, np.zeros((count, 0), dtype=np.int64)
        if until is not None:
            unsure = np.where(until > configurations, rows[until], -1)
        batch = _SwitchedBatch(self, Configurations(rows[configurations], unsure), plans, is_exact)
        if to_beat is None or to_beat.violation:
            scores = binding.scores(batch, binding.violation(batch), np.zeros(count))
        else:
            value, violation = binding.goal.least(batch), np.full(count, np.inf)
            if (hopeful := value > to_beat.value).any():
                violation[hopeful] = binding.violation(batch.some(hopeful))
            violation[np.isnan(violation)] = np.inf
            scores = Scores(value, violation, np.zeros(count))
        operations = switches.operations(switches.opened(configurations, until))
        return Scored.of(configurations, scores, operations)

    def add_binding_steps(self, configuration: Ints, plan: Injections = NO_PLAN) -> bool:
        """Check a configuration at all steps, and from now on include those at which it does worse.

        The result tells whether any step was added.
        """
        base_case = self.problem.base_case
        if base_case.profile is None:
            return False
        steps = base_case.switched(self.switches.closed(configuration)).steps
        extended = self.binding.extended_for(plan, steps)
        self.binding = extended or self.binding
        return extended is not None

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


class _SwitchedBatch(PlanBatch):
    """Each plan is on a configuration of its own."""

    def __init__(
        self,
        scorer: ConfigurationScorer,
        switched: Configurations,
        plans: InjectionBatch,
        is_exact: bool,
    ) -> None:
        super().__init__(plans, scorer.problem.base_case.threads)
        self._scorer, self._switched, self.is_exact = scorer, switched, is_exact
        self._flows: dict[OperatingPoint, ConfigurationFlows] = {}

    def some(self, rows: Ints | Bools) -> "_SwitchedBatch":
        switched = Configurations._make(column[rows] for column in self._switched)
        some = _SwitchedBatch(self._scorer, switched, super().some(rows).plans, self.is_exact)
        some._noses = {point: noses[rows] for point, noses in self._noses.items()}
        for point, flows in self._flows.items():
            some._flows[point] = ConfigurationFlows._make(column[rows] for column in flows)
        return some

    def noses(self, point: OperatingPoint) -> Floats:
        if point not in self._noses:
            solver = self._scorer.solver(point)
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
        some, solver = self.some(rows), self._scorer.solver(point)
        return solver.flows(
            some._switched, some.at(point), load_factors, self.threads
        ).violation_under_growth

    def lost_mwh(self, model: EnergyModel) -> Floats:
        parts = (hours * self._flows_at(at).total_loss_mw for at, hours in model.weighted_points)
        return np.asarray(sum(parts))

    def _flows_at(self, point: OperatingPoint) -> ConfigurationFlows:
        if point not in self._flows:
            today, solver = np.ones(len(self.plans.buses)), self._scorer.solver(point)
            self._flows[point] = solver.flows(self._switched, self.at(point), today, self.threads)
        return self._flows[point]
