"""The lowest voltage, the highest voltage and the stability index VSI as criteria.

Each is the extreme over all buses, and has a kink wherever another bus takes over. An optimum often
lies on such a kink, as where two laterals have the same lowest voltage. So each bus has a term.
"""

import numpy as np

from oidg.analysis.steps.operating_points import OperatingPoint
from oidg.model.values import Floats, Ints
from oidg.planning.criteria.batch import PlanBatch
from oidg.planning.criteria.over_steps import AtPoint
from oidg.solvers.injections import Injections
from oidg.solvers.interface import Linearised, Quantity

#: How many buses join the active set at once. Any other joins later if it becomes the extreme.
_ACTIVATED_AT_ONCE = 8


class _AlongFeeder(AtPoint):
    """A criterion with a term for each place on the feeder."""

    #: By term, the term of the place one bus nearer the source, or else its own number.
    _upstream: Ints

    def nearly_active(self, values: Floats) -> Ints:
        """The lowest of the local minima along the feeder. Of equal neighbours, it takes one."""
        above, own = self._upstream, np.arange(self.count)
        is_minimum = (values < values[above]) | (above == own)
        is_minimum[above[values < values[above]]] = False
        minima = np.flatnonzero(is_minimum)
        return np.sort(minima[np.argsort(values[minima], kind="stable")[:_ACTIVATED_AT_ONCE]])


class Voltages(_AlongFeeder):
    """Each monitored voltage times `sign`. The least term is v_min for 1, and −v_max for -1."""

    def __init__(self, point: OperatingPoint, sign: int) -> None:
        super().__init__(point)
        monitored = self.table.solver.monitored  # which lists the voltages first
        self._sign, self.count = sign, int((monitored.quantity == Quantity.VOLTAGE).sum())
        self._upstream = monitored.upstream[: self.count]

    def least(self, batch: PlanBatch) -> Floats:
        found = self.table.solver.indices(batch.at(self.point), self.table.bounds, batch.threads)
        return found.v_min_pu if self._sign > 0 else -found.v_max_pu

    def terms_at_point(self, supplied: Injections, differentiated: Ints) -> Linearised | None:
        found = self.table.solver.readings(supplied, 1.0, differentiated)
        return found and Linearised(
            self._sign * found.values[: self.count], self._sign * found.gradients
        )


class StabilityIndices(_AlongFeeder):
    """The stability index of each bus but the sources, on a balanced radial feeder.

    The index equals (V² − |z·I|²)², where V is the bus's voltage, and I is the current in the
    series impedance z that feeds it. The terms take the monitored current at the bus for I. That
    includes half of the branch's charging, which changes them very little, since z·I is small.
    """

    def __init__(self, point: OperatingPoint) -> None:
        super().__init__(point)
        feeder, monitored = self.table.feeder, self.table.solver.monitored
        self._buses = buses = np.flatnonzero(feeder.parent_index >= 0)
        self.count, feeds, branches = len(buses), feeder.parent_branch[buses], feeder.branches
        term_of_bus = np.full(len(feeder.buses), -1)
        term_of_bus[buses] = np.arange(self.count)
        above = term_of_bus[feeder.parent_index[buses]]
        self._upstream = np.where(above < 0, term_of_bus[buses], above)
        is_received = (monitored.quantity == Quantity.CURRENT) & (monitored.branch >= 0)
        is_received &= monitored.branch == feeder.parent_branch[monitored.bus]
        #: By term, the monitored current that arrives at its bus.
        self._currents = np.empty(self.count, dtype=np.int64)
        self._currents[term_of_bus[monitored.bus[is_received]]] = np.flatnonzero(is_received)
        # The impedance lies on the `to` side of the tap, so seen from the other side it is scaled.
        referred = np.where(feeder.branch_ends[feeds, 0] == buses, branches.tap[feeds] ** 2, 1.0)
        z_pu = np.hypot(branches.r_pu[feeds], branches.x_pu[feeds])
        self._squared_z: Floats = (referred * z_pu / feeder.base_mva) ** 2

    def least(self, batch: PlanBatch) -> Floats:
        return self.table.solver.indices(batch.at(self.point), self.table.bounds, batch.threads).vsi

    def terms_at_point(self, supplied: Injections, differentiated: Ints) -> Linearised | None:
        chosen = np.concatenate([self._buses[differentiated], self._currents[differentiated]])
        found = self.table.solver.readings(supplied, 1.0, chosen)
        if found is None:
            return None
        v_pu, current = found.values[self._buses], found.values[self._currents]
        root, count = v_pu**2 - self._squared_z * current**2, len(differentiated)
        by_v = (4 * root * v_pu)[differentiated, None, None]
        by_current = (-4 * root * self._squared_z * current)[differentiated, None, None]
        gradients = by_v * found.gradients[:count] + by_current * found.gradients[count:]
        return Linearised(root**2, gradients)
