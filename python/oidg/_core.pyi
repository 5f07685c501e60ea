"""The compiled solvers. This module is private.

Buses and branches are given by their row, and power is in MW and Mvar. Solvers release the GIL.

A gradient has three rows, each with an entry for every bus: the derivative by the MW injected
there, the derivative by the Mvar, and an estimate of the second derivative by either.

A violation is how far a reading is beyond its bound: in pu for a voltage, and as a fraction of the
bound for a flow. It is negative if the bound holds. rust/core/src/limits.rs states the rule, and
defines the columns of `EXTREMES`. All are NaN without a solution.
"""

from collections.abc import Sequence
from typing import Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from oidg.solvers.balanced import Tables
from oidg.solvers.interface import LimitCheck
from oidg.solvers.nodal_tables import NodalProfile, NodalTables
from oidg.solvers.nodal_units import CoreControl, CorePlan, OwnConnections

__all__ = [
    "BRANCH_COLUMNS",
    "BUS_COLUMNS",
    "Circuit",
    "IslandError",
    "LoopError",
    "Mesh",
    "Network",
    "Series",
    "UnitModels",
    "__version__",
    "builtin_feeders",
    "find_tree",
    "simd_levels",
]

#: The bus rows, the MW and the Mvar of the units of one plan.
_Plan: TypeAlias = tuple[Sequence[int], Sequence[float], Sequence[float]]
#: The same for many plans, as arrays of shape (plans, units) in C order.
_Batch: TypeAlias = tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]]

__version__: str
BUS_COLUMNS: tuple[str, ...]
BRANCH_COLUMNS: tuple[str, ...]

class LoopError(ValueError):
    """The closed branches form a loop, or a path between two sources.

    `args` holds the rows of those branches, and whether they join two sources.
    """

class IslandError(ValueError):
    """Some buses are not connected to any source. `args[0]` holds their rows."""

def builtin_feeders() -> dict[str, str]:
    """Return the text of each built-in feeder, by name."""

def find_tree(
    bus_count: int, ends: NDArray[np.int64], in_service: NDArray[np.bool_], sources: Sequence[int]
) -> list[NDArray[np.int64]]:
    """Return each bus's parent, the branch from there, and the buses in depth-first order.

    `ends` holds the two bus rows of each branch. A source has -1 for its parent and its branch.
    Raises `LoopError` or `IslandError` unless the network is radial.
    """

def simd_levels() -> list[str]:
    """Return the instruction sets that batches can use on this CPU, fastest first."""

@final
class Network:
    """An immutable balanced radial network with constant-power loads.

    Its monitored quantities are five blocks, each with an entry for every bus: the voltage in pu,
    the MVA sent into and received from the branch that feeds the bus, and the current sent and
    received, as MVA at 1 pu.
    """

    def __new__(cls, tables: Tables) -> Self: ...
    def section_of_buses(self) -> NDArray[np.int64]:
        """Return the section of each bus, or -1 if the bus cannot affect any nose.

        A section is a part of the network whose voltages collapse independently of the rest.
        """

    def model(self) -> dict[str, NDArray[np.float64]]:
        """Return the coefficients of the branch flow equations, by bus.

        The keys are the fields of `oidg.solvers.interface.BranchFlowModel`.
        """

    def lambda_max(self, plan: _Plan, method: str, tol: float) -> float:
        """Return λmax to within `tol`: NaN without any operating point, and inf without load.

        `method` is "nose", "bisection" or "step". The last raises the load in increments of `tol`,
        and raises OverflowError if that would take too many.
        """

    def power_flow(self, plan: _Plan, load_factor: float) -> dict[str, NDArray[np.float64]] | None:
        """Solve the plan with all loads times `load_factor`.

        Returns the array fields of `oidg.PowerFlow`, or None if there is no solution.
        """

    def nose_gradient(self, plan: _Plan) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return λmax of each section, and a gradient of shape (3, buses).

        Each bus has the derivatives of the λmax of its own section.
        """

    def readings(
        self, plan: _Plan, load_factor: float, chosen: Sequence[int]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
        """Return every monitored quantity followed by the loss in MW, and some gradients.

        The gradients are those of the `chosen` entries, with shape (chosen, 3, buses). Returns None
        if there is no solution.
        """

    def lambda_max_batch(
        self, plans: _Batch, tol: float, threads: int, simd: str | None = None
    ) -> tuple[NDArray[np.float64], int]:
        """Return λmax of each plan, and the number of plans that fell back on bisection.

        `simd` is one of `simd_levels()`, by default the fastest.
        """

    def flow_batch(
        self,
        plans: _Batch,
        load_factors: NDArray[np.float64],
        bounds: Sequence[NDArray[np.float64]],
        threads: int,
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Solve each plan at its own load factor, and return its loss in MW and worst violation.

        `bounds` holds the lower and the upper bound of every monitored quantity. Both results are
        NaN for a plan without a solution.
        """

    def indices(
        self, plans: _Batch, bounds: Sequence[NDArray[np.float64]], threads: int
    ) -> NDArray[np.float64]:
        """Solve each plan at today's load, and return a row of `FlowIndices` for each."""

    def index_gradient(self, plan: _Plan, index: str) -> NDArray[np.float64] | None:
        """Return the gradient of "q_loss_mvar" or "vp" by (3, buses); None without a solution."""

