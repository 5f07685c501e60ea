"""A local search over the units' buses, in which every set of buses is given its best sizes.

A *site* is a bus that may take a unit, and a *move* takes one unit to a free site. Sizing is
costly, so `MoveGains` estimates from the current plan's Lagrange multipliers which moves are worth
sizing. The search takes the first change that improves the plan, and tries the cheap kinds first:

1. Hill climbing: single moves whose estimated gain is positive.
2. Jumps: one unit goes to the site where it scores best, however far away.
3. Exchanges: a unit is added and another is removed, in either order.
4. Every move to a neighbouring site, whatever its estimate, and then some pairs of such moves.
5. Relocations, if the objective is not concave: each unit is sized at sites all over the feeder.

Hill climbing follows each jump and exchange, before the result is compared with the *incumbent*,
which is the plan to beat. The search ends when no change helps, or when its budget is spent.
"""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, combinations, product, takewhile
from typing import NamedTuple

import numpy as np

from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Floats
from oidg.planning.polish.move_gains import MoveGains
from oidg.planning.polish.sizing import Sized, Sizer
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.ranking import VALUE_TOLERANCE
from oidg.planning.problem.scorer import Scorer

#: The budget on any feeder, in sets of buses sized. The built-in feeders need a few hundred.
_MOST_SIZINGS = 10_000
#: With the slower nodal solver, there is also a budget of plans solved. It falls from the first
#: number on a small feeder to the second on the largest.
_MOST_SLOW_EVALUATIONS, _FEWEST_SLOW_EVALUATIONS = 10_000, 300
#: At how many separate sites an added unit is tried.
_ADDITION_SITES = 4
#: How many of a plan's units are tried as the one that jumps, or as the one that is removed.
_UNITS_TRIED = 4
#: A jumping unit is scored at this many sites with the best estimated gain, and at as many more
#: that are spread over the feeder.
_JUMP_TARGETS = 48
#: With a slow solver it is the first of these, and on large feeders it falls to the second.
_SLOW_JUMP_TARGETS, _FEWEST_JUMP_TARGETS = 16, 8
#: A long move that fails is tried again over this share of its path.
_BACKTRACKING_SHARE = 0.35
#: A move that has failed is tried again only once its estimated gain is this many times as high.
_RETRY_FACTOR = 1.2
#: Hill climbing skips moves whose estimated gain is below this share of the gap to the incumbent.
_LEAST_SHARE_OF_GAP = 0.05
#: About how many moves `relocations` sizes.
_RELOCATIONS = 300
#: How many pairs of moves to neighbouring sites are tried, for each unit of the plan.
_PAIRS_PER_UNIT = 3


class Move(NamedTuple):
    """One unit goes to another site. `unit` is its index in the plan, and `bus` the site's row."""

    unit: int
    bus: int


