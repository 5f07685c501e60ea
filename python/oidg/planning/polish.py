"""Moves units between buses, sizing them exactly after each move, while that helps.

The prices of a sized plan say which moves can help: the objective is concave, so a unit gains
nothing at a bus where its output is worth no more than the share of the cap that it takes.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from oidg.model.progress import Progress, ProgressCallback
from oidg.model.values import Floats
from oidg.planning.penalties import Scorer
from oidg.planning.problem import Plan
from oidg.planning.sizing import VALUE_TOLERANCE, Sized, Sizer

#: Bounds the work on any feeder. The built-in ones need a few hundred.
_MOST_SIZINGS = 20_000
#: How many separate places are tried for one more unit.
_OPENINGS = 4
#: How many buses a unit is tried at, unchanged in size, to find where it might jump to.
_MOST_JUMP_TARGETS = 256


class Polisher:
    """A local search over sets of buses. It remembers every set that it has sized."""

    def __init__(self, scorer: Scorer, progress: ProgressCallback) -> None:
        self.sizer = Sizer(scorer)
        self.sized: dict[frozenset[int], Sized] = {}
        self._scorer, self._problem, self._progress = scorer, scorer.problem, progress
        self._neighbours = _neighbouring_sites(
            scorer.problem.feeder.parent_index.tolist(),
            scorer.problem.sites.tolist(),
            scorer.problem.feeder.depth_first.tolist(),
        )

    def size(self, plan: Plan, rival: Sized | None = None) -> Sized:
        """Size a plan. How close an infeasible one can come matters only if `rival` is too."""
        key = frozenset(plan.buses.tolist())
        if key not in self.sized:
            or_closest = rival is None or rival.violation > 0
            self.sized[key] = self.sizer.size(plan, or_closest=or_closest)
            self._progress(Progress("Polishing", None, f"{len(self.sized)} sets of buses"))
        return self.sized[key]

    def improve(self, current: Sized) -> Sized:
        """Take the first move that helps, cheap kinds first, until none does."""
        while len(self.sized) < _MOST_SIZINGS:
            current = self._slide(current)
            moves = itertools.chain(
                self._jumps(current), self._exchanges(current), self._paired_slides(current)
            )
            better = next((move for move in moves if move.beats(current)), None)
            if better is None:
                break
            current = better
        return current

    def build_up(self) -> Sized:
        """A plan made by adding one unit at a time where it helps most."""
        current = self.size(self._problem.smallest_plan().at(slice(0)))
        for _ in range(self._problem.n_dg):
            options = [self._slide(wider) for wider in self._additions(current, always=True)]
            current = _best(options)
        return current

    def _gains(self, current: Sized) -> tuple[Floats, Floats]:
        """By bus, the best that a unit there would add per unit of size, and at which ratio."""
        kind, (per_mw, per_mvar) = self._problem.kind, current.prices
        slack = np.sqrt(np.maximum(current.cap_price**2 - per_mvar**2, 1e-300))
        ratios = np.clip(per_mvar / slack, *kind.ratios)
        worth = kind.active * per_mw + ratios * per_mvar
        return worth - current.cap_price * kind.apparent(ratios), ratios

    def _steps(self, current: Sized, unit: int) -> list[int]:
        """The free sites next to a unit's."""
        taken = current.plan.buses.tolist()
        return [bus for bus in self._neighbours[taken[unit]] if bus not in taken]

    def _moved(self, current: Sized, moves: dict[int, int]) -> Plan:
        buses = current.plan.buses.copy()
        buses[list(moves)] = list(moves.values())
        return current.plan._replace(buses=buses)

    def _slide(self, current: Sized) -> Sized:
        """Move single units to neighbouring sites while that helps."""
        while len(self.sized) < _MOST_SIZINGS:
            gains, _ = self._gains(current)
            sizes = self._problem.sizes
            worth = np.maximum(gains * sizes.most, gains * sizes.least)
            steps = [
                (current.plan.sizes[unit] * (gains[bus] - gains[here]), unit, bus)
                for unit, here in enumerate(current.plan.buses)
                for bus in self._steps(current, unit)
                if worth[bus] > worth[here] + VALUE_TOLERANCE
            ]
            tried = (
                self.size(self._moved(current, {unit: bus}), current)
                for _, unit, bus in sorted(steps, reverse=True)
            )
            better = next((move for move in tried if move.beats(current)), None)
            if better is None:
                break
            current = better
        return current

    def single_steps(self, current: Sized) -> list[tuple[Sized, int, int]]:
        """Every move of one unit to a neighbouring site: the result, the unit and the site."""
        return [
            (self.size(self._moved(current, {unit: bus}), current), unit, bus)
            for unit in range(len(current.plan.buses))
            for bus in self._steps(current, unit)
        ]

    def _paired_slides(self, current: Sized) -> Iterator[Sized]:
        """Two units step at once."""
        steps = self.single_steps(current)
        yield from (step[0] for step in steps)
        for (_, first, first_bus), (_, second, second_bus) in itertools.combinations(steps, 2):
            if first != second and first_bus != second_bus:
                yield self.size(
                    self._moved(current, {first: first_bus, second: second_bus}), current
                )

    def _jumps(self, current: Sized) -> Iterator[Sized]:
        """Each unit goes to the bus where, unchanged in size, it scores best."""
        free = self._problem.sites[~np.isin(self._problem.sites, current.plan.buses)]
        free = free[:: 1 + len(free) // _MOST_JUMP_TARGETS]
        for unit in range(len(current.plan.buses) if free.size else 0):
            plans = Plan._make(np.tile(column, (len(free), 1)) for column in current.plan)
            plans.buses[:, unit] = free
            best = int(self._scorer(plans).penalised.argmax())
            yield self._slide(self.size(plans.at(best), current))

    def _additions(self, current: Sized, *, always: bool = False) -> Iterator[Sized]:
        """The plan with one more unit, at each of the buses where the gain has a peak."""
        gains, ratios = self._gains(current)
        taken = set(current.plan.buses.tolist())
        sites = self._problem.sites
        tried = 0
        for bus in sites[np.argsort(-gains[sites], kind="stable")].tolist():
            if bus in taken:
                continue
            is_futile = gains[bus] * self._problem.sizes.most <= VALUE_TOLERANCE
            if tried == _OPENINGS or (is_futile and (tried or not always)):
                return
            taken.add(bus)
            if tried == 0 or not any(
                near in taken and gains[near] >= gains[bus] and near not in current.plan.buses
                for near in self._neighbours[bus]
            ):
                tried += 1
                yield self.size(current.plan.plus(bus, 0.0, ratios[bus]), current)

    def _removals(self, current: Sized, rival: Sized) -> Iterator[Sized]:
        """The plan without each of its units, smallest first. The rest take over its size."""
        plan = current.plan
        for unit in np.argsort(plan.sizes, kind="stable"):
            yield self.size(plan.at(np.arange(len(plan.buses)) != unit), rival)

    def _exchanges(self, current: Sized) -> Iterator[Sized]:
        """One unit comes and another goes, in either order, and the rest make room."""
        for wider in self._additions(current):
            for narrower in self._removals(self._slide(wider), current):
                yield self._slide(narrower)
        for narrower in self._removals(current, current):
            for wider in self._additions(self._slide(narrower)):
                yield self._slide(wider)


def _best(options: list[Sized]) -> Sized:
    best = options[0]
    for option in options[1:]:
        if option.beats(best):
            best = option
    return best


def _neighbouring_sites(
    parent: list[int], sites: list[int], order: list[int]
) -> dict[int, list[int]]:
    """For each site, the nearest site towards the source and the sites for which it is that."""
    neighbours: dict[int, list[int]] = {site: [] for site in sites}
    site_above = [-1] * (len(parent) + 1)
    for bus in order:
        above = site_above[parent[bus]]
        site_above[bus] = bus if bus in neighbours else above
        if bus in neighbours and above >= 0:
            neighbours[bus].append(above)
            neighbours[above].append(bus)
    return neighbours
