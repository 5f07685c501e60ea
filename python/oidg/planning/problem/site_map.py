"""How the allowed sites lie to each other on the feeder."""

import numpy as np

from oidg.model.feeder import Feeder
from oidg.model.values import Floats, Ints


class SiteMap:
    """The feeder's tree, as units move on it."""

    def __init__(self, feeder: Feeder, sites: Ints) -> None:
        self._parent: list[int] = feeder.parent_index.tolist()
        self._place = np.argsort(feeder.depth_first)
        self._forks: dict[int, Ints] = {}
        self._ways: dict[tuple[int, int, float], int] = {}
        #: For each site: the nearest site towards the source, and the sites for which it is that.
        self.neighbours: dict[int, list[int]] = {site: [] for site in sites.tolist()}
        self.is_site = np.isin(np.arange(len(self._parent)), sites)
        # The last entry of each of these stands for what is above a source.
        nearest_above, depth, self._count = (
            [value] * (len(self._parent) + 1) for value in (-1, -1, 1)
        )
        for bus in feeder.depth_first.tolist():
            above, depth[bus] = nearest_above[self._parent[bus]], depth[self._parent[bus]] + 1
            nearest_above[bus] = bus if bus in self.neighbours else above
            if bus in self.neighbours and above >= 0:
                self.neighbours[bus].append(above)
                self.neighbours[above].append(bus)
        for bus in feeder.depth_first[::-1].tolist():
            self._count[self._parent[bus]] += self._count[bus]
        self._depth = np.array(depth[:-1], dtype=np.float64)

    def apart(self, from_source: Floats, buses: list[int]) -> Floats:
        """By (one of `buses`, any bus), the length of the path between, from that to each bus."""
        shared = from_source[self.forks(buses)]
        return np.asarray(from_source[buses, None] + from_source - 2 * shared)

    def forks(self, buses: list[int]) -> Ints:
        """By (one of `buses`, any bus), where their paths part. All sources count as one."""
        return np.array(list(map(self._fork, buses)), np.int64).reshape(-1, len(self._parent))

    def on_the_way(self, start: int, end: int, share: float) -> int:
        """The last site on the path from one site to another that is within this share of it."""
        if (key := (start, end, share)) not in self._ways:
            gone, left = self.apart(self._depth, [start, end])
            is_reached = self.is_site & (gone + left == gone[end]) & (gone <= share * gone[end])
            self._ways[key] = int(np.where(is_reached, gone, -1).argmax())
        return self._ways[key]

    def _fork(self, bus: int) -> Ints:
        if bus not in self._forks:
            path = [bus]
            while self._parent[path[-1]] >= 0:
                path.append(self._parent[path[-1]])
            in_order = np.full(len(self._parent), path[-1])
            for above in reversed(path):
                in_order[self._place[above] : self._place[above] + self._count[above]] = above
            self._forks[bus] = in_order[self._place]
        return self._forks[bus]
