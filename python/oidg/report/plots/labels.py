"""Labels that find a free place each time they are drawn, whatever the size of the axes."""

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

Sides: TypeAlias = tuple[tuple[int, int], ...]
#: Where a label may stand from its point, best first.
ABOVE_OR_BELOW: Sides = ((0, 1), (0, -1))
RIGHT: Sides = ((1, 0),)
ANY_SIDE: Sides = (*ABOVE_OR_BELOW, *RIGHT, (-1, 0))
#: A label that moves away, by so many points, gets a line. It slants, so as not to seem a branch.
_SLANTS: Sides = ((1, 1), (1, -1), (-1, 1), (-1, -1))
_FARTHER = (3, 9, 16, 26, 38, 54)
_PADDING = np.array([1.0, 0.0])  # the box of a line of text has room above and below


class Label(NamedTuple):
    """Text for a marker of `radius` points at (x, y).

    A minor label is left out unless there is room right beside its point. A major one moves away,
    or covers lines, if it must. No label ever covers another.
    """

    x: float
    y: float
    text: str
    rank: Literal["major", "minor"] = "major"
    radius: float = 4.0
    sides: Sides = ANY_SIDE


class _Place(NamedTuple):
    box: Floats
    leader: Floats | None


def add_labels(
    ax: Axes, labels: Sequence[Label], segments: ArrayLike, *, point_radius: float = 0.0
) -> None:
    """Add labels, the first with the first choice, that keep clear of (n, 2, 2) line segments.

    `point_radius` is that of the markers at the segments' ends, in points.
    """
    artist = _Labels(labels, np.reshape(segments, (-1, 2, 2)), point_radius)
    artist.set(zorder=10, in_layout=False)
    ax.add_artist(artist)


def segments_of(x: ArrayLike, y: ArrayLike, pieces: int = 4) -> Floats:
    """A curve as short segments. A label avoids the whole rectangle around each."""
    corners = np.arange(np.size(x))
    along = np.linspace(0, corners[-1], pieces * len(corners) + 1)
    points = np.column_stack([np.interp(along, corners, np.asarray(v, float)) for v in (x, y)])
    return np.stack([points[:-1], points[1:]], axis=1)


class _Labels(Artist):
    """Boxes are rows of (left, bottom, right, top) on the screen."""

    def __init__(self, labels: Sequence[Label], segments: Floats, point_radius: float) -> None:
        super().__init__()
        self._labels, self._segments, self._point_radius = labels, segments, point_radius
        #: The labels of the last drawing.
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
        assert self.axes is not None
        frame = self.axes.bbox
        rings = [(0, label.sides)]
        rings += [(farther, _SLANTS) for farther in _FARTHER] if label.rank == "major" else []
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
    return np.hstack([segments.min(axis=1), segments.max(axis=1)])


def _around(points: Floats, radius: Floats | float) -> Floats:
    return np.hstack([points - radius, points + radius])


def _is_clear(place: _Place, boxes: Floats) -> bool:
    left, bottom, right, top = place.box
    beside = (boxes[:, 0] >= right) | (boxes[:, 2] <= left)
    return bool((beside | (boxes[:, 1] >= top) | (boxes[:, 3] <= bottom)).all())