@final
class Series:
    """The time steps of a profile on one `Network`. See rust/core/src/series."""

    def __new__(
        cls,
        network: Network,
        tables: Sequence[NDArray[np.float64]],
        places: NDArray[np.int64],
        powers: NDArray[np.float64],
        stubs: Sequence[tuple[int, float, float]],
    ) -> Self:
        """Replace the network's loads and generation by injections that follow factors.

        Placed side by side, `tables` hold the factors by (time step, column). Each injection has a
        row (bus, column, whether it is a load) in `places`, and a row (MW, Mvar) in `powers`.
        `stubs` are the branches that are open at one end. Each is given as its connected bus, and
        the MW that it loses at 1 pu in its series impedance and in total.
        """

    def extremes(
        self,
        injections: _Batch,
        steps: NDArray[np.int64],
        check: LimitCheck,
        *,
        load_factor: float,
        with_voltages: bool,
        threads: int,
    ) -> NDArray[np.float64]:
        """Solve one power flow for each run, and return a row of `EXTREMES` for each.

        `injections` has shape (runs, units) and holds what the new units inject in each run; no
        factor is applied to it. `steps` holds the time step of each run, and `load_factor`
        multiplies every load. `with_voltages` appends the voltage of each bus to every row.
        """

    def energy(
        self, plan: _Plan, hours: NDArray[np.float64]
    ) -> tuple[float, NDArray[np.float64]] | None:
        """Return the MWh lost over all time steps, and its gradient of shape (1, 3, buses).

        The plan's output follows column 0 of the factors, and each step lasts for its `hours`.
        Returns None if any step has no solution.
        """

    def capacities(
        self,
        connection: Sequence[float],
        bounds: Sequence[NDArray[np.float64]],
        some: Sequence[int],
    ) -> NDArray[np.float32]:
        """Estimate how large a unit each bus could take, by (criterion, bus, time step).

        `connection` describes the unit: its MW and its Mvar per unit of size, the most that it may
        change a voltage in pu, the most MW that its source may take back, and the tolerance on the
        voltage limits in pu. It is at full output. `bounds` holds the lower and the upper bounds,
        and `some` the start and the stop of a range of time steps. The criteria are
        v_min, v_max, thermal, v_change and export.
        """

@final
class Mesh:
    """A balanced network with tie branches, whose radial configurations are solved in batches.

    `switched` holds two arrays of branch rows, each with a row for every configuration. The first
    lists the open branches. The second lists the unsure ones, padded with -1: closed branches that
    a search may yet open. The buses that they feed draw nothing, and are not checked.
    """

    def __new__(cls, tables: Tables, open_ends: Sequence[tuple[int, float, float] | None]) -> Self:
        """Take a network in which every branch that may close is in service.

        `open_ends` gives for each branch the (bus, MW, Mvar) that it draws at 1 pu while it is
        open, or None. The shunts in `tables` must not include these.
        """

    def noses(
        self, switched: Sequence[NDArray[np.int64]], plans: _Batch, tol: float, threads: int
    ) -> NDArray[np.float64]:
        """Return λmax of each configuration with its plan, to within `tol`."""

    def flows(
        self,
        switched: Sequence[NDArray[np.int64]],
        plans: _Batch,
        load_factors: NDArray[np.float64],
        bounds: tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]],
        threads: int,
    ) -> NDArray[np.float64]:
        """Solve each configuration with its plan and load factor, and return a row for each.

        The columns are the I²R loss in MW, the total loss in MW, the worst undervoltage or
        overload, and the worst overvoltage. All are NaN without a solution.

        `bounds` holds the lowest and the highest voltage of each bus, and a row for each branch:
        the most MVA at its from and to ends, and then the most current at each.
        """

