"""Plot bus voltages and branch flows along the feeder.

The feeder is cut into runs, which are unbranched paths of buses: the main line and each lateral
(see `layout`). The runs stand one after another on the x axis. A "place" is a position on that
axis, counted from 1.
"""

from collections.abc import Callable, Iterator
from itertools import cycle
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from oidg.analysis.evaluation.result import Evaluation
from oidg.analysis.flows.power_flow import PowerFlow
from oidg.model.feeder import Feeder
from oidg.model.values import Floats
from oidg.report.kinds.plan.words import before_name
from oidg.report.plots import style
from oidg.report.plots.layout import runs_of

#: With more buses than this, markers are smaller and lines are thinner.
_MOST_BUSES_WITH_MARKERS = 150
#: If a name on the x axis has more characters than this, all names are set vertically.
_LONGEST_HORIZONTAL_NAME = 7
#: Up to this many buses or branches, the axis names every one.
_MOST_PLACES_ALL_NAMED = 12
_PHASE_COLOURS = (style.BLUE, style.GREEN, "#CC79A7", style.INK, "#56B4E9", style.ORANGE)


def plot_voltage_profile(result: Evaluation, *, ax: Axes | None = None) -> Axes:
    """Plot each bus's voltage, in pu, before and after a plan, with the voltage limits.

    The buses are ordered lateral by lateral, and a line joins only buses that are connected. An
    unbalanced feeder has a line for each phase. Over a profile, the step with the most load is
    shown.

    Args:
        result: A result of `evaluate`, `optimize` or `reconfigure`.
        ax: The matplotlib axes to draw on. Default: those of a new pyplot figure.

    Returns:
        The axes.

    Example:
        >>> from oidg.report.plots import plot_voltage_profile
        >>> ax = plot_voltage_profile(oidg.evaluate("case69", [oidg.DG(61, 1.8, 0.9)]))
        >>> ax.figure.savefig("voltage_profile.png")
    """
    style.check_kind(result, Evaluation)
    ax, feeder = style.axes_or_new(ax), result.feeder
    states = _solved_states(result)
    if not states:
        return style.say(ax, style.NO_SOLUTION)
    runs = runs_of(feeder)
    rows, starts = np.concatenate(runs), np.cumsum([len(run) for run in runs[:-1]], dtype=np.int64)
    places = np.arange(1.0, len(rows) + 1)
    dots: style.Look = {
        "marker": "o",
        "markersize": 3 if len(rows) <= _MOST_BUSES_WITH_MARKERS else 1.5,
        "markeredgewidth": 0,
        "rasterized": len(rows) > style.MOST_VECTOR_BUSES,
    }
    for name, flow, look in states:
        for label, v_pu, own_look in _lines(name, flow, look):
            x, y = (np.insert(values, starts, np.nan) for values in (places, v_pu[rows]))
            ax.plot(x, y, label=label, **own_look, **dots)
    units = [feeder.bus_index(dg.bus) for dg in result.dgs if not dg.is_idle]
    if units and result.after.flow is not None:
        at = np.argsort(rows)[units] + 1
        ax.scatter(at, result.after.flow.v_pu[units], label="New DG", **style.UNIT)
    for label, limit_pu in zip(("Limits", None), result.limits.voltages_pu(feeder), strict=True):
        _draw_limit(ax, limit_pu[rows], label)
    _name_places(ax, len(rows), lambda place: feeder.buses.label[rows[place]])
    return style.finish(ax, "Bus, lateral by lateral", "Voltage (pu)")


def plot_branch_loading(result: Evaluation, *, ax: Axes | None = None) -> Axes:
    """Plot the flow in each closed branch before and after a plan.

    Flows are in per cent of the rating if every branch has a rating, and otherwise in MVA. Over a
    profile, the step with the most load is shown.

    Args:
        result: A result of `evaluate`, `optimize` or `reconfigure`.
        ax: The matplotlib axes to draw on. Default: those of a new pyplot figure.

    Returns:
        The axes.

    Example:
        >>> from oidg.report.plots import plot_branch_loading
        >>> ax = plot_branch_loading(oidg.evaluate("case69", [oidg.DG(61, 1.8, 0.9)]))
        >>> ax.figure.savefig("branch_loading.png")
    """
    style.check_kind(result, Evaluation)
    ax, feeder = style.axes_or_new(ax), result.feeder
    states = _solved_states(result)
    if not states:
        return style.say(ax, style.NO_SOLUTION)
    rows = _branch_rows(feeder)
    ratings_mva = result.limits.ratings_mva(feeder)[rows]
    is_rated = bool(np.isfinite(ratings_mva).all())
    shares = result.limits.end_ratings(feeder)[1].min(axis=1)[rows]
    for name, flow, look in states:
        loading = (result.after if flow is result.after.flow else result.before).loading
        heights = 100 * loading if is_rated and loading is not None else flow.s_mva
        _draw_bars(ax, heights[rows], name, is_outline=look is style.AFTER)
    if is_rated:
        _draw_limit(ax, 100 * shares, "Rating" if (shares == 1).all() else "Limit")
    elif np.isfinite(ratings_mva).any():
        _draw_ratings(ax, shares * ratings_mva)
    ax.set_ylim(bottom=0)
    _name_places(ax, len(rows), lambda place: feeder.branches.name(rows[place]))
    y_label = "Loading (% of rating)" if is_rated else "Apparent power (MVA)"
    return style.finish(ax, "Branch, lateral by lateral", y_label)


