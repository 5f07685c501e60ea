"""Moves units between buses, sizing them exactly after each move, while that helps.

The prices of a sized plan say which moves can help: the objective is concave, so a unit gains
nothing at a bus where its output is worth no more than the share of the cap that it takes.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, combinations, takewhile
from typing import NamedTuple

import numpy as np

from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Floats
from oidg.planning.polish.sites import SiteMap
from oidg.planning.polish.sizing import VALUE_TOLERANCE, Sized, Sizer
from oidg.planning.problem.plan import Plan
from oidg.planning.problem.scores import Scorer

#: Bounds the work on any feeder. The built-in ones need a few hundred.
_MOST_SIZINGS = 10_000
#: How many separate places are tried for one more unit.
_OPENINGS = 4
#: How many buses a unit is tried at, unchanged in size, to find where it might jump to.
_MOST_JUMP_TARGETS = 1024
#: How many pairs of steps are tried together, per unit.
_PAIRS_PER_UNIT = 3


class Step(NamedTuple):
    """One unit goes to a site next to its own."""

    unit: int
    bus: int


class Polisher:
    """A local search over sets of buses. It remembers every set that it has sized."""

    def __init__(self, scorer: Scorer, progress: ProgressCallback) -> None:
        self.sizer = Sizer(scorer)
        self.sized: dict[frozenset[int], Sized] = {}
        self._scorer, self._problem, self._progress = scorer, scorer.problem, progress
        self._map = SiteMap(scorer.problem)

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
        current = self.size(self._problem.smallest_plan().at(slice(0)))
        for _ in range(self._problem.n_dg):
            current = self._slide(next(self._additions(current, even_if_futile=True)))
        return current

    def improve(self, current: Sized) -> Sized:
        """Take the first move that helps, cheap kinds first, until none does."""
        while True:
            current = self._slide(current)
            moves = self._jumps(current), self._exchanges(current), self._paired_steps(current)
            better = self._first_better(chain(*moves), current)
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

    def _first_better(self, moves: Iterable[Sized], current: Sized) -> Sized | None:
        allowed = takewhile(lambda _: len(self.sized) < _MOST_SIZINGS, moves)
        return next((move for move in allowed if move.beats(current)), None)

    def _gains(self, current: Sized) -> tuple[Floats, Floats]:
        """By bus, the best that a unit there would add per unit of size, and at which ratio."""
        kind, (per_mw, per_mvar) = self._problem.kind, current.prices
        slack = np.sqrt(np.maximum(current.cap_price**2 - per_mvar**2, 1e-300))
        ratios = np.clip(per_mvar / slack, *kind.ratios)
        worth = kind.active * per_mw + ratios * per_mvar
        return worth - current.cap_price * kind.apparent(ratios), ratios

    def _slide(self, current: Sized) -> Sized:
        """Move single units along the feeder while that helps."""
        while True:
            current = self.size(current.plan)
            better = self._first_better(self._runs(current), current)
            if better is None:
                return current
            current = better

    def _runs(self, current: Sized) -> Iterator[Sized]:
        """Each step that the prices allow, best first. One that helps goes on in longer strides."""
        gains, _ = self._gains(current)
        (buses, sizes, _), allowed = current.plan, self._problem.sizes
        worth = np.maximum(gains * allowed.most, gains * allowed.least)
        steps = [
            s for s in self.steps(current) if worth[s.bus] > worth[buses[s.unit]] + VALUE_TOLERANCE
        ]
        steps.sort(key=lambda s: sizes[s.unit] * (gains[buses[s.unit]] - gains[s.bus]))
        for unit, bus in steps:
            reached, stride = self.moved(current, Step(unit, bus)), 2
            farthest = bus
            while reached.beats(current):
                onward = self._map.uphill(buses[unit], bus, stride, gains.tolist())
                if onward in reached.plan.buses:
                    break
                place = reached.plan.buses.tolist().index(farthest)
                further = self.moved(reached, Step(place, onward))
                if not further.beats(reached):
                    break
                reached, farthest, stride = further, onward, 2 * stride + 2
            yield reached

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
        """Each unit goes to the site where, unchanged in size, it scores best."""
        for unit in range(len(current.plan.buses)):
            yield from map(self._slide, self._at_best_site(current.plan, unit))

    def _at_best_site(self, plan: Plan, unit: int) -> Iterator[Sized]:
        """The plan with one unit at the free site where it scores best, if there is any."""
        free = self._problem.sites[~np.isin(self._problem.sites, plan.buses)]
        if free.size:
            free = free[:: 1 + len(free) // _MOST_JUMP_TARGETS]
            plans = Plan._make(np.tile(column, (len(free), 1)) for column in plan)
            plans.buses[:, unit] = free
            yield self.size(plans.at(self._scorer(plans).penalised.argmax()))

    def _insertions(self, current: Sized) -> Iterator[Sized]:
        """The plan with one more unit, of an equal share of the cap, where that scores best.

        Prices favour the far ends of laterals, however little those can take. This does not.
        """
        plan, kind, cap = current.plan, self._problem.kind, self._problem.usable_cap
        share, ratio = cap / (len(plan.buses) + 1), sum(kind.ratios) / 2
        used = max(float(plan.sizes @ kind.apparent(plan.ratios)), cap - share)
        shrunk = plan._replace(sizes=plan.sizes * ((cap - share) / used if used else 0))
        size = min(share / float(kind.apparent(ratio)), self._problem.sizes.most)
        yield from self._at_best_site(shrunk.plus(-1, size, ratio), unit=-1)

    def _additions(self, current: Sized, *, even_if_futile: bool = False) -> Iterator[Sized]:
        """The plan with one more unit, at each of the free sites where the gain has a peak."""
        gains, ratios = self._gains(current)
        sites = self._problem.sites[~np.isin(self._problem.sites, current.plan.buses)]
        if not even_if_futile:
            sites = sites[gains[sites] * self._problem.sizes.most > VALUE_TOLERANCE]
        higher: set[int] = set()
        peaks = 0
        for bus in sites[np.argsort(-gains[sites], kind="stable")].tolist():
            if higher.isdisjoint(self._map.neighbours[bus]):
                yield self.size(current.plan.plus(bus, 0.0, ratios[bus]))
                peaks += 1
                if peaks == _OPENINGS:
                    return
            higher.add(bus)

    def _removals(self, current: Sized) -> Iterator[Sized]:
        """The plan without each of its units, smallest first."""
        plan = current.plan
        for unit in np.argsort(plan.sizes, kind="stable"):
            yield self.size(plan.at(np.arange(len(plan.buses)) != unit))

    def _exchanges(self, current: Sized) -> Iterator[Sized]:
        """One unit comes and another goes, in either order, and the rest make room."""
        for wider in chain(self._additions(current), self._insertions(current)):
            yield from map(self._slide, self._removals(self._slide(wider)))
        for narrower in self._removals(current):
            rest = self._slide(narrower)
            yield from map(self._slide, chain(self._additions(rest), self._insertions(rest)))
