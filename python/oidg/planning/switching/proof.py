"""Proves by branch and bound that no radial configuration is better than the incumbent.

The *incumbent* is the best configuration found so far. A *chain* is a run of switches in series, of
which at most one can be open. The proof lists every set of chains whose opening leaves the feeder
radial. What remains to be chosen is the open switch within each of those chains.

A *box* is such a set of chains, with a range of switches in each, in which its open switch lies. To
bound a box, the feeder is solved without the buses inside those ranges, since it is not yet known
from which side they are fed. If all buses only draw power, leaving some out can only raise λmax and
the headroom, and lower the losses and the violations. So no configuration in the box scores better
than that. A box whose bound does not beat the incumbent is pruned. Any other is split in two, until
only single configurations remain.

That bound does not hold on a feeder with generation, negative loads, shunts, line charging or
series capacitors. Nothing is pruned then, and every configuration is solved.

Boxes are arrays of switch numbers by (box, end, open chain). End 0 is the first switch of a range,
and end 1 is the last.
"""

import itertools
import math

import numpy as np

from oidg.model.feeder import Feeder
from oidg.model.values import Ints
from oidg.planning.switching.scorer import ConfigurationScorer, ScoredConfiguration

#: The number of boxes in a batch, times the number of buses. The deadline and Ctrl-C are noticed
#: only between batches, so this bounds the wait for them.
_BATCH_SIZE = 100_000
#: The estimate of the work counts up to this many exchanges, which keeps it within a float's range.
_MOST_EXCHANGES_COUNTED = 20


class Proof:
    """The branch and bound, at the time steps that a scorer knows to bind.

    The scorer must have scored a configuration since it last added steps. Only then does it list
    all of its operating points, which decide whether the bounds hold.
    """

    def __init__(self, scorer: ConfigurationScorer) -> None:
        self._scorer, switches, loops = scorer, scorer.switches, scorer.switches.loops
        self._has_bounds = all(_only_draws_power(point.table.feeder) for point in scorer.points)
        #: By chain: whether all its switches are normally closed, so opening it takes operations.
        self._is_costly = np.logical_and.reduceat(switches.is_normally_closed, loops.first)
        lengths = 1.0 + loops.last - loops.first
        #: The number of all radial configurations, however many operations they take.
        self.configuration_count = loops.count(lengths)
        #: Roughly the fewest evaluations that the proof can take: one for each set of open chains
        #: if there are bounds, and otherwise one for each configuration.
        self.least_evaluations = min(
            loops.count(np.ones_like(lengths)) if self._has_bounds else self.configuration_count,
            self._evaluations_within_cap(),
        )
        self._batch_size = 1 + _BATCH_SIZE // len(scorer.problem.feeder.buses)
        self._chain_sets = loops.open_chains(self._is_costly, switches.most_newly_opened)
        #: The arrays of boxes that are still to be searched, besides those of `_chain_sets`.
        self._stack: list[Ints] = []
        self._refill()

    def _evaluations_within_cap(self) -> float:
        """Estimate `least_evaluations` under the cap on operations.

        It counts the ways to combine as many of the start's branch exchanges as the cap allows.
        If the feeder is meshed today, there is no estimate and the result is infinite.
        """
        switches, start = self._scorer.switches, self._scorer.switches.loops.start
        if switches.newly_opened(start):
            return math.inf
        others = switches.loops.exchanges(start)
        if self._has_bounds:
            others = np.unique(switches.loops.chain_of[others], axis=0)
        most = min(switches.most_newly_opened, len(start), _MOST_EXCHANGES_COUNTED)
        return math.fsum(float(math.comb(len(others), count)) for count in range(most + 1))

    @property
    def is_finished(self) -> bool:
        """Whether no box is left, so that no configuration is better than the incumbent."""
        return not self._stack

    def advance(self, incumbent: ScoredConfiguration) -> ScoredConfiguration:
        """Search the next batch of boxes, depth first, and return the new incumbent.

        Between two calls, the caller may replace the incumbent by a better one.
        """
        if len(boxes := self._stack.pop()) > self._batch_size:
            self._stack.append(boxes[self._batch_size :])
        incumbent, remaining = self._bound_and_prune(boxes[: self._batch_size], incumbent)
        if len(remaining):
            self._stack.append(_bisected(remaining))
        self._refill()
        return incumbent

    def _refill(self) -> None:
        """If the stack is empty, put the next sets of chains on it, as boxes of whole chains."""
        loops = self._scorer.switches.loops
        if not self._stack and (
            chains := list(itertools.islice(self._chain_sets, self._batch_size))
        ):
            self._stack.append(np.stack([loops.first[chains], loops.last[chains]], axis=1))

    def _bound_and_prune(
        self, boxes: Ints, incumbent: ScoredConfiguration
    ) -> tuple[ScoredConfiguration, Ints]:
        """Return the new incumbent, and the boxes that may still hold a better configuration.

        A box of a single configuration is scored exactly, and may become the incumbent.
        """
        switches = self._scorer.switches
        boxes = boxes[switches.newly_opened(boxes[:, 0], boxes[:, 1]) <= switches.most_newly_opened]
        is_single = (boxes[:, 0] == boxes[:, 1]).all(axis=1)
        is_solved, remains = is_single | self._has_bounds, ~is_single
        first, last = boxes[is_solved, 0], boxes[is_solved, 1]
        found = self._scorer(first, until=last, to_beat=incumbent.score)
        if (singles := found.at(is_single[is_solved])).rank_before(incumbent).any():
            incumbent = singles.best()
        remains[is_solved] &= found.rank_before(incumbent)
        return incumbent, boxes[remains]


def _bisected(boxes: Ints) -> Ints:
    """Both halves of each box, which is split in the middle of its widest range."""
    each, widest = np.arange(len(boxes)), (boxes[:, 1] - boxes[:, 0]).argmax(axis=1)
    middle, lower, upper = boxes[each, :, widest].sum(axis=1) // 2, boxes.copy(), boxes.copy()
    lower[each, 1, widest], upper[each, 0, widest] = middle, middle + 1
    return np.concatenate([lower, upper])


def _only_draws_power(feeder: Feeder) -> bool:
    """Whether the bounds hold: there is no generation, shunt, line charging, negative load or
    series capacitor."""
    buses, branches = feeder.buses, feeder.branches
    fixed = buses.p_gen_mw, buses.q_gen_mvar, buses.g_shunt_mw, buses.b_shunt_mvar
    negative = buses.p_load_mw < 0, buses.q_load_mvar < 0, branches.x_pu < 0
    return not any(column.any() for column in (*fixed, branches.g_pu, branches.b_pu, *negative))