def _lines(
    name: str, flow: PowerFlow, look: style.Look
) -> Iterator[tuple[str | None, Floats, style.Look]]:
    """The legend text, voltages by bus and style of each line: one line, or one for each phase."""
    if (phases := flow.phases) is None:
        yield name, flow.v_pu, look
        return
    numbers = np.unique(phases.numbers).tolist()
    for number, colour in zip(numbers, cycle(_PHASE_COLOURS)):
        v_pu, is_own = np.full(len(flow.v_pu), np.nan), phases.numbers == number
        v_pu[phases.bus_rows[is_own]] = phases.limited_pu[is_own]
        if look is not style.AFTER:
            yield (
                name if number == numbers[0] else None,
                v_pu,
                look | {"color": "#B8B8B8", "linewidth": 0.8},
            )
        elif not np.isnan(v_pu).all():
            yield f"Phase {number}", v_pu, look | {"color": colour, "linewidth": 1.1}


def _solved_states(result: Evaluation) -> list[tuple[str, PowerFlow, style.Look]]:
    """The legend text, power flow and style of the states before and after, if they are solved."""
    states = [(style.BEFORE_NAME, result.after.flow, style.AFTER)]
    if result.changes_anything:
        states = [
            (before_name(result), result.before.flow, style.BEFORE),
            (style.AFTER_NAME, result.after.flow, style.AFTER),
        ]
    return [(name, flow, look) for name, flow, look in states if flow is not None]


def _branch_rows(feeder: Feeder) -> list[int]:
    """The rows of the closed branches, in the order of the buses that they feed on the x axis.

    Those that close a loop come last.
    """
    rows = feeder.parent_branch[np.concatenate(runs_of(feeder))]
    return [*rows[rows >= 0], *np.flatnonzero(feeder.closes_loop)]


def _draw_bars(ax: Axes, heights: Floats, name: str, *, is_outline: bool) -> None:
    """Draw a bar at each place, as one outline or as one filled grey area."""
    x = np.repeat(np.arange(len(heights) + 1) + 0.5, 2)
    y = np.pad(np.repeat(heights, 2), 1)
    common: style.Look = {"label": name, "rasterized": len(heights) > style.MOST_VECTOR_BUSES}
    if is_outline:
        width = 1.4 if len(heights) <= _MOST_BUSES_WITH_MARKERS else 0.7
        ax.plot(x, y, color=style.BLUE, linewidth=width, **common)
    else:
        ax.fill_between(x, y, color="#C8C8C8", linewidth=0, **common)


def _draw_limit(ax: Axes, limits: Floats, name: str | None) -> None:
    """Draw a limit that has a value for each place. There is a gap where a place has no limit."""
    if (limits == limits[0]).all() and 0 < limits[0] < np.inf:
        ax.axhline(limits[0], label=name, **style.LIMIT)
    else:
        shown = np.where((limits > 0) & (limits < np.inf), limits, np.nan)
        ax.stairs(shown, np.arange(len(limits) + 1) + 0.5, baseline=None, label=name, **style.LIMIT)


def _draw_ratings(ax: Axes, ratings_mva: Floats) -> None:
    """Mark the ratings, except those so far above every flow that they would flatten the plot."""
    places = np.flatnonzero(ratings_mva <= 3 * ax.get_ylim()[1])
    if len(places):
        look: style.Look = {"marker": "_", "linestyle": "none", "color": style.VERMILLION}
        ax.plot(places + 1, ratings_mva[places], label="Rating", markeredgewidth=1.5, **look)


def _name_places(ax: Axes, count: int, name_of: Callable[[int], object]) -> None:
    """Label the x axis, whose places are 1 to `count`. `name_of` takes an index from 0."""

    def tick(x: float, _: int) -> str:
        return style.shown(name_of(int(x) - 1), 16) if x == int(x) and 1 <= x <= count else ""

    ax.set_xlim(0.3, 1.005 * count + 0.7)
    bins: int | Literal["auto"] = count + 1 if count <= _MOST_PLACES_ALL_NAMED else "auto"
    ax.xaxis.set_major_locator(MaxNLocator(bins, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(FuncFormatter(tick))
    if max(len(str(name_of(place))) for place in range(count)) > _LONGEST_HORIZONTAL_NAME:
        ax.tick_params(axis="x", labelrotation=90)
