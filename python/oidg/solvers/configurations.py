"""The solver of a balanced feeder's radial configurations, which never become `Feeder`s."""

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
    """Branch rows by (configuration, any). The buses behind an `unsure` branch are left out, and
    -1 stands for none."""

    open: Ints
    unsure: Ints


class ConfigurationFlows(NamedTuple):
    """By configuration; NaN without a solution. rust/core/src/mesh.rs defines them."""

    p_loss_mw: Floats
    total_loss_mw: Floats
    violation_under_growth: Floats
    over_pu: Floats


class ConfigurationSolver:
    """The branches that `may_close` are closed unless a configuration opens them."""

    def __init__(self, feeder: Feeder, may_close: Bools, bounds: PlaceBounds) -> None:
        tables, branches = Tables.of(feeder), feeder.branches
        bare = shunts_after(feeder.buses, branches, feeder.base_mva, np.ones_like(may_close))
        for name, column in bare.items():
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
        return self._mesh.noses(switched, plans, _NOSE_TOLERANCE, threads)

    def flows(
        self, switched: Configurations, plans: InjectionBatch, load_factors: Floats, threads: int
    ) -> ConfigurationFlows:
        """The power flow of each configuration with its plan."""
        return ConfigurationFlows(
            *self._mesh.flows(switched, plans, load_factors, self._bounds, threads).T
        )
