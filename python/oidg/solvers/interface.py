"""What every solver offers. Buses and branches go by row, and input is already checked."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from oidg.model.values import Bools, Floats, Ints
from oidg.solvers.injections import InjectionBatch, Injections, StepInjections, power_at

DEFAULT_TOLERANCE = 1e-6


#: The rows of a gradient: per MW, per Mvar, and the bend. That is the second derivative by either,
#: as far as it comes from the losses on the bus's path. It only guides the search, and may be 0.
GRADIENT_ROWS = 3


def by_full_output(gradients: Floats, output: float) -> Floats:
    """Gradients by a unit's power at full output, from those by its power at this share of that."""
    return gradients * [[output], [output], [output**2]]


class Linearised(NamedTuple):
    """Functions of a plan, and the gradients of the differentiated ones by (function, row, bus)."""

    values: Floats
    gradients: Floats


class Quantity(IntEnum):
    """What a gauge measures: pu, MVA, or a current as MVA at 1 pu."""

    VOLTAGE = 0
    POWER = 1
    CURRENT = 2


class Monitored(NamedTuple):
    """All that a solver measures and a limit can apply to, by gauge."""

    quantity: Ints
    bus: Ints
    #: The branch that is measured at its end at `bus`, or -1.
    branch: Ints
    #: A like gauge nearer the source whose reading is close to this one's; itself if none is.
    upstream: Ints
    #: The node that is measured, as 12 between nodes 1 and 2; 0 on a balanced feeder.
    phase: Ints


class Bounds(NamedTuple):
    """The least and the greatest reading, by gauge."""

    lower: Floats
    upper: Floats


class PlaceBounds(NamedTuple):
    """Limits by place, whichever branches are closed."""

    v_min_pu: Floats
    v_max_pu: Floats
    #: By (branch, from or to): the most that may flow, and whether that is a current.
    flow: Floats
    is_current: Bools

    def widened_to(self, other: "PlaceBounds") -> "PlaceBounds":
        """The looser of the two at each place."""
        return self._replace(
            v_min_pu=np.minimum(self.v_min_pu, other.v_min_pu),
            v_max_pu=np.maximum(self.v_max_pu, other.v_max_pu),
            flow=np.maximum(self.flow, other.flow),
        )


class Collapse(NamedTuple):
    """How the PV curve ends, where that is not simply at a nose of constant power."""

    #: The load with the lowest voltage: that in pu, its bus row, and its name.
    v_pu: float
    bus: int
    node: str
    #: The load factor beyond which the least unbalance could bring the collapse on.
    fragile_from: float | None


class FlowResults(NamedTuple):
    """By plan; NaN without a solution. The worst `violation` is in pu or a share of its bound."""

    p_loss_mw: Floats
    violation: Floats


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


class Runs(NamedTuple):
    """Some power flows over a profile. Each run is one plan at one time step."""

    #: By (run, unit), what the plan's units supply at the run's step.
    injections: InjectionBatch
    step: Ints
    #: Multiplies the loads of every step.
    load_factor: float = 1.0
    #: Whether regulators stay where they settle at the step's own load, as they do for λmax.
    holds_taps: bool = False

    @classmethod
    def of_plan(cls, plan: Injections, steps: Ints, outputs: Floats) -> "Runs":
        """One plan at each of these steps. `outputs` is the first table of `StepInjections`."""
        buses = np.tile(np.array(plan.buses, dtype=np.int64), (len(steps), 1))
        powers = map(np.ascontiguousarray, power_at(plan, outputs.take(steps, axis=0)))
        return cls(InjectionBatch(buses, *powers), steps)

    @classmethod
    def of_pairs(cls, plans: InjectionBatch, rows: Ints, steps: Ints, outputs: Floats) -> "Runs":
        """Plan `rows[k]` at step `steps[k]`, for each k."""
        return cls(plans.rows(rows).at(outputs.take(steps, axis=0)), steps)


