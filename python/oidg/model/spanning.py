"""Chooses the branches to close so that a meshed network becomes radial (a spanning tree)."""

from collections.abc import Iterable

import numpy as np

from oidg.model.groups import Groups
from oidg.model.tables import Branches, Source
from oidg.model.values import Bools, Floats


def connected(branches: Branches, sources: Iterable[Source], closed: Bools) -> Groups:
    """The sets of buses that the `closed` branches connect. All sources count as connected."""
    first, *others = (source.bus for source in sources)
    return Groups([*((first, bus) for bus in others), *branches.pairs(closed)])


def spanning(branches: Branches, sources: Iterable[Source], order: Iterable[int]) -> Bools:
    """By branch, whether it is closed in the tree that Kruskal's algorithm builds.

    The branch rows in `order` are closed in turn, except for any that would make a loop or connect
    two sources.
    """
    closed = np.zeros(len(branches), np.bool_)
    groups = connected(branches, sources, closed)
    for row in order:
        closed[row] = groups.join(branches.from_bus[row], branches.to_bus[row])
    return closed


def loop_closers(branches: Branches, sources: Iterable[Source]) -> Bools:
    """By branch, whether it is closed but left out of the spanning tree of the closed branches.

    There is one such branch for each loop, and for each path between two sources. Likely ties are
    left out first, and then those that come last in the table, as files list their ties last.
    """
    order = sorted(np.flatnonzero(branches.in_service).tolist(), key=likely_ties(branches).item)
    return branches.in_service & ~spanning(branches, sources, order)


def has_no_ratio(branches: Branches) -> Bools:
    """By branch, whether its turns ratio is 1 and it has no phase shift."""
    return np.asarray((branches.tap == 1) & (branches.shift_deg == 0))


def likely_ties(branches: Branches) -> Floats:
    """By branch, a score for how likely it is to be a tie: 2 for a switch, plus 1 for a line."""
    has_impedance = (branches.r_pu != 0) | (branches.x_pu != 0)
    has_switch = branches.has_switch_from | branches.has_switch_to
    return np.asarray(2.0 * has_switch + (has_no_ratio(branches) & has_impedance))
