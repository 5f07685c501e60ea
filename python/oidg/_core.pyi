"""The compiled solvers. Private: buses and branches go by row, and power is in MW and Mvar."""

from collections.abc import Sequence
from typing import Self, final

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "BRANCH_COLUMNS",
    "BUS_COLUMNS",
    "IslandError",
    "LoopError",
    "Network",
    "__version__",
    "builtin_feeders",
    "simd_levels",
]

__version__: str
BUS_COLUMNS: tuple[str, ...]
BRANCH_COLUMNS: tuple[str, ...]

class LoopError(ValueError):
    """`args` are the rows of the loop's branches, and whether they join two sources instead."""

class IslandError(ValueError):
    """`args[0]` holds the rows of the buses that no source reaches."""

def builtin_feeders() -> dict[str, str]:
    """The text of each built-in feeder, by name."""

def simd_levels() -> list[str]:
    """The instruction sets that batches can use on this CPU, fastest first."""

@final
class Network:
    """An immutable radial network. Its solvers release the GIL."""

    def __new__(
        cls,
        *,
        base_mva: float,
        buses: NDArray[np.float64],
        branches: NDArray[np.float64],
        ends: NDArray[np.int64],
        in_service: NDArray[np.bool_],
        sources: Sequence[tuple[int, float, float]],
    ) -> Self:
        """The tables have `BUS_COLUMNS` and `BRANCH_COLUMNS`. A source is (row, pu, degrees)."""

    def parent_bus(self) -> NDArray[np.int64]: ...
    def parent_branch(self) -> NDArray[np.int64]: ...
    def depth_first(self) -> NDArray[np.int64]: ...
    def section_of_buses(self) -> NDArray[np.int64]:
        """For each bus the part of the network that collapses with it, or -1."""

    def model(self) -> dict[str, NDArray[np.float64]]:
        """The fields of `oidg.analysis.kernel.BranchFlowModel`."""

    def lambda_max(
        self,
        buses: Sequence[int],
        p_mw: Sequence[float],
        q_mvar: Sequence[float],
        method: str,
        tol: float,
    ) -> float:
        """NaN without any operating point. OverflowError if stepping runs out of steps."""

    def power_flow(
        self,
        buses: Sequence[int],
        p_mw: Sequence[float],
        q_mvar: Sequence[float],
        load_factor: float,
    ) -> dict[str, NDArray[np.float64]] | None:
        """The array fields of `oidg.PowerFlow`, or None without a solution."""

    def nose_gradient(
        self, buses: Sequence[int], p_mw: Sequence[float], q_mvar: Sequence[float]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The nose of each section, and by (P or Q, bus) the gradient of that bus's section."""

    def operating_gradients(
        self,
        buses: Sequence[int],
        p_mw: Sequence[float],
        q_mvar: Sequence[float],
        chosen: Sequence[int],
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
        """All quantities at today's load, and the gradients (chosen, P or Q, bus).

        The quantities are each bus's voltage, the MVA sent towards each bus, the MVA received by
        each bus, and the loss in MW.
        """

    def lambda_max_batch(
        self,
        plans: tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]],
        tol: float,
        threads: int,
        simd: str | None = None,
    ) -> tuple[NDArray[np.float64], int]:
        """λmax of each plan, and how many plans fell back on bisection."""

    def extremes_batch(
        self,
        plans: tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]],
        rating_mva: NDArray[np.float64],
        threads: int,
        simd: str | None = None,
    ) -> NDArray[np.float64]:
        """Rows: loss in MW, lowest and highest voltage, highest loading. Ratings go by fed bus."""
