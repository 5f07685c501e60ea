"""Which branches to close so that a meshed network becomes radial."""

from collections.abc import Iterable

import numpy as np

from oidg.model.groups import Groups
from oidg.model.tables import Branches, Source
from oidg.model.values import Bools, Floats


def connected(branches: Branches, sources: Iterable[Source], closed: Bools) -> Groups:
    """The buses that these branches join. All sources count as one."""
    first, *others = (source.bus for source in sources)
    return Groups([*((first, bus) for bus in others), *branches.pairs(closed)])


def spanning(branches: Branches, sources: Iterable[Source], order: Iterable[int]) -> Bools:
    """Close these rows in turn, but for those that would make a loop or join two sources."""
    closed = np.zeros(len(branches), np.bool_)
    groups = connected(branches, sources, closed)
    for row in order:
        closed[row] = groups.join(branches.from_bus[row], branches.to_bus[row])
    return closed


def has_no_ratio(branches: Branches) -> Bools:
    """Which branches have neither a ratio nor a phase shift."""
    return np.asarray((branches.tap == 1) & (branches.shift_deg == 0))


def likely_ties(branches: Branches) -> Floats:
    """Higher for the branches that are likelier to be ties: lines, and those with a switch."""
    has_impedance = (branches.r_pu != 0) | (branches.x_pu != 0)
    has_switch = branches.has_switch_from | branches.has_switch_to
    return np.asarray(2.0 * has_switch + (has_no_ratio(branches) & has_impedance))
