"""Solves many radial configurations of a balanced feeder in one batch.

A configuration is a choice of the branches that are open. The core builds and solves the tree of
each one, so no `Feeder` has to be made for it. See rust/core/src/mesh.rs.
"""

from typing import NamedTuple

import numpy as np

from oidg._core import BUS_COLUMNS, Mesh
from oidg.model.feeder import Feeder
from oidg.model.open_branches import drawn_when_open, open_ends, shunts_after
from oidg.model.values import Bools, Floats, Ints
from oidg.solvers.balanced import Tables
from oidg.solvers.injections import InjectionBatch
from oidg.solvers.interface import PlaceBounds

#: Fine enough to tell equal configurations from nearly equal ones.
_NOSE_TOLERANCE = 1e-8


class Configurations(NamedTuple):
    """A batch of configurations. Each array has one row of branch rows for each configuration.

    `open` lists the open branches. `unsure`, which is padded with -1, lists closed branches that a
    search may yet open. The buses that they feed draw nothing, and their limits are not checked.
    """

    open: Ints
    unsure: Ints


class ConfigurationFlows(NamedTuple):
    """The power flow of each configuration. All figures are NaN for one without a solution."""

    #: The I²R loss of the closed branches.
    p_loss_mw: Floats
    #: The loss of all branches, with their shunts and with those that are open at one end.
    total_loss_mw: Floats
    #: The worst undervoltage in pu, or overload as a share of its bound. More load worsens both.
    violation_under_growth: Floats
    #: The worst overvoltage. Like the other violation, it is negative if all its limits hold.
    over_pu: Floats


class ConfigurationSolver:
    """Solves configurations. A branch that `may_close` is closed unless one lists it as open."""

    def __init__(self, feeder: Feeder, may_close: Bools, bounds: PlaceBounds) -> None:
        tables, branches = Tables.of(feeder), feeder.branches
        # The core adds what each configuration's open branches draw. So it gets the bus shunts as
        # they are with all branches closed, and what each branch would draw when open.
        shunts = shunts_after(feeder.buses, branches, feeder.base_mva, np.ones_like(may_close))
        for name, column in shunts.items():
            tables.buses[:, BUS_COLUMNS.index(name)] = column
        ends: list[tuple[int, float, float] | None] = [None] * len(branches)
        drawn_mva = feeder.base_mva * drawn_when_open(branches)[0]
        for row, end in np.argwhere(open_ends(branches)).tolist():
            power = complex(drawn_mva[row, end])
            ends[row] = int(feeder.branch_ends[row, end]), power.real, power.imag
        self._mesh = Mesh(tables._replace(in_service=may_close), ends)
        flows = [np.where(bounds.is_current == kind, bounds.flow, np.inf) for kind in (False, True)]
        self._bounds = bounds.v_min_pu, bounds.v_max_pu, np.hstack(flows)

    def noses(self, switched: Configurations, plans: InjectionBatch, threads: int) -> Floats:
        """λmax of each configuration with its plan."""
        return self._mesh.noses(switched, plans[:3], _NOSE_TOLERANCE, threads)

    def flows(
        self, switched: Configurations, plans: InjectionBatch, load_factors: Floats, threads: int
    ) -> ConfigurationFlows:
        """The power flow of each configuration, with its own plan and at its own load factor."""
        return ConfigurationFlows(
            *self._mesh.flows(switched, plans[:3], load_factors, self._bounds, threads).T
        )
