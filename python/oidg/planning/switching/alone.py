"""Finds the best configuration without new units, and proves it best if there is time.

A configuration is a set of open switches that leaves the feeder radial. The *incumbent* is the best
one found so far. The search has three parts:

1. Branch exchange improves the incumbent until no single exchange helps.
2. Simulated annealing looks beyond that local optimum. It runs at most once, and is skipped if the
   proof takes few evaluations.
3. The proof, a branch and bound over all configurations, runs if it may fit into the time limit.

These work on only the few time steps that are known to bind. The incumbent is then checked at all
steps. If it does worse at some, they are added and the search is repeated (constraint generation).

The clock only ever stops the search. It chooses nothing, so a seed gives the same result on any
machine unless the time runs out.
"""

import math
import time
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from oidg.analysis.evaluation.result import Evaluation
from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Ints
from oidg.planning.problem.plan import Plan
from oidg.planning.results import Certificate
from oidg.planning.switching.annealing import WALKERS, anneal
from oidg.planning.switching.descent import descend
from oidg.planning.switching.proof import Proof
from oidg.planning.switching.scorer import ConfigurationScorer, ScoredConfiguration

#: Annealing makes this many iterations for each open switch.
_ITERATIONS_PER_LOOP = 70
#: Branch exchange starts from this many of the best configurations that annealing has visited.
_DESCENTS = 3
#: How often the search is repeated with more time steps. The result is checked at all steps in any
#: case, so running out of rounds loses the proof, but never gives a wrong figure.
_MOST_ROUNDS = 30
#: A proof that has taken this many times the evaluations of annealing pauses for the annealing, so
#: that a time limit does not leave the result at the first local optimum.
_PROOF_HEAD_START = 4
#: An evaluation takes at least about this long for each bus. A proof that would exceed its time
#: even so is not begun. A measured speed would make the result depend on the machine's load.
_LEAST_SECONDS_PER_BUS = 1e-7

#: Why a proof ended early, or None if it did not.
Stopped = Literal["time_limit", "interrupt"] | None
_TIME_LIMIT: Stopped = "time_limit"


class Allowance(NamedTuple):
    """How long a search may take, and what Ctrl-C does to it."""

    #: The seconds for the proof alone.
    proof_s: float
    #: The time of `time.monotonic` at which the whole search ends.
    deadline: float = math.inf
    #: Whether the user asked for the proof. Ctrl-C then ends only the proof, and the search returns
    #: its incumbent. Otherwise Ctrl-C is raised, as anywhere else.
    is_proof_asked_for: bool = False


