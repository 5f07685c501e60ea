"""Draw the one-line diagram of a feeder: as a map if it has coordinates, and else as a schematic.

On a map, every branch is a straight line. For the schematic, `layout` puts the buses on a grid,
each one column to the right of the bus that feeds it. A branch runs vertically from that parent and
then horizontally to its bus, and one that closes a loop is an arc. Open ties are not drawn. Sizes
of markers are in typographic points, and a "row" is a bus's index in the bus table.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from oidg.model.feeder import Feeder
from oidg.model.switching import Switching
from oidg.model.values import Bools, Floats
from oidg.report.plots import style
from oidg.report.plots.labels import ABOVE_OR_BELOW, RIGHT, Label, add_labels
from oidg.report.plots.layout import Layout, lay_out, loop_arcs
from oidg.report.plots.map_layout import map_points
from oidg.report.plots.scales import COLOUR_MAP

#: On a larger feeder, only the sources and the buses with a remark are named.
_MOST_BUSES_WITH_NAMES = 700
_MOST_MAJOR_LABELS = 30
_LARGEST_BUS_POINTS = 7.0
#: The size of the square around a bus, as a multiple of the bus's diameter.
_FRAME_SCALE = 1.35
#: If neighbouring buses are closer than this, in points, only the ends of laterals are named.
_LEAST_SPACING_FOR_ALL_NAMES = 9.0
_LONGEST_COLOUR_BAR_INCHES = 2.5
_LOOP: style.Look = {"label": "Branch that closes a loop", "color": "#CC79A7", "zorder": 1.5}
_CLOSING: style.Look = {"label": "Close", "color": style.BLUE, "linewidth": 3}
_OPENING: style.Look = {
    "label": "Open",
    "color": style.VERMILLION,
    "linewidth": 1,
    "linestyle": "--",
}


class Diagram:
    """A one-line diagram that is being drawn.

    Constructing it draws the branches. Then colour and mark the buses, and call `finish`. In the
    methods, `which` is a mask over the buses, and `name` is the text for the legend or colour bar.
    """

    def __init__(self, ax: Axes, feeder: Feeder) -> None:
        self._ax, self._feeder = ax, feeder
        points = map_points(feeder)
        self._is_map = points is not None
        self._layout = layout = lay_out(feeder) if points is None else Layout(*points.T)
        self._is_large = is_large = len(layout.x) > style.MOST_VECTOR_BUSES
        if points is None:
            self._segments, loops = _branch_segments(feeder, layout), loop_arcs(feeder, layout)
        else:
            is_in_tree = feeder.branches.in_service & ~feeder.closes_loop
            ends = points[feeder.branch_ends]
            self._segments, loops = ends[is_in_tree], ends[feeder.closes_loop]
            ax.set_aspect("equal")
        look: style.Look = {"linewidth": 0.3 if is_large else 0.9, "rasterized": is_large}
        ax.plot(*_as_one_path(self._segments).T, color="#A0A0A0", **look)
        if feeder.meshed:
            ax.plot(*_as_one_path(loops).T, **look, **_LOOP)
        margin_x, margin_y = 0.5 + 0.05 * np.ptp(layout.x), 0.9 + 0.03 * np.ptp(layout.y)
        ax.set_xlim(-margin_x, layout.x.max() + margin_x)
        ax.set_ylim(layout.y.min() - margin_y, layout.y.max() + margin_y)
        ax.set_axis_off()
        # The spacing is the distance between neighbours on the grid, in points: horizontal or
        # vertical, whichever is less.
        cells = np.array([np.ptp(layout.x), np.ptp(layout.y)]) + 2
        self._spacing_points = float((72 * np.array(ax.bbox.size) / ax.figure.dpi / cells).min())
        self._diameter = min(max(self._spacing_points, 1.5), _LARGEST_BUS_POINTS)
        self._has_frames = False

    def _dots(self, scale: float = 1.0) -> style.Look:
        return {
            "s": (scale * self._diameter) ** 2,
            "linewidths": 0,
            "zorder": 3,
            "rasterized": self._is_large,
        }

    def grey(self, which: Bools, name: str) -> None:
        """Draw these buses in grey, to show that they have no value."""
        self.mark(which, name, self._dots() | {"color": style.GREY})

    def colour(self, values: Floats, scale: Normalize, name: str) -> None:
        """Draw each bus in the colour of its value, and add a colour bar."""
        ax = self._ax
        # On a map buses can share a point, and the lowest value is then drawn on top.
        order = np.argsort(-values, kind="stable") if self._is_map else np.arange(len(values))
        x, y = (column[order] for column in self._layout)
        buses = ax.scatter(x, y, c=values[order], cmap=COLOUR_MAP, norm=scale, **self._dots())
        length = min(0.9, _LONGEST_COLOUR_BAR_INCHES * ax.figure.dpi / ax.bbox.height)
        bar = ax.inset_axes((1.01, (1 - length) / 2, 0.018, length))
        ax.figure.colorbar(buses, cax=bar, label=name, format="%g")

    def frame(self, which: Bools, name: str) -> None:
        """Draw a square around each of these buses."""
        self._has_frames = bool(which.any())
        look = {"marker": "s", "facecolors": "none", "edgecolors": style.VERMILLION, "zorder": 2.5}
        self.mark(
            which,
            name,
            self._dots(_FRAME_SCALE) | look | {"linewidths": min(0.9, self._diameter / 6)},
        )

    def mark(self, which: Bools, name: str, look: style.Look) -> None:
        """Draw a marker on each of these buses."""
        if which.any():
            self._ax.scatter(self._layout.x[which], self._layout.y[which], label=name, **look)

    def mark_switching(self, switching: Switching) -> None:
        """Highlight the branches that close, and draw those that open as straight dashed lines."""
        points, row_of = np.column_stack(self._layout).astype(float), self._feeder.bus_index
        gap, closing, opening = np.full(2, np.nan), [], []
        for pair in switching.to_close:
            upper, lower = sorted((points[row_of(bus)] for bus in pair), key=lambda at: at[0])
            corner = [] if self._is_map else [np.array([upper[0], lower[1]])]
            closing += [upper, *corner, lower, gap]
        for start, end in switching.to_open:
            opening += [points[row_of(start)], points[row_of(end)], gap]
        for path, look in ((closing, _CLOSING), (opening, _OPENING)):
            if path:
                self._ax.plot(*np.array(path).T, **look)

    def mark_supplies(self) -> None:
        """Mark the sources and the existing generation."""
        generating = self._feeder.has_generation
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
        """Add the labels and the legend, and return the axes.

        `facts` holds remarks by bus row, such as a unit's size. Those buses and the sources are
        labelled first, and the other buses are named where there is room.
        """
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
        """Minor labels for the buses that are not `named` yet, with the ends of laterals first.

        If the lines are close together, a name between two of them could belong to either. Then
        only the ends are named, on their right.
        """
        feeder, layout = self._feeder, self._layout
        if len(feeder.buses) > _MOST_BUSES_WITH_NAMES:
            return
        radius = self._diameter / 2 * (_FRAME_SCALE if self._has_frames else 1)
        is_end = ~np.isin(np.arange(len(feeder.buses)), feeder.parent_index)
        is_crowded = self._spacing_points < _LEAST_SPACING_FOR_ALL_NAMES
        for row in np.argsort(~is_end, kind="stable").tolist():
            if row in named or (is_crowded and not is_end[row]):
                continue
            sides = (() if is_crowded else ABOVE_OR_BELOW) + (RIGHT if is_end[row] else ())
            name = style.shown(feeder.buses.label[row])
            yield Label(layout.x[row], layout.y[row], name, "minor", radius, sides)


def _as_one_path(lines: Floats) -> Floats:
    """Join lines of the shape (line, point, xy) into one list of points, with gaps between them."""
    gaps = np.full((len(lines), 1, 2), np.nan)
    return np.concatenate([lines, gaps], axis=1).reshape(-1, 2)


def _branch_segments(feeder: Feeder, layout: Layout) -> Floats:
    """The vertical and horizontal line segments of the tree, with shape (segment, end, xy)."""
    fed = np.flatnonzero(feeder.parent_index >= 0)
    parents, points = feeder.parent_index[fed], np.column_stack(layout).astype(float)
    corners = np.column_stack([points[parents, 0], points[fed, 1]])
    upright = np.stack([points[parents], corners], axis=1)[layout.y[fed] != layout.y[parents]]
    return np.concatenate([_merged(upright), np.stack([corners, points[fed]], axis=1)])


def _merged(upright: Floats) -> Floats:
    """Keep only the longest of the vertical segments that leave a bus in the same direction.

    The shorter ones lie under it.
    """
    rise = upright[:, 1, 1] - upright[:, 0, 1]
    longest_first = np.argsort(-np.abs(rise))
    starts = np.column_stack([upright[:, 0], np.sign(rise)])[longest_first]
    return upright[longest_first[np.unique(starts, axis=0, return_index=True)[1]]]