class Polisher:
    """The local search. It remembers every set of buses that it has sized.

    Candidates come from generators, so later kinds of change are not sized once a plan improves.
    """

    def __init__(self, scorer: Scorer, progress: ProgressCallback) -> None:
        self.sizer = Sizer(scorer)
        #: The sized plan for each set of buses that has been tried.
        self.sized: dict[frozenset[int], Sized] = {}
        self._scorer, self._problem, self._progress = scorer, scorer.problem, progress
        #: Roughly the share of the polish that is done, for the progress. The caller moves it on.
        self.done = 0.0
        self._space, self._map = scorer.problem.space, scorer.problem.space.site_map
        self._jump_targets, self._evaluation_limit = _JUMP_TARGETS, math.inf
        if self._problem.has_slow_solver:
            self._jump_targets = self._problem.affordable(_SLOW_JUMP_TARGETS, _FEWEST_JUMP_TARGETS)
            self._evaluation_limit = scorer.evaluations + self._problem.affordable(
                _MOST_SLOW_EVALUATIONS, _FEWEST_SLOW_EVALUATIONS
            )
        #: The sets of buses that hill climbing cannot improve.
        self._local_optima: set[frozenset[int]] = set()
        #: By (from bus, to bus), the greatest estimated gain with which that move has failed.
        self._failed_estimates: dict[tuple[int, int], float] = {}
        self._cached_gains: tuple[Sized, MoveGains] | None = None

    def size(self, plan: Plan, incumbent: Sized | None = None) -> Sized:
        """The best sizes on a plan's buses, from memory if those buses have been sized before.

        With an incumbent, sizing may stop as soon as it is clear that the incumbent stays better.
        """
        key = frozenset(plan.buses.tolist())
        known = self.sized.get(key)
        if known is None or not known.is_settled_against(incumbent):
            self.sized[key] = self.sizer.size(known.plan if known else plan, incumbent=incumbent)
            self._progress(
                Progress("Polishing", self.done, f"sets of buses sized: {len(self.sized)}")
            )
        return self.sized[key]

    def adopt(self, plan: Plan) -> Sized:
        """Size a plan from its own sizes, even if its buses are known, and keep the better result.

        Another starting point can lead to better sizes on the same buses.
        """
        key, sized = frozenset(plan.buses.tolist()), self.sizer.size(plan)
        if key not in self.sized or sized.beats(self.size(plan)):
            self.sized[key] = sized
        return self.sized[key]

    def build_up(self) -> Sized:
        """A greedy plan: units are added one by one where they help most, with hill climbing."""
        current = self.size(self._space.smallest_plan().at(slice(0)))
        for _ in range(self._space.n_dg):
            current = self._climb(next(self._additions(current, even_without_gain=True)), current)
        return current

    def improve(self, current: Sized) -> Sized:
        """The plan on which the local search from `current` ends."""
        while True:
            current = self._climb(current, None)
            kinds = self._jumps, self._exchanges, self._single_and_paired_moves
            wide = () if self._problem.objective.is_concave else self.relocations(current)
            better = self._first_better(chain(*(kind(current) for kind in kinds), wide), current)
            if better is None:
                return current
            current = better

    def neighbour_moves(self, current: Sized) -> list[Move]:
        """Every move of one unit to a free site next to its own."""
        taken = current.plan.buses.tolist()
        return [
            Move(unit, bus)
            for unit, here in enumerate(taken)
            for bus in self._map.neighbours[here]
            if bus not in taken
        ]

    def moved(self, current: Sized, *moves: Move) -> Sized:
        """The plan after these moves, sized as far as it takes to compare it with `current`."""
        buses = current.plan.buses.copy()
        for unit, bus in moves:
            buses[unit] = bus
        return self.size(current.plan._replace(buses=buses), current)

    def _move_gains(self, current: Sized) -> MoveGains:
        """The estimates for a plan. The last are kept, since several kinds of change need them."""
        if self._cached_gains is None or self._cached_gains[0] is not current:
            self._cached_gains = current, MoveGains(self._space, current)
        return self._cached_gains[1]

    def _first_better(self, candidates: Iterable[Sized], current: Sized) -> Sized | None:
        """The first candidate that beats `current`; None if there is none within the budget."""
        if not self._has_budget():
            return None
        allowed = takewhile(lambda _: self._has_budget(), candidates)
        return next((candidate for candidate in allowed if candidate.beats(current)), None)

    def _has_budget(self) -> bool:
        return len(self.sized) < _MOST_SIZINGS and self._scorer.evaluations < self._evaluation_limit

    def _climb(self, current: Sized, incumbent: Sized | None) -> Sized:
        """Hill climbing: make single moves for as long as one improves the plan.

        With an incumbent, moves are skipped if they promise little beside the gap to that plan.
        """
        while (key := frozenset(current.plan.buses.tolist())) not in self._local_optima:
            current = self.size(current.plan)
            least_gain = _LEAST_SHARE_OF_GAP * current.distance_to(incumbent or current)
            candidates = self._promising_moves(current, least_gain + VALUE_TOLERANCE)
            better = self._first_better(candidates, current)
            if better is None:
                if not least_gain:  # otherwise a skipped move might still improve the plan
                    self._local_optima.add(key)
                return current
            current = better
        return self.size(current.plan)

    def _promising_moves(self, current: Sized, least_gain: float) -> Iterator[Sized]:
        """The plans after those single moves that are estimated to gain more than `least_gain`.

        First comes each unit's best move at fixed sizes, followed by ever shorter moves along the
        same path. Then come the moves to neighbouring sites, which may gain only after re-sizing.
        """
        estimates, origins = self._move_gains(current), current.plan.buses.tolist()
        gains = estimates.at_fixed_sizes
        targets = gains.argmax(axis=1)
        for unit in np.argsort(-gains.max(axis=1), kind="stable").tolist():
            bus = int(targets[unit])
            while gains[unit, bus] > least_gain:
                yield from self._moved_unless_failed(current, Move(unit, bus), gains[unit, bus])
                bus = self._map.on_the_way(origins[unit], bus, _BACKTRACKING_SHARE)
        if moves := self.neighbour_moves(current):
            bounds = estimates.upper_bounds(*map(list, zip(*moves, strict=True)))
            for bound, move in sorted(zip(bounds.tolist(), moves, strict=True), reverse=True):
                if bound > least_gain:
                    yield from self._moved_unless_failed(current, move, bound)

    def _moved_unless_failed(self, current: Sized, move: Move, estimate: float) -> Iterator[Sized]:
        """The plan after a move, unless that move has failed with about as high an estimate."""
        from_and_to = int(current.plan.buses[move.unit]), move.bus
        if estimate > _RETRY_FACTOR * self._failed_estimates.get(from_and_to, 0.0):
            yield self.moved(current, move)
            # The caller asks for a further plan only if this one was no improvement.
            self._failed_estimates[from_and_to] = estimate

    def _single_and_paired_moves(self, current: Sized) -> Iterator[Sized]:
        """The plans after each move to a neighbouring site, and after some pairs of such moves.

        The pairs are those whose two moves lose least when each is made alone.
        """
        alone = {move: self.moved(current, move) for move in self.neighbour_moves(current)}
        yield from alone.values()
        pairs = [
            (first, second)
            for first, second in combinations(alone, 2)
            if first.unit != second.unit and first.bus != second.bus
        ]
        pairs.sort(key=lambda pair: sum(alone[move].violation - alone[move].value for move in pair))
        for pair in pairs[: _PAIRS_PER_UNIT * len(current.plan.buses)]:
            yield self.moved(current, *pair)

    def _jumps(self, current: Sized) -> Iterator[Sized]:
        """The plans after one unit has gone to the site where it scores best, and hill climbing.

        This is tried for the few units whose best move has the highest estimated gain.
        """
        gains = self._move_gains(current).at_fixed_sizes
        for unit in np.argsort(-gains.max(axis=1), kind="stable")[:_UNITS_TRIED]:
            for jumped in self._at_best_site(current.plan, unit, gains[unit]):
                yield self._climb(jumped, current)

    def relocations(self, current: Sized) -> Iterator[Sized]:
        """Try each unit at sites all over the feeder, which finds gains that no estimate shows.

        It starts from the best remembered plan that has as many units as `current`, sizes all of
        its moves, and yields the best. It then goes on with the best plan that it has not yet
        started from, until about `_RELOCATIONS` moves have been sized.
        """
        count, done, tried = len(current.plan.buses), set[frozenset[int]](), 0
        while tried < _RELOCATIONS:
            left = [key for key in self.sized if len(key) == count and key not in done]
            if not left:
                return
            key = min(left, key=lambda key: self.sized[key].rank)
            done.add(key)
            free = np.setdiff1d(self._space.sites, list(key))
            stride = 1 + count * len(free) // _RELOCATIONS  # skips sites if there are too many
            targets = free[::stride].tolist()
            tried += max(count * len(targets), 1)
            # Only the best move is yielded, since starting afresh after each small gain is slow.
            moved = (self.moved(self.sized[key], Move(*m)) for m in product(range(count), targets))
            yield min(moved, key=lambda sized: sized.rank, default=current)

    def _at_best_site(self, plan: Plan, unit: int, gains: Floats) -> Iterator[Sized]:
        """The sized plan with one unit at the free site where it scores best; nothing without one.

        The sites are compared in one batch, without re-sizing. `gains` are the unit's estimated
        gains by bus, and select the sites to compare if there are many.
        """
        free = self._space.sites[gains[self._space.sites] > -np.inf]
        if len(free) > 2 * self._jump_targets:
            likeliest = free[np.argsort(-gains[free], kind="stable")[: self._jump_targets]]
            free = np.union1d(likeliest, free[:: 1 + len(free) // self._jump_targets])
        if free.size:
            plans = plan.copies(len(free))
            plans.buses[:, unit] = free
            plans.sizes[:, unit] = np.minimum(plan.sizes[unit], self._space.likely_most_sizes[free])
            yield self.size(plans.at(self._scorer(plans).penalised.argmax()))

    def _equal_share_addition(self, current: Sized) -> Iterator[Sized]:
        """The plan with one more unit, at the site where a unit with an equal share scores best.

        The share is of the cap on the total MVA, and the other units shrink to make room for it.
        """
        plan, kind, cap = current.plan, self._space.kind, self._space.usable_mva
        share, ratio = cap / (len(plan.buses) + 1), sum(kind.ratios) / 2
        shrunk = self._space.scaled_to(cap - share, plan, 0.0)
        size = min(share / float(kind.apparent(ratio)), self._space.sizes.most)
        gains, _ = self._move_gains(current).additions(size)
        yield from self._at_best_site(shrunk.plus(-1, size, ratio), -1, gains)

    def _additions(self, current: Sized, *, even_without_gain: bool = False) -> Iterator[Sized]:
        """The plans with one more unit, at the highest local maxima of its estimated gain."""
        estimates = self._move_gains(current)
        (gains, sizes), sites = estimates.additions(), self._space.sites
        sites = sites[estimates.is_free[sites]]
        if not even_without_gain:
            sites = sites[estimates.net_values[sites] * self._space.sizes.most > VALUE_TOLERANCE]
        better_sites: set[int] = set()
        peaks = 0
        for bus in sites[np.argsort(-gains[sites], kind="stable")].tolist():
            if better_sites.isdisjoint(self._map.neighbours[bus]):
                yield self.size(current.plan.plus(bus, sizes[bus], estimates.ratios[bus]))
                peaks += 1
                if peaks == _ADDITION_SITES:
                    return
            better_sites.add(bus)

    def _removals(self, current: Sized) -> Iterator[Sized]:
        """The plans with one unit fewer, for the few units whose removal should cost least."""
        plan, losses = current.plan, self._move_gains(current).removal_losses()
        for unit in np.argsort(losses, kind="stable")[:_UNITS_TRIED]:
            yield self.size(plan.at(np.arange(len(plan.buses)) != unit))

    def _exchanges(self, current: Sized) -> Iterator[Sized]:
        """The plans after adding a unit and removing one, and then those in the opposite order.

        Hill climbing follows each addition and each removal, so that the other units can adapt.
        """
        climb = partial(self._climb, incumbent=current)
        for larger in chain(self._additions(current), self._equal_share_addition(current)):
            yield from map(climb, self._removals(climb(larger)))
        for rest in map(climb, self._removals(current)):
            yield from map(climb, chain(self._additions(rest), self._equal_share_addition(rest)))
