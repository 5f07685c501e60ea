"""Units and switches together. The best of either alone is no part of the best of both.

Annealing over both finds promising configurations. The best are sized exactly, and the polish and
branch exchanges then take turns on the few that lead.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oidg.model.progress import ProgressCallback
from oidg.model.values import Ints
from oidg.planning.options import SHORT_TIME_LIMIT_S
from oidg.planning.problem.definition import Problem
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.ranking import Scores
from oidg.planning.results import PROVEN_INFEASIBLE, Alone, OptimizationResult
from oidg.planning.stages import Stages
from oidg.planning.switching.alone import SwitchSearch
from oidg.planning.switching.annealing import anneal
from oidg.planning.switching.descent import descend, neighbours
from oidg.planning.switching.scorer import ConfigurationScorer, Scored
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
    switches: Switches,
    dg_alone: tuple[Plan, OptimizationResult],
    progress: ProgressCallback,
) -> OptimizationResult:
    """The result of `optimize` with switching, from the one without."""
    (plan, result), starts, alone = dg_alone, [switches.loops.start], None
    scorer = ConfigurationScorer(problem, switches)
    if not problem.objective.needs_units:
        switching = SwitchSearch(scorer, progress)
        switching.run(SHORT_TIME_LIMIT_S)
        starts.append(switching.best)
        alone = Alone.of(switching.result, problem.objective)
    joint = JointSearch(problem, scorer, progress)
    _, plan, stages = joint.run(starts, plan)
    certificate = None
    if problem.settings["certify"]:
        certificate = PROVEN_INFEASIBLE
        if stages.problem.obstacle is None:
            plan, certificate = stages.certified(plan)
        message = f"{certificate.message} {_ONE_CONFIGURATION}"
        certificate = replace(certificate, message=message, covers="this configuration")
    return replace(
        result,
        **vars(replace(stages.problem.evaluate(plan), settings=result.settings)),
        evaluations=result.evaluations + scorer.evaluations + joint.evaluations,
        certificate=certificate,
        dg_alone=Alone.of(result, problem.objective),
        switching_alone=alone,
    )


class Choice(NamedTuple):
    """A configuration with a plan, and the search that knows its steps."""

    #: Holds this one configuration.
    scored: Scored
    plan: Plan
    stages: Stages

    @property
    def open(self) -> Ints:
        """The open switches."""
        return np.asarray(self.scored.open[0])


class JointSearch:
    """The `scorer` has the same aim as the `problem`, and the same scale."""

    def __init__(
        self, problem: Problem, scorer: ConfigurationScorer, progress: ProgressCallback
    ) -> None:
        self._problem, self._scorer, self._progress = problem, scorer, progress
        self._stages: dict[frozenset[int], Stages] = {}
        self._polished: set[frozenset[int]] = set()

    @property
    def evaluations(self) -> int:
        """Those on single configurations. The scorer counts its own."""
        return sum(stages.scorer.evaluations for stages in self._stages.values())

    def run(self, starts: list[Ints], plan: Plan) -> Choice:
        """From these configurations, each with this plan. None of them ends up better."""
        scorer, random = self._scorer, np.random.default_rng(self._problem.settings["seed"])
        units = UnitMoves(self._problem.space, scorer.switches.may_close, random)
        rounds = _ROUNDS_PER_CHOICE * (len(starts[0]) + self._problem.space.n_dg)
        plans = plan.copies(len(starts))
        choices = [self._judged(starts[0], plan), *(self._sized(s, plan) for s in starts[1:])]
        choices.append(self._judged(starts[-1], self._problem.space.smallest_plan()))
        for _ in range(_RUNS):
            visited = anneal(
                scorer, (np.array(starts), plans), units, random, rounds, self._progress
            )
            is_valid = visited.scored.scores.rule_violation == 0
            scored, tried = visited.scored.at(is_valid), visited.plans.at(is_valid)
            for row in scored.distinct(_SIZED_PER_RUN):
                choices.append(self._sized(scored.open[row], tried.at(row)))
        return self._best([self._improved(each) for each in self._ranked(choices)[:_POLISHED]])

    def _improved(self, best: Choice) -> Choice:
        while (key := frozenset(best.open.tolist())) not in self._polished:
            self._polished.add(key)
            if best.stages.problem.obstacle is None:
                best = self._judged(best.open, best.stages.polished(best.plan))
            rows = self._problem.space.injections(best.plan)
            nearby = neighbours(self._scorer, best.open, rows)
            others = [
                self._sized(nearby.open[row], best.plan) for row in nearby.distinct(_SIZED_NEARBY)
            ]
            others.append(self._judged(descend(self._scorer, best.open, rows).open, best.plan))
            best = self._best([best, *others])
        return best

    def _stages_of(self, configuration: Ints) -> Stages:
        key, scorer = frozenset(configuration.tolist()), self._scorer
        if key not in self._stages:
            switched = self._problem.switched(scorer.switches.closed(configuration))
            self._stages[key] = Stages(switched, self._progress)
        return self._stages[key]

    def _sized(self, configuration: Ints, plan: Plan) -> Choice:
        """Whole steps are left to the polish."""
        if self._problem.space.sizes.increment is None:
            plan = self._stages_of(configuration).sized(plan)
        return self._judged(configuration, plan)

    def _judged(self, configuration: Ints, plan: Plan) -> Choice:
        stages = self._stages_of(configuration)
        found, switches = stages.assessed(plan), self._scorer.switches
        self._scorer.add_binding_steps(configuration, self._problem.space.injections(plan))
        operations = switches.operations(switches.opened(configuration))
        scores = Scores._make(np.array(found.score)[:, None])
        return Choice(Scored.of(configuration[None], scores, operations), plan, stages)

    def _ranked(self, choices: list[Choice]) -> list[Choice]:
        scored = Scored.joined(each.scored for each in choices)
        return [choices[row] for row in scored.distinct(len(choices))]

    def _best(self, choices: list[Choice]) -> Choice:
        return self._ranked(choices)[0]