class Extremes(NamedTuple):
    """By run; NaN without a solution. rust/core/src/series/extremes.rs defines them."""

    p_loss_mw: Floats
    series_loss_mw: Floats
    total_loss_mw: Floats
    v_min_pu: Floats
    v_max_pu: Floats
    max_loading: Floats
    under_pu: Floats
    over_pu: Floats
    overload: Floats
    v_change_pu: Floats
    export_mw: Floats
    #: By (run, bus), with no columns unless they were asked for.
    v_pu: Floats

    @property
    def violations(self) -> dict[str, Floats]:
        """How far each kind of limit is broken at worst; negative where all of them hold."""
        return {"v_min": self.under_pu, "v_max": self.over_pu, "thermal": self.overload}

    @property
    def violation(self) -> Floats:
        """The worst of `violations`, and inf without a solution."""
        worst = np.maximum(np.maximum(self.under_pu, self.over_pu), self.overload)
        return np.where(np.isnan(worst), np.inf, worst)


class HostedUnit(NamedTuple):
    """One unit's MW and Mvar per unit of size, and the limits on it beyond the feeder's."""

    active: float
    reactive: float
    v_change_pu: float = np.inf
    export_mw: float = np.inf


class StepSolver(Protocol):
    """The power flows of one feeder through some steps."""

    def extremes(
        self,
        runs: Runs,
        bounds: Bounds,
        ratings: Floats,
        *,
        with_before: bool,
        with_voltages: bool,
        threads: int,
    ) -> Extremes:
        """`with_before` moves each bound out to the same step's reading without the plan."""

    def energy(self, plan: Injections, hours: Floats) -> Linearised | None:
        """The MWh that the branches lose, their shunts included."""

    def capacities(self, unit: HostedUnit, bounds: Bounds, steps: range) -> NDArray[np.float32]:
        """Roughly the size of one unit at which a limit breaks, by (criterion, bus, step)."""


class Solver(Protocol):
    """The flows, noses and gradients of one feeder. None or NaN stands for no solution.

    Regulators settle at the load that is asked for. λmax and gradients hold them there.
    """

    @property
    def monitored(self) -> Monitored:
        """What `readings` reads."""

    @property
    def sections(self) -> Ints:
        """For each bus, the number of the part of the feeder that collapses with it, or -1."""

    @property
    def effort(self) -> int:
        """The nodes that each plan costs, or 0 where plans are too cheap to be worth saving."""

    def power_flow(self, plan: Injections, load_factor: float) -> Mapping[str, Any] | None:
        """The fields of a `PowerFlow`."""

    def settled_taps(self, plan: Injections) -> Floats | None:
        """The ratio of each regulator."""

    def collapse(self, plan: Injections) -> Collapse | None:
        """None if there is no more to tell than λmax."""

    def readings(
        self, plan: Injections, load_factor: float, differentiated: Ints
    ) -> Linearised | None:
        """Every gauge."""

    def loss(self, plan: Injections) -> Linearised | None:
        """The loss in MW."""

    def lambda_max(self, plan: Injections, method: str, tol: float) -> float:
        """The nose. Raises OverflowError if stepping would run out of steps."""

    def nose_gradient(self, plan: Injections) -> Linearised:
        """The nose of each section. One gradient holds, at each bus, that of its own section."""

    def noses(self, plans: InjectionBatch, threads: int, tol: float = DEFAULT_TOLERANCE) -> Floats:
        """λmax of each plan."""

    def flows(
        self, plans: InjectionBatch, load_factors: Floats, bounds: Bounds, threads: int
    ) -> FlowResults:
        """What a search needs of each plan's power flow."""

    def over(self, steps: StepInjections) -> StepSolver:
        """The solver of these steps."""

    def branch_flow_model(self) -> BranchFlowModel | None:
        """The equations that the certificate relaxes, if they are this feeder's."""