@final
class UnitModels:
    """How the units of some plans are built. See rust/core/src/nodal/units.rs."""

    def __new__(
        cls,
        controls: Sequence[CoreControl],
        models: Sequence[tuple[int | None, tuple[float, float], OwnConnections | None]],
        at_bus: Sequence[int],
    ) -> Self:
        """Each model has the number of its control, the terms of its rating, and any connections.

        The rating is the first term in MVA, plus the second for each MW of size. `at_bus` holds the
        number of the model that a search may put at each bus, and is empty without a search.
        """

@final
class Circuit:
    """A feeder that is unbalanced, or whose loads depend on voltage. See rust/core/src/nodal.

    Its monitored quantities are the voltages of `tables.probes` in pu, then the MVA at each of the
    `monitored_flows`, and then the current at each, as MVA at 1 pu. Its gradients are taken with
    the regulators' taps held.

    A plan or a batch has the three columns that `Network` takes, and then None or its equipment:
    `UnitModels`, each unit's model and size in MW, and the share of its size that is available.
    """

    def __new__(cls, tables: NodalTables) -> Self: ...
    def monitored_flows(self) -> list[tuple[int, int]]:
        """Return each place where a flow is monitored, as (branch row, node)."""

    def collapse(
        self, plan: CorePlan, method: str, tol: float
    ) -> tuple[float, tuple[float, list[int]] | None, float | None]:
        """Return λmax as `Network.lambda_max` does, and two facts about the end of the curve.

        The first is the lowest voltage across any load, in pu of its rating, with that load's two
        nodes. The second is the load factor beyond which the slightest unbalance could cause a
        collapse. Each is None if there is no such thing.
        """

    def power_flow(
        self, plan: CorePlan, load_factor: float
    ) -> (
        tuple[
            NDArray[np.complex128],
            NDArray[np.complex128],
            NDArray[np.float64],
            list[int],
            NDArray[np.float64],
        ]
        | None
    ):
        """Return the voltage of each node and the current of each monitored flow.

        They are followed by the position of each control, the numbers of those that hunt, and the
        `UNIT_FIGURES` of each unit. Returns None if there is no solution.
        """

    def unit_connections(self, plan: CorePlan) -> list[OwnConnections]:
        """Return the connections of each unit of a plan."""

    def nose_gradient(self, plan: CorePlan) -> tuple[float, NDArray[np.float64]]:
        """Return λmax and its gradient of shape (3, buses), which is 0 if λmax is not finite."""

    def readings(
        self,
        plan: CorePlan,
        load_factor: float,
        chosen: Sequence[int],
        profile: NodalProfile | None = None,
        step: int = 0,
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
        """Return every monitored quantity followed by the three losses, and some gradients.

        The losses are the first three of `EXTREMES`. The gradients are those of the `chosen`
        entries, with shape (chosen, 3, buses). With a `profile`, the loads and the generation are
        those of its `step`. Returns None if there is no solution.
        """

    def noses(
        self, batch: CorePlan, tol: float, threads: int, simd: str | None = None
    ) -> NDArray[np.float64]:
        """Return λmax of each plan, to within `tol`."""

    def indices(
        self,
        batch: CorePlan,
        bounds: Sequence[NDArray[np.float64]],
        charging_mvar: NDArray[np.float64],
        with_voltages: bool,
        threads: int,
    ) -> NDArray[np.float64]:
        """As `Network.indices`, but without VSI. See rust/core/src/nodal/indices.rs.

        `with_voltages` appends the real and the imaginary voltage of each node to every row.
        """

    def index_gradient(
        self, plan: CorePlan, index: str, charging_mvar: NDArray[np.float64]
    ) -> NDArray[np.float64] | None:
        """As `Network.index_gradient`, with the controls held."""

    def extremes(
        self,
        batch: CorePlan,
        runs: tuple[NDArray[np.int64], NDArray[np.float64]],
        check: LimitCheck,
        *,
        threads: int,
        profile: NodalProfile | None = None,
        holds_taps: bool = False,
        readings: int = 0,
        units_read: int = 0,
        simd: str | None = None,
    ) -> NDArray[np.float64]:
        """Solve each plan of `batch`, and return a row of `EXTREMES` for each.

        `runs` holds each plan's time step, and its load factor. Without a `profile`, the only step
        is step 0, with the circuit's own powers.

        With `holds_taps`, the controls settle at a load factor of 1 and then stay. Each row
        continues with the first `readings` monitored quantities, and ends with the `UNIT_FIGURES`
        of the first `units_read` units, of which the existing ones come first.
        """
