"""Goes through every configuration, or rules it out with its like.

A box is a set of open chains, with a stretch of each in which its open switch lies. Where all buses
only draw power, leaving out the buses within those stretches can only raise λmax and the headroom,
and lower the losses and the violations, so that bounds the whole box. Otherwise nothing is ruled out.
"""

import itertools
import math
import time
from typing import Literal, NamedTuple

import numpy as np

from oidg.model.feeder import Feeder
from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Ints
from oidg.planning.switching.scorer import Configuration, ConfigurationScorer

#: Boxes times buses in a batch. This bounds the wait for the deadline and for Ctrl-C.
_BATCH_SIZE = 100_000


class ProofOutcome(NamedTuple):
    """The best configuration met, and why the others were not all ruled out, if so."""

    best: Configuration
    stopped: Literal["time_limit", "interrupt"] | None


class Proof:
    """That of one scorer, which has solved at all of its points before."""

    def __init__(self, scorer: ConfigurationScorer) -> None:
        self._scorer, switches, loops = scorer, scorer.switches, scorer.switches.loops
        self._has_bounds = all(_only_draws(point.table.feeder) for point in scorer.points)
        self._is_costly = np.logical_and.reduceat(switches.is_operation, loops.first)
        lengths = 1.0 + loops.last - loops.first
        #: Of all radial configurations, whatever operations they take.
        self.configurations = loops.count(lengths)
        #: Roughly the fewest evaluations that the proof can take.
        self.least_work = min(
            loops.count(np.ones_like(lengths)) if self._has_bounds else self.configurations,
            self._within_cap(),
        )

    def _within_cap(self) -> float:
        switches, start = self._scorer.switches, self._scorer.switches.loops.start
        if switches.opened(start):
            return math.inf
        others = switches.loops.exchanges(start)
        if self._has_bounds:
            others = np.unique(switches.loops.chain_of[others], axis=0)
        most = min(switches.most_opened, len(start))
        return math.fsum(float(math.comb(len(others), count)) for count in range(min(most, 20) + 1))

    def run(self, best: Configuration, deadline: float, progress: ProgressCallback) -> ProofOutcome:
        """Ctrl-C ends it early, like the deadline."""
        switches, loops = self._scorer.switches, self._scorer.switches.loops
        batch = 1 + _BATCH_SIZE // len(self._scorer.problem.feeder.buses)
        chains = loops.open_chains(self._is_costly, switches.most_opened)
        try:
            while some := list(itertools.islice(chains, batch)):
                boxes = [np.stack([loops.first[some], loops.last[some]], axis=1)]
                while boxes:
                    if time.monotonic() >= deadline:
                        return ProofOutcome(best, "time_limit")
                    if len(taken := boxes.pop()) > batch:
                        boxes += [taken[batch:], taken[:batch]]
                        continue
                    best, left = self._sifted(taken, best)
                    boxes += [_halves(left)] if len(left) else []
                    progress(Progress("Proving", None, f"{self._scorer.evaluations:,} solved"))
        except KeyboardInterrupt:
            return ProofOutcome(best, "interrupt")
        return ProofOutcome(best, None)

    def _sifted(self, boxes: Ints, best: Configuration) -> tuple[Configuration, Ints]:
        """Boxes go by (box, first or last, chain). Returns those that may hold a better one."""
        switches = self._scorer.switches
        boxes = boxes[switches.opened(boxes[:, 0], boxes[:, 1]) <= switches.most_opened]
        is_single = (boxes[:, 0] == boxes[:, 1]).all(axis=1)
        is_solved, is_left = is_single | self._has_bounds, ~is_single
        found = self._scorer(boxes[is_solved, 0], until=boxes[is_solved, 1], to_beat=best.score)
        if (singles := found.at(is_single[is_solved])).beat(best).any():
            best = singles.best()
        is_left[is_solved] &= found.beat(best)
        return best, boxes[is_left]


def _halves(boxes: Ints) -> Ints:
    each, widest = np.arange(len(boxes)), (boxes[:, 1] - boxes[:, 0]).argmax(axis=1)
    middle, lower, upper = boxes[each, :, widest].sum(axis=1) // 2, boxes.copy(), boxes.copy()
    lower[each, 1, widest], upper[each, 0, widest] = middle, middle + 1
    return np.concatenate([lower, upper])


def _only_draws(feeder: Feeder) -> bool:
    buses, branches = feeder.buses, feeder.branches
    fixed = buses.p_gen_mw, buses.q_gen_mvar, buses.g_shunt_mw, buses.b_shunt_mvar
    negative = buses.p_load_mw < 0, buses.q_load_mvar < 0, branches.x_pu < 0
    return not any(column.any() for column in (*fixed, branches.g_pu, branches.b_pu, *negative))
