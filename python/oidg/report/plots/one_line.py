"""The one-line diagram, coloured by voltage."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from oidg.analysis.evaluation import Evaluation
from oidg.analysis.limit_table import LimitTable
from oidg.model.values import Floats
from oidg.report.numbers import significant
from oidg.report.plots import style
from oidg.report.plots.labels import ABOVE_OR_BELOW, RIGHT, Label, add_labels
from oidg.report.plots.layout import Layout, lay_out

_MOST_BUSES_WITH_NAMES = 700
_MOST_MAJOR_LABELS = 30
_LARGEST_BUS_POINTS = 7.0
#: The frame around a bus that is outside the limits, as a multiple of its size.
_FRAME_SCALE = 1.35
_LEAST_STEP_FOR_ALL_NAMES = 9.0
_LONGEST_COLOUR_BAR_INCHES = 2.5
_LEAST_VOLTAGE_SPAN_PU = 0.01


def plot_one_line(result: Evaluation, *, ax: Axes | None = None) -> Axes:
    """The feeder with the plan in place. Buses are named where there is room.

    The drawing is schematic: each branch is one step to the right. Open ties are left out.
    """
    style.check_kind(result, Evaluation)
    ax, layout = style.axes_or_new(ax), lay_out(result.feeder)
    is_large = len(layout.x) > style.MOST_VECTOR_BUSES
    segments = _branch_segments(result, layout)
    gaps = np.full((len(segments), 1, 2), np.nan)
    path = np.concatenate([segments, gaps], axis=1).reshape(-1, 2)
    ax.plot(*path.T, color="#A0A0A0", linewidth=0.3 if is_large else 0.9, rasterized=is_large)
    _frame(ax, layout)
    step_points = _step_points(ax, layout)
    diameter = _bus_diameter(step_points)
    _draw_buses(ax, result, layout, diameter, rasterized=is_large)
    _mark_sources_and_units(ax, result, layout)
    labels = [
        Label(layout.x[row], layout.y[row], text, radius=5.5)
        for row, text in list(_major_texts(result).items())[:_MOST_MAJOR_LABELS]
    ]
    labels += _bus_names(result, layout, step_points)
    add_labels(ax, labels, segments, point_radius=diameter / 2)
    style.add_legend(ax)
    return ax


def _branch_segments(result: Evaluation, layout: Layout) -> Floats:
    """Each branch goes up or down from its parent, and then to the right."""
    fed = np.flatnonzero(result.feeder.parent_index >= 0)
    parents, points = result.feeder.parent_index[fed], np.column_stack(layout).astype(float)
    corners = np.column_stack([points[parents, 0], points[fed, 1]])
    upright = np.stack([points[parents], corners], axis=1)[layout.y[fed] != layout.y[parents]]
    return np.concatenate([_merged(upright), np.stack([corners, points[fed]], axis=1)])


def _merged(upright: Floats) -> Floats:
    """Of the segments that leave a bus in one direction, only the longest needs drawing."""
    rise = upright[:, 1, 1] - upright[:, 0, 1]
    longest_first = np.argsort(-np.abs(rise))
    starts = np.column_stack([upright[:, 0], np.sign(rise)])[longest_first]
    return upright[longest_first[np.unique(starts, axis=0, return_index=True)[1]]]


def _frame(ax: Axes, layout: Layout) -> None:
    margin_x, margin_y = 0.5 + 0.05 * np.ptp(layout.x), 0.9 + 0.03 * np.ptp(layout.y)
    ax.set_xlim(-margin_x, layout.x.max() + margin_x)
    ax.set_ylim(layout.y.min() - margin_y, layout.y.max() + margin_y)
    ax.set_axis_off()


def _step_points(ax: Axes, layout: Layout) -> float:
    """The distance between neighbours on the grid, across or down, whichever is less."""
    steps = np.array([np.ptp(layout.x), np.ptp(layout.y)]) + 2
    return float((72 * np.array(ax.bbox.size) / ax.figure.dpi / steps).min())


def _bus_diameter(step_points: float) -> float:
    return min(max(step_points, 1.5), _LARGEST_BUS_POINTS)


def _draw_buses(
    ax: Axes, result: Evaluation, layout: Layout, diameter: float, *, rasterized: bool
) -> None:
    flow, table = result.after.flow, LimitTable(result.feeder, result.limits)
    dots: style.Look = {"s": diameter**2, "linewidths": 0, "zorder": 3, "rasterized": rasterized}
    if flow is None:
        ax.scatter(*layout, color=style.GREY, label="Bus (no power flow solution)", **dots)
        return
    widening = max(_LEAST_VOLTAGE_SPAN_PU - np.ptp(flow.v_pu), 0) / 2
    scale = Normalize(flow.v_min_pu - widening, flow.v_max_pu + widening)
    buses = ax.scatter(*layout, c=flow.v_pu, cmap="viridis", norm=scale, **dots)
    length = min(0.9, _LONGEST_COLOUR_BAR_INCHES * ax.figure.dpi / ax.bbox.height)
    bar = ax.inset_axes((1.01, (1 - length) / 2, 0.018, length))
    ax.figure.colorbar(buses, cax=bar, label="Voltage (pu)")
    outside = table.outside(flow.v_pu)
    if outside.any():
        ax.scatter(
            layout.x[outside],
            layout.y[outside],
            s=(_FRAME_SCALE * diameter) ** 2,
            marker="s",
            facecolors="none",
            edgecolors=style.VERMILLION,
            linewidths=min(0.9, diameter / 6),
            zorder=2.5,
            rasterized=rasterized,
            label="Outside the voltage limits",
        )


def _mark_sources_and_units(ax: Axes, result: Evaluation, layout: Layout) -> None:
    feeder = result.feeder
    generating = (feeder.buses.p_gen_mw != 0) | (feeder.buses.q_gen_mvar != 0)
    existing = {"marker": "v", "s": 45, "facecolors": "none", "edgecolors": style.INK, "zorder": 4}
    if generating.sum() > _MOST_MAJOR_LABELS:
        existing |= {"s": 20, "linewidths": 0.3, "rasterized": True}
    source = {"marker": "s", "s": 60, "color": style.INK, "zorder": 4}
    for name, rows, look in (
        ("Source", np.flatnonzero(feeder.parent_index < 0), source),
        ("Existing generation", np.flatnonzero(generating), existing),
        ("New DG", [feeder.bus_index(dg.bus) for dg in result.dgs if dg.s_mva], style.UNIT),
    ):
        if len(rows):
            ax.scatter(layout.x[rows], layout.y[rows], label=name, **look)


def _major_texts(result: Evaluation) -> dict[int, str]:
    """By bus row: the new units' sizes, the lowest voltage and the sources."""
    feeder = result.feeder
    facts: dict[int, list[str]] = {}
    for dg in result.dgs:
        if dg.s_mva:
            size = (
                f"{significant(dg.p_mw, 3)} MW" if dg.p_mw else f"{significant(dg.q_mvar, 3)} Mvar"
            )
            facts.setdefault(feeder.bus_index(dg.bus), []).append(size)
    if (flow := result.after.flow) is not None:
        facts.setdefault(int(flow.v_pu.argmin()), []).append(f"lowest, {flow.v_min_pu:.3f} pu")
    for source in feeder.sources:
        facts.setdefault(feeder.bus_index(source.bus), [])
    return {
        row: f"{style.shown(feeder.buses.label[row])}: {', '.join(texts)}".removesuffix(": ")
        for row, texts in facts.items()
    }


def _bus_names(result: Evaluation, layout: Layout, step_points: float) -> Iterator[Label]:
    """Between crowded lines a name could belong to either, so then only their ends are named."""
    feeder = result.feeder
    if len(feeder.buses) > _MOST_BUSES_WITH_NAMES:
        return
    named = _major_texts(result)
    radius = _bus_diameter(step_points) / 2 * (_FRAME_SCALE if result.after.nbvv else 1)
    is_end = ~np.isin(np.arange(len(feeder.buses)), feeder.parent_index)
    is_crowded = step_points < _LEAST_STEP_FOR_ALL_NAMES
    for row in np.argsort(~is_end, kind="stable").tolist():
        if row in named or (is_crowded and not is_end[row]):
            continue
        sides = (() if is_crowded else ABOVE_OR_BELOW) + (RIGHT if is_end[row] else ())
        name = style.shown(feeder.buses.label[row])
        yield Label(layout.x[row], layout.y[row], name, "minor", radius, sides)
