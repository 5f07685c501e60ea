"""Which allowed sites are next to each other on the feeder."""

from oidg.planning.problem.definition import Problem


class SiteMap:
    """The feeder's tree with only the allowed sites left in it."""

    def __init__(self, problem: Problem) -> None:
        parent = problem.feeder.parent_index.tolist()
        #: For each site: the nearest site towards the source, and the sites for which it is that.
        self.neighbours: dict[int, list[int]] = {site: [] for site in problem.sites.tolist()}
        nearest_above = [-1] * (len(parent) + 1)
        for bus in problem.feeder.depth_first.tolist():
            above = nearest_above[parent[bus]]
            nearest_above[bus] = bus if bus in self.neighbours else above
            if bus in self.neighbours and above >= 0:
                self.neighbours[bus].append(above)
                self.neighbours[above].append(bus)

    def uphill(self, behind: int, site: int, steps: int, height: list[float]) -> int:
        """Walk on from `site`, away from `behind`, by the highest neighbour at each fork."""
        for _ in range(steps):
            ahead = [near for near in self.neighbours[site] if near != behind]
            if not ahead:
                break
            behind, site = site, max(ahead, key=height.__getitem__)
        return site
