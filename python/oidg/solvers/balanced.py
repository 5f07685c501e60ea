"""The solver of balanced feeders with constant-power loads.

The core does the work, by backward/forward sweeps (rust/core/src/sweep.rs). This module hands it
the feeder's tables, and turns the arrays that it returns into the types of `interface`.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oidg._core import BRANCH_COLUMNS, BUS_COLUMNS, Network, Series
from oidg.model.dg import DG
from oidg.model.errors import FeederError
from oidg.model.feeder import Feeder
from oidg.model.open_branches import drawn_when_open, open_ends
from oidg.model.values import Bools, Floats, Ints
from oidg.solvers.injections import InjectionBatch, Injections, StepInjections
from oidg.solvers.interface import (
    DEFAULT_TOLERANCE,
    EXTREME_FIGURES,
    NO_GRADIENTS,
    Bounds,
    BranchFlowModel,
    Extremes,
    FlowIndices,
    FlowResults,
    HostedUnit,
    LimitCheck,
    Linearised,
    Monitored,
    Quantity,
    Runs,
    SumIndex,
    Tolerances,
)

#: The core lists its monitored quantities in five blocks, each with an entry for every bus: the
#: voltage, the power sent into and received from the branch that feeds the bus, and the current
#: sent and received. See rust/core/src/monitored.rs.
_BLOCKS = (Quantity.VOLTAGE, Quantity.POWER, Quantity.POWER, Quantity.CURRENT, Quantity.CURRENT)
#: The most runs × buses for each thread in one call of the core. This bounds the wait for Ctrl-C.
_CHUNK_SIZE = 8_000_000


class Tables(NamedTuple):
    """A feeder as the core takes it. The core reads these fields by name.

    `buses` has the `BUS_COLUMNS`, and `branches` the `BRANCH_COLUMNS`. `ends` holds the two bus
    rows of each branch. A source is (bus row, voltage in pu, angle in degrees).
    """

    base_mva: float
    buses: Floats
    branches: Floats
    ends: Ints
    in_service: Bools
    sources: list[tuple[int, float, float]]

    @classmethod
    def of(cls, feeder: Feeder) -> "Tables":
        """The tables of a feeder, with the branches of its spanning tree closed."""
        return cls(
            base_mva=feeder.base_mva,
            buses=np.column_stack([getattr(feeder.buses, n) for n in BUS_COLUMNS]),
            branches=np.column_stack([getattr(feeder.branches, n) for n in BRANCH_COLUMNS]),
            ends=feeder.branch_ends,
            in_service=feeder.branches.in_service & ~feeder.closes_loop,
            sources=[(feeder.bus_index(s.bus), s.v_pu, s.angle_deg) for s in feeder.sources],
        )


class BalancedSolver:
    """The `Solver` of a balanced radial feeder with constant-power loads.

    Of a meshed feeder it solves only the spanning tree, which serves for estimates. `solver_for`
    gives such a feeder to the nodal solver.
    """

    effort = 0

    def __init__(self, feeder: Feeder) -> None:
        self._parent, self._parent_branch = feeder.parent_index, feeder.parent_branch
        self._open_losses = open_branch_losses(feeder)
        try:
            self.network = Network(Tables.of(feeder))
        except ValueError as error:
            raise FeederError(f"{feeder.name} cannot be solved: {error}.") from None

    @cached_property
    def monitored(self) -> Monitored:
        count = len(self._parent)
        buses = np.arange(count)
        above = np.where(self._parent < 0, buses, self._parent)
        return Monitored(
            quantity=np.repeat(_BLOCKS, count),
            bus=np.concatenate([buses, above, buses, above, buses]),
            branch=np.concatenate([np.full(count, -1), *[self._parent_branch] * 4]),
            upstream=np.concatenate([above, np.arange(count, len(_BLOCKS) * count)]),
            phase=np.zeros(len(_BLOCKS) * count, dtype=np.int64),
        )

    @cached_property
    def sections(self) -> Ints:
        return self.network.section_of_buses()

    def power_flow(self, plan: Injections, load_factor: float) -> dict[str, Floats] | None:
        return self.network.power_flow(_plain(plan), load_factor)

    def settled_positions(self, plan: Injections) -> Floats:
        return np.zeros(0)

    def unit_connections(self, dg: DG) -> tuple[list[tuple[int, int]], float]:
        return [(1, 0)], 1.0

    def collapse(self, plan: Injections) -> None:
        return None

    def readings(
        self, plan: Injections, load_factor: float, differentiated: Ints
    ) -> Linearised | None:
        found = self.network.readings(_plain(plan), load_factor, differentiated.tolist())
        # The core appends the loss to the monitored quantities.
        return found and Linearised(found[0][:-1], found[1])

    def loss(self, plan: Injections) -> Linearised | None:
        found = self.network.readings(_plain(plan), 1.0, [len(_BLOCKS) * len(self._parent)])
        return found and Linearised(found[0][-1:], found[1])

    def lambda_max(self, plan: Injections, method: str, tol: float) -> float:
        return self.network.lambda_max(_plain(plan), method, tol)

    def nose_gradient(self, plan: Injections) -> Linearised:
        noses, gradient = self.network.nose_gradient(_plain(plan))
        return Linearised(noses, gradient[None])

    def noses(self, plans: InjectionBatch, threads: int, tol: float = DEFAULT_TOLERANCE) -> Floats:
        return self.network.lambda_max_batch(_plain(plans), tol, threads)[0]

    def flows(
        self, plans: InjectionBatch, load_factors: Floats, bounds: Bounds, threads: int
    ) -> FlowResults:
        return FlowResults(*self.network.flow_batch(_plain(plans), load_factors, bounds, threads))

    def indices(self, plans: InjectionBatch, bounds: Bounds, threads: int) -> FlowIndices:
        chunk = threads * (1 + _CHUNK_SIZE // len(self._parent))
        columns = np.empty((len(FlowIndices._fields), len(plans.buses)))
        for first in range(0, len(plans.buses), chunk):
            part = slice(first, first + chunk)
            columns[:, part] = self.network.indices(_plain(plans.rows(part)), bounds, threads).T
        return FlowIndices._make(columns)

    def index_gradient(self, plan: Injections, index: SumIndex) -> Floats | None:
        return self.network.index_gradient(_plain(plan), index)

    def batch_readings(self, plans: InjectionBatch, threads: int) -> Iterator[Floats | None]:
        for row in range(len(plans.buses)):
            found = self.readings(plans.plan(row), 1.0, NO_GRADIENTS)
            yield found and found.values

    def over(self, steps: StepInjections) -> "_BalancedSteps":
        places = np.column_stack([steps.buses, steps.columns, steps.is_load])
        powers = np.column_stack([steps.p_mw, steps.q_mvar])
        series = Series(self.network, steps.tables, places, powers, self._open_losses)
        return _BalancedSteps(series, len(self._parent))

    def branch_flow_model(self) -> BranchFlowModel:
        return BranchFlowModel(**self.network.model())


def _plain(plan: Injections | InjectionBatch) -> tuple[Any, Any, Any]:
    """The buses, the MW and the Mvar of units that have no control, which this solver lacks."""
    if plan.equipment is not None:
        raise RuntimeError("A plan with controls needs the solver of `Feeder.for_controls`.")
    return plan[:3]


def open_branch_losses(feeder: Feeder) -> list[tuple[int, float, float]]:
    """The losses of the branches that are open at one end and energised from the other.

    Each is given as the row of its connected bus, the MW that its series impedance loses at 1 pu,
    and the MW that it loses in total at 1 pu.
    """
    rows, ends = np.nonzero(open_ends(feeder.branches) & ~feeder.branches.in_service[:, None])
    if not rows.size:
        return []
    drawn_pu, series_pu = (part[rows, ends] for part in drawn_when_open(feeder.branches))
    buses, base = feeder.branch_ends[rows, ends].tolist(), feeder.base_mva
    return list(zip(buses, base * series_pu, base * drawn_pu.real, strict=True))


class _BalancedSteps:
    """The `StepSolver` of a balanced feeder. The core holds the time steps, as a `Series`."""

    def __init__(self, series: Series, bus_count: int) -> None:
        self._series, self._bus_count = series, bus_count

    def extremes(
        self, runs: Runs, check: LimitCheck, *, with_voltages: bool, threads: int
    ) -> Extremes:
        chunk = threads * (1 + _CHUNK_SIZE // self._bus_count)
        rows = np.empty((len(runs.step), EXTREME_FIGURES + with_voltages * self._bus_count))
        for first in range(0, len(rows), chunk):
            part = slice(first, first + chunk)
            rows[part] = self._series.extremes(
                _plain(runs.injections.rows(part)),
                runs.step[part],
                check,
                load_factor=float(runs.load_factor),
                with_voltages=with_voltages,
                threads=threads,
            )
        return Extremes.of_rows(rows)

    def energy(self, plan: Injections, hours: Floats) -> Linearised | None:
        found = self._series.energy(_plain(plan), hours)
        return found and Linearised(np.array(found[:1]), found[1])

    def capacities(self, unit: HostedUnit, check: LimitCheck, steps: range) -> NDArray[np.float32]:
        connection = (*unit, (check.excuse or Tolerances()).v_pu)
        return self._series.capacities(connection, check.bounds, (steps.start, steps.stop))
