"""The interface that every solver offers, and the types that pass through it.

Buses and branches are given by their rows in the feeder's tables, and all input is already checked.

- A plan is the power that some new units inject. The load factor multiplies all loads.
- The nose is the end of the PV curve, and λmax is the load factor there.
- A monitored quantity is a voltage or a branch flow that a limit can apply to. Its value in one
  power flow is a reading.
- A violation is how far a reading is beyond its bound: in pu for a voltage, and as a share of the
  bound for a flow. It is negative if the bound holds.
"""

from collections.abc import Iterator, Mapping
from enum import IntEnum
from typing import Any, Literal, NamedTuple, Protocol, get_args

import numpy as np
from numpy.typing import NDArray

from oidg.model.dg import DG
from oidg.model.values import Bools, Floats, Ints
from oidg.solvers.injections import InjectionBatch, Injections, StepInjections, power_at

#: How λmax is found.
Method = Literal["nose", "bisection", "step"]
METHODS = get_args(Method)
#: How far a computed λmax may be below the true nose, as a load factor.
DEFAULT_TOLERANCE = 1e-6
#: Passed as `differentiated` when only values are wanted.
NO_GRADIENTS: Ints = np.zeros(0, dtype=np.int64)


#: A gradient has three rows, each with an entry for every bus: the derivative by the MW injected
#: there, the derivative by the Mvar, and an estimate of the second derivative by either. The
#: estimate counts only the losses on the path to the bus. It merely guides the search, and may be
#: 0.
GRADIENT_ROWS = 3


def by_full_output(gradients: Floats, output: float) -> Floats:
    """Convert gradients by the power that a unit supplies into gradients by its full output.

    `output` is the share of its full output that the unit supplies.
    """
    return gradients * [[output], [output], [output**2]]


class Linearised(NamedTuple):
    """The values of some functions of a plan, and the gradients of those that were asked for.

    `gradients` has the shape (differentiated functions, `GRADIENT_ROWS`, buses).
    """

    values: Floats
    gradients: Floats


class Quantity(IntEnum):
    """The kind of a monitored quantity: voltage in pu, power in MVA, or current as MVA at 1 pu."""

    VOLTAGE = 0
    POWER = 1
    CURRENT = 2


class Monitored(NamedTuple):
    """What a solver's monitored quantities are. Each array has one entry for each of them."""

    #: Its kind, as a `Quantity`.
    quantity: Ints
    bus: Ints
    #: For a flow, the branch, which is measured at its end at `bus`. It is -1 for a voltage.
    branch: Ints
    #: For a voltage, the index of the same phase's voltage one bus nearer the source. For a flow,
    #: and where there is no such voltage, it is the quantity's own index.
    upstream: Ints
    #: The number of the measured node, or 12 for between nodes 1 and 2; 0 on a balanced feeder.
    phase: Ints


class Bounds(NamedTuple):
    """The least and the greatest allowed reading of each monitored quantity; ±inf for no bound."""

    lower: Floats
    upper: Floats


class PlaceBounds(NamedTuple):
    """The limits by bus and by branch end. Unlike `Bounds`, they hold for any configuration."""

    v_min_pu: Floats
    v_max_pu: Floats
    #: By (branch, from or to): the most MVA that may flow, and whether that limits the current.
    flow: Floats
    is_current: Bools

    def widened_to(self, other: "PlaceBounds") -> "PlaceBounds":
        """The looser of these limits and the `other`, at each bus and branch end."""
        return self._replace(
            v_min_pu=np.minimum(self.v_min_pu, other.v_min_pu),
            v_max_pu=np.maximum(self.v_max_pu, other.v_max_pu),
            flow=np.maximum(self.flow, other.flow),
        )


class Tolerances(NamedTuple):
    """How far a plan may take a reading beyond its value without the plan, even past its bound."""

    v_pu: float = 0.0
    #: As a share of a branch's bound.
    loading: float = 0.0
    #: By bus, the branches that get no tolerance if a run's first unit is at that bus. With
    #: `starts, rows = supply`, those of bus k are `rows[starts[k] : starts[k + 1]]`. Both arrays
    #: are empty if every branch gets the tolerance.
    supply: tuple[Ints, Ints] = (np.zeros(0, dtype=np.int64),) * 2


class LimitCheck(NamedTuple):
    """What a batch of power flows is compared with. The core reads these fields by name."""

    bounds: Bounds
    #: For each monitored quantity, the flow that counts as a loading of 100 %.
    ratings: Floats
    #: If given, each step is also solved without the plan. Each bound then moves out to that
    #: reading plus its tolerance, where that is wider.
    excuse: Tolerances | None = None
    #: Whether each run is also solved without its units and with the controls held, as they are
    #: just after the units trip.
    with_trip: bool = False


class Collapse(NamedTuple):
    """How the PV curve ends, on a feeder that is unbalanced or whose loads depend on voltage."""

    #: The lowest voltage across any load there in pu, that load's bus row, and its node's name.
    v_pu: float
    bus: int
    node: str
    #: The load factor beyond which the slightest unbalance could cause a collapse, if there is one.
    fragile_from: float | None


