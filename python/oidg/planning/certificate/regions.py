"""Regions, which are the sets of plans at the nodes of the branch and bound, and how to split them.

The candidate sites are listed in depth-first order, so the sites below any branch are consecutive.
A *position* is an index into that list. A region is described by:

- *site ranges*, each of which says how many units stand between two positions, and how large
  each of them may be;
- *total bounds*, each of which bounds the total size or the total Q of the units in one subtree.

A *relaxed plan* is a `Plan` with an entry for every site. It may spread the DG of a site range over
more sites than the range has units. Sizes are in MW, or in Mvar for units that supply only Q.

Each way to split a region returns children that together hold all of its plans.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from oidg.model.unit_kind import whole_increments
from oidg.model.values import Floats, Ints
from oidg.planning.problem.plan import Plan

#: If no more than this share of the total size is misplaced, the relaxed sizes do not show where
#: to cut a site range.
_NEGLIGIBLE_SHARE = 1e-4


class SiteRange(NamedTuple):
    """A number of units that stand on distinct sites, at positions from `start` to before `stop`.

    The `sizes` that the methods take are those of a relaxed plan, by position.
    """

    start: int
    stop: int
    units: int
    #: The bounds on the size of each unit.
    least_size: float
    most_size: float

    @property
    def is_full(self) -> bool:
        """Whether each of its sites has a unit."""
        return self.stop - self.start == self.units

    def largest(self, sizes: Floats) -> Ints:
        """The positions of the largest sizes in the range, one for each unit, the largest first."""
        return self.start + np.argsort(-sizes[self.start : self.stop], kind="stable")[: self.units]

    def misplaced(self, sizes: Floats) -> float:
        """The total size in the range outside its `largest` sites. For a real plan it is 0."""
        return float(sizes[self.start : self.stop].sum() - sizes[self.largest(sizes)].sum())


#: Ranges that do not overlap, in rising order. Units are not numbered, so plans that differ only
#: in the order of their units are not searched twice.
SiteRanges: TypeAlias = tuple[SiteRange, ...]


class TotalBounds(NamedTuple):
    """Bounds on the total size, or the total Q in Mvar, of the units in one subtree.

    The subtree's sites are those at positions from `start` to before `stop`.
    """

    is_reactive: bool
    start: int
    stop: int
    least: float
    most: float

    def total(self, relaxed_plan: Plan) -> float:
        """The value that the bounded total has in a relaxed plan."""
        sizes = relaxed_plan.sizes * relaxed_plan.ratios if self.is_reactive else relaxed_plan.sizes
        return float(sizes[self.start : self.stop].sum())


class Region(NamedTuple):
    """The plans that have their units in these site ranges, and keep all of these total bounds."""

    site_ranges: SiteRanges
    total_bounds: tuple[TotalBounds, ...] = ()

    def positions(self) -> Ints:
        """The positions of all sites that may have a unit, in rising order."""
        return np.concatenate([np.arange(sites.start, sites.stop) for sites in self.site_ranges])


def admits(region: Region, relaxed_plan: Plan, tolerance: float) -> bool:
    """Whether a relaxed plan keeps the region's bounds on sizes and totals, within a tolerance.

    As in the relaxation, the number of sites that it uses in a range is not checked.
    """
    if not all(
        bounds.least - tolerance <= bounds.total(relaxed_plan) <= bounds.most + tolerance
        for bounds in region.total_bounds
    ):
        return False
    in_ranges, sizes = 0.0, relaxed_plan.sizes
    for sites in region.site_ranges:
        own = sizes[sites.start : sites.stop]
        total = own.sum()
        in_ranges += total
        if (
            not sites.units * sites.least_size - tolerance
            <= total
            <= sites.units * sites.most_size + tolerance
            or own.max() > sites.most_size + tolerance
            or (sites.is_full and own.min() < sites.least_size - tolerance)
        ):
            return False
    return bool(sizes.sum() - in_ranges <= tolerance)


def split_discrete(region: Region, sizes: Floats, increment: float | None) -> list[Region]:
    """Branch on a discrete choice, guided by the relaxed `sizes`.

    Sites come first: the range with the most misplaced size is cut in two. If sizes come in whole
    increments, this goes on until each unit has a range to itself, and then the size that is
    farthest from a whole increment is branched on. The list is empty if no choice is left.
    """
    ranges = region.site_ranges
    divisible = [r for r in ranges if not r.is_full or (increment is not None and r.units > 1)]
    if divisible:
        sites = max(divisible, key=lambda r: (r.misplaced(sizes), r.stop - r.start))
        parts = _split_sites(sites, sizes)
    elif increment is not None and (unfixed := [r for r in ranges if r.least_size < r.most_size]):
        sites = max(unfixed, key=lambda r: abs(math.remainder(sizes[r.start], increment)))
        parts = _split_size(sites, float(sizes[sites.start]), increment)
    else:
        return []
    return _children(region, sites, parts)


def split_straddling_range(region: Region, sizes: Floats, subtree: TotalBounds) -> list[Region]:
    """Split a site range that lies partly inside a subtree, and that has a site to spare.

    The list is empty if there is no such range. The cut is right beside the site with the largest
    relaxed size, on the side that faces the subtree's edge. A split of the subtree's total instead
    would have to be repeated for each line on the path to that site.
    """
    for sites, edge in itertools.product(region.site_ranges, (subtree.start, subtree.stop)):
        if sites.start < edge < sites.stop and not sites.is_full:
            largest = int(sites.largest(sizes)[0])
            return _children(region, sites, _cut_at(sites, largest + (largest < edge)))
    return []


def split_total(region: Region, bounds: TotalBounds, at: float) -> list[Region]:
    """Branch on a subtree total: one child has it below `at`, and the other above.

    `bounds` must hold for all plans of the region. It replaces any earlier bounds on that total.
    """
    others = tuple(other for other in region.total_bounds if other[:3] != bounds[:3])
    return [
        Region(_confined_to_subtree(region.site_ranges, half), (*others, half))
        for half in (bounds._replace(most=at), bounds._replace(least=at))
    ]


def _children(region: Region, sites: SiteRange, parts: Iterator[SiteRanges]) -> list[Region]:
    """One region for each of `parts`, in which that part takes the place of the range `sites`."""
    rest = tuple(other for other in region.site_ranges if other != sites)
    return [Region(tuple(sorted(rest + part)), region.total_bounds) for part in parts]


def _confined_to_subtree(ranges: SiteRanges, bounds: TotalBounds) -> SiteRanges:
    """The site ranges, narrowed by what the bounds on a subtree's total imply.

    If the total cannot be 0, and only one unit can stand in the subtree, that unit must be there.
    """
    reaching = [r for r in ranges if r.start < bounds.stop and bounds.start < r.stop]
    if bounds.least <= 0 <= bounds.most or len(reaching) != 1 or reaching[0].units != 1:
        return ranges
    only = reaching[0]
    inside = only._replace(start=max(only.start, bounds.start), stop=min(only.stop, bounds.stop))
    return tuple(inside if sites == only else sites for sites in ranges)


def _split_sites(sites: SiteRange, sizes: Floats) -> Iterator[SiteRanges]:
    """Cut a range where half of its relaxed size lies on each side, or else in the middle."""
    running = np.cumsum(sizes[sites.start : sites.stop])
    if sites.misplaced(sizes) > _NEGLIGIBLE_SHARE * sizes.sum():
        cut = sites.start + 1 + int(abs(running[:-1] - running[-1] / 2).argmin())
    else:
        cut = (sites.start + sites.stop) // 2
    return _cut_at(sites, cut)


def _cut_at(sites: SiteRange, cut: int) -> Iterator[SiteRanges]:
    """Each way to divide a range's units between its sites before position `cut` and the rest."""
    fewest = max(0, sites.units - (sites.stop - cut))
    for before in range(fewest, min(sites.units, cut - sites.start) + 1):
        first = sites._replace(stop=cut, units=before)
        second = sites._replace(start=cut, units=sites.units - before)
        yield tuple(half for half in (first, second) if half.units)


def _split_size(unit: SiteRange, size: float, increment: float) -> Iterator[SiteRanges]:
    """Divide one unit's sizes into the whole increments below its relaxed `size`, and above it."""
    fewest, most = round(unit.least_size / increment), round(unit.most_size / increment)
    below = min(max(math.floor(size / increment), fewest), most - 1)
    yield (unit._replace(most_size=whole_increments(below, increment)),)
    yield (unit._replace(least_size=whole_increments(below + 1, increment)),)
