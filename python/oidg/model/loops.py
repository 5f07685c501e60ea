"""The errors about loops: those that were not asked for, and those that cannot be solved.

A path between two sources counts as a loop, because the grid behind them closes it.
"""

import shlex
from collections.abc import Sequence

import numpy as np

from oidg.model.errors import TopologyError, listing
from oidg.model.spanning import loop_closers, spanning
from oidg.model.tables import Branches, Source

#: The remedy that every message about a loop offers, besides opening a branch.
SOLVE_AS_MESHED = "If the network is run that way, solve it with --meshed, or meshed=True."


def loop_error(
    branches: Branches, sources: Sequence[Source], rows: list[int], joins_sources: bool
) -> TopologyError:
    """The error for a feeder that should be radial. `rows` are the branches of one of its loops."""
    names = listing(map(branches.name, rows), 40)
    fault = "join two sources" if joins_sources else "form a loop"
    surplus, repeated = _surplus_branches(branches, sources)
    count = len(surplus) + len(repeated)
    remedies = [f"remove the repeated {listing(repeated)}"] if repeated else []
    if surplus:
        remedies.append(f"open one branch of each, as with --open {shlex.quote(','.join(surplus))}")
    return TopologyError(
        f"The feeder is not radial: the branches {names} {fault}. It has {count} "
        f"{'loop' if count == 1 else 'loops'} in all. {SOLVE_AS_MESHED} oidg reconfigure and "
        "oidg optimize --reconfigure choose the best branches to open (in Python, load it with "
        "make_radial=True). To make it radial yourself, " + " and ".join(remedies)
    )


def _surplus_branches(branches: Branches, sources: Sequence[Source]) -> tuple[list[str], list[str]]:
    """The names of the branches that close a loop, and of those that repeat another."""
    is_surplus = loop_closers(branches, sources)
    surplus, repeated = [], []
    seen = set(map(frozenset, branches.pairs(branches.in_service & ~is_surplus)))
    for row in np.flatnonzero(is_surplus).tolist():
        ends = frozenset((branches.from_bus[row], branches.to_bus[row]))
        if ends in seen:
            repeated.append(branches.name(row))
        else:
            surplus.append(branches.name(row))
        seen.add(ends)
    return surplus, repeated


def check_loops_are_solvable(branches: Branches, sources: Sequence[Source]) -> None:
    """Raise for a loop of one branch, or one without impedance, in which any current could flow."""
    for row in np.flatnonzero(branches.in_service).tolist():
        if branches.from_bus[row] == branches.to_bus[row]:
            raise TopologyError(
                f"Branch {branches.name(row)} has both ends at one bus. Correct or remove it."
            )
    is_coupler = branches.in_service & (branches.r_pu == 0) & (branches.x_pu == 0)
    surplus = is_coupler & ~spanning(branches, sources, np.flatnonzero(is_coupler).tolist())
    if surplus.any():
        raise TopologyError(
            f"Branch {listing(map(branches.name, np.flatnonzero(surplus).tolist()))} closes a loop "
            "or joins two sources without any impedance on the way, so its flow is undetermined. "
            "Give it an impedance, or open it."
        )
