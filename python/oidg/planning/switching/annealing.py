"""Simulated annealing over the configuration, and over the new units too if there are any.

A *walker* is one Markov chain. Its state is a configuration (a set of open switches that leaves the
feeder radial) and a plan of units. In each iteration every walker proposes a random move: a branch
exchange, a change to one unit, or both. The Metropolis rule accepts a move that gains, and accepts
one that loses with the probability exp(-loss / temperature). The temperature falls geometrically.
Violations of the limits are allowed, but penalised.

All walkers move at once, so that their proposals are solved as one batch. Now and then the
worst walker is replaced by a copy of the best. Doing that more often would lose the narrow optima.
"""

import math
import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Bools, Floats, Ints
from oidg.planning.problem.plan import Plan
from oidg.planning.switching.loops import incidence_after_exchange
from oidg.planning.switching.scorer import ConfigurationScorer, ScoredBatch
from oidg.planning.switching.unit_moves import UnitMoves
from oidg.solvers.injections import NO_PLAN

#: The number of walkers, which is also the number of evaluations in each iteration.
WALKERS = 48
#: The temperatures of the first and the last iteration, as shares of the best walker's value.
_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 0.04, 1e-3
#: What a violation of 1 pu, or of a whole rating, costs in multiples of the best walker's value.
#: It is mild, so that walkers can pass through infeasible states.
_PENALTY = 5.0
#: In a branch exchange, each switch of the loop is drawn to be opened with a weight of 1. A switch
#: next to the one that closes has this much weight in addition.
_NEARBY_EXTRA_WEIGHT = 12.0
#: The worst walker is replaced by the best once in this many iterations.
_REPLACEMENT_INTERVAL = 25
#: With units, the share of the moves that are only a branch exchange.
_EXCHANGE_SHARE = 0.35
#: The share of the moves that are an exchange and a change to a unit. The rest only change a unit.
_BOTH_SHARE = 0.15


class Visited(NamedTuple):
    """The states that the walkers started from or proposed, accepted or not. Each is one row."""

    scored: ScoredBatch
    plans: Plan


def anneal(
    scorer: ConfigurationScorer,
    starts: tuple[Ints, Plan],
    units: UnitMoves | None,
    random: np.random.Generator,
    iterations: int,
    progress: ProgressCallback,
    deadline: float = math.inf,
) -> Visited:
    """Anneal once, and return every state that was scored. The scores are rough, not exact.

    `starts` holds configurations by (start, open switch) and a plan for each, which are dealt out
    to the walkers in turn. If `units` is None, there are no new units and only the switches move.
    It ends early at `deadline`, which is a time of `time.monotonic`.
    """
    start_of_walker = np.arange(WALKERS) % len(starts[0])
    walkers = _Walkers(scorer, starts[0][start_of_walker], random)
    plans = starts[1].at(start_of_walker)

    def score(configurations: Ints, plans: Plan) -> ScoredBatch:
        if units is None:
            return scorer(configurations, NO_PLAN, is_exact=False)
        found = scorer(configurations, units.space.batch_injections(plans), is_exact=False)
        scores = found.scores._replace(rule_violation=units.space.rule_violation(plans))
        return found._replace(scores=scores)

    current = score(walkers.open, plans)
    visited = [Visited(current, plans)]
    temperatures = np.geomspace(_FIRST_TEMPERATURE, _LAST_TEMPERATURE, iterations).tolist()
    for done, temperature in enumerate(temperatures, start=1):
        if time.monotonic() >= deadline:
            break
        kind = random.random(WALKERS) if units else np.zeros(WALKERS)
        new_open, new_incidence = walkers.proposed(kind < _EXCHANGE_SHARE + _BOTH_SHARE)
        new_plans = plans
        if units:
            relative_temperature = temperature / _FIRST_TEMPERATURE
            new_plans = units.proposed(plans, kind > _EXCHANGE_SHARE, relative_temperature)
        proposed = score(new_open, new_plans)
        visited.append(Visited(proposed, new_plans))
        scale = abs(current.best().score.value) or 1.0
        old, new = (
            value / scale - _PENALTY * (violation + rule_violation)
            for value, violation, rule_violation in (current.scores, proposed.scores)
        )
        is_accepted = new - old > temperature * np.log(random.random(WALKERS))  # Metropolis
        # Each walker's next state, as a row of all current states followed by all proposed ones.
        rows = np.arange(WALKERS) + WALKERS * is_accepted
        if done % _REPLACEMENT_INTERVAL == 0:
            penalised = np.where(is_accepted, new, old)
            rows[penalised.argmin()] = rows[penalised.argmax()]
            progress(Progress("Switching", done / iterations))
        current = ScoredBatch.joined([current, proposed]).at(rows)
        plans = _joined([plans, new_plans]).at(rows)
        walkers.open = current.open
        walkers.incidence = np.concatenate([walkers.incidence, new_incidence])[rows]
    scored, all_plans = zip(*visited, strict=True)
    return Visited(ScoredBatch.joined(scored), _joined(all_plans))


