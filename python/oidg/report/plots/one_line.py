"""The one-line diagram of a feeder, with its buses coloured by voltage or by hosting capacity."""

import numpy as np
from matplotlib.axes import Axes

from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.hosting.result import HostingCapacity
from oidg.analysis.limits.table import LimitTable
from oidg.report.numbers import significant, unit_size
from oidg.report.plots import style
from oidg.report.plots.diagram import Diagram
from oidg.report.plots.scales import capacity_scale, voltage_scale


def plot_one_line(result: Evaluation, *, ax: Axes | None = None) -> Axes:
    """Draw the feeder with a plan in place, and colour each bus by its voltage in pu.

    New units, switching operations and buses outside the voltage limits are marked, and buses are
    named where there is room. A feeder with coordinates is drawn as a map. Otherwise each bus is
    one column to the right of the bus that feeds it, and a branch that closes a loop is an arc. An
    open tie is not drawn.

    Args:
        result: A result of `evaluate`, `optimize` or `reconfigure`.
        ax: The matplotlib axes to draw on. Default: those of a new pyplot figure.

    Returns:
        The axes.

    Example:
        >>> from oidg.report.plots import plot_one_line
        >>> ax = plot_one_line(oidg.evaluate("case69", [oidg.DG(61, 1.8, 0.9)]))
        >>> ax.figure.savefig("one_line.png")
    """
    style.check_kind(result, Evaluation)
    feeder, flow = result.feeder, result.after.flow
    diagram, rows = Diagram(style.axes_or_new(ax), feeder), np.arange(len(feeder.buses))
    facts: dict[int, list[str]] = {}
    for dg in (dg for dg in result.dgs if not dg.is_idle):
        facts.setdefault(feeder.bus_index(dg.bus), []).append(unit_size(dg.p_mw, dg.q_mvar))
    has_unit = np.isin(rows, list(facts))
    if flow is None:
        diagram.grey(rows >= 0, "Bus (no power flow solution)")
    else:
        scale = voltage_scale(flow.v_pu)
        diagram.colour(flow.v_pu, scale, "Lowest phase (pu)" if flow.phases else "Voltage (pu)")
        diagram.frame(LimitTable(feeder, result.limits).outside(flow), "Outside the voltage limits")
        facts.setdefault(int(flow.v_pu.argmin()), []).append(f"lowest, {flow.v_min_pu:.3f} pu")
    if result.switching:
        diagram.mark_switching(result.switching)
    diagram.mark_supplies()
    diagram.mark(has_unit, "New DG", style.UNIT)
    return diagram.finish(facts)


def plot_hosting(result: HostingCapacity, *, ax: Axes | None = None) -> Axes:
    """Draw the feeder, and colour each bus by the largest unit that it can take alone, in MW.

    A bus is grey if it is not a candidate site, or if no limit bounds its capacity.

    Args:
        result: A result of `hosting_capacity`.
        ax: The matplotlib axes to draw on. Default: those of a new pyplot figure.

    Returns:
        The axes.

    Example:
        >>> from oidg.report.plots import plot_hosting
        >>> ax = plot_hosting(oidg.hosting_capacity("case33mg"))
        >>> ax.figure.savefig("hosting.png")
    """
    style.check_kind(result, HostingCapacity)
    diagram, p_mw = Diagram(style.axes_or_new(ax), result.feeder), result.p_mw
    known = np.flatnonzero(np.isfinite(p_mw))
    diagram.grey(~np.isfinite(p_mw) & (result.feeder.parent_index >= 0), "No site, or no limit")
    facts = {}
    if known.size:
        least, most = known[p_mw[known].argmin()], known[p_mw[known].argmax()]
        facts = {int(row): [f"{significant(p_mw[row], 3)} MW"] for row in (least, most)}
        scale = capacity_scale(p_mw)
        shown = np.clip(p_mw, scale.vmin, None)
        diagram.colour(np.where(np.isfinite(p_mw), shown, np.nan), scale, "Hosting capacity (MW)")
    diagram.mark_supplies()
    return diagram.finish(facts)
