"""The compiled solvers. Private: buses and branches go by row, and power is in MW and Mvar."""

from collections.abc import Sequence
from typing import Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from oidg.solvers.balanced import Tables
from oidg.solvers.nodal_tables import NodalTables

__all__ = [
    "BRANCH_COLUMNS",
    "BUS_COLUMNS",
    "Circuit",
    "IslandError",
    "LoopError",
    "Mesh",
    "Network",
    "Series",
    "__version__",
    "builtin_feeders",
    "find_tree",
    "simd_levels",
]

#: Bus rows, MW and Mvar: of one plan, or of many as arrays of shape (plans, units).
_Plan: TypeAlias = tuple[Sequence[int], Sequence[float], Sequence[float]]
_Batch: TypeAlias = tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]]

__version__: str
BUS_COLUMNS: tuple[str, ...]
BRANCH_COLUMNS: tuple[str, ...]

class LoopError(ValueError):
    """`args` are the rows of the loop's branches, and whether they join two sources instead."""

class IslandError(ValueError):
    """`args[0]` holds the rows of the buses that no source reaches."""

def builtin_feeders() -> dict[str, str]:
    """The text of each built-in feeder, by name."""

def find_tree(
    bus_count: int, ends: NDArray[np.int64], in_service: NDArray[np.bool_], sources: Sequence[int]
) -> list[NDArray[np.int64]]:
    """For each bus its parent and the branch from there, and the buses in depth-first order."""

def simd_levels() -> list[str]:
    """The instruction sets that batches can use on this CPU, fastest first."""

@final
class Network:
    """An immutable radial network. Its solvers release the GIL."""

    def __new__(cls, tables: Tables) -> Self: ...
    def section_of_buses(self) -> NDArray[np.int64]:
        """For each bus the part of the network that collapses with it, or -1."""

    def model(self) -> dict[str, NDArray[np.float64]]:
        """The fields of `oidg.solvers.interface.BranchFlowModel`."""

    def lambda_max(self, plan: _Plan, method: str, tol: float) -> float:
        """NaN without any operating point. OverflowError if stepping would run out of steps."""

    def power_flow(self, plan: _Plan, load_factor: float) -> dict[str, NDArray[np.float64]] | None:
        """The array fields of `oidg.PowerFlow`, or None without a solution."""

    def nose_gradient(self, plan: _Plan) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The nose of each section, and by (row, bus) the gradient of that bus's section."""

    def readings(
        self, plan: _Plan, load_factor: float, chosen: Sequence[int]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
        """Every gauge of gauges.rs and then the loss, with gradients by (chosen, row, bus)."""

    def lambda_max_batch(
        self, plans: _Batch, tol: float, threads: int, simd: str | None = None
    ) -> tuple[NDArray[np.float64], int]:
        """λmax of each plan, and how many plans fell back on bisection."""

    def flow_batch(
        self,
        plans: _Batch,
        load_factors: NDArray[np.float64],
        bounds: Sequence[NDArray[np.float64]],
        threads: int,
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each plan's loss in MW, and its worst breach of the lower and upper bounds by gauge."""

@final
class Series:
    """The steps of a profile on one network. See rust/core/src/series."""

    def __new__(
        cls,
        network: Network,
        tables: Sequence[NDArray[np.float64]],
        places: NDArray[np.int64],
        powers: NDArray[np.float64],
        stubs: Sequence[tuple[int, float, float]],
    ) -> Self:
        """Factors are by (step, column). A share is (bus, column, is load) and (MW, Mvar)."""

    def extremes(
        self,
        injections: _Batch,
        steps: NDArray[np.int64],
        limits: Sequence[NDArray[np.float64]],
        *,
        load_factor: float,
        with_before: bool,
        with_voltages: bool,
        threads: int,
    ) -> NDArray[np.float64]:
        """A row for each (plan, step) of `runs`. `limits` are the two bounds and the ratings."""

    def energy(
        self, plan: _Plan, hours: NDArray[np.float64]
    ) -> tuple[float, NDArray[np.float64]] | None:
        """The MWh lost and their gradient by (1, row, bus), if every step has a solution."""

    def capacities(
        self,
        connection: Sequence[float],
        bounds: Sequence[NDArray[np.float64]],
        some: Sequence[int],
    ) -> NDArray[np.float32]:
        """Estimates by (criterion, bus, step), for a range of steps."""

@final
class Mesh:
    """A network with its ties. `switched` are the open and the unsure branches of mesh.rs."""

    def __new__(
        cls, tables: Tables, open_ends: Sequence[tuple[int, float, float] | None]
    ) -> Self: ...
    def noses(
        self, switched: Sequence[NDArray[np.int64]], plans: _Batch, tol: float, threads: int
    ) -> NDArray[np.float64]:
        """λmax of each configuration with its plan."""

    def flows(
        self,
        switched: Sequence[NDArray[np.int64]],
        plans: _Batch,
        load_factors: NDArray[np.float64],
        bounds: tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]],
        threads: int,
    ) -> NDArray[np.float64]:
        """For each configuration, a row of the fields of `MeshVerdict`."""

@final
class Circuit:
    """A feeder node by node. See rust/core/src/nodal."""

    def __new__(cls, tables: NodalTables) -> Self: ...
    def monitored_flows(self) -> list[tuple[int, int]]:
        """Of each: the bus that its branch feeds, and its node."""

    def collapse(
        self, plan: _Plan, method: str, tol: float
    ) -> tuple[float, tuple[float, list[int]] | None, float | None]:
        """The fields of `Collapse` in trace.rs."""

    def power_flow(
        self, plan: _Plan, load_factor: float
    ) -> tuple[NDArray[np.complex128], NDArray[np.complex128], NDArray[np.float64]] | None:
        """The voltages by node, the currents by flow gauge, and the taps."""

    def nose_gradient(self, plan: _Plan) -> tuple[float, NDArray[np.float64]]: ...
    def readings(
        self,
        plan: _Plan,
        load_factor: float,
        chosen: Sequence[int],
        powers: NDArray[np.float64] | None = None,
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
        """Every gauge and then three losses, with gradients by (chosen, row, bus)."""

    def noses(self, batch: _Batch, tol: float, threads: int) -> NDArray[np.float64]: ...
    def extremes(
        self,
        batch: _Batch,
        runs: tuple[NDArray[np.float64], NDArray[np.int64], NDArray[np.float64]],
        limits: Sequence[NDArray[np.float64]],
        *,
        threads: int,
        holds_taps: bool = False,
        with_before: bool = False,
        with_voltages: bool = False,
    ) -> NDArray[np.float64]:
        """A row for each plan. `runs` are the powers by step and bus, and each plan's step and
        load factor."""
