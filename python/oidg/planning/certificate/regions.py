"""Sets of plans, and how to split one into smaller ones that together hold all of its plans."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from oidg.model.unit_kind import whole_increments
from oidg.model.values import Floats, Ints
from oidg.planning.problem.plan import Plan


class Group(NamedTuple):
    """`units` units on distinct sites from `start` to before `stop` of the depth-first list."""

    start: int
    stop: int
    units: int
    least_size: float
    most_size: float

    @property
    def is_full(self) -> bool:
        """Whether each of its sites has a unit."""
        return self.stop - self.start == self.units

    def largest(self, sizes: Floats) -> Ints:
        """The places in the list of the sites with most of these sizes, one for each unit."""
        return self.start + np.argsort(-sizes[self.start : self.stop], kind="stable")[: self.units]

    def misplaced(self, sizes: Floats) -> float:
        """How much of these sizes lies on sites beyond one for each unit."""
        return float(sizes[self.start : self.stop].sum() - sizes[self.largest(sizes)].sum())


#: They lie on separate stretches of the list. As units have no order, no plan is counted twice.
Groups: TypeAlias = tuple[Group, ...]


class Window(NamedTuple):
    """The range of the units' total size, or of their Q, on a stretch of the list."""

    is_reactive: bool
    start: int
    stop: int
    least: float
    most: float

    def total(self, spread: Plan) -> float:
        """What a plan with a unit at each site has there."""
        sizes = spread.sizes * spread.ratios if self.is_reactive else spread.sizes
        return float(sizes[self.start : self.stop].sum())


class Region(NamedTuple):
    """The plans that have their units in these groups, and are within all windows."""

    groups: Groups
    windows: tuple[Window, ...] = ()

    def listed(self) -> Ints:
        """The places in the list of all sites of the groups."""
        return np.concatenate([np.arange(group.start, group.stop) for group in self.groups])


def admits(region: Region, spread: Plan, slack: float) -> bool:
    """Whether a plan with a unit at each site is within the region's relaxation."""
    if not all(w.least - slack <= w.total(spread) <= w.most + slack for w in region.windows):
        return False
    total, sizes = 0.0, spread.sizes
    for group in region.groups:
        own = sizes[group.start : group.stop]
        inside = own.sum()
        total += inside
        if (
            not group.units * group.least_size - slack
            <= inside
            <= group.units * group.most_size + slack
            or own.max() > group.most_size + slack
            or (group.is_full and own.min() < group.least_size - slack)
        ):
            return False
    return bool(sizes.sum() - total <= slack)


def split_groups(region: Region, sizes: Floats, step: float | None) -> list[Region]:
    """Parts that cut off the relaxed `sizes`: by sites first, then by steps. Empty at a leaf."""
    groups = region.groups
    open_groups = [g for g in groups if not g.is_full or (step is not None and g.units > 1)]
    if open_groups:
        group = max(open_groups, key=lambda g: (g.misplaced(sizes), g.stop - g.start))
        parts = _split_sites(group, sizes)
    elif step is not None and (loose := [g for g in groups if g.least_size < g.most_size]):
        group = max(loose, key=lambda g: abs(math.remainder(sizes[g.start], step)))
        parts = _split_sizes(group, float(sizes[group.start]), step)
    else:
        return []
    return _replaced(region, group, parts)


def split_across(region: Region, sizes: Floats, window: Window) -> list[Region]:
    """Parts of the group, if any, of which only some sites are in the window. The cut is beside its
    largest size, as splitting the window would have to be repeated at each branch up to there."""
    for group, end in itertools.product(region.groups, (window.start, window.stop)):
        if group.start < end < group.stop and not group.is_full:
            largest = int(group.largest(sizes)[0])
            return _replaced(region, group, _shared_out(group, largest + (largest < end)))
    return []


def _replaced(region: Region, group: Group, parts: Iterator[Groups]) -> list[Region]:
    rest = tuple(other for other in region.groups if other != group)
    return [Region(tuple(sorted(rest + part)), region.windows) for part in parts]


def split_window(region: Region, window: Window, at: float) -> list[Region]:
    """The parts below and above a point of a window that holds all of the region's plans."""
    others = tuple(other for other in region.windows if other[:3] != window[:3])
    return [
        Region(_drawn_into(region.groups, part), (*others, part))
        for part in (window._replace(most=at), window._replace(least=at))
    ]


def _drawn_into(groups: Groups, window: Window) -> Groups:
    """A window that cannot be empty holds the only unit that can reach it."""
    near = [g for g in groups if g.start < window.stop and window.start < g.stop]
    if window.least <= 0 <= window.most or len(near) != 1 or near[0].units != 1:
        return groups
    inside = near[0]._replace(
        start=max(near[0].start, window.start), stop=min(near[0].stop, window.stop)
    )
    return tuple(inside if group == near[0] else group for group in groups)


def _split_sites(group: Group, sizes: Floats) -> Iterator[Groups]:
    """Cut where half of the size lies on each side."""
    running = np.cumsum(sizes[group.start : group.stop])
    if group.misplaced(sizes) > 1e-4 * sizes.sum():
        cut = group.start + 1 + int(abs(running[:-1] - running[-1] / 2).argmin())
    else:
        cut = (group.start + group.stop) // 2
    return _shared_out(group, cut)


def _shared_out(group: Group, cut: int) -> Iterator[Groups]:
    fewest = max(0, group.units - (group.stop - cut))
    for before in range(fewest, min(group.units, cut - group.start) + 1):
        first = group._replace(stop=cut, units=before)
        second = group._replace(start=cut, units=group.units - before)
        yield tuple(half for half in (first, second) if half.units)


def _split_sizes(group: Group, size: float, step: float) -> Iterator[Groups]:
    fewest, most = round(group.least_size / step), round(group.most_size / step)
    below = min(max(math.floor(size / step), fewest), most - 1)
    yield (group._replace(most_size=whole_increments(below, step)),)
    yield (group._replace(least_size=whole_increments(below + 1, step)),)
