"""Units and switches together. The best of either alone is no part of the best of both.

Annealing over both finds promising configurations. The best are sized exactly, and the polish and
branch exchanges then take turns on the few that lead.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oidg.model.progress import ProgressCallback
from oidg.model.values import Ints
from oidg.planning.problem.definition import Problem
from oidg.planning.problem.objectives import SWITCHING_OBJECTIVES
from oidg.planning.problem.plan import Plan
from oidg.planning.results import PROVEN_INFEASIBLE, Alone, OptimizationResult
from oidg.planning.search import Search
from oidg.planning.stages import Stages
from oidg.planning.switching.alone import SHORT_TIME_LIMIT_S, SwitchSearch
from oidg.planning.switching.annealing import anneal
from oidg.planning.switching.descent import descend, neighbours
from oidg.planning.switching.scorer import ConfigurationScorer, Scored, scored_as
from oidg.planning.switching.switches import Switches
from oidg.planning.switching.unit_moves import UnitMoves

#: Independent runs of annealing, and the rounds of each for every open switch and every unit.
_RUNS, _ROUNDS_PER_CHOICE = 3, 50
#: How many configurations are sized: of each run, and next to a polished one.
_SIZED_PER_RUN, _SIZED_NEARBY = 7, 6
_POLISHED = 3
_ONE_CONFIGURATION = (
    "That covers only the units on this one configuration; another configuration may do better."
)


def solve_jointly(
    problem: Problem,
    search: Search,
    switches: Switches,
    dg_alone: tuple[Plan, OptimizationResult],
    threads: int,
    progress: ProgressCallback,
) -> OptimizationResult:
    """The result of `optimize` with switching, from the one without."""
    (plan, result), starts, alone = dg_alone, [switches.loops.start], None
    today = problem.on(problem.base_case.switched(problem.feeder.branches.in_service))
    judge = ConfigurationScorer(today, switches, threads)
    if problem.objective_name in SWITCHING_OBJECTIVES:
        switching = SwitchSearch(judge, search.seed, progress)
        switching.run(SHORT_TIME_LIMIT_S)
        starts.append(switching.best)
        alone = Alone.of(switching.result, problem.objective)
    joint = JointSearch(problem, judge, progress)
    _, plan, stages = joint.run(starts, plan, search.seed)
    certificate = None
    if search.certify:
        certificate = PROVEN_INFEASIBLE
        if stages.scorer.problem.obstacle is None:
            plan, certificate = stages.certified(plan, search.time_limit_s)
        message = f"{certificate.message} {_ONE_CONFIGURATION}"
        certificate = replace(certificate, message=message, covers="this configuration")
    return replace(
        result,
        **vars(stages.scorer.problem.evaluate(plan)),
        evaluations=result.evaluations + judge.evaluations + joint.evaluations,
        certificate=certificate,
        dg_alone=Alone.of(result, problem.objective),
        switching_alone=alone,
    )


class Choice(NamedTuple):
    """A configuration with a plan, and the search that knows its steps."""

    scored: Scored
    plan: Plan
    stages: Stages


class JointSearch:
    """The `judge` has the same aim as the `problem`, and the same scale."""

    def __init__(
        self, problem: Problem, judge: ConfigurationScorer, progress: ProgressCallback
    ) -> None:
        self._problem, self._judge, self._progress = problem, judge, progress
        self._stages: dict[frozenset[int], Stages] = {}
        self._polished: set[frozenset[int]] = set()

    @property
    def evaluations(self) -> int:
        """Those on single configurations. The judge counts its own."""
        return sum(stages.scorer.evaluations for stages in self._stages.values())

    def run(self, starts: list[Ints], plan: Plan, seed: int) -> Choice:
        """From these configurations, each with this plan. None of them ends up better."""
        judge, random = self._judge, np.random.default_rng(seed)
        units = UnitMoves(self._problem, judge.switches.may_close, random)
        rounds = _ROUNDS_PER_CHOICE * (len(starts[0]) + self._problem.n_dg)
        plans = plan.copies(len(starts))
        choices = [self._judged(starts[0], plan), *(self._sized(s, plan) for s in starts[1:])]
        choices.append(self._judged(starts[-1], self._problem.smallest_plan()))
        for _ in range(_RUNS):
            visited = anneal(
                judge, (np.array(starts), plans), units, random, rounds, self._progress
            )
            is_valid = units.violation(visited.plans) == 0
            scored, tried = visited.scored.at(is_valid), visited.plans.at(is_valid)
            for row in scored.distinct(_SIZED_PER_RUN):
                choices.append(self._sized(scored.open[row], tried.at(row)))
        return self._best([self._improved(each) for each in self._ranked(choices)[:_POLISHED]])

    def _improved(self, best: Choice) -> Choice:
        while (key := frozenset(best.scored.open.tolist())) not in self._polished:
            self._polished.add(key)
            if best.stages.scorer.problem.obstacle is None:
                best = self._judged(best.scored.open, best.stages.polished(best.plan))
            rows = self._problem.rows(best.plan)
            nearby = neighbours(self._judge, best.scored.open, rows)
            others = [
                self._sized(nearby.open[row], best.plan) for row in nearby.distinct(_SIZED_NEARBY)
            ]
            others.append(
                self._judged(descend(self._judge, best.scored.open, rows).open, best.plan)
            )
            best = self._best([best, *others])
        return best

    def _stages_of(self, configuration: Ints) -> Stages:
        key, judge = frozenset(configuration.tolist()), self._judge
        if key not in self._stages:
            base_case = self._problem.base_case.switched(judge.switches.closed(configuration))
            self._stages[key] = Stages(self._problem.on(base_case), judge.threads, self._progress)
        return self._stages[key]

    def _sized(self, configuration: Ints, plan: Plan) -> Choice:
        """Whole steps are left to the polish."""
        if self._problem.sizes.step is None:
            plan = self._stages_of(configuration).sized(plan)
        return self._judged(configuration, plan)

    def _judged(self, configuration: Ints, plan: Plan) -> Choice:
        stages = self._stages_of(configuration)
        found, switches = stages.assessed(plan), self._judge.switches
        self._judge.learns_from(configuration, self._problem.rows(plan))
        operations = switches.operations(switches.opened(configuration))
        return Choice(
            scored_as(configuration, found.violation, found.value, operations), plan, stages
        )

    def _ranked(self, choices: list[Choice]) -> list[Choice]:
        scored = Scored._make(map(np.array, zip(*(each.scored for each in choices), strict=True)))
        return [choices[row] for row in scored.distinct(len(choices))]

    def _best(self, choices: list[Choice]) -> Choice:
        return self._ranked(choices)[0]
