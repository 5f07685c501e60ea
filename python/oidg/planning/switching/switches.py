"""Which branches may be opened or closed, and how many switching operations that takes.

A *switch* is a branch whose state may change. It is *normally closed* if it is closed today, which
means in the feeder's data, and otherwise normally open. An *operation* changes one branch from
today's state. A *configuration* is a set of open switches that leaves the feeder radial.

The data need not be radial. So the searches start from the spanning tree that takes the fewest
operations. All spanning trees have the same number of branches. Each further normally closed switch
that is opened therefore takes two operations, because a normally open one must close in its place.
"""

from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np

from oidg.model.errors import InputError, TopologyError, listing
from oidg.model.feeder import Feeder
from oidg.model.open_branches import branch_texts, named_branches
from oidg.model.options import Settings
from oidg.model.spanning import connected, spanning
from oidg.model.values import Bools, Ints
from oidg.planning.switching.loops import Loops, fundamental_loops

#: The value of `switchable` that makes every line a switch.
_EVERY_LINE = "all"
#: An error message names at most this many branches.
_MOST_NAMED = 40


class Switches:
    """The switches on a feeder's loops, and the cap on operations.

    Configurations are arrays of switch numbers, as `loops` defines them. Making it raises if the
    feeder cannot be switched, or has no configuration to change to.
    """

    def __init__(self, feeder: Feeder, settings: Settings) -> None:
        if feeder.circuit is not None:
            raise InputError(
                f"{feeder.name} is unbalanced, and switching is only for balanced feeders."
            )
        if feeder.meshed:
            raise InputError(
                f"{feeder.name} is solved with its loops closed, but switching compares radial "
                "configurations. Leave out --meshed (meshed = true in a file), and it chooses "
                "which branch of each loop to open."
            )
        if feeder.has_unit_controls:
            raise InputError(
                "Switching is only for units of constant power, and so cannot go with --control or "
                "with an existing unit that has one. Choose the switches without those first."
            )
        if feeder.legs is not None:
            raise InputError("Switching is only for constant-power loads. Give --load-model power.")
        branches, self._feeder, switchable = feeder.branches, feeder, settings["switchable"]
        self._names = list(branch_texts("switchable", switchable))
        is_switch = self._switchable(switchable is None)
        #: By branch, whether it is closed in the data.
        self.closed_today: Bools = branches.closed_in_data
        #: By branch, whether it is closed unless a configuration opens it.
        self.may_close: Bools = self.closed_today | is_switch
        # Kruskal's algorithm: close the branches that are no switches first, then those that are
        # closed today, and then the rest. Within each group, those now in service come first.
        order = np.lexsort((~branches.in_service, ~self.closed_today, is_switch))
        closed = spanning(branches, feeder.sources, order[self.may_close[order]].tolist())
        self._check_all_are_fed(closed)
        ties = np.flatnonzero(self.may_close & ~closed).tolist()
        paths = fundamental_loops(feeder.switched(closed), ties)
        self._check_loops(ties, list(map(list, paths)), is_switch)
        switch_paths = [{row: way for row, way in path.items() if is_switch[row]} for path in paths]
        self.loops = Loops(switch_paths, ties)
        #: By switch, whether it is closed today, so that opening it is an operation.
        self.is_normally_closed: Bools = self.closed_today[self.loops.rows]
        #: The operations that lead to `loops.start`. No configuration takes fewer.
        self._least_operations = int((closed != self.closed_today).sum())
        self._least_newly_opened = int(self.is_normally_closed[self.loops.start].sum())
        self.max_operations = self._checked_cap(settings["max_operations"])

    def newly_opened(self, configurations: Ints, until: Ints | None = None) -> Ints:
        """For each configuration, how many normally closed switches it opens.

        With `until`, each open switch stands for the range from itself to that switch. The result
        is then the least possible count: the number of ranges without a normally open switch.
        """
        if until is None:
            return np.asarray(self.is_normally_closed[configurations].sum(axis=-1))
        # By switch, how many normally open switches have a lower number.
        open_before = np.append(0, (~self.is_normally_closed).cumsum())
        return np.asarray((open_before[until + 1] == open_before[configurations]).sum(axis=-1))

    def operations(self, newly_opened: Ints) -> Ints:
        """The number of operations that configurations take, from their `newly_opened` counts."""
        return self._least_operations + 2 * (newly_opened - self._least_newly_opened)

    @property
    def most_newly_opened(self) -> int:
        """How many normally closed switches a configuration may open, within `max_operations`."""
        if self.max_operations is None:
            return len(self.loops.start)
        return self._least_newly_opened + (self.max_operations - self._least_operations) // 2

    def closed(self, configuration: Ints) -> Bools:
        """By branch, whether it is closed in this configuration."""
        closed = self.may_close.copy()
        closed[self.loops.rows[configuration]] = False
        return closed

    def settings(self) -> dict[str, Any]:
        """The options `switchable` and `max_operations`, as plain values for a result."""
        return {"switchable": self._names or None, "max_operations": self.max_operations}

    def on_every_line(self) -> "Switches | None":
        """The switches as `--switchable all` has them, if the data's own switches are in use and
        leave out some line of a loop. Otherwise None."""
        if self._names:
            return None
        wider = Switches(self._feeder, self.settings() | {"switchable": _EVERY_LINE})
        return wider if len(wider.loops.rows) > len(self.loops.rows) else None

    def _switchable(self, is_default: bool) -> Bools:
        """By branch, whether it is a switch. The default is the switches of the data if they have
        any, and otherwise every line."""
        feeder, branches = self._feeder, self._feeder.branches
        has_switch = branches.has_switch_from | branches.has_switch_to
        if is_default:
            return has_switch if has_switch.any() else feeder.is_line
        if self._names == [_EVERY_LINE]:
            return np.asarray(feeder.is_line | has_switch)
        return named_branches(branches, self._names, "switch")

    def _named(self, rows: Iterable[int]) -> str:
        return listing(map(self._feeder.branches.name, rows), _MOST_NAMED)

    def _check_all_are_fed(self, closed: Bools) -> None:
        feeder = self._feeder
        if closed.sum() < feeder.branches.in_service.sum():
            groups = connected(feeder.branches, feeder.sources, closed)
            fed = groups.of(feeder.sources[0].bus)
            is_cut_off = np.array([groups.of(bus) != fed for bus in feeder.buses.label])
            ties = np.flatnonzero(is_cut_off[feeder.branch_ends].sum(axis=1) == 1).tolist()
            buses = listing(compress(feeder.buses.label, is_cut_off))
            raise TopologyError(
                f"No configuration can feed bus {buses}: the open branch {self._named(ties)} is "
                "not switchable. Add it to --switchable."
            )

    def _check_loops(self, ties: list[int], paths: list[list[int]], is_switch: Bools) -> None:
        """Raise if no configuration is radial, or if today's is the only one."""
        branches, name = self._feeder.branches, self._feeder.name
        for path in paths:
            if not is_switch[path].any():
                raise TopologyError(
                    f"The loop of {self._named(path)} has no switch, so no configuration is "
                    "radial. Add one of its branches to --switchable, or --open it."
                )
        if branches.is_toggled.any() or any(is_switch[path].sum() > 1 for path in paths):
            return
        if ties:
            raise InputError(
                f"Closing {branches.name(ties[0])} would make a loop of {self._named(paths[0])} "
                "with no other switch to open. Add one of its branches to --switchable."
            )
        if not branches.in_service.all():
            raise InputError(
                f"The ties of {name} are not switchable: "
                f"{self._named(np.flatnonzero(~branches.in_service).tolist())}. Name them in "
                f"--switchable, or give --switchable {_EVERY_LINE}."
            )
        remedy = (
            "case69_ties is case69 with its ties."
            if name == "case69"
            else ("Add its ties to the data as open branches.")
        )
        raise InputError(f"{name} has no ties, so it has only one configuration. {remedy}")

    def _checked_cap(self, cap: int | None) -> int | None:
        if cap is not None and cap < self._least_operations:
            raise InputError(
                f"It takes {self._least_operations} operations to make {self._feeder.name} radial. "
                "Allow at least that many with --max-operations."
            )
        return cap
