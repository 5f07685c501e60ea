"""Sets of plans, and how to split one into smaller ones that together hold all of its plans."""

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from oidg.model.units import whole_steps
from oidg.model.values import Floats, Ints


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


#: Groups on separate stretches of the list. As units have no order, no plan is counted twice.
Region: TypeAlias = tuple[Group, ...]


def admits(region: Region, sizes: Floats, slack: float) -> bool:
    """Whether these sizes, by site, are within the region's relaxation."""
    total = 0.0
    for group in region:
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


def split(region: Region, sizes: Floats, step: float | None) -> list[Region]:
    """Parts that cut off the relaxed `sizes`: by sites first, then by steps. Empty at a leaf."""
    open_groups = [g for g in region if not g.is_full or (step is not None and g.units > 1)]
    if open_groups:
        group = max(open_groups, key=lambda g: (g.misplaced(sizes), g.stop - g.start))
        parts = _split_sites(group, sizes)
    elif step is not None and (loose := [g for g in region if g.least_size < g.most_size]):
        group = max(loose, key=lambda g: abs(math.remainder(sizes[g.start], step)))
        parts = _split_sizes(group, float(sizes[group.start]), step)
    else:
        return []
    rest = tuple(other for other in region if other != group)
    return [tuple(sorted(rest + part)) for part in parts]


def _split_sites(group: Group, sizes: Floats) -> Iterator[Region]:
    """Cut where half of the size lies on each side, and share out the units in every way."""
    running = np.cumsum(sizes[group.start : group.stop])
    if group.misplaced(sizes) > 1e-4 * sizes.sum():
        cut = group.start + 1 + int(abs(running[:-1] - running[-1] / 2).argmin())
    else:
        cut = (group.start + group.stop) // 2
    fewest = max(0, group.units - (group.stop - cut))
    for before in range(fewest, min(group.units, cut - group.start) + 1):
        first = group._replace(stop=cut, units=before)
        second = group._replace(start=cut, units=group.units - before)
        yield tuple(half for half in (first, second) if half.units)


def _split_sizes(group: Group, size: float, step: float) -> Iterator[Region]:
    fewest, most = round(group.least_size / step), round(group.most_size / step)
    below = min(max(math.floor(size / step), fewest), most - 1)
    yield (group._replace(most_size=whole_steps(below, step)),)
    yield (group._replace(least_size=whole_steps(below + 1, step)),)
