"""Moves units between buses, sizing them exactly after each move, while that helps.

The `MoveGains` of a sized plan says which moves are worth sizing. The plan that the search ends on
also withstands every single step, whatever its outlook.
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

#: Bounds the work on any feeder. The built-in ones need a few hundred.
_MOST_SIZINGS = 10_000
#: The same in plans solved, for a slow solver, from small feeders to the largest.
_SLOW_EVALUATIONS = (10_000, 300)
#: How many separate places are tried for one more unit.
_OPENINGS = 4
#: How many units are tried as the one that goes or jumps.
_LOOSE_UNITS = 4
#: To find where a unit might jump to, it is scored at so many of the sites with the best outlook,
#: and at as many that are spread over the feeder.
_JUMP_TARGETS, _FEWEST_JUMP_TARGETS = 48, 8
#: A long move that fails is tried again with this share of its length.
_SHORTER = 0.35
#: A move that has failed is tried again once its estimate is this many times as high.
_FORGIVING = 1.2
#: On the way to a rival, a gain matters if it is this share of the distance.
_TELLING_SHARE = 0.05
#: About how many moves are sized regardless of their outlook, where prices mislead.
_RELOCATIONS = 300
#: How many pairs of steps are tried together, per unit.
_PAIRS_PER_UNIT = 3


class Step(NamedTuple):
    """One unit goes to another site."""

    unit: int
    bus: int


class Polisher:
    """A local search over sets of buses. It remembers every set that it has sized."""

    def __init__(self, scorer: Scorer, progress: ProgressCallback) -> None:
        self.sizer = Sizer(scorer)
        self.sized: dict[frozenset[int], Sized] = {}
        self._scorer, self._problem, self._progress = scorer, scorer.problem, progress
        self._space, self._map = scorer.problem.space, scorer.problem.space.site_map
        self._jump_targets = self._problem.affordable(_JUMP_TARGETS, _FEWEST_JUMP_TARGETS)
        self._last_evaluation = math.inf
        if self._problem.has_slow_solver:
            self._last_evaluation = scorer.evaluations + self._problem.affordable(
                *_SLOW_EVALUATIONS
            )
        #: The sets from which no unit slides.
        self._at_rest: set[frozenset[int]] = set()
        #: By (from, to): the greatest estimate with which that move has failed.
        self._disappointed: dict[tuple[int, int], float] = {}
        self._latest: tuple[Sized, MoveGains] | None = None

    def size(self, plan: Plan, rival: Sized | None = None) -> Sized:
        """Size a plan: exactly, or only until it is clear that `rival` stays better."""
        key = frozenset(plan.buses.tolist())
        known = self.sized.get(key)
        if known is None or not known.is_settled_against(rival):
            self.sized[key] = self.sizer.size(known.plan if known else plan, rival=rival)
            self._progress(Progress("Polishing", None, f"sets of buses sized: {len(self.sized)}"))
        return self.sized[key]

    def adopt(self, plan: Plan) -> Sized:
        """Size a plan from its own sizes, which may lead further than those known for its buses."""
        key, sized = frozenset(plan.buses.tolist()), self.sizer.size(plan)
        if key not in self.sized or sized.beats(self.size(plan)):
            self.sized[key] = sized
        return self.sized[key]

    def build_up(self) -> Sized:
        """A plan made by adding one unit at a time where it helps most."""
        current = self.size(self._space.smallest_plan().at(slice(0)))
        for _ in range(self._space.n_dg):
            current = self._slide(next(self._additions(current, even_if_futile=True)), current)
        return current

    def improve(self, current: Sized) -> Sized:
        """Take the first move that helps, cheap kinds first, until none does."""
        while True:
            current = self._slide(current, None)
            kinds = self._jumps, self._exchanges, self._paired_steps
            wide = () if self._problem.objective.is_concave else self.relocations(current)
            better = self._first_better(chain(*(kind(current) for kind in kinds), wide), current)
            if better is None:
                return current
            current = better

    def steps(self, current: Sized) -> list[Step]:
        """Every move of one unit to a free site next to its own."""
        taken = current.plan.buses.tolist()
        return [
            Step(unit, bus)
            for unit, here in enumerate(taken)
            for bus in self._map.neighbours[here]
            if bus not in taken
        ]

    def moved(self, current: Sized, *steps: Step) -> Sized:
        """The plan after these steps, sized as far as it takes to compare it with `current`."""
        buses = current.plan.buses.copy()
        for unit, bus in steps:
            buses[unit] = bus
        return self.size(current.plan._replace(buses=buses), current)

    def _outlook(self, current: Sized) -> MoveGains:
        """Several kinds of move start from one plan in turn."""
        if self._latest is None or self._latest[0] is not current:
            self._latest = current, MoveGains(self._space, current)
        return self._latest[1]

    def _first_better(self, moves: Iterable[Sized], current: Sized) -> Sized | None:
        if not self._has_budget():
            return None
        allowed = takewhile(lambda _: self._has_budget(), moves)
        return next((move for move in allowed if move.beats(current)), None)

    def _has_budget(self) -> bool:
        return len(self.sized) < _MOST_SIZINGS and self._scorer.evaluations < self._last_evaluation

    def _slide(self, current: Sized, rival: Sized | None) -> Sized:
        """Move single units while that helps by enough to matter beside the `rival`."""
        while (key := frozenset(current.plan.buses.tolist())) not in self._at_rest:
            current = self.size(current.plan)
            least = _TELLING_SHARE * current.distance_to(rival or current)
            better = self._first_better(self._runs(current, least + VALUE_TOLERANCE), current)
            if better is None:
                self._at_rest.update([] if least else [key])
                return current
            current = better
        return self.size(current.plan)

    def _runs(self, current: Sized, least_gain: float) -> Iterator[Sized]:
        """Each unit's most promising move, best first, and then the steps that may still help."""
        outlook, homes = self._outlook(current), current.plan.buses.tolist()
        targets, gains = outlook.moves.argmax(axis=1), outlook.moves.max(axis=1)
        for unit in np.argsort(-gains, kind="stable").tolist():
            bus = int(targets[unit])
            while outlook.moves[unit, bus] > least_gain:
                yield from self._ventured(current, Step(unit, bus), outlook.moves[unit, bus])
                bus = self._map.on_the_way(homes[unit], bus, _SHORTER)
        if steps := self.steps(current):
            hopes = outlook.hopes(*map(list, zip(*steps, strict=True)))
            for hope, step in sorted(zip(hopes.tolist(), steps, strict=True), reverse=True):
                if hope > least_gain:
                    yield from self._ventured(current, step, hope)

    def _ventured(self, current: Sized, step: Step, estimate: float) -> Iterator[Sized]:
        """The plan after a move, unless that has failed before with about as good an estimate."""
        way = int(current.plan.buses[step.unit]), step.bus
        if estimate > _FORGIVING * self._disappointed.get(way, 0.0):
            yield self.moved(current, step)
            self._disappointed[way] = estimate

    def _paired_steps(self, current: Sized) -> Iterator[Sized]:
        """Every single step, and then those pairs of them that lose least on their own."""
        alone = {step: self.moved(current, step) for step in self.steps(current)}
        yield from alone.values()
        pairs = [
            (first, second)
            for first, second in combinations(alone, 2)
            if first.unit != second.unit and first.bus != second.bus
        ]
        pairs.sort(key=lambda pair: sum(alone[s].violation - alone[s].value for s in pair))
        for pair in pairs[: _PAIRS_PER_UNIT * len(current.plan.buses)]:
            yield self.moved(current, *pair)

    def _jumps(self, current: Sized) -> Iterator[Sized]:
        """The least settled units each go to the site where, unchanged in size, they score best."""
        gains = self._outlook(current).moves
        for unit in np.argsort(-gains.max(axis=1), kind="stable")[:_LOOSE_UNITS]:
            for jumped in self._at_best_site(current.plan, unit, gains[unit]):
                yield self._slide(jumped, current)

    def relocations(self, current: Sized) -> Iterator[Sized]:
        """Where prices mislead: each unit of the few best plans, sized all over the feeder."""
        count, done, tried = len(current.plan.buses), set[frozenset[int]](), 0
        while tried < _RELOCATIONS:
            left = [key for key in self.sized if len(key) == count and key not in done]
            if not left:
                return
            key = min(left, key=lambda key: self.sized[key].rank)
            done.add(key)
            free = np.setdiff1d(self._space.sites, list(key))
            targets = free[:: 1 + count * len(free) // _RELOCATIONS].tolist()
            tried += max(count * len(targets), 1)
            # The best of all, since starting afresh after each small gain would take long.
            moved = (self.moved(self.sized[key], Step(*m)) for m in product(range(count), targets))
            yield min(moved, key=lambda sized: sized.rank, default=current)

    def _at_best_site(self, plan: Plan, unit: int, gains: Floats) -> Iterator[Sized]:
        """The plan with one unit at the free site where it scores best, if there is any."""
        free = self._space.sites[gains[self._space.sites] > -np.inf]
        if len(free) > 2 * self._jump_targets:
            likeliest = free[np.argsort(-gains[free], kind="stable")[: self._jump_targets]]
            free = np.union1d(likeliest, free[:: 1 + len(free) // self._jump_targets])
        if free.size:
            plans = plan.copies(len(free))
            plans.buses[:, unit] = free
            plans.sizes[:, unit] = np.minimum(plan.sizes[unit], self._space.likely_most_sizes[free])
            yield self.size(plans.at(self._scorer(plans).penalised.argmax()))

    def _insertions(self, current: Sized) -> Iterator[Sized]:
        """The plan with one more unit, of an equal share of the cap, where that scores best."""
        plan, kind, cap = current.plan, self._space.kind, self._space.usable_mva
        share, ratio = cap / (len(plan.buses) + 1), sum(kind.ratios) / 2
        shrunk = self._space.scaled_to(cap - share, plan, 0.0)
        size = min(share / float(kind.apparent(ratio)), self._space.sizes.most)
        gains, _ = self._outlook(current).additions(size)
        yield from self._at_best_site(shrunk.plus(-1, size, ratio), -1, gains)

    def _additions(self, current: Sized, *, even_if_futile: bool = False) -> Iterator[Sized]:
        """The plan with one more unit, at each of the free sites where the gain has a peak."""
        outlook = self._outlook(current)
        (gains, sizes), sites = outlook.additions(), self._space.sites
        sites = sites[outlook.is_free[sites]]
        if not even_if_futile:
            sites = sites[outlook.gains[sites] * self._space.sizes.most > VALUE_TOLERANCE]
        higher: set[int] = set()
        peaks = 0
        for bus in sites[np.argsort(-gains[sites], kind="stable")].tolist():
            if higher.isdisjoint(self._map.neighbours[bus]):
                yield self.size(current.plan.plus(bus, sizes[bus], outlook.ratios[bus]))
                peaks += 1
                if peaks == _OPENINGS:
                    return
            higher.add(bus)

    def _removals(self, current: Sized) -> Iterator[Sized]:
        """The plan without each of the units that it would miss least."""
        plan = current.plan
        for unit in np.argsort(self._outlook(current).removals(), kind="stable")[:_LOOSE_UNITS]:
            yield self.size(plan.at(np.arange(len(plan.buses)) != unit))

    def _exchanges(self, current: Sized) -> Iterator[Sized]:
        """One unit comes and another goes, in either order, and the rest make room."""
        slide = partial(self._slide, rival=current)
        for wider in chain(self._additions(current), self._insertions(current)):
            yield from map(slide, self._removals(slide(wider)))
        for rest in map(slide, self._removals(current)):
            yield from map(slide, chain(self._additions(rest), self._insertions(rest)))
