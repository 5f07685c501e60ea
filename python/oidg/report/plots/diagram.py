"""A schematic drawing of a feeder: each branch is one step to the right, without open ties."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from oidg.model.feeder import Feeder
from oidg.model.switching import Switching
from oidg.model.values import Bools, Floats
from oidg.report.plots import style
from oidg.report.plots.labels import ABOVE_OR_BELOW, RIGHT, Label, add_labels
from oidg.report.plots.layout import Layout, lay_out

_MOST_BUSES_WITH_NAMES = 700
_MOST_MAJOR_LABELS = 30
_LARGEST_BUS_POINTS = 7.0
#: The frame around a bus, as a multiple of its size.
_FRAME_SCALE = 1.35
_LEAST_STEP_FOR_ALL_NAMES = 9.0
_LONGEST_COLOUR_BAR_INCHES = 2.5
_CLOSING: style.Look = {"label": "Close", "color": style.BLUE, "linewidth": 3}
_OPENING: style.Look = {
    "label": "Open",
    "color": style.VERMILLION,
    "linewidth": 1,
    "linestyle": "--",
}


class Diagram:
    """The branches are drawn at once. Then colour and mark the buses, and `finish`."""

    def __init__(self, ax: Axes, feeder: Feeder) -> None:
        self._ax, self._feeder = ax, feeder
        self._layout = layout = lay_out(feeder)
        self._is_large = is_large = len(layout.x) > style.MOST_VECTOR_BUSES
        self._segments = _branch_segments(feeder, layout)
        gaps = np.full((len(self._segments), 1, 2), np.nan)
        path = np.concatenate([self._segments, gaps], axis=1).reshape(-1, 2)
        ax.plot(*path.T, color="#A0A0A0", linewidth=0.3 if is_large else 0.9, rasterized=is_large)
        margin_x, margin_y = 0.5 + 0.05 * np.ptp(layout.x), 0.9 + 0.03 * np.ptp(layout.y)
        ax.set_xlim(-margin_x, layout.x.max() + margin_x)
        ax.set_ylim(layout.y.min() - margin_y, layout.y.max() + margin_y)
        ax.set_axis_off()
        # The distance between neighbours on the grid, across or down, whichever is less.
        steps = np.array([np.ptp(layout.x), np.ptp(layout.y)]) + 2
        self._step_points = float((72 * np.array(ax.bbox.size) / ax.figure.dpi / steps).min())
        self._diameter = min(max(self._step_points, 1.5), _LARGEST_BUS_POINTS)
        self._has_frames = False

    def _dots(self, scale: float = 1.0) -> style.Look:
        return {
            "s": (scale * self._diameter) ** 2,
            "linewidths": 0,
            "zorder": 3,
            "rasterized": self._is_large,
        }

    def grey(self, which: Bools, name: str) -> None:
        """Draw buses that have no value."""
        self.mark(which, name, self._dots() | {"color": style.GREY})

    def colour(self, values: Floats, scale: Normalize, name: str) -> None:
        """Draw each bus in the colour of its value."""
        ax = self._ax
        buses = ax.scatter(*self._layout, c=values, cmap="viridis", norm=scale, **self._dots())
        length = min(0.9, _LONGEST_COLOUR_BAR_INCHES * ax.figure.dpi / ax.bbox.height)
        bar = ax.inset_axes((1.01, (1 - length) / 2, 0.018, length))
        ax.figure.colorbar(buses, cax=bar, label=name, format="%g")

    def frame(self, which: Bools, name: str) -> None:
        """Draw a square around buses."""
        self._has_frames = bool(which.any())
        look = {"marker": "s", "facecolors": "none", "edgecolors": style.VERMILLION, "zorder": 2.5}
        self.mark(
            which,
            name,
            self._dots(_FRAME_SCALE) | look | {"linewidths": min(0.9, self._diameter / 6)},
        )

    def mark(self, which: Bools, name: str, look: style.Look) -> None:
        """Draw a symbol on buses."""
        if which.any():
            self._ax.scatter(self._layout.x[which], self._layout.y[which], label=name, **look)

    def mark_switching(self, switching: Switching) -> None:
        """Stress the branches that close, and draw those that open across the tree."""
        points, row_of = np.column_stack(self._layout).astype(float), self._feeder.bus_index
        gap, closing, opening = np.full(2, np.nan), [], []
        for pair in switching.to_close:
            upper, lower = sorted((points[row_of(bus)] for bus in pair), key=lambda at: at[0])
            closing += [upper, np.array([upper[0], lower[1]]), lower, gap]
        for start, end in switching.to_open:
            opening += [points[row_of(start)], points[row_of(end)], gap]
        for path, look in ((closing, _CLOSING), (opening, _OPENING)):
            if path:
                self._ax.plot(*np.array(path).T, **look)

    def mark_supplies(self) -> None:
        """Mark the sources and the existing generation."""
        buses = self._feeder.buses
        generating = (buses.p_gen_mw != 0) | (buses.q_gen_mvar != 0)
        existing = {
            "marker": "v",
            "s": 45,
            "facecolors": "none",
            "edgecolors": style.INK,
            "zorder": 4,
        }
        if generating.sum() > _MOST_MAJOR_LABELS:
            existing |= {"s": 20, "linewidths": 0.3, "rasterized": True}
        source = {"marker": "s", "s": 60, "color": style.INK, "zorder": 4}
        self.mark(self._feeder.parent_index < 0, "Source", source)
        self.mark(generating, "Existing generation", existing)

    def finish(self, facts: Mapping[int, list[str]]) -> Axes:
        """Write these facts at their bus rows, and name the other buses where there is room."""
        feeder, (x, y) = self._feeder, self._layout
        rows = [*dict.fromkeys([*facts, *np.flatnonzero(feeder.parent_index < 0).tolist()])]
        texts = {
            row: f"{style.shown(feeder.buses.label[row])}: {', '.join(facts.get(row, ()))}"
            for row in rows
        }
        labels = [
            Label(x[row], y[row], texts[row].removesuffix(": "), radius=5.5)
            for row in rows[:_MOST_MAJOR_LABELS]
        ]
        labels += self._names(set(rows))
        add_labels(self._ax, labels, self._segments, point_radius=self._diameter / 2)
        style.add_legend(self._ax)
        return self._ax

    def _names(self, named: set[int]) -> Iterator[Label]:
        """Between crowded lines a name could belong to either, so then only ends are named."""
        feeder, layout = self._feeder, self._layout
        if len(feeder.buses) > _MOST_BUSES_WITH_NAMES:
            return
        radius = self._diameter / 2 * (_FRAME_SCALE if self._has_frames else 1)
        is_end = ~np.isin(np.arange(len(feeder.buses)), feeder.parent_index)
        is_crowded = self._step_points < _LEAST_STEP_FOR_ALL_NAMES
        for row in np.argsort(~is_end, kind="stable").tolist():
            if row in named or (is_crowded and not is_end[row]):
                continue
            sides = (() if is_crowded else ABOVE_OR_BELOW) + (RIGHT if is_end[row] else ())
            name = style.shown(feeder.buses.label[row])
            yield Label(layout.x[row], layout.y[row], name, "minor", radius, sides)


def _branch_segments(feeder: Feeder, layout: Layout) -> Floats:
    """Each branch goes up or down from its parent, and then to the right."""
    fed = np.flatnonzero(feeder.parent_index >= 0)
    parents, points = feeder.parent_index[fed], np.column_stack(layout).astype(float)
    corners = np.column_stack([points[parents, 0], points[fed, 1]])
    upright = np.stack([points[parents], corners], axis=1)[layout.y[fed] != layout.y[parents]]
    return np.concatenate([_merged(upright), np.stack([corners, points[fed]], axis=1)])


def _merged(upright: Floats) -> Floats:
    """Of the segments that leave a bus in one direction, only the longest needs drawing."""
    rise = upright[:, 1, 1] - upright[:, 0, 1]
    longest_first = np.argsort(-np.abs(rise))
    starts = np.column_stack([upright[:, 0], np.sign(rise)])[longest_first]
    return upright[longest_first[np.unique(starts, axis=0, return_index=True)[1]]]
