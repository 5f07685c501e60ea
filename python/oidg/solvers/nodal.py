"""The solver of unbalanced feeders, and of any feeder whose loads or units depend on voltage.

The core solves the nodal equations of the whole circuit (rust/core/src/nodal), in which a node is
one conductor at one bus. This module calls it, and turns its results by node into the types of
`interface`. `nodal_tables` builds its input.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from oidg._core import Circuit
from oidg.model.dg import DG
from oidg.model.errors import FeederError
from oidg.model.feeder import Feeder
from oidg.model.values import Floats, Ints
from oidg.solvers.balanced import BalancedSolver
from oidg.solvers.injections import NO_PLAN, InjectionBatch, Injections, StepInjections
from oidg.solvers.interface import (
    DEFAULT_TOLERANCE,
    EXTREME_FIGURES,
    GRADIENT_ROWS,
    Bounds,
    Collapse,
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
    by_full_output,
)
from oidg.solvers.nodal_flow import charging_mvar, flow_fields, stability_index
from oidg.solvers.nodal_tables import NodalProfile, NodeLayout
from oidg.solvers.nodal_units import CorePlan

#: The most runs × nodes for each thread in one call of the core. This bounds the memory, and the
#: wait for Ctrl-C.
_CHUNK_SIZE = 4_000_000
#: The figures of each unit in `Extremes.units`.
_UNIT_FIGURES = 3
#: The core appends three losses to its readings. These are the places of `p_loss_mw` and
#: `total_loss_mw` among them.
_LOSS, _TOTAL_LOSS = 0, 2
#: The balanced approximation has no regulators, so its voltages can be far off. Its estimates
#: therefore use upper voltage limits that are at least this far above 1 pu.
_LEAST_ROOM_PU = 0.04


class NodalSolver:
    """The `Solver` of a feeder that is unbalanced, or whose loads depend on voltage."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder, self.layout = feeder, NodeLayout(feeder)
        try:
            self.circuit = Circuit(self.layout.tables())
        except ValueError as error:
            raise FeederError(f"{feeder.name} cannot be solved: {error}.") from None
        branch, node = np.array(self.circuit.monitored_flows(), dtype=np.int64).reshape(-1, 2).T
        #: The branch row and the node of each monitored flow.
        self._ends = branch, node
        self.monitored_count = len(self.layout.probes) + 2 * len(node)
        self.for_core = self.layout.wiring.for_core
        self.effort = self.layout.ground
        self.sections: Ints = np.where(feeder.parent_index < 0, -1, 0)

    @cached_property
    def monitored(self) -> Monitored:
        """First the voltage of each phase, then the power of each flow, and then its current."""
        layout, (branch, node), (plus, minus) = self.layout, self._ends, self.layout.probes.T
        numbers = layout.circuit.nodes.node * (self.feeder.circuit is not None)
        buses, phases = layout.bus_of[plus], numbers[plus]
        voltage_at = {
            at: k for k, at in enumerate(zip(buses.tolist(), phases.tolist(), strict=True))
        }
        above = zip(self.feeder.parent_index[buses].tolist(), phases.tolist(), strict=True)
        between = 10 * phases + numbers.take(minus, mode="clip")
        counts = [len(plus), len(node), len(node)]
        return Monitored(
            quantity=np.repeat([Quantity.VOLTAGE, Quantity.POWER, Quantity.CURRENT], counts),
            bus=layout.bus_of[np.concatenate([plus, node, node])],
            branch=np.concatenate([np.full(len(plus), -1), branch, branch]),
            upstream=np.append(
                [voltage_at.get(at, own) for own, at in enumerate(above)],
                np.arange(len(plus), self.monitored_count),
            ),
            phase=np.concatenate(
                [np.where(minus == layout.ground, phases, between), numbers[node], numbers[node]]
            ),
        )

    def power_flow(self, plan: Injections, load_factor: float) -> dict[str, Any] | None:
        found = self.circuit.power_flow(self.for_core(plan), load_factor)
        return found and flow_fields(self.layout, self._ends, *found)

    def settled_positions(self, plan: Injections) -> Floats | None:
        found = self.circuit.power_flow(self.for_core(plan), 1.0)
        return found and found[2]

    def unit_connections(self, dg: DG) -> tuple[list[tuple[int, int]], float]:
        plan = Injections.of(self.feeder, [dg])
        ((pairs, rated_pu),) = self.circuit.unit_connections(self.for_core(plan))
        nodes = self.feeder.node_numbers[plan.buses[0]]
        return [(nodes[a], 0 if b is None else nodes[b]) for a, b in pairs], rated_pu

    def collapse(self, plan: Injections) -> Collapse | None:
        _, lowest, fragile_from = self.circuit.collapse(
            self.for_core(plan), "nose", DEFAULT_TOLERANCE
        )
        if lowest is None:
            return None
        v_pu, (plus, minus), layout = *lowest, self.layout
        name = (
            layout.node_names[plus] if self.feeder.circuit else str(layout.circuit.nodes.bus[plus])
        )
        if minus != layout.ground:
            name += f".{layout.circuit.nodes.node[minus]}"
        return Collapse(v_pu, int(layout.bus_of[plus]), name, fragile_from)

    def readings(
        self, plan: Injections, load_factor: float, differentiated: Ints
    ) -> Linearised | None:
        found = self.circuit.readings(self.for_core(plan), load_factor, differentiated.tolist())
        return found and Linearised(found[0][: self.monitored_count], self._by_bus(found[1]))

    def loss(
        self,
        plan: Injections,
        which: int = _LOSS,
        profile: NodalProfile | None = None,
        step: int = 0,
    ) -> Linearised | None:
        """One of the core's losses in MW. With a `profile`, it is at that `step`."""
        entry = self.monitored_count + which
        found = self.circuit.readings(self.for_core(plan), 1.0, [entry], profile, step)
        return found and Linearised(found[0][[entry]], self._by_bus(found[1]))

    def lambda_max(self, plan: Injections, method: str, tol: float) -> float:
        return self.circuit.collapse(self.for_core(plan), method, tol)[0]

    def nose_gradient(self, plan: Injections) -> Linearised:
        nose, gradient = self.circuit.nose_gradient(self.for_core(plan))
        return Linearised(np.array([nose]), self._by_bus(gradient[None]))

    def _by_bus(self, gradients: Floats) -> Floats:
        """The gradients without the extra buses that the layout puts behind the sources."""
        return gradients[:, :, : len(self.feeder.buses)]

    def chunks(
        self, plans: InjectionBatch, threads: int, readings: int = 0
    ) -> Iterator[tuple[slice, CorePlan]]:
        """The batch in parts that are small enough for one call of the core, with their rows.

        `readings` is how many values that call returns for each plan, if it is more than a few.
        """
        length = threads * (1 + _CHUNK_SIZE // max(self.layout.ground, readings))
        for first in range(0, len(plans.buses), length):
            part = slice(first, first + length)
            yield part, self.for_core(plans.rows(part))

    def noses(self, plans: InjectionBatch, threads: int, tol: float = DEFAULT_TOLERANCE) -> Floats:
        results = np.empty(len(plans.buses))
        for part, some in self.chunks(plans, threads):
            results[part] = self.circuit.noses(some, tol, threads)
        return results

    def flows(
        self, plans: InjectionBatch, load_factors: Floats, bounds: Bounds, threads: int
    ) -> FlowResults:
        rows = np.empty((len(load_factors), EXTREME_FIGURES))
        for part, some in self.chunks(plans, threads):
            today = np.zeros(len(some[0]), dtype=np.int64), load_factors[part]
            rows[part] = self.circuit.extremes(
                some, today, LimitCheck(bounds, bounds.upper), threads=threads
            )
        found = Extremes.of_rows(rows)
        violation = np.max(list(found.violations.values()), axis=0)
        return FlowResults(found.p_loss_mw, violation, found.control_route)

    def indices(self, plans: InjectionBatch, bounds: Bounds, threads: int) -> FlowIndices:
        count, has_vsi = len(FlowIndices._fields), self.feeder.has_stability_index
        found = FlowIndices._make(columns := np.empty((count, len(plans.buses))))
        for part, some in self.chunks(plans, threads):
            rows = self.circuit.indices(some, bounds, self._charging_mvar, has_vsi, threads)
            columns[:, part] = rows[:, :count].T
            if has_vsi:
                by_bus = stability_index(self.feeder, rows[:, count:].view(np.complex128))
                found.vsi[part] = np.fmin.reduce(by_bus, axis=1)
        return found

    def index_gradient(self, plan: Injections, index: SumIndex) -> Floats | None:
        gradient = self.circuit.index_gradient(self.for_core(plan), index, self._charging_mvar)
        return None if gradient is None else self._by_bus(gradient[None])[0]

    @cached_property
    def _charging_mvar(self) -> Floats:
        """By node, the lines' charging at 1 pu. An unbalanced feeder's losses keep it in."""
        if self.feeder.circuit is not None:
            return np.zeros(0)
        ends, count = self.feeder.branch_ends.ravel(), len(self.feeder.buses)
        return np.bincount(ends, charging_mvar(self.feeder).ravel(), count).astype(np.float64)

    def batch_readings(self, plans: InjectionBatch, threads: int) -> Iterator[Floats | None]:
        count, no_bound = self.monitored_count, np.full(self.monitored_count, np.inf)
        check = LimitCheck(Bounds(no_bound, no_bound), no_bound)
        for _, some in self.chunks(plans, threads, count):
            today = np.zeros(len(some[0]), dtype=np.int64), np.ones(len(some[0]))
            for row in self.circuit.extremes(some, today, check, threads=threads, readings=count):
                yield None if np.isnan(row[0]) else row[EXTREME_FIGURES:]

    def over(self, steps: StepInjections) -> "_NodalSteps":
        return _NodalSteps(self, steps)

    def branch_flow_model(self) -> None:
        return None


class _NodalSteps:
    """The `StepSolver` of a `NodalSolver`."""

    def __init__(self, solver: NodalSolver, steps: StepInjections) -> None:
        self._solver, self._steps = solver, steps
        self._profile = solver.layout.profile(steps)

    def extremes(
        self, runs: Runs, check: LimitCheck, *, with_voltages: bool, threads: int
    ) -> Extremes:
        solver, layout, count = self._solver, self._solver.layout, len(self._solver.feeder.buses)
        rows = np.empty((len(runs.step), EXTREME_FIGURES + with_voltages * count))
        load_factors = np.full(len(runs.step), runs.load_factor, dtype=np.float64)
        first_phase = np.searchsorted(layout.bus_of[layout.probes[:, 0]], np.arange(count))
        unit_count = len(solver.feeder.separate_units) + runs.injections.buses.shape[1]
        units = np.empty((len(runs.step), unit_count, _UNIT_FIGURES)) if runs.reads_units else None
        voltages = slice(EXTREME_FIGURES, EXTREME_FIGURES + with_voltages * len(layout.probes))
        for part, injections in solver.chunks(runs.injections, threads):
            found = solver.circuit.extremes(
                injections,
                (runs.step[part], load_factors[part]),
                check,
                profile=self._profile,
                holds_taps=runs.holds_taps,
                readings=with_voltages * len(layout.probes),
                units_read=unit_count * runs.reads_units,
                threads=threads,
            )
            if units is not None:
                units[part] = found[:, voltages.stop :].reshape(units[part].shape)
            rows[part, :EXTREME_FIGURES] = found[:, :EXTREME_FIGURES]
            if with_voltages:
                rows[part, EXTREME_FIGURES:] = np.minimum.reduceat(
                    found[:, voltages], first_phase, axis=1
                )
        return Extremes.of_rows(rows, units)

    def energy(self, plan: Injections, hours: Floats) -> Linearised | None:
        lost, gradient = np.zeros(1), np.zeros((1, GRADIENT_ROWS, len(self._solver.feeder.buses)))
        for step in np.flatnonzero(hours).tolist():
            outputs = self._steps.tables[0][step]
            found = self._solver.loss(plan.at(outputs), _TOTAL_LOSS, self._profile, step)
            if found is None:
                return None
            lost += hours[step] * found.values
            gradient += by_full_output(hours[step] * found.gradients, float(outputs[0]))
        return Linearised(lost, gradient)

    def capacities(self, unit: HostedUnit, check: LimitCheck, steps: range) -> NDArray[np.float32]:
        """The estimates for a balanced approximation of the feeder, with constant-power loads."""
        feeder, monitored = self._solver.feeder, self._solver.monitored
        balanced, bounds = self._balanced, check.bounds
        # Each bus and branch gets the tightest bound of its phases. The tables are by (side,
        # quantity, place), where the places are the buses and then the branches. Lower bounds are
        # negated, so that the minimum is the tightest on both sides.
        tables = np.full((2, len(Quantity), len(feeder.buses) + len(feeder.branches)), np.inf)

        def places(of: Monitored) -> tuple[Ints, Ints]:
            return of.quantity, np.where(of.branch < 0, of.bus, len(feeder.buses) + of.branch)

        for table, side in zip(tables, (-bounds.lower, bounds.upper), strict=True):
            np.minimum.at(table, places(monitored), side)
        lower, upper = (
            sign * table[places(balanced.monitored)]
            for sign, table in zip((-1, 1), tables, strict=True)
        )
        is_voltage = balanced.monitored.quantity == Quantity.VOLTAGE
        upper[(balanced.monitored.branch < 0) & ~is_voltage] = np.inf
        if feeder.circuit is not None:
            lower[is_voltage] = -np.inf
            upper[is_voltage] = np.maximum(upper[is_voltage], 1 + _LEAST_ROOM_PU)
        check = check._replace(bounds=Bounds(lower, upper))
        return balanced.over(self._lightened_steps).capacities(unit, check, steps)

    @cached_property
    def _balanced(self) -> BalancedSolver:
        """A solver of the bus and branch tables alone, without the circuit or the load models."""
        feeder = self._solver.feeder
        sources = (
            feeder.sources
            if feeder.circuit is None
            else tuple(replace(s, v_pu=1.0) for s in feeder.sources)
        )
        return BalancedSolver(replace(feeder, legs=None, circuit=None, sources=sources, units=()))

    @cached_property
    def _lightened_steps(self) -> StepInjections:
        """The steps, with the loads scaled down if the balanced approximation's λmax is below 2.

        It lacks the feeder's capacitors and regulators, so it might not carry the full load. The
        P of the separate units is taken as plain generation.
        """
        nose = self._balanced.lambda_max(NO_PLAN, "nose", DEFAULT_TOLERANCE)
        steps = self._steps
        scale = np.where(steps.is_load, np.fmin(1.0, nose / 2), 1.0)
        feeder, units = self._solver.feeder, steps.units
        rows = np.array([feeder.bus_index(dg.bus) for dg in feeder.separate_units], np.int64)
        return StepInjections(
            steps.tables,
            buses=np.append(steps.buses, rows),
            p_mw=np.append(scale * steps.p_mw, units.p_mw),
            q_mvar=np.append(scale * steps.q_mvar, 0 * units.p_mw),
            columns=np.append(steps.columns, units.p_columns),
            is_load=np.append(steps.is_load, np.zeros(len(rows), dtype=np.bool_)),
        )