class SwitchSearch:
    """One search for the best configuration. Call `run`, and then read `result`."""

    def __init__(
        self, scorer: ConfigurationScorer, allowance: Allowance, progress: ProgressCallback
    ) -> None:
        self._scorer, self._allowance, self._progress = scorer, allowance, progress
        self._random = np.random.default_rng(scorer.problem.settings["seed"])
        self._iterations = _ITERATIONS_PER_LOOP * len(scorer.switches.loops.start)
        self._is_annealed, self._proof_left_s = False, allowance.proof_s
        #: The open switches of the incumbent.
        self.incumbent: Ints = scorer.switches.loops.start

    def run(self) -> Certificate:
        """Search, and return what could be proven of the incumbent."""
        scorer, deadline = self._scorer, self._allowance.deadline
        scorer.add_binding_steps(self.incumbent)
        for _ in range(_MOST_ROUNDS):
            best = descend(scorer, self.incumbent, deadline=deadline)
            proof, stopped = Proof(scorer), _TIME_LIMIT
            if proof.least_evaluations >= self._iterations * WALKERS:
                best = self._annealed(best)
            solved_buses = proof.least_evaluations * len(scorer.problem.feeder.buses)
            if solved_buses * _LEAST_SECONDS_PER_BUS < self._allowance.proof_s:
                best, stopped = self._proven(proof, best)
            if stopped == _TIME_LIMIT:
                best = self._annealed(best)
            self.incumbent = best.open
            is_over = stopped == "interrupt" or (stopped is not None and self.is_out_of_time)
            if is_over or not scorer.add_binding_steps(self.incumbent):
                return self._certificate(best, stopped, proof)
        return _unproven("new time steps kept turning out to matter")

    @property
    def is_out_of_time(self) -> bool:
        """Whether the deadline of the whole search has passed."""
        return time.monotonic() >= self._allowance.deadline

    @cached_property
    def result(self) -> Evaluation:
        """The incumbent, evaluated at all steps as `oidg.evaluate` would. Read it after `run`."""
        closed = self._scorer.switches.closed(self.incumbent)
        return self._scorer.problem.switched(closed).evaluate(None)

    def _proven(
        self, proof: Proof, best: ScoredConfiguration
    ) -> tuple[ScoredConfiguration, Stopped]:
        """Run the proof. Return the best configuration, and why the proof ended early if it did."""
        scorer = self._scorer
        anneal_at = scorer.evaluations + _PROOF_HEAD_START * self._iterations * WALKERS
        try:
            while not proof.is_finished:
                if scorer.evaluations >= anneal_at:
                    best = self._annealed(best)
                if self._proof_left_s <= 0 or self.is_out_of_time:
                    return best, _TIME_LIMIT
                started = time.monotonic()
                best = proof.advance(best)
                self._proof_left_s -= time.monotonic() - started
                self._progress(Progress("Proving", None, f"{scorer.evaluations:,} solved"))
        except KeyboardInterrupt:
            if not self._allowance.is_proof_asked_for:
                raise
            return best, "interrupt"
        return best, None

    def _annealed(self, best: ScoredConfiguration) -> ScoredConfiguration:
        """Anneal from `best`, and descend from the best few visited. The result is never worse.

        Only the first call does anything.
        """
        if self._is_annealed or self.is_out_of_time:
            return best
        self._is_annealed = True
        scorer, deadline = self._scorer, self._allowance.deadline
        no_units = Plan(np.zeros((1, 0), dtype=np.int64), np.zeros((1, 0)), np.zeros((1, 0)))
        starts = best.open[None], no_units
        visited, _ = anneal(
            scorer, starts, None, self._random, self._iterations, self._progress, deadline
        )
        for row in visited.best_distinct(_DESCENTS):
            found = descend(scorer, visited.open[row], deadline=deadline)
            if found.score.rank < best.score.rank:
                best = found
        return best

    def _certificate(
        self, best: ScoredConfiguration, stopped: Stopped, proof: Proof
    ) -> Certificate:
        problem, cap = self._scorer.problem, self._scorer.switches.max_operations
        count = proof.configuration_count
        counted = f"{count:,.0f}" if count < 1e12 else f"{count:.1e}"
        if stopped == "interrupt":
            return _unproven("it was interrupted", "interrupt")
        if stopped:
            reason = f"the {counted} radial configurations are too many for the time limit"
            if self.is_out_of_time:
                reason = f"the time ran out in the search of the {counted} radial configurations"
            return _unproven(
                f"{reason}. Try a longer --time-limit, or narrow them "
                "with --max-operations or --switchable",
                stopped,
            )
        if not all(each.covers_all_steps for each in self._scorer.binding.criteria):
            return _unproven("the configurations were compared on averages of the steps")
        every = f"of the {counted} radial configurations"
        if cap is not None:
            every = f"of the radial configurations within {cap} operations"
        if best.score.violation:
            message = f"Proven: none {every} meets the limits."
            return Certificate(status="infeasible", bound=None, gap=None, message=message)
        value = problem.objective.value(self.result.after, ())
        message = f"Proven optimal: none {every} is better within the limits."
        return Certificate(status="optimal", bound=value, gap=0.0, message=message)


def _unproven(reason: str, stopped: Stopped = None) -> Certificate:
    message = (
        f"This is the best configuration that the search found. There is no proof, as {reason}."
    )
    return Certificate(status="gap", bound=None, gap=None, message=message, stopped=stopped)
