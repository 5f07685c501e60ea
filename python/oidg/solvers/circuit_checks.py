"""Checks that an unbalanced feeder's branch table agrees with its circuit.

Only the circuit's admittances are solved. So a branch that is opened, added or moved in the branch
table alone would change what the results are called, and not the results.
"""

import numpy as np

from oidg.model.circuit import Circuit
from oidg.model.errors import FeederError, listing
from oidg.model.feeder import Feeder
from oidg.model.values import Ints

_REMEDY = "An unbalanced feeder is changed in its OpenDSS script, or by --open as that is read."


def check_branches(feeder: Feeder, circuit: Circuit, bus_of: Ints) -> None:
    """Raise unless exactly the closed branches have admittances, each at one of its own ends.

    `bus_of` holds the row of each node's bus.
    """
    branches, entries, further = feeder.branches, circuit.admittances, circuit.further_windings
    in_branch = entries.branch >= 0
    rows = entries.branch[in_branch]
    named = np.concatenate([rows, further.branch, further.main_branch])
    if (unknown := named[(named < 0) | (named >= len(branches))]).size:
        raise FeederError(f"The circuit names branch row {unknown[0]}, which is missing. {_REMEDY}")
    differs = np.isin(np.arange(len(branches)), rows) != branches.in_service
    buses = bus_of.take(entries.row[in_branch], mode="clip")
    differs[rows[(feeder.branch_ends[rows] != buses[:, None]).all(axis=1)]] = True
    first_bus = feeder.branch_ends[:, 0]
    differs[further.branch[first_bus[further.branch] != first_bus[further.main_branch]]] = True
    if differs.any():
        names = listing(map(branches.name, np.flatnonzero(differs).tolist()))
        raise FeederError(f"Branch {names} does not match the circuit's admittances. {_REMEDY}")
