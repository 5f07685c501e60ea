"""The best configuration without new units: exchanges, annealing, and the proof if it fits."""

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
from oidg.planning.switching.scorer import Configuration, ConfigurationScorer

#: Rounds of annealing for each open switch; and how many of its best it takes downhill.
_ROUNDS_PER_LOOP, _DESCENTS = 70, 3
#: A result is judged on all steps in any case, so running out only costs its proof.
_MOST_LESSONS = 30


class SwitchSearch:
    """It holds the best configuration so far."""

    def __init__(self, scorer: ConfigurationScorer, progress: ProgressCallback) -> None:
        self._scorer, self._progress = scorer, progress
        self._random = np.random.default_rng(scorer.problem.settings["seed"])
        self._rounds = _ROUNDS_PER_LOOP * len(scorer.switches.loops.start)
        self.best: Ints = scorer.switches.loops.start

    def run(self, time_limit_s: float) -> Certificate:
        """Search, and try for a proof for up to this long."""
        scorer, left_s, is_annealed = self._scorer, time_limit_s, False
        scorer.add_binding_steps(self.best)
        for _ in range(_MOST_LESSONS):
            started, solved = time.monotonic(), scorer.evaluations
            best = descend(scorer, self.best)
            each_s = (time.monotonic() - started) / (scorer.evaluations - solved)
            proof = Proof(scorer)
            fits = proof.least_work * each_s < left_s
            if not (is_annealed or (fits and proof.least_work < self._rounds * WALKERS)):
                best, is_annealed = self._annealed(best), True
            started = time.monotonic()
            outcome = proof.run(best, started + left_s * fits, self._progress)
            left_s -= time.monotonic() - started
            best = outcome.best
            if outcome.stopped == "time_limit" and not is_annealed:
                best, is_annealed = self._annealed(best), True
            self.best = best.open
            if outcome.stopped == "interrupt" or not scorer.add_binding_steps(self.best):
                return self._certificate(outcome._replace(best=best), proof)
        return _unproven("the steps that decide did not settle")

    @cached_property
    def result(self) -> Evaluation:
        """After `run`: the best configuration, judged by the limits themselves."""
        return self._scorer.problem.switched(self._scorer.switches.closed(self.best)).evaluate(None)

    def _annealed(self, best: Configuration) -> Configuration:
        no_units = Plan(np.zeros((1, 0), dtype=np.int64), np.zeros((1, 0)), np.zeros((1, 0)))
        starts = best.open[None], no_units
        visited, _ = anneal(self._scorer, starts, None, self._random, self._rounds, self._progress)
        for row in visited.distinct(_DESCENTS):
            if (found := descend(self._scorer, visited.open[row])).score.rank < best.score.rank:
                best = found
        return best

    def _certificate(self, outcome: ProofOutcome, proof: Proof) -> Certificate:
        problem, cap = self._scorer.problem, self._scorer.switches.max_operations
        count = proof.configurations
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
            return _unproven("the configurations were compared on a few mean steps")
        every = f"of the {counted} radial configurations"
        if cap is not None:
            every = f"of the radial configurations within {cap} operations"
        if outcome.best.score.violation:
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
