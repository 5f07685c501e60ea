"""Chooses the new units and the open switches together.

The best configuration (set of open switches) depends on the units, and the best units depend on the
configuration. So choosing one after the other misses the joint optimum. This search is a heuristic:

1. It starts from the best plan for today's configuration, both on that configuration and on the
   best one without units.
2. Simulated annealing moves switches and units at once, in several independent runs.
3. On the best configurations of each run, the units are sized exactly.
4. The few leading solutions are improved by turns: the polish (the local search of `optimize`)
   moves and resizes the units, and branch exchange moves the open points.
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
from oidg.planning.switching.alone import Allowance, SwitchSearch
from oidg.planning.switching.annealing import anneal
from oidg.planning.switching.descent import descend, neighbours
from oidg.planning.switching.scorer import ConfigurationScorer, ScoredBatch
from oidg.planning.switching.switches import Switches
from oidg.planning.switching.unit_moves import UnitMoves

#: The number of independent runs of annealing.
_RUNS = 3
#: Each run makes this many iterations for every open switch and for every unit.
_ITERATIONS_PER_VARIABLE = 50
#: The units are sized exactly on this many of the best configurations of each run.
_SIZED_PER_RUN = 7
#: After a polish, they are sized on this many of the best configurations one exchange away.
_SIZED_NEIGHBOURS = 6
#: This many of the leading solutions are improved by the polish and by branch exchange.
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
    """The result of `optimize` with switching.

    `dg_alone` is the best plan on today's configuration, with its result. If a certificate is
    asked for, it bounds only the plans on the configuration that is chosen.
    """
    (plan, result), starts, switching_alone = dg_alone, [switches.loops.start], None
    scorer = ConfigurationScorer(problem, switches)
    if not problem.objective.needs_units:
        switching = SwitchSearch(scorer, Allowance(SHORT_TIME_LIMIT_S), progress)
        switching.run()
        starts.append(switching.incumbent)
        switching_alone = Alone.of(switching.result, problem.objective)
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
        switching_alone=switching_alone,
    )


class JointSolution(NamedTuple):
    """One configuration with one plan of units."""

    #: A batch of one row: the configuration, and its score with the plan over all time steps.
    scored: ScoredBatch
    plan: Plan
    #: The search for units on this configuration, which holds the steps that bind there.
    stages: Stages

    @property
    def open(self) -> Ints:
        """The open switches."""
        return np.asarray(self.scored.open[0])


class JointSearch:
    """One search over units and switches.

    `scorer` must have been made from `problem`, so that the scores of both can be compared.
    """

    def __init__(
        self, problem: Problem, scorer: ConfigurationScorer, progress: ProgressCallback
    ) -> None:
        self._problem, self._scorer, self._progress = problem, scorer, progress
        #: The search for units on each configuration that has been tried, by its open switches.
        self._stages: dict[frozenset[int], Stages] = {}
        #: The configurations whose units have been polished. None is polished twice.
        self._polished: set[frozenset[int]] = set()

    @property
    def evaluations(self) -> int:
        """How many plans were scored on fixed configurations. The scorer keeps its own count."""
        return sum(stages.scorer.evaluations for stages in self._stages.values())

    def run(self, starts: list[Ints], plan: Plan) -> JointSolution:
        """The best solution found from the configurations in `starts`, each with `plan`.

        The first start is the one that `plan` was made for. The starts compete too, so the result
        is no worse than any of them.
        """
        scorer, space = self._scorer, self._problem.space
        random = np.random.default_rng(self._problem.settings["seed"])
        units = UnitMoves(space, scorer.switches.may_close, random)
        iterations = _ITERATIONS_PER_VARIABLE * (len(starts[0]) + space.n_dg)
        plans = plan.copies(len(starts))
        found = [self._assessed(starts[0], plan), *(self._sized(s, plan) for s in starts[1:])]
        # With the smallest units, this is as close as a plan can come to switching alone.
        found.append(self._assessed(starts[-1], space.smallest_plan()))
        for _ in range(_RUNS):
            visited = anneal(
                scorer, (np.array(starts), plans), units, random, iterations, self._progress
            )
            keeps_rules = visited.scored.scores.rule_violation == 0
            scored, tried = visited.scored.at(keeps_rules), visited.plans.at(keeps_rules)
            for row in scored.best_distinct(_SIZED_PER_RUN):
                found.append(self._sized(scored.open[row], tried.at(row)))
        return self._best([self._improved(each) for each in self._ranked(found)[:_POLISHED]])

    def _improved(self, best: JointSolution) -> JointSolution:
        """Polish and exchange by turns, until the best is on a configuration already polished."""
        while (key := frozenset(best.open.tolist())) not in self._polished:
            self._polished.add(key)
            if best.stages.problem.obstacle is None:
                best = self._assessed(best.open, best.stages.polished(best.plan))
            injections = self._problem.space.injections(best.plan)
            nearby = neighbours(self._scorer, best.open, injections)
            others = [
                self._sized(nearby.open[row], best.plan)
                for row in nearby.best_distinct(_SIZED_NEIGHBOURS)
            ]
            descended = descend(self._scorer, best.open, injections)
            others.append(self._assessed(descended.open, best.plan))
            best = self._best([best, *others])
        return best

    def _stages_of(self, configuration: Ints) -> Stages:
        key, scorer = frozenset(configuration.tolist()), self._scorer
        if key not in self._stages:
            switched = self._problem.switched(scorer.switches.closed(configuration))
            self._stages[key] = Stages(switched, self._progress)
        return self._stages[key]

    def _sized(self, configuration: Ints, plan: Plan) -> JointSolution:
        """The plan on this configuration, with the best sizes for its buses.

        Sizes that must be whole increments stay as they are, since only the polish can set those.
        """
        if self._problem.space.sizes.increment is None:
            plan = self._stages_of(configuration).sized(plan)
        return self._assessed(configuration, plan)

    def _assessed(self, configuration: Ints, plan: Plan) -> JointSolution:
        """The plan as it is on this configuration, with its score over all time steps.

        Any new step that binds it is also added to the scorer of configurations.
        """
        stages = self._stages_of(configuration)
        found, switches = stages.assessed(plan), self._scorer.switches
        self._scorer.add_binding_steps(configuration, self._problem.space.injections(plan))
        operations = switches.operations(switches.newly_opened(configuration))
        scores = Scores._make(np.array(found.score)[:, None])
        return JointSolution(ScoredBatch.of(configuration[None], scores, operations), plan, stages)

    def _ranked(self, solutions: list[JointSolution]) -> list[JointSolution]:
        """The best solution on each distinct configuration, best first."""
        scored = ScoredBatch.joined(each.scored for each in solutions)
        return [solutions[row] for row in scored.best_distinct(len(solutions))]

    def _best(self, solutions: list[JointSolution]) -> JointSolution:
        return self._ranked(solutions)[0]
