"""Simulated annealing over branch exchanges, and over the units too if there are any.

Many walkers step at once, so that the core gets whole batches. Now and then the worst of them is
replaced by a copy of the best. More of that would lose the narrow optima.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Bools, Floats, Ints
from oidg.planning.problem.plan import Plan
from oidg.planning.switching.loops import exchanged
from oidg.planning.switching.scorer import ConfigurationScorer, Scored
from oidg.planning.switching.unit_moves import UnitMoves
from oidg.solvers.injections import NO_PLAN

WALKERS = 48
#: The first and the last temperature, as shares of the best value.
_HOTTEST, _COLDEST = 0.04, 1e-3
#: Per pu of voltage or share of a rating, and as a share of the best value. It is mild, so that
#: walkers can cross ground that breaks a limit.
_PENALTY = 5.0
#: How much likelier a switch is to be opened if it is next to the one that closes.
_NEARBY_ODDS = 12.0
_ROUNDS_BETWEEN_CULLS = 25
#: With units: the shares of the steps that only switch, and that both switch and move a unit.
_SWITCHING_SHARE, _BOTH_SHARE = 0.35, 0.15


class Visited(NamedTuple):
    """All that the walkers tried."""

    scored: Scored
    plans: Plan


def anneal(
    scorer: ConfigurationScorer,
    starts: tuple[Ints, Plan],
    units: UnitMoves | None,
    random: np.random.Generator,
    rounds: int,
    progress: ProgressCallback,
) -> Visited:
    """The walkers share out the configurations and plans of `starts`."""
    which = np.arange(WALKERS) % len(starts[0])
    walkers = _Walkers(scorer, starts[0][which], random)
    plans = starts[1].at(which)

    def score(configurations: Ints, plans: Plan) -> Scored:
        if units is None:
            return scorer(configurations, NO_PLAN, is_exact=False)
        found = scorer(configurations, units.space.batch_injections(plans), is_exact=False)
        scores = found.scores._replace(rule_violation=units.space.rule_violation(plans))
        return found._replace(scores=scores)

    here = score(walkers.open, plans)
    visited = [Visited(here, plans)]
    for done, heat in enumerate(np.geomspace(_HOTTEST, _COLDEST, rounds).tolist(), start=1):
        kind = random.random(WALKERS) if units else np.zeros(WALKERS)
        opened, tables = walkers.proposed(kind < _SWITCHING_SHARE + _BOTH_SHARE)
        moved = units.proposed(plans, kind > _SWITCHING_SHARE, heat / _HOTTEST) if units else plans
        there = score(opened, moved)
        visited.append(Visited(there, moved))
        size = abs(here.best().score.value) or 1.0
        old, new = (
            value / size - _PENALTY * (violation + rule_violation)
            for value, violation, rule_violation in (here.scores, there.scores)
        )
        is_taken = new - old > heat * np.log(random.random(WALKERS))
        # Each walker goes on as one of these: all as they were, followed by all as proposed.
        source = np.arange(WALKERS) + WALKERS * is_taken
        if done % _ROUNDS_BETWEEN_CULLS == 0:
            standing = np.where(is_taken, new, old)
            source[standing.argmin()] = source[standing.argmax()]
            progress(Progress("Switching", done / rounds))
        here, plans = Scored.joined([here, there]).at(source), _joined([plans, moved]).at(source)
        walkers.open, walkers.tables = here.open, np.concatenate([walkers.tables, tables])[source]
    scored, all_plans = zip(*visited, strict=True)
    return Visited(Scored.joined(scored), _joined(all_plans))


def _joined(batches: Iterable[Plan]) -> Plan:
    return Plan._make(map(np.concatenate, zip(*batches, strict=True)))


class _Walkers:
    """A configuration for each walker, with its table of loops."""

    def __init__(
        self, scorer: ConfigurationScorer, starts: Ints, random: np.random.Generator
    ) -> None:
        self._switches, self._loops, self._random = scorer.switches, scorer.switches.loops, random
        self.open, self.tables = starts, np.array(list(map(self._loops.table, starts)))
        self._ends = scorer.problem.feeder.branch_ends[self._loops.rows]

    def proposed(self, moves: Bools) -> tuple[Ints, Bools]:
        """After one exchange by each walker that moves. One too many is made up for by undoing
        another, if that can be."""
        loops, switches = self._loops, self._switches
        places = self._random.integers(self.open.shape[1], size=WALKERS)
        closing, numbers = self.open[np.arange(WALKERS), places], np.arange(len(loops.rows))
        start, end = self._ends[closing].T[:, :, None]
        is_near = abs(numbers - closing[:, None]) == 1
        for bus in self._ends.T:
            is_near |= (bus == start) | (bus == end)
        odds = (1 + _NEARBY_ODDS * is_near) * (numbers != closing[:, None]) * moves[:, None]
        opened, tables = self._exchange(self.open, self.tables, places, odds)
        if (is_over := switches.opened(opened) > switches.most_opened).any():
            others = switches.is_operation[opened] & (np.arange(opened.shape[1]) != places[:, None])
            odds = np.where(is_over[:, None] & ~switches.is_operation, 1.0, 0.0)
            opened, tables = self._exchange(opened, tables, self._drawn(1.0 * others), odds)
            is_over = switches.opened(opened) > switches.most_opened
            opened[is_over], tables[is_over] = self.open[is_over], self.tables[is_over]
        return opened, tables

    def _exchange(
        self, opened: Ints, tables: Bools, places: Ints, odds: Floats
    ) -> tuple[Ints, Bools]:
        each, chain_of = np.arange(WALKERS), self._loops.chain_of
        odds = odds * tables[each, places][:, chain_of]
        opened = opened.copy()
        opened[each, places] = np.where(odds.any(axis=1), self._drawn(odds), opened[each, places])
        return opened, exchanged(tables, places, chain_of[opened[each, places]])

    def _drawn(self, odds: Floats) -> Ints:
        totals = odds.cumsum(axis=1)
        return np.asarray(
            (totals > self._random.random((WALKERS, 1)) * totals[:, -1:]).argmax(axis=1)
        )
