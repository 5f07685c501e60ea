"""A batch of plans on which several criteria are computed, with each power flow solved once."""

from typing import Protocol

import numpy as np

from oidg.analysis.steps.operating_points import OperatingPoint
from oidg.model.values import Bools, Floats, Ints
from oidg.solvers.injections import InjectionBatch
from oidg.solvers.interface import FlowResults


class EnergyModel(Protocol):
    """Estimates the energy that is lost over a profile. `EnergyLoss` is one."""

    @property
    def weighted_points(self) -> list[tuple[OperatingPoint, float]]:
        """The operating points that stand for the profile, each with its hours."""

    def lost_with(self, plans: InjectionBatch, threads: int) -> Floats:
        """The MWh that are lost with each plan."""


class PlanBatch:
    """Many plans on one configuration of the feeder. Results are by plan, and NaN if unsolved.

    The objective and the constraints often need the same power flow, so results are kept. The
    switching search overrides the methods that solve, to give each plan its own configuration.
    """

    def __init__(self, plans: InjectionBatch, threads: int, *, is_exact: bool = False) -> None:
        self.plans, self.threads = plans, threads
        #: Whether values must be precise enough to rank nearly equal plans. Otherwise a rough value
        #: will do, because the best plans are sized or scored exactly afterwards.
        self.is_exact = is_exact
        self._results: dict[OperatingPoint, FlowResults] = {}
        self._noses: dict[OperatingPoint, Floats] = {}

    def some(self, rows: Ints | Bools) -> "PlanBatch":
        """A batch of some of the plans."""
        return PlanBatch(self.plans.rows(rows), self.threads, is_exact=self.is_exact)

    def at(self, point: OperatingPoint) -> InjectionBatch:
        """What the plans supply at an operating point."""
        return point.batch_injections(self.plans)

    def noses(self, point: OperatingPoint) -> Floats:
        """λmax at an operating point."""
        if point not in self._noses:
            self._noses[point] = point.table.solver.noses(self.at(point), self.threads)
        return self._noses[point]

    def flows(self, point: OperatingPoint) -> FlowResults:
        """The loss and the worst violation of the limits, at an operating point."""
        if point not in self._results:
            table, load_factors = point.table, np.ones(len(self.plans.buses))
            self._results[point] = table.solver.flows(
                self.at(point), load_factors, table.bounds, self.threads
            )
        return self._results[point]

    def violation_under_growth(
        self, point: OperatingPoint, rows: Ints, load_factors: Floats
    ) -> Floats:
        """The worst violation of the plans in `rows`, each with the loads times its own factor.

        The upper voltage limits are left out: one that binds today would stop the search for the
        root at once. Where load does raise a voltage, the exact terms of the headroom see that.
        """
        some, table = self.some(rows).at(point), point.table
        return table.solver.flows(some, load_factors, table.growth_bounds, self.threads).violation

    def lost_mwh(self, model: EnergyModel) -> Floats:
        """The energy that is lost over the profile."""
        return model.lost_with(self.plans, self.threads)