class FlowResults(NamedTuple):
    """By plan, the loss in MW and the worst violation. Both are NaN without a solution."""

    p_loss_mw: Floats
    violation: Floats
    #: As in `Extremes`. It is 0 for all plans if the solver knows no controls.
    control_route: Floats | float = 0.0


class FlowIndices(NamedTuple):
    """By plan, the figures of its power flow at today's load. All are NaN without a solution.

    They are in the order of `INDICES` in rust/core/src/indices.rs, and mean the same as in `State`.
    """

    p_loss_mw: Floats
    q_loss_mvar: Floats
    v_min_pu: Floats
    v_max_pu: Floats
    vp: Floats
    #: NaN on an unbalanced or meshed feeder.
    vsi: Floats
    #: The worst violation of any bound; negative if all of them hold.
    violation: Floats


#: The indices besides the active loss that are sums over the feeder, and so have a gradient.
SumIndex = Literal["q_loss_mvar", "vp"]


class BranchFlowModel(NamedTuple):
    """The coefficients of the branch flow equations that the balanced solver solves, by bus.

    The taps and the MVA base are folded into them. They apply to power in MW and Mvar, and to the
    squared voltage v = (V / `v_open_pu`)², which is 1 at a source.
    """

    #: The voltage that the bus would have if no current flowed.
    v_open_pu: Floats
    #: The resistance and the reactance of the branch that feeds the bus.
    r: Floats
    x: Floats
    #: The power per unit of v that the bus's shunt and all branch ends at the bus draw together.
    p_shunt: Floats
    q_shunt: Floats
    #: The power per unit of v that each end of the branch that feeds the bus draws.
    p_end: Floats
    q_end: Floats


class Runs(NamedTuple):
    """Some power flows over a profile. Each run is one plan at one time step."""

    #: By (run, unit), what the plan's units supply at the run's step.
    injections: InjectionBatch
    step: Ints
    #: Multiplies the loads of every step. Only a feeder with controls may have one for each run.
    load_factor: float | Floats = 1.0
    #: Whether the controls stay where they settle at the step's own load, as they do for λmax.
    holds_taps: bool = False
    #: Whether `Extremes.units` is wanted.
    reads_units: bool = False

    @classmethod
    def of_plan(cls, plan: Injections, steps: Ints, outputs: Floats) -> "Runs":
        """One plan at each of these steps. `outputs` is the first table of `StepInjections`."""
        p_mw, q_mvar = map(np.ascontiguousarray, power_at(plan, outputs.take(steps, axis=0)))
        return cls(plan.as_batch(len(steps))._replace(p_mw=p_mw, q_mvar=q_mvar), steps)

    @classmethod
    def of_pairs(cls, plans: InjectionBatch, rows: Ints, steps: Ints, outputs: Floats) -> "Runs":
        """Plan `rows[k]` at step `steps[k]`, for each k."""
        return cls(plans.rows(rows).at(outputs.take(steps, axis=0)), steps)


class Extremes(NamedTuple):
    """The figures that summarise each run's power flow. All are NaN for a run without a solution.

    They are in the order of `EXTREMES` in rust/core/src/limits.rs.
    """

    p_loss_mw: Floats
    #: `p_loss_mw` is the I²R of the closed branches. This adds that of branches open at one end.
    series_loss_mw: Floats
    #: This also adds what the branches' shunts lose.
    total_loss_mw: Floats
    v_min_pu: Floats
    v_max_pu: Floats
    #: The largest flow divided by its rating.
    max_loading: Floats
    #: The worst violations of the lower voltage bounds, the upper ones, and the bounds on flows.
    under_pu: Floats
    over_pu: Floats
    overload: Floats
    #: The largest change of a voltage if the units trip, and which monitored quantity that is. Both
    #: are 0 unless `LimitCheck.with_trip` asks. The change is NaN if the trip leaves no solution.
    v_change_pu: Floats
    v_change_at: Floats
    #: The most power that flows back into any one source.
    export_mw: Floats
    #: How many regulators and capacitors never settle.
    hunting_controls: Floats
    #: What the loads draw beyond their power at their rated voltage; 0 for constant power.
    extra_load_mw: Floats
    #: A number that stands for the moves by which the controls settled. It is the same for two runs
    #: with the same moves, and 0 if nothing moved.
    control_route: Floats
    #: The voltages by (run, bus). There are no columns unless they were asked for.
    v_pu: Floats
    #: If it was asked for and the solver knows controls: the MW, the Mvar and the sensed voltage of
    #: each unit, by (run, unit, figure). `Feeder.separate_units` come first, and then the plan's. A
    #: unit without a control has NaN.
    units: Floats | None = None

    @classmethod
    def of_rows(cls, rows: Floats, units: Floats | None = None) -> "Extremes":
        """From a row of figures for each run, which continues with any voltages."""
        return cls._make((*rows.T[:EXTREME_FIGURES], rows[:, EXTREME_FIGURES:], units))

    @property
    def violations(self) -> dict[str, Floats]:
        """For each kind of limit, its worst violation in each run; negative if none is violated."""
        return {"v_min": self.under_pu, "v_max": self.over_pu, "thermal": self.overload}

    @property
    def violation(self) -> Floats:
        """The worst of `violations`, and inf without a solution."""
        worst = np.maximum(np.maximum(self.under_pu, self.over_pu), self.overload)
        return np.where(np.isnan(worst), np.inf, worst)


