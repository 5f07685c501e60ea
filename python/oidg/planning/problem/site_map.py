"""Neighbours, paths and distances on the feeder's tree, for the searches that move units.

A *site* is a bus that may take a new unit. The *fork* of two buses is their lowest common ancestor:
the last bus that their paths from the source share. The distance between two buses is the sum of
their distances from the source, less twice that of their fork.

Buses are given by their rows in the bus table.
"""

import numpy as np

from oidg.model.feeder import Feeder
from oidg.model.values import Floats, Ints


class SiteMap:
    """The spanning tree of a feeder, with its sites. Forks and paths are kept once found."""

    def __init__(self, feeder: Feeder, sites: Ints) -> None:
        self._parent: list[int] = feeder.parent_index.tolist()
        #: By bus, its position in depth-first order. In that order, every subtree is one range.
        self._position = np.argsort(feeder.depth_first)
        self._forks: dict[int, Ints] = {}
        self._ways: dict[tuple[int, int, float], int] = {}
        #: For each site, the nearest site upstream of it, and the nearest on each path downstream.
        self.neighbours: dict[int, list[int]] = {site: [] for site in sites.tolist()}
        #: By bus, whether it is a site.
        self.is_site = np.isin(np.arange(len(self._parent)), sites)
        # By bus: the nearest site at or above it, its number of branches from the source, and the
        # number of buses in its subtree. A source's parent is -1, so each list has a spare entry.
        nearest_above, depth, self._subtree_size = (
            [value] * (len(self._parent) + 1) for value in (-1, -1, 1)
        )
        for bus in feeder.depth_first.tolist():
            above, depth[bus] = nearest_above[self._parent[bus]], depth[self._parent[bus]] + 1
            nearest_above[bus] = bus if bus in self.neighbours else above
            if bus in self.neighbours and above >= 0:
                self.neighbours[bus].append(above)
                self.neighbours[above].append(bus)
        for bus in feeder.depth_first[::-1].tolist():
            self._subtree_size[self._parent[bus]] += self._subtree_size[bus]
        self._depth = np.array(depth[:-1], dtype=np.float64)

    def apart(self, from_source: Floats, buses: list[int]) -> Floats:
        """The distance from each of `buses` to every bus, by (one of `buses`, any bus).

        `from_source` is each bus's distance from the source, in any measure that adds up along a
        path, such as resistance.
        """
        shared = from_source[self.forks(buses)]
        return np.asarray(from_source[buses, None] + from_source - 2 * shared)

    def forks(self, buses: list[int]) -> Ints:
        """The fork of each of `buses` with every bus, by (one of `buses`, any bus).

        All sources count as one. So if two buses have different sources, their fork is the source
        of the first.
        """
        return np.array(list(map(self._fork, buses)), np.int64).reshape(-1, len(self._parent))

    def on_the_way(self, start: int, end: int, share: float) -> int:
        """The farthest site on the path from `start` to `end`, within a `share` of its length.

        Both ends are sites, and the length is counted in branches. The result may be `start`.
        """
        if (key := (start, end, share)) not in self._ways:
            from_start, to_end = self.apart(self._depth, [start, end])
            length = from_start[end]
            is_on_path = from_start + to_end == length
            is_reached = self.is_site & is_on_path & (from_start <= share * length)
            self._ways[key] = int(np.where(is_reached, from_start, -1).argmax())
        return self._ways[key]

    def _fork(self, bus: int) -> Ints:
        """The fork of one bus with every bus."""
        if bus not in self._forks:
            path = [bus]
            while self._parent[path[-1]] >= 0:
                path.append(self._parent[path[-1]])
            in_order = np.full(len(self._parent), path[-1])
            # From the source down, each ancestor marks its subtree. The lowest one writes last.
            for above in reversed(path):
                first = self._position[above]
                in_order[first : first + self._subtree_size[above]] = above
            self._forks[bus] = in_order[self._position]
        return self._forks[bus]
