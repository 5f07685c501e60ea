"""Measures a feeder with or without a plan: λmax, the first limit, the losses and the voltages.

`measure` does so at today's load, and `measure_over` over the time steps of a profile.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from oidg.analysis.flows.nose import lambda_max
from oidg.analysis.flows.nose_warnings import about_nose
from oidg.analysis.flows.power_flow import PowerFlow, try_power_flow
from oidg.analysis.flows.solved_units import SolvedUnit
from oidg.analysis.limits.first_limit import FirstLimit, LoadScan
from oidg.analysis.limits.table import LimitTable
from oidg.analysis.steps.operating_points import OperatingPoint, Steps
from oidg.analysis.steps.time_series import TimeSeries
from oidg.analysis.steps.worst_steps import WorstSteps
from oidg.model.dg import DG
from oidg.model.values import Floats, Label
from oidg.solvers.injections import NO_PLAN, Injections


@dataclass(frozen=True, kw_only=True)
class State:
    """The figures of a feeder with or without a plan.

    Those that need a power flow are None if it has no solution. Over several time steps, λmax, the
    first and the light limit, the extreme voltages and `max_loading` are each those of its own
    worst step. The other figures are those of `step`.

    Attributes:
        lambda_max: The largest factor on all loads at which the power flow has a solution.
        first_limit: The first limit to be violated as the load grows.
        p_loss_mw, q_loss_mvar: The total losses, in MW and Mvar.
        v_min_pu, v_min_bus: The lowest voltage in pu, and its bus.
        v_max_pu, v_max_bus: The highest voltage in pu, and its bus.
        vp: The voltage profile index, Σ(V − 1)² over all buses.
        vsi: The least voltage stability index of any bus; None on an unbalanced or meshed feeder.
        nbvv: The number of buses outside the voltage limits.
        max_loading: The highest flow as a share of its rating; None without ratings.
        flow: The `PowerFlow`.
        loading: By branch, the flow as a share of the rating; NaN without a rating.
        load_range: The lowest and the highest load factor between which all limits hold.
        light_limit: The limit that is violated below that range, if there is one.
        step: Over a profile, the time step with the most load.
        loss_mwh: The energy lost over a profile in MWh, if every step has a solution.
        series: The `TimeSeries` of all steps, with a profile or a light load.
        nose_point: Over a profile, the operating point at which λmax is least.
        weakest_node: The node of the load with the lowest voltage at the nose. It is None on a
            balanced radial feeder with constant-power loads.
        nose_warnings: Reasons to be careful with λmax, each in one sentence.
        unbalance, unbalance_bus: On an unbalanced feeder, the greatest ratio of negative-sequence
            to positive-sequence voltage, and its bus.
        taps: On an unbalanced feeder, each regulator's position in tap steps, by transformer.
        capacitors: On an unbalanced feeder, the closed steps of each switched capacitor, by name.
        units: A `SolvedUnit` for each unit with a control, whether it is new or existing.
        units_at_light_load: The same at the light load, if one is checked.
    """

    lambda_max: float
    first_limit: FirstLimit
    p_loss_mw: float | None = None
    q_loss_mvar: float | None = None
    v_min_pu: float | None = None
    v_min_bus: Label | None = None
    v_max_pu: float | None = None
    v_max_bus: Label | None = None
    vp: float | None = None
    vsi: float | None = None
    nbvv: int | None = None
    max_loading: float | None = None
    flow: PowerFlow | None = field(default=None, repr=False, compare=False)
    loading: Floats | None = field(default=None, repr=False, compare=False)
    load_range: tuple[float, float] | None = None
    light_limit: FirstLimit | None = None
    step: int | None = None
    loss_mwh: float | None = None
    series: TimeSeries | None = field(default=None, repr=False, compare=False)
    nose_point: OperatingPoint | None = field(default=None, repr=False, compare=False)
    weakest_node: str | None = None
    nose_warnings: tuple[str, ...] = ()
    unbalance: float | None = None
    unbalance_bus: Label | None = None
    taps: dict[str, int] | None = None
    capacitors: dict[str, int] | None = None
    units: tuple[SolvedUnit, ...] = ()
    units_at_light_load: tuple[SolvedUnit, ...] = ()
    #: With a `nose_point`: the plan's units and the series that they follow, in the solver's form.
    _plan: Injections = field(default=NO_PLAN, repr=False, compare=False)
    #: In a search for a weighted sum or a user's function: the value of that in this state.
    _function_value: float | None = field(default=None, repr=False, compare=False)


def measure(table: LimitTable, dgs: tuple[DG, ...], *, with_range: bool = True) -> State:
    """The state of the table's feeder with these units, at today's load.

    Without `with_range`, it has no `load_range` and no `light_limit`, which take a while to find.
    """
    feeder, plan = table.feeder, Injections.of(table.feeder, dgs)
    nose = lambda_max(feeder, dgs)
    scan = LoadScan(table, plan, nose)
    first = scan.first_limit()
    state = State(lambda_max=nose, first_limit=first, **about_nose(feeder, plan, nose))
    if with_range and first.load_factor is not None:
        state = with_light_limit(state, scan.light_limit(min(first.load_factor, 1.0)))
    return with_flow(state, table, dgs)


def with_light_limit(state: State, light: FirstLimit | None) -> State:
    """The state with this `light_limit`, and the `load_range` from there to its first limit."""
    load_range = (light and light.load_factor) or 0.0, state.first_limit.load_factor or 0.0
    return replace(state, light_limit=light, load_range=load_range)


def with_flow(state: State, table: LimitTable, dgs: tuple[DG, ...]) -> State:
    """The state with the figures of the power flow with these units, if it has a solution."""
    feeder, plan = table.feeder, Injections.of(table.feeder, dgs)
    flow = try_power_flow(feeder, dgs, 1.0)
    if flow is None:
        return state
    if flow.phases is not None:
        state = replace(state, taps=flow.phases.taps, capacitors=flow.phases.capacitors)
        unbalance = flow.phases.unbalance
        if feeder.has_all_phases.any():
            row = int(np.nanargmax(unbalance))
            state = replace(
                state, unbalance=float(unbalance[row]), unbalance_bus=feeder.buses.label[row]
            )
    loading = table.loading(plan)
    closed, indices = loading[feeder.branches.in_service], flow.stability_index
    return replace(
        state,
        p_loss_mw=flow.p_loss_mw,
        q_loss_mvar=flow.q_loss_mvar,
        v_min_pu=flow.v_min_pu,
        v_min_bus=flow.v_min_bus,
        v_max_pu=flow.v_max_pu,
        v_max_bus=flow.v_max_bus,
        vp=float(((flow.v_pu - 1) ** 2).sum()),
        vsi=None if np.isnan(indices).all() else float(np.nanmin(indices)),
        nbvv=int(table.outside(flow).sum()),
        max_loading=None if np.isnan(closed).all() else float(np.nanmax(closed)),
        units=_controlled_units(flow),
        flow=flow,
        loading=loading,
    )


def _controlled_units(flow: PowerFlow | None) -> tuple[SolvedUnit, ...]:
    return tuple(unit for unit in flow.units if unit.dg.control) if flow else ()


def measure_over(steps: Steps, dgs: tuple[DG, ...], *, with_range: bool = True) -> State:
    """As `measure`, over all steps."""
    series = TimeSeries(steps, dgs)
    if steps.profile is None:  # light load sets neither λmax nor the first limit
        state = measure(steps.table, dgs, with_range=with_range)
    else:
        plan = steps.injections_of(dgs)
        worst = WorstSteps(steps, plan, series._found)
        (nose, nose_step), peak = worst.nose(), steps.point(steps.peak)
        at_nose = steps.point(nose_step)
        state = State(
            lambda_max=nose,
            first_limit=worst.first_limit(),
            step=peak.step,
            loss_mwh=None if series.unsolved_steps else series.loss_mwh,
            nose_point=at_nose,
            _plan=plan,
            **about_nose(at_nose.table.feeder, at_nose.injections(plan), nose),
        )
        state = with_flow(state, peak.table, peak.units(plan))
        if with_range and (state.first_limit.load_factor or 0) >= 1:
            state = with_light_limit(state, worst.light_limit())
    if steps.light_load is not None and steps.table.feeder.has_unit_controls:
        light = steps.point(len(steps) - 1)
        flow = try_power_flow(light.table.feeder, light.units(steps.injections_of(dgs)), 1.0)
        state = replace(state, units_at_light_load=_controlled_units(flow))
    lowest, highest, loading = series.lowest_voltage, series.highest_voltage, series.highest_loading
    state = replace(state, series=series, max_loading=loading.value if loading else None)
    if lowest is None or highest is None:
        return state
    return replace(
        state,
        v_min_pu=lowest.value,
        v_min_bus=lowest.bus,
        v_max_pu=highest.value,
        v_max_bus=highest.bus,
    )
