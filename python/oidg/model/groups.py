"""Tracks which buses are connected, for networks that are not yet a valid `Feeder`."""

from collections.abc import Iterable

from oidg.model.values import Label


class Groups:
    """Sets of connected buses (a union-find). A bus that was never joined is alone in its set."""

    def __init__(self, pairs: Iterable[tuple[Label, Label]] = ()) -> None:
        self._parent: dict[Label, Label] = {}
        for start, end in pairs:
            self.join(start, end)

    def of(self, bus: Label) -> Label:
        """The representative of the set that holds `bus`. Connected buses have the same one."""
        parent = self._parent
        while (above := parent.get(bus, bus)) != bus:
            parent[bus] = parent.get(above, above)
            bus = parent[bus]
        return bus

    def join(self, start: Label, end: Label) -> bool:
        """Connect two buses. Returns False if they were connected already."""
        start, end = self.of(start), self.of(end)
        self._parent[end] = start
        return start != end