def _joined(batches: Iterable[Plan]) -> Plan:
    return Plan._make(map(np.concatenate, zip(*batches, strict=True)))


class _Walkers:
    """The walkers' configurations, and the random branch exchanges that they propose."""

    def __init__(
        self, scorer: ConfigurationScorer, starts: Ints, random: np.random.Generator
    ) -> None:
        self._switches, self._loops, self._random = scorer.switches, scorer.switches.loops, random
        #: By (walker, loop), the switch that is open on each fundamental loop.
        self.open = starts
        #: By (walker, loop, chain), whether a chain of switches in series lies on the loop.
        self.incidence = np.array(list(map(self._loops.incidence, starts)))
        #: By (switch, end), the bus at each end.
        self._ends = scorer.problem.feeder.branch_ends[self._loops.rows]

    def proposed(self, is_moving: Bools) -> tuple[Ints, Bools]:
        """`open` and `incidence` after one random branch exchange by each walker that moves.

        If that takes more switching operations than are allowed, a second exchange tries to put
        another loop back to a normally open switch. If it is still too many, the walker stays.
        """
        switches, every_switch = self._switches, np.arange(len(self._loops.rows))
        loop = self._random.integers(self.open.shape[1], size=WALKERS)
        closing = self.open[np.arange(WALKERS), loop]
        # A switch is near the closing one if it has the next number, or if they share a bus.
        start, end = self._ends[closing].T[:, :, None]
        is_near = abs(every_switch - closing[:, None]) == 1
        for bus in self._ends.T:
            is_near |= (bus == start) | (bus == end)
        is_other = every_switch != closing[:, None]
        weights = (1 + _NEARBY_EXTRA_WEIGHT * is_near) * is_other * is_moving[:, None]
        opened, incidence = self._exchange(self.open, self.incidence, loop, weights)
        if switches.max_operations is None:
            return opened, incidence
        if (is_over := switches.newly_opened(opened) > switches.most_newly_opened).any():
            is_other_loop = np.arange(opened.shape[1]) != loop[:, None]
            may_undo = switches.is_normally_closed[opened] & is_other_loop
            weights = np.where(is_over[:, None] & ~switches.is_normally_closed, 1.0, 0.0)
            undone = self._drawn(1.0 * may_undo)
            opened, incidence = self._exchange(opened, incidence, undone, weights)
            is_over = switches.newly_opened(opened) > switches.most_newly_opened
            opened[is_over], incidence[is_over] = self.open[is_over], self.incidence[is_over]
        return opened, incidence

    def _exchange(
        self, opened: Ints, incidence: Bools, loop: Ints, weights: Floats
    ) -> tuple[Ints, Bools]:
        """For each walker, move the open point of its `loop` to a random switch on that loop.

        `weights` are by (walker, switch). A walker stays if no switch of its loop has any weight.
        """
        each, chain_of = np.arange(WALKERS), self._loops.chain_of
        weights = weights * incidence[each, loop][:, chain_of]
        opened = opened.copy()
        opened[each, loop] = np.where(weights.any(axis=1), self._drawn(weights), opened[each, loop])
        return opened, incidence_after_exchange(incidence, loop, chain_of[opened[each, loop]])

    def _drawn(self, weights: Floats) -> Ints:
        """For each walker, a column of its row of `weights`, drawn in proportion to them."""
        totals = weights.cumsum(axis=1)
        return np.asarray(
            (totals > self._random.random((WALKERS, 1)) * totals[:, -1:]).argmax(axis=1)
        )
