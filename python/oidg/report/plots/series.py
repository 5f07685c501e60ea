"""Plots over the time steps of a profile: the range of the voltages, and duration curves."""

import numpy as np
from matplotlib.axes import Axes

from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.steps.time_series import TimeSeries
from oidg.model.errors import InputError
from oidg.model.values import Floats
from oidg.report.kinds.plan.words import before_name
from oidg.report.plots import style

#: A longer series is reduced to this many intervals, since the eye cannot tell more apart. The
#: voltage range shows each interval's extremes, and a duration curve is sampled.
_MOST_INTERVALS = 400
_HOURS_PER_DAY = 24
#: The time axis is in hours for a profile of up to this many days, and in days for a longer one.
_MOST_DAYS_IN_HOURS = 14


def _series_of(result: Evaluation | TimeSeries) -> list[tuple[str, TimeSeries, style.Look]]:
    """The series to draw, each with its legend text and style. The one with the plan comes last."""
    style.check_kind(result, Evaluation, TimeSeries)
    if isinstance(result, TimeSeries):
        return [(style.AFTER_NAME if result.dgs else style.BEFORE_NAME, result, style.AFTER)]
    before, after = result.before.series, result.after.series
    if result.profile is None or before is None or after is None:
        raise InputError("This plot needs a result over a profile. Give profile= (--profile).")
    without = [(before_name(result), before, style.BEFORE)] if result.changes_anything else []
    return without + _series_of(after)


def plot_voltage_range(result: Evaluation | TimeSeries, *, ax: Axes | None = None) -> Axes:
    """Plot the band between the lowest and the highest bus voltage, in pu, at each time step.

    A plan has one band without it and one with it. The tightest voltage limits are drawn too.

    Args:
        result: A result of `time_series`, or a plan's result over a profile, as from `evaluate` or
            `optimize` with `profile=`.
        ax: The matplotlib axes to draw on. Default: those of a new pyplot figure.

    Returns:
        The axes.

    Example:
        >>> from oidg.report.plots import plot_voltage_range
        >>> ax = plot_voltage_range(oidg.time_series("case33mg", profile="example"))
        >>> ax.figure.savefig("voltage_range.png")
    """
    every, ax = _series_of(result), style.axes_or_new(ax)
    series = every[-1][1]
    is_dated = series.time_of(0) is not None and len(series.step_hours) > _MOST_INTERVALS
    in_days = series.hours > _MOST_DAYS_IN_HOURS * _HOURS_PER_DAY
    # Steps of unequal duration are usually weighted samples and not a sequence in time, so they are
    # drawn with equal widths. A long series with time stamps is the exception.
    lasting = series.step_hours[series.step_hours > 0]
    is_timed = is_dated or (lasting == lasting[0]).all()
    widths = (
        series.step_hours / (_HOURS_PER_DAY if in_days else 1)
        if is_timed
        else np.ones(len(series.step_hours))
    )
    starts = np.unique(np.linspace(0, len(widths), _MOST_INTERVALS, endpoint=False).astype(int))
    edges = np.append(0, np.cumsum(widths))[[*starts, -1]]
    for name, each, look in every:
        lowest, highest = (
            np.fmin.reduceat(each.v_min_pu, starts),
            np.fmax.reduceat(each.v_max_pu, starts),
        )
        fill = {
            "color": look["color"],
            "alpha": 0.45 if look is style.AFTER else 0.35,
            "linewidth": 0,
        }
        ax.fill_between(
            edges.repeat(2)[1:-1], lowest.repeat(2), highest.repeat(2), label=name, **fill
        )
    lower, upper = series.limits.voltages_pu(series.feeder)
    for label, limit_pu in (("Tightest limits", lower.max()), (None, upper.min())):
        if 0 < limit_pu < np.inf:
            ax.axhline(limit_pu, label=label, **style.LIMIT)
    ax.set_xlim(0, edges[-1])
    start = f" from {series.time_of(0)}" if series.time_of(0) else ""
    return style.finish(
        ax, ("Days" if in_days else "Hours") + start if is_timed else "Step", "Voltage (pu)"
    )


def plot_duration(result: Evaluation | TimeSeries, *, ax: Axes | None = None) -> Axes:
    """Plot duration curves of the load, the power from the grid and the new units' output.

    A duration curve shows for how many hours a power, in MW, exceeds each value.

    Args:
        result: A result of `time_series`, or a plan's result over a profile, as from `evaluate` or
            `optimize` with `profile=`.
        ax: The matplotlib axes to draw on. Default: those of a new pyplot figure.

    Returns:
        The axes.

    Example:
        >>> from oidg.report.plots import plot_duration
        >>> ax = plot_duration(oidg.time_series("case33mg", profile="example"))
        >>> ax.figure.savefig("duration.png")
    """
    every, ax = _series_of(result), style.axes_or_new(ax)
    for name, series, look in every:
        net_mw = series.load_mw + series.total_loss_mw - series.generation_mw - series.dg_mw
        _draw_duration(
            ax, net_mw, series.step_hours, f"From the grid, {name[0].lower()}{name[1:]}", look
        )
    _draw_duration(
        ax, series.load_mw, series.step_hours, "Load", {"color": style.INK, "linewidth": 0.8}
    )
    if series.dg_mw.any():
        _draw_duration(
            ax,
            series.dg_mw,
            series.step_hours,
            "New DG",
            {"color": style.ORANGE, "linestyle": "-."},
        )
    ax.axhline(0, color=style.INK, linewidth=0.5)
    ax.set_xlim(0, series.hours)
    return style.finish(ax, "Hours", "Power (MW)")


def _draw_duration(ax: Axes, values: Floats, hours: Floats, name: str, look: style.Look) -> None:
    """Draw the values in falling order against their cumulative hours. NaNs are left out."""
    order = np.argsort(-values)[: np.count_nonzero(~np.isnan(values))]
    if order.size:
        kept = np.unique(np.linspace(0, len(order) - 1, _MOST_INTERVALS).astype(int))
        ends = np.cumsum(hours[order])[kept]
        ax.plot([0, *ends], values[order[[0, *kept]]], drawstyle="steps-pre", label=name, **look)