#: The number of fields of `Extremes` that hold one number for each run.
EXTREME_FIGURES = Extremes._fields.index("v_pu")


class HostedUnit(NamedTuple):
    """The unit whose hosting capacity is sought, with two limits besides those of the feeder."""

    #: The MW and the Mvar that it supplies per unit of size.
    active: float
    reactive: float
    #: The most that it may change any voltage.
    v_change_pu: float = np.inf
    #: The most power that may flow back into a source.
    export_mw: float = np.inf


class StepSolver(Protocol):
    """Solves one feeder at the time steps of a profile."""

    def extremes(
        self, runs: Runs, check: LimitCheck, *, with_voltages: bool, threads: int
    ) -> Extremes:
        """Solve each run, and check its readings. `with_voltages` fills in `Extremes.v_pu`."""

    def energy(self, plan: Injections, hours: Floats) -> Linearised | None:
        """The MWh that the branches and their shunts lose over all steps, with its gradient.

        It is None if a step has no solution.
        """

    def capacities(self, unit: HostedUnit, check: LimitCheck, steps: range) -> NDArray[np.float32]:
        """Estimate the power at which one unit reaches a limit, by (criterion, bus, step).

        The criteria are v_min, v_max, thermal, v_change and export. A size is inf if there is no
        such limit. rust/core/src/series/capacity.rs gives the method.
        """


class Solver(Protocol):
    """The power flows, noses and gradients of one feeder. None or NaN stands for no solution.

    In a power flow, the controls settle at the load that is asked for. For λmax they settle at
    today's load and then stay. Gradients are taken with the controls held. All this concerns the
    regulators and the capacitors: the units' own controls always act.
    """

    @property
    def monitored(self) -> Monitored:
        """The monitored quantities, in the order of `readings`."""

    @property
    def sections(self) -> Ints:
        """By bus, the number of its section, or -1 if the bus cannot affect any nose.

        A section is a part of the feeder whose voltages collapse independently of the rest.
        """

    @property
    def effort(self) -> int:
        """A measure of the time that one plan takes to solve, by which searches limit their work.

        It is the number of nodes, or 0 for a solver that is so fast that no limit is needed.
        """

    def power_flow(self, plan: Injections, load_factor: float) -> Mapping[str, Any] | None:
        """The solution as keyword arguments of `PowerFlow`, or None if there is none."""

    def settled_positions(self, plan: Injections) -> Floats | None:
        """Each regulator's tap ratio, and then each capacitor's closed steps, at today's load."""

    def unit_connections(self, dg: DG) -> tuple[list[tuple[int, int]], float]:
        """The pairs of node numbers that a unit lies between, and the pu across each at its rating.

        Node 0 is ground. The rated voltage is 1 from a phase to ground or neutral, √3 between two
        phases, and 2 across a centre-tapped service.
        """

    def collapse(self, plan: Injections) -> Collapse | None:
        """How the PV curve ends, or None if this solver has nothing to add to λmax."""

    def readings(
        self, plan: Injections, load_factor: float, differentiated: Ints
    ) -> Linearised | None:
        """The value of every monitored quantity, and the gradients of the `differentiated` ones."""

    def loss(self, plan: Injections) -> Linearised | None:
        """The active loss in MW at today's load, with its gradient."""

    def lambda_max(self, plan: Injections, method: str, tol: float) -> float:
        """λmax to within `tol`. The method "step" raises OverflowError if `tol` is far too fine."""

    def nose_gradient(self, plan: Injections) -> Linearised:
        """λmax of each section, and one gradient for all of them.

        At each bus, the gradient holds the derivatives of the λmax of that bus's own section.
        """

    def noses(self, plans: InjectionBatch, threads: int, tol: float = DEFAULT_TOLERANCE) -> Floats:
        """λmax of each plan."""

    def flows(
        self, plans: InjectionBatch, load_factors: Floats, bounds: Bounds, threads: int
    ) -> FlowResults:
        """The loss and the worst violation of each plan, at that plan's own load factor."""

    def indices(self, plans: InjectionBatch, bounds: Bounds, threads: int) -> FlowIndices:
        """The losses, the voltage indices and the worst violation of each plan, at today's load."""

    def index_gradient(self, plan: Injections, index: SumIndex) -> Floats | None:
        """The gradient of an index at today's load, by (`GRADIENT_ROWS`, buses)."""

    def batch_readings(self, plans: InjectionBatch, threads: int) -> Iterator[Floats | None]:
        """For each plan, every monitored quantity at today's load, or None without a solution."""

    def over(self, steps: StepInjections) -> StepSolver:
        """A solver for the same feeder with the loads and generation of these time steps."""

    def branch_flow_model(self) -> BranchFlowModel | None:
        """The equations that the certificate relaxes, or None if they do not fit this feeder."""
