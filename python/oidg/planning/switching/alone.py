"""Finds the best configuration without new units, and proves it best if there is time.

A configuration is a set of open switches that leaves the feeder radial. The *incumbent* is the best
one found so far. The search has three parts:

1. Branch exchange improves the incumbent until no single exchange helps.
2. Simulated annealing looks beyond that local optimum. It runs at most once, and is skipped if the
   proof is the cheaper of the two and ends in time.
3. The proof, a branch and bound over all configurations, runs if it may fit into the time limit.

These work on only the few time steps that are known to bind. The incumbent is then checked at all
steps. If it does worse at some, they are added and the search is repeated (constraint generation).
"""

import time
from functools import cached_property
from typing import Literal

import numpy as np

from oidg.analysis.evaluation.result import Evaluation
from oidg.model.progress import ProgressCallback
from oidg.model.values import Ints
from oidg.planning.problem.plan import Plan
from oidg.planning.results import Certificate
from oidg.planning.switching.annealing import WALKERS, anneal
from oidg.planning.switching.descent import descend
from oidg.planning.switching.proof import Proof, ProofOutcome
from oidg.planning.switching.scorer import ConfigurationScorer, ScoredConfiguration

#: Annealing makes this many iterations for each open switch.
_ITERATIONS_PER_LOOP = 70
#: Branch exchange starts from this many of the best configurations that annealing has visited.
_DESCENTS = 3
#: How often the search is repeated with more time steps. The result is checked at all steps in any
#: case, so running out of rounds loses the proof, but never gives a wrong figure.
_MOST_ROUNDS = 30


class SwitchSearch:
    """One search for the best configuration. Call `run`, and then read `result`."""

    def __init__(self, scorer: ConfigurationScorer, progress: ProgressCallback) -> None:
        self._scorer, self._progress = scorer, progress
        self._random = np.random.default_rng(scorer.problem.settings["seed"])
        self._iterations = _ITERATIONS_PER_LOOP * len(scorer.switches.loops.start)
        #: The open switches of the incumbent.
        self.incumbent: Ints = scorer.switches.loops.start

    def run(self, time_limit_s: float) -> Certificate:
        """Search, and return what could be proven of the incumbent.

        Only the time spent on the proof counts towards the limit.
        """
        scorer, left_s, is_annealed = self._scorer, time_limit_s, False
        scorer.add_binding_steps(self.incumbent)
        for _ in range(_MOST_ROUNDS):
            # The descent also measures how long one evaluation takes, to predict the proof's time.
            started, evaluations_before = time.monotonic(), scorer.evaluations
            best = descend(scorer, self.incumbent)
            evaluation_s = (time.monotonic() - started) / (scorer.evaluations - evaluations_before)
            proof = Proof(scorer)
            may_fit = proof.least_evaluations * evaluation_s < left_s
            is_proof_cheaper = may_fit and proof.least_evaluations < self._iterations * WALKERS
            if not (is_annealed or is_proof_cheaper):
                best, is_annealed = self._annealed(best), True
            started = time.monotonic()
            # A proof that cannot fit gets no time, and so stops at once.
            outcome = proof.run(best, started + left_s * may_fit, self._progress)
            left_s -= time.monotonic() - started
            best = outcome.incumbent
            if outcome.stopped == "time_limit" and not is_annealed:
                best, is_annealed = self._annealed(best), True
            self.incumbent = best.open
            if outcome.stopped == "interrupt" or not scorer.add_binding_steps(self.incumbent):
                return self._certificate(outcome._replace(incumbent=best), proof)
        return _unproven("new time steps kept turning out to matter")

    @cached_property
    def result(self) -> Evaluation:
        """The incumbent, evaluated at all steps as `oidg.evaluate` would. Read it after `run`."""
        closed = self._scorer.switches.closed(self.incumbent)
        return self._scorer.problem.switched(closed).evaluate(None)

    def _annealed(self, best: ScoredConfiguration) -> ScoredConfiguration:
        """Anneal from `best`, and descend from the best few visited. The result is never worse."""
        scorer = self._scorer
        no_units = Plan(np.zeros((1, 0), dtype=np.int64), np.zeros((1, 0)), np.zeros((1, 0)))
        starts = best.open[None], no_units
        visited, _ = anneal(scorer, starts, None, self._random, self._iterations, self._progress)
        for row in visited.best_distinct(_DESCENTS):
            if (found := descend(scorer, visited.open[row])).score.rank < best.score.rank:
                best = found
        return best

    def _certificate(self, outcome: ProofOutcome, proof: Proof) -> Certificate:
        problem, cap = self._scorer.problem, self._scorer.switches.max_operations
        count = proof.configuration_count
        counted = f"{count:,.0f}" if count < 1e12 else f"{count:.1e}"
        if outcome.stopped == "interrupt":
            return _unproven("it was interrupted", "interrupt")
        if outcome.stopped:
            return _unproven(
                f"the {counted} radial configurations are too many for the time limit. Raise "
                "--time-limit, or narrow them with --max-operations or --switchable",
                outcome.stopped,
            )
        if not all(each.covers_all_steps for each in self._scorer.binding.criteria):
            return _unproven("the configurations were compared on averages of the steps")
        every = f"of the {counted} radial configurations"
        if cap is not None:
            every = f"of the radial configurations within {cap} operations"
        if outcome.incumbent.score.violation:
            message = f"Proven: none {every} meets the limits."
            return Certificate(status="infeasible", bound=None, gap=None, message=message)
        value = problem.objective.value(self.result.after, ())
        message = f"Proven optimal: none {every} is better within the limits."
        return Certificate(status="optimal", bound=value, gap=0.0, message=message)


def _unproven(
    reason: str, stopped: Literal["time_limit", "interrupt"] | None = None
) -> Certificate:
    message = (
        f"This is the best configuration that the search found. There is no proof, as {reason}."
    )
    return Certificate(status="gap", bound=None, gap=None, message=message, stopped=stopped)
