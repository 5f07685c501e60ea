"""The paper's measures of a feeder's state, and its indices of what a plan changes."""

import math
from dataclasses import dataclass, field

import numpy as np

from oidg.analysis.first_limit import FirstLimit, first_limit
from oidg.analysis.limit_table import LimitTable
from oidg.analysis.nose import lambda_max
from oidg.analysis.power_flow import PowerFlow, try_power_flow
from oidg.model.dg import DG
from oidg.model.values import Floats, Label
from oidg.solvers.interface import PlanRows


@dataclass(frozen=True, kw_only=True)
class State:
    """A feeder with or without a plan. What needs a solution at today's load is None without one.

    `vp` is Σ(V − 1)², `vsi` the least stability index, `nbvv` the number of buses outside the
    voltage limits, and `max_loading` the highest flow as a fraction of its rating, if any has one.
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


def measure(table: LimitTable, dgs: tuple[DG, ...]) -> State:
    """The state of a feeder with these units."""
    feeder, plan = table.feeder, PlanRows.of(table.feeder, dgs)
    nose = lambda_max(feeder, dgs)
    first = first_limit(table, plan, nose)
    flow = try_power_flow(feeder, dgs, 1.0)
    if flow is None:
        return State(lambda_max=nose, first_limit=first)
    loading = table.loading(plan)
    closed = loading[feeder.branches.in_service]
    return State(
        lambda_max=nose,
        first_limit=first,
        p_loss_mw=flow.p_loss_mw,
        q_loss_mvar=flow.q_loss_mvar,
        v_min_pu=flow.v_min_pu,
        v_min_bus=flow.v_min_bus,
        v_max_pu=flow.v_max_pu,
        v_max_bus=flow.v_max_bus,
        vp=float(((flow.v_pu - 1) ** 2).sum()),
        vsi=float(np.nanmin(flow.stability_index)),
        nbvv=int(table.outside(flow.v_pu).sum()),
        max_loading=None if np.isnan(closed).all() else float(np.nanmax(closed)),
        flow=flow,
        loading=loading,
    )


@dataclass(frozen=True, kw_only=True)
class Indices:
    """Improvements in per cent; negative where the plan makes things worse, None if undefined.

    They are of active loss (`alr`), reactive loss (`rlr`), λmax (`sli`), VP (`vpi`) and VSI
    (`vsim`). `nbvv` is the number of buses outside the voltage limits with the plan.
    """

    alr: float | None
    rlr: float | None
    sli: float | None
    vpi: float | None
    vsim: float | None
    nbvv: int | None

    @classmethod
    def between(cls, before: State, after: State) -> "Indices":
        """What changes from one state to the other."""
        return cls(
            alr=_percent(before.p_loss_mw, after.p_loss_mw, better=-1),
            rlr=_percent(before.q_loss_mvar, after.q_loss_mvar, better=-1),
            sli=_percent(before.lambda_max, after.lambda_max, better=1),
            vpi=_percent(before.vp, after.vp, better=-1),
            vsim=_percent(before.vsi, after.vsi, better=1),
            nbvv=after.nbvv,
        )


def _percent(before: float | None, after: float | None, *, better: int) -> float | None:
    if not before or after is None or not math.isfinite(before + after):
        return None
    return 100 * (better * after - better * before) / before
