"""Labels that find a free place each time they are drawn, whatever the size of the axes."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import IdentityTransform
from numpy.typing import ArrayLike

from oidg.model.values import Floats
from oidg.report.plots.style import GREY, INK

#: Where a label may stand from its point, best first.
_DIRECTIONS = np.array([(0, 1), (0, -1), (1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1), (-1, 0)])
#: In points. Beyond the first, a line leads from the point to its label.
_FARTHER = (0, 8, 18, 30, 46)
_PADDING = 0.8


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


class _Place(NamedTuple):
    box: Floats
    is_far: bool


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
        pairs = ends.reshape(-1, 2, 2)
        lines = np.vstack(
            [
                np.hstack([pairs.min(axis=1), pairs.max(axis=1)]),
                _around(ends, scale * self._point_radius),
            ]
        )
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
                self._draw_label(renderer, text, point, place)
                taken = np.vstack([taken, place.box])

    def _text(self, label: Label) -> Text:
        text = Text(text=label.text, ha="center", va="center", transform=IdentityTransform())
        if label.rank == "major":
            backdrop = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": _PADDING}
            text.set(fontsize=8, color=INK, bbox=backdrop)
        else:
            text.set(fontsize=6.5, color="#555555")
        assert self.figure is not None
        text.set_figure(self.figure)
        return text

    def _places(self, label: Label, point: Floats, size: Floats, scale: float) -> Iterator[_Place]:
        assert self.axes is not None
        frame = self.axes.bbox
        for farther in _FARTHER if label.rank == "major" else _FARTHER[:1]:
            gap = scale * (label.radius + 0.2 + farther)
            for centre in point + _DIRECTIONS * (gap + size / 2):
                low, high = centre - size / 2, centre + size / 2
                if (low >= frame.min).all() and (high <= frame.max).all():
                    yield _Place(np.concatenate([low, high]), farther > 0)

    def _draw_label(self, renderer: RendererBase, text: Text, point: Floats, place: _Place) -> None:
        low, high = place.box[:2], place.box[2:]
        if place.is_far:
            x, y = np.column_stack([point, np.clip(point, low, high)])
            Line2D(x, y, color=GREY, linewidth=0.6, transform=IdentityTransform()).draw(renderer)
        text.set_position(tuple((low + high) / 2))
        text.draw(renderer)
        self.placed.append(text)


def _around(points: Floats, radius: Floats | float) -> Floats:
    return np.hstack([points - radius, points + radius])


def _is_clear(place: _Place, boxes: Floats) -> bool:
    left, bottom, right, top = place.box
    beside = (boxes[:, 0] >= right) | (boxes[:, 2] <= left)
    return bool((beside | (boxes[:, 1] >= top) | (boxes[:, 3] <= bottom)).all())
