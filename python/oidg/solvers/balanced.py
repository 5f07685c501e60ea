"""The solver of balanced feeders. Only this module knows the order of the core's output."""

from functools import cached_property

import numpy as np

from oidg._core import BRANCH_COLUMNS, BUS_COLUMNS, Network
from oidg.model.errors import FeederError
from oidg.model.feeder import Feeder
from oidg.model.values import Floats, Ints
from oidg.solvers.interface import (
    DEFAULT_TOLERANCE,
    BatchRows,
    Bounds,
    BranchFlowModel,
    Gauges,
    Linearised,
    PlanRows,
    Quantity,
    Verdicts,
)

#: The blocks of rust/core/src/gauges.rs.
_BLOCKS = (Quantity.VOLTAGE, Quantity.POWER, Quantity.POWER, Quantity.CURRENT, Quantity.CURRENT)


class BalancedSolver:
    """See `Solver`."""

    def __init__(self, feeder: Feeder) -> None:
        self._parent, self._feed = feeder.parent_index, feeder.parent_branch
        try:
            self.network = Network(
                base_mva=feeder.base_mva,
                buses=np.column_stack([getattr(feeder.buses, n) for n in BUS_COLUMNS]),
                branches=np.column_stack([getattr(feeder.branches, n) for n in BRANCH_COLUMNS]),
                ends=feeder.branch_ends,
                in_service=feeder.branches.in_service,
                sources=[(feeder.bus_index(s.bus), s.v_pu, s.angle_deg) for s in feeder.sources],
            )
        except ValueError as error:
            raise FeederError(f"{feeder.name} cannot be solved: {error}.") from None

    @cached_property
    def gauges(self) -> Gauges:
        count = len(self._parent)
        buses = np.arange(count)
        above = np.where(self._parent < 0, buses, self._parent)
        return Gauges(
            quantity=np.repeat(_BLOCKS, count),
            bus=np.concatenate([buses, above, buses, above, buses]),
            branch=np.concatenate([np.full(count, -1), *[self._feed] * 4]),
            upstream=np.concatenate([above, np.arange(count, len(_BLOCKS) * count)]),
        )

    @cached_property
    def sections(self) -> Ints:
        return self.network.section_of_buses()

    def power_flow(self, plan: PlanRows, load_factor: float) -> dict[str, Floats] | None:
        return self.network.power_flow(plan, load_factor)

    def readings(self, plan: PlanRows, load_factor: float, watched: Ints) -> Linearised | None:
        found = self.network.readings(plan, load_factor, watched.tolist())
        return found and Linearised(found[0][:-1], found[1])

    def loss(self, plan: PlanRows) -> Linearised | None:
        found = self.network.readings(plan, 1.0, [len(_BLOCKS) * len(self._parent)])
        return found and Linearised(found[0][-1:], found[1])

    def lambda_max(self, plan: PlanRows, method: str, tol: float) -> float:
        return self.network.lambda_max(plan, method, tol)

    def nose_gradient(self, plan: PlanRows) -> Linearised:
        noses, gradient = self.network.nose_gradient(plan)
        return Linearised(noses, gradient[None])

    def noses(self, plans: BatchRows, threads: int, tol: float = DEFAULT_TOLERANCE) -> Floats:
        return self.network.lambda_max_batch(plans, tol, threads)[0]

    def verdicts(self, plans: BatchRows, bounds: Bounds, threads: int) -> Verdicts:
        return Verdicts(*self.network.verdict_batch(plans, bounds, threads))

    def branch_flow_model(self) -> BranchFlowModel:
        return BranchFlowModel(**self.network.model())
