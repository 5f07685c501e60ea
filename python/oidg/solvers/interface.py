"""What every solver offers. Buses and branches go by row, and input is already checked."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple, Protocol

from oidg.model.dg import DG
from oidg.model.feeder import Feeder
from oidg.model.values import Floats, Ints

DEFAULT_TOLERANCE = 1e-6


class PlanRows(NamedTuple):
    """One plan."""

    buses: Sequence[int]
    p_mw: Sequence[float]
    q_mvar: Sequence[float]

    @classmethod
    def of(cls, feeder: Feeder, dgs: Iterable[DG]) -> "PlanRows":
        """The plan of these units."""
        buses, p_mw, q_mvar = [], [], []
        for dg in dgs:
            buses.append(feeder.bus_index(dg.bus))
            p_mw.append(dg.p_mw)
            q_mvar.append(dg.q_mvar)
        return cls(buses, p_mw, q_mvar)


class BatchRows(NamedTuple):
    """Many plans, as C-ordered arrays of shape (plans, units)."""

    buses: Ints
    p_mw: Floats
    q_mvar: Floats


NO_PLAN = PlanRows((), (), ())


class Linearised(NamedTuple):
    """Functions of a plan, and the gradients of the watched ones by (function, P or Q, bus)."""

    values: Floats
    gradients: Floats


class Quantity(IntEnum):
    """What a gauge measures: pu, MVA, or a current as MVA at 1 pu."""

    VOLTAGE = 0
    POWER = 1
    CURRENT = 2


class Gauges(NamedTuple):
    """All that a solver measures and a limit can apply to, by gauge."""

    quantity: Ints
    bus: Ints
    #: The branch that is measured at its end at `bus`, or -1.
    branch: Ints
    #: A like gauge nearer the source whose reading is close to this one's; itself if none is.
    upstream: Ints


class Bounds(NamedTuple):
    """The least and the greatest reading, by gauge."""

    lower: Floats
    upper: Floats


class Verdicts(NamedTuple):
    """By plan; NaN without a solution. The worst `breach` is in pu or a share of its bound."""

    p_loss_mw: Floats
    breach: Floats


class BranchFlowModel(NamedTuple):
    """The coefficients of the kernel's equations, by bus, with taps and the MVA base folded in.

    They go with power in MW and Mvar, and with v = (V / `v_open_pu`)², which is 1 at a source.
    """

    v_open_pu: Floats
    #: Of the branch that feeds the bus.
    r: Floats
    x: Floats
    #: Drawn per unit of v by the bus's shunt and all branch ends at it.
    p_shunt: Floats
    q_shunt: Floats
    #: Drawn per unit of v by each end of the branch that feeds the bus.
    p_end: Floats
    q_end: Floats


class Solver(Protocol):
    """The flows, noses and gradients of one feeder. None or NaN stands for no solution."""

    @property
    def gauges(self) -> Gauges:
        """What `readings` reads."""

    @property
    def sections(self) -> Ints:
        """For each bus, the number of the part of the feeder that collapses with it, or -1."""

    def power_flow(self, plan: PlanRows, load_factor: float) -> dict[str, Floats] | None:
        """The arrays of a `PowerFlow`."""

    def readings(self, plan: PlanRows, load_factor: float, watched: Ints) -> Linearised | None:
        """Every gauge."""

    def loss(self, plan: PlanRows) -> Linearised | None:
        """The loss in MW."""

    def lambda_max(self, plan: PlanRows, method: str, tol: float) -> float:
        """The nose. Raises OverflowError if stepping would run out of steps."""

    def nose_gradient(self, plan: PlanRows) -> Linearised:
        """The nose of each section. One gradient holds, at each bus, that of its own section."""

    def noses(self, plans: BatchRows, threads: int, tol: float = DEFAULT_TOLERANCE) -> Floats:
        """λmax of each plan."""

    def verdicts(self, plans: BatchRows, bounds: Bounds, threads: int) -> Verdicts:
        """What a search needs of each plan's power flow."""

    def branch_flow_model(self) -> BranchFlowModel:
        """The equations that the certificate relaxes."""
