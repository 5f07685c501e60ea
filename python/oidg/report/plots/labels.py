"""Labels for the points of a plot, which avoid each other and the plot's lines.

The labels are placed greedily, in the order given. Each tries a list of positions around its point,
and takes the first whose bounding box is clear. This is done in screen coordinates each time that
the figure is drawn, so it works for axes of any size. A leader is a thin line from a point to a
label that had to move away from it.
"""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import IdentityTransform
from numpy.typing import ArrayLike

from oidg.model.values import Floats
from oidg.report.plots.style import INK

#: Directions (x, y) from a point in which its label may stand, best first.
Sides: TypeAlias = tuple[tuple[int, int], ...]
ABOVE_OR_BELOW: Sides = ((0, 1), (0, -1))
RIGHT: Sides = ((1, 0),)
ANY_SIDE: Sides = (*ABOVE_OR_BELOW, *RIGHT, (-1, 0))
#: The directions for a label with a leader. They are diagonal, so that the leader is not mistaken
#: for a branch.
_DIAGONALS: Sides = ((1, 1), (1, -1), (-1, 1), (-1, -1))
#: The extra distances, in points, that a label with a leader tries in turn.
_LEADER_DISTANCES = (3, 9, 16, 26, 38, 54)
#: The margin (x, y) around a label, in points. A text's own box has room above and below already.
_PADDING = np.array([1.0, 0.0])


class Label(NamedTuple):
    """The text for a marker at (x, y) in data coordinates, whose `radius` is in points.

    A minor label is left out unless there is room right beside its point. A major label moves away
    if it must, or else covers lines. No label ever covers another.
    """

    x: float
    y: float
    text: str
    rank: Literal["major", "minor"] = "major"
    radius: float = 4.0
    sides: Sides = ANY_SIDE


class _Place(NamedTuple):
    """A possible position of a label, in pixels: its box, and the two ends of its leader if any."""

    box: Floats
    leader: Floats | None


def add_labels(
    ax: Axes, labels: Sequence[Label], segments: ArrayLike, *, point_radius: float = 0.0
) -> None:
    """Add labels to the axes. Earlier labels have the first choice of position.

    The labels keep clear of `segments`, which are lines in data coordinates with shape (segment,
    end, xy), and of markers at the segments' ends whose radius is `point_radius` points.
    """
    artist = _Labels(labels, np.reshape(segments, (-1, 2, 2)), point_radius)
    artist.set(zorder=10, in_layout=False)
    ax.add_artist(artist)


def segments_of(x: ArrayLike, y: ArrayLike, subdivisions: int = 4) -> Floats:
    """Cut a curve into short segments for `add_labels`, with shape (segment, end, xy).

    A label avoids the whole bounding box of each segment, so short segments leave it more room.
    """
    corners = np.arange(np.size(x))
    along = np.linspace(0, corners[-1], subdivisions * len(corners) + 1)
    points = np.column_stack([np.interp(along, corners, np.asarray(v, float)) for v in (x, y)])
    return np.stack([points[:-1], points[1:]], axis=1)


class _Labels(Artist):
    """The artist that places and draws labels. A box is (left, bottom, right, top) in pixels."""

    def __init__(self, labels: Sequence[Label], segments: Floats, point_radius: float) -> None:
        super().__init__()
        self._labels, self._segments, self._point_radius = labels, segments, point_radius
        #: The texts that found a place when the figure was last drawn.
        self.placed: list[Text] = []

    def draw(self, renderer: RendererBase) -> None:
        assert self.axes is not None
        self.placed = []
        if not self.get_visible() or not self._labels:
            return
        scale, to_screen = renderer.points_to_pixels(1.0), self.axes.transData.transform
        assert isinstance(scale, float)
        ends = to_screen(self._segments.reshape(-1, 2))
        markers = _around(ends, scale * self._point_radius)
        lines = np.vstack([_boxes(ends.reshape(-1, 2, 2)), markers])
        points = to_screen([(label.x, label.y) for label in self._labels])
        radii = scale * np.array([[label.radius] for label in self._labels])
        taken = _around(points, radii)
        for label, point in zip(self._labels, points, strict=True):
            if not self.axes.bbox.contains(*point):
                continue
            text = self._text(label)
            size = np.array(text.get_window_extent(renderer).size) + 2 * scale * _PADDING
            places = [p for p in self._places(label, point, size, scale) if _is_clear(p, taken)]
            fallback = places[0] if places and label.rank == "major" else None
            if place := next((p for p in places if _is_clear(p, lines)), fallback):
                self._draw_label(renderer, text, place)
                taken = np.vstack([taken, place.box])
                if place.leader is not None:
                    taken = np.vstack([taken, _boxes(segments_of(*place.leader.T))])

    def _text(self, label: Label) -> Text:
        text = Text(text=label.text, ha="center", va="center", transform=IdentityTransform())
        if label.rank == "major":
            backdrop = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0.5}
            text.set(fontsize=7.5, fontweight="bold", color=INK, bbox=backdrop)
        else:
            text.set(fontsize=6, color="#555555")
        assert self.figure is not None
        text.set_figure(self.figure)
        return text

    def _places(self, label: Label, point: Floats, size: Floats, scale: float) -> Iterator[_Place]:
        """The positions within the axes for a label of this size in pixels, nearest first.

        `scale` is the number of pixels in a point.
        """
        assert self.axes is not None
        frame = self.axes.bbox
        rings = [(0, label.sides)]
        rings += (
            [(farther, _DIAGONALS) for farther in _LEADER_DISTANCES]
            if label.rank == "major"
            else []
        )
        for farther, sides in rings:
            gap = scale * (label.radius + 0.2 + farther)
            for centre in point + np.array(sides) * (gap + size / 2):
                low, high = centre - size / 2, centre + size / 2
                if (low >= frame.min).all() and (high <= frame.max).all():
                    leader = np.array([point, np.clip(point, low, high)]) if farther else None
                    yield _Place(np.concatenate([low, high]), leader)

    def _draw_label(self, renderer: RendererBase, text: Text, place: _Place) -> None:
        low, high = place.box[:2], place.box[2:]
        if place.leader is not None:
            x, y = place.leader.T
            Line2D(x, y, color=INK, linewidth=0.5, transform=IdentityTransform()).draw(renderer)
        text.set_position(tuple((low + high) / 2))
        text.draw(renderer)
        self.placed.append(text)


def _boxes(segments: Floats) -> Floats:
    """The bounding box of each segment."""
    return np.hstack([segments.min(axis=1), segments.max(axis=1)])


def _around(points: Floats, radius: Floats | float) -> Floats:
    """The square box that reaches `radius` from each point."""
    return np.hstack([points - radius, points + radius])


def _is_clear(place: _Place, boxes: Floats) -> bool:
    """Whether a label's box overlaps none of these boxes."""
    left, bottom, right, top = place.box
    beside = (boxes[:, 0] >= right) | (boxes[:, 2] <= left)
    return bool((beside | (boxes[:, 1] >= top) | (boxes[:, 3] <= bottom)).all())
