"""Scores batches of configurations, with or without new units.

A configuration is a set of open switches that leaves the feeder radial, given as an array of switch
numbers. It is scored by the same criteria as any plan of units, and ranked by the same rule: first
by its violation of the limits, and then by the objective. Between equal configurations, the one
that takes fewer switching operations wins.

The criteria ask a `PlanBatch` for their power flows. So all that is needed here is a batch that
solves each plan on a configuration of its own. Only the time steps that are known to bind are
solved.

For a branch and bound, it also gives a score that no configuration of a whole family can beat. In
such a family, each open switch may lie anywhere in a range of switches in series. A bus between the
first and the last switch of a range is *unsure*: it may be fed from either side. The bound comes
from solving the feeder without the unsure buses, and so without their load.
"""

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

#: What each operation takes off the scaled objective. It is just enough to break a tie.
_OPERATION_COST = VALUE_TOLERANCE / 2
#: Violations that agree to this many decimals are equal.
_VIOLATION_DECIMALS = 9


class ScoredConfiguration(NamedTuple):
    """One set of open switches, with its score."""

    open: Ints
    score: Score


class ScoredBatch(NamedTuple):
    """Many configurations, with their scores."""

    #: The numbers of the open switches, by (configuration, loop).
    open: Ints
    scores: Scores

    @classmethod
    def of(cls, configurations: Ints, scores: Scores, operations: Ints) -> "ScoredBatch":
        """The batch with its scores adjusted, so that of two equal configurations the one with
        fewer `operations` ranks first. Violations are rounded, so that noise does not decide."""
        value = scores.value - _OPERATION_COST * operations
        violation = scores.violation.round(_VIOLATION_DECIMALS)
        return cls(configurations, scores._replace(value=value, violation=violation))

    @classmethod
    def joined(cls, parts: "Iterable[ScoredBatch]") -> "ScoredBatch":
        """One batch that holds these batches, one after another."""
        opens, scores = zip(*parts, strict=True)
        return cls(np.concatenate(opens), Scores._make(np.concatenate(scores, axis=1)))

    def at(self, rows: Ints | Bools) -> "ScoredBatch":
        """Some of the configurations."""
        return ScoredBatch(self.open[rows], self.scores.at(rows))

    def best(self) -> ScoredConfiguration:
        """The configuration that ranks first."""
        row = self.scores.order()[0]
        return ScoredConfiguration(self.open[row], self.scores.of(row))

    def best_distinct(self, count: int) -> list[int]:
        """The rows of the best `count` configurations, best first, with any repeats left out."""
        found: dict[frozenset[int], int] = {}
        for row in self.scores.order().tolist():
            found.setdefault(frozenset(self.open[row].tolist()), row)
            if len(found) == count:
                break
        return list(found.values())

    def rank_before(self, other: ScoredConfiguration) -> Bools:
        """Which of these rank before another configuration."""
        return self.scores.rank_before(other.score)


class ConfigurationScorer:
    """Scores configurations for one search, and keeps the binding steps that it has found."""

    def __init__(self, problem: Problem, switches: Switches) -> None:
        # Where existing violations are excused, the limits are widened to today's values.
        # `switched` ties those to each bus and branch, so that they hold in any configuration.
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
    ) -> ScoredBatch:
        """Score configurations, which are given by (configuration, loop).

        Args:
            plans: One plan for each configuration, or a single plan for all of them.
            until: The last switch of each range, if bounds on families are wanted. It has the
                shape of `configurations`, which then holds the first switches. A bound counts the
                fewest operations that its ranges allow.
            is_exact: False if rough values will do.
            to_beat: The incumbent's score. If that is feasible, a configuration whose objective
                is no better gets an infinite violation, and its limits are not checked.
        """
        count, switches, binding = len(configurations), self.switches, self.binding
        self.evaluations += count
        if isinstance(plans, Injections):
            plans = plans.as_batch(count)
        rows, unsure = switches.loops.rows, np.zeros((count, 0), dtype=np.int64)
        if until is not None:
            # With the first switch of a range open, its last switch feeds just the unsure buses.
            unsure = np.where(until > configurations, rows[until], -1)
        batch = _SwitchedBatch(self, Configurations(rows[configurations], unsure), plans, is_exact)
        if to_beat is None or to_beat.violation:
            scores = binding.scores(batch, binding.violation(batch), np.zeros(count))
        else:
            value, violation = binding.goal.least(batch), np.full(count, np.inf)
            if (may_win := value > to_beat.value).any():
                violation[may_win] = binding.violation(batch.some(may_win))
            violation[np.isnan(violation)] = np.inf
            scores = Scores(value, violation, np.zeros(count))
        operations = switches.operations(switches.newly_opened(configurations, until))
        return ScoredBatch.of(configurations, scores, operations)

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
        """The solver of all configurations at an operating point. It is made on first use."""
        if point not in self._solvers:
            table, may_close = point.table, self.switches.may_close
            self._solvers[point] = ConfigurationSolver(table.feeder, may_close, table.by_place())
        return self._solvers[point]

    @property
    def points(self) -> list[OperatingPoint]:
        """The operating points at which any configuration has been solved so far."""
        return list(self._solvers)


class _SwitchedBatch(PlanBatch):
    """A batch of plans in which each plan is solved on a configuration of its own."""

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
        # A bound must ignore overvoltages, since the load that is left out could still lower them.
        over_pu = np.where((unsure >= 0).any(axis=1), -np.inf, flows.over_pu)
        # The other violations, undervoltage and overload, are those that grow with the load.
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
