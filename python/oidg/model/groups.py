"""Which buses are connected, before there is a feeder to ask."""

from collections.abc import Iterable

from oidg.model.values import Label


class Groups:
    """Sets of connected buses (a union-find). A bus that was never joined is alone in its set."""

    def __init__(self, pairs: Iterable[tuple[Label, Label]] = ()) -> None:
        self._parent: dict[Label, Label] = {}
        for start, end in pairs:
            self.join(start, end)

    def of(self, bus: Label) -> Label:
        """The bus that stands for the set of this one."""
        parent = self._parent
        while (above := parent.get(bus, bus)) != bus:
            parent[bus] = parent.get(above, above)
            bus = parent[bus]
        return bus

    def join(self, start: Label, end: Label) -> bool:
        """Connect two buses. False if they were connected already."""
        start, end = self.of(start), self.of(end)
        self._parent[end] = start
        return start != end
