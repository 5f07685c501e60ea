"""The one-line diagram, coloured by voltage or by hosting capacity."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.hosting.capacity import HostingCapacity
from oidg.analysis.limits.table import LimitTable
from oidg.report.numbers import significant
from oidg.report.plots import style
from oidg.report.plots.diagram import Diagram

_LEAST_VOLTAGE_SPAN_PU = 0.01
#: Capacities that differ by more than this factor get a logarithmic scale, of at most the second.
_LINEAR_RANGE, _LOGARITHMIC_RANGE = 30, 1e4


def plot_one_line(result: Evaluation, *, ax: Axes | None = None) -> Axes:
    """The feeder with the plan in place. Buses are named where there is room.

    The drawing is schematic: each branch is one step to the right. A tie that stays open is not
    drawn.
    """
    style.check_kind(result, Evaluation)
    feeder, flow = result.feeder, result.after.flow
    diagram, rows = Diagram(style.axes_or_new(ax), feeder), np.arange(len(feeder.buses))
    facts: dict[int, list[str]] = {}
    for dg in (dg for dg in result.dgs if dg.s_mva):
        size = f"{significant(dg.p_mw, 3)} MW" if dg.p_mw else f"{significant(dg.q_mvar, 3)} Mvar"
        facts.setdefault(feeder.bus_index(dg.bus), []).append(size)
    has_unit = np.isin(rows, list(facts))
    if flow is None:
        diagram.grey(rows >= 0, "Bus (no power flow solution)")
    else:
        widening = max(_LEAST_VOLTAGE_SPAN_PU - np.ptp(flow.v_pu), 0) / 2
        scale = Normalize(flow.v_min_pu - widening, float(flow.v_pu.max()) + widening)
        diagram.colour(flow.v_pu, scale, "Lowest phase (pu)" if flow.phases else "Voltage (pu)")
        diagram.frame(LimitTable(feeder, result.limits).outside(flow), "Outside the voltage limits")
        facts.setdefault(int(flow.v_pu.argmin()), []).append(f"lowest, {flow.v_min_pu:.3f} pu")
    if result.switching:
        diagram.mark_switching(result.switching)
    diagram.mark_supplies()
    diagram.mark(has_unit, "New DG", style.UNIT)
    return diagram.finish(facts)


def plot_hosting(result: HostingCapacity, *, ax: Axes | None = None) -> Axes:
    """The feeder, with each bus coloured by the largest unit that it can take alone."""
    style.check_kind(result, HostingCapacity)
    diagram, p_mw = Diagram(style.axes_or_new(ax), result.feeder), result.p_mw
    known = np.flatnonzero(np.isfinite(p_mw))
    diagram.grey(~np.isfinite(p_mw) & (result.feeder.parent_index >= 0), "No site, or no limit")
    facts = {}
    if known.size:
        least, most = known[p_mw[known].argmin()], known[p_mw[known].argmax()]
        facts = {int(row): [f"{significant(p_mw[row], 3)} MW"] for row in (least, most)}
        scale, shown = Normalize(0, p_mw[most] or 1), p_mw
        if p_mw[most] > _LINEAR_RANGE * np.quantile(p_mw[known], 0.25) > 0:
            shown = p_mw.clip(min=p_mw[most] / _LOGARITHMIC_RANGE)
            scale = LogNorm(shown[least], p_mw[most])
        diagram.colour(np.where(np.isfinite(p_mw), shown, np.nan), scale, "Hosting capacity (MW)")
    diagram.mark_supplies()
    return diagram.finish(facts)
