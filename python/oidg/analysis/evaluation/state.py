"""The measures of a feeder with or without a plan, at one load."""

from dataclasses import dataclass, field, replace

import numpy as np

from oidg.analysis.flows.nose import lambda_max
from oidg.analysis.flows.nose_warnings import about_nose
from oidg.analysis.flows.power_flow import PowerFlow, try_power_flow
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
    """A feeder with or without a plan. What needs a solution at today's load is None without one.

    `vp` is Σ(V − 1)², `vsi` the least stability index, `nbvv` the number of buses outside the
    voltage limits, and `max_loading` the highest flow as a fraction of its rating, if any has one.
    The limits hold within `load_range`, below which the `light_limit` breaks, if one does.

    Over several steps, λmax, the limits and the extremes are those of the worst step for each. The
    other figures and `flow` are those of `step`, which has the most load.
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
    #: By branch, as a fraction of the rating; NaN without one.
    loading: Floats | None = field(default=None, repr=False, compare=False)
    load_range: tuple[float, float] | None = None
    light_limit: FirstLimit | None = None
    step: int | None = None
    #: Over a profile, if every step has a solution.
    loss_mwh: float | None = None
    series: TimeSeries | None = field(default=None, repr=False, compare=False)
    #: Where λmax is least.
    nose_point: OperatingPoint | None = field(default=None, repr=False, compare=False)
    #: Unless the feeder is balanced and of constant power: the lowest load at the nose, and what
    #: there is to say of that nose.
    weakest_node: str | None = None
    nose_warnings: tuple[str, ...] = ()
    #: On an unbalanced feeder: the greatest negative over positive sequence voltage, and the taps.
    unbalance: float | None = None
    unbalance_bus: Label | None = None
    taps: dict[str, int] | None = None
    #: With a `nose_point`: the plan's units and the series that they follow, in the solver's form.
    _plan: Injections = field(default=NO_PLAN, repr=False, compare=False)


def measure(table: LimitTable, dgs: tuple[DG, ...]) -> State:
    """The state of a feeder with these units."""
    feeder, plan = table.feeder, Injections.of(table.feeder, dgs)
    nose = lambda_max(feeder, dgs)
    scan = LoadScan(table, plan, nose)
    first = scan.first_limit()
    state = State(lambda_max=nose, first_limit=first, **about_nose(feeder, plan, nose))
    if first.load_factor is not None:
        state = with_light_limit(state, scan.light_limit(min(first.load_factor, 1.0)))
    return with_flow(state, table, dgs)


def with_light_limit(state: State, light: FirstLimit | None) -> State:
    """The state with the range of loads between this limit and its first."""
    load_range = (light and light.load_factor) or 0.0, state.first_limit.load_factor or 0.0
    return replace(state, light_limit=light, load_range=load_range)


def with_flow(state: State, table: LimitTable, dgs: tuple[DG, ...]) -> State:
    """The state with the figures of this power flow, if there is one."""
    feeder, plan = table.feeder, Injections.of(table.feeder, dgs)
    flow = try_power_flow(feeder, dgs, 1.0)
    if flow is None:
        return state
    if flow.phases is not None:
        state, unbalance = replace(state, taps=flow.phases.taps), flow.phases.unbalance
        if feeder.has_all_phases.any():
            row = int(np.nanargmax(unbalance))
            state = replace(
                state, unbalance=float(unbalance[row]), unbalance_bus=feeder.buses.label[row]
            )
    loading = table.loading(plan)
    closed = loading[feeder.branches.in_service]
    return replace(
        state,
        p_loss_mw=flow.p_loss_mw,
        q_loss_mvar=flow.q_loss_mvar,
        v_min_pu=flow.v_min_pu,
        v_min_bus=flow.v_min_bus,
        v_max_pu=flow.v_max_pu,
        v_max_bus=flow.v_max_bus,
        vp=float(((flow.v_pu - 1) ** 2).sum()),
        vsi=None if flow.phases else float(np.nanmin(flow.stability_index)),
        nbvv=int(table.outside(flow).sum()),
        max_loading=None if np.isnan(closed).all() else float(np.nanmax(closed)),
        flow=flow,
        loading=loading,
    )


def measure_over(steps: Steps, dgs: tuple[DG, ...]) -> State:
    """The state of a feeder with these units, over all steps."""
    series = TimeSeries(steps, dgs)
    if steps.profile is None:  # light load sets neither λmax nor the first limit
        state = measure(steps.table, dgs)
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
        if (state.first_limit.load_factor or 0) >= 1:
            state = with_light_limit(state, worst.light_limit())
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
