"""Where the buses of a feeder are, on a map or on a drawing."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from oidg.model.errors import FeederError
from oidg.model.tables import check_column, label_column, number_column
from oidg.model.values import Floats, Label, as_flag

#: The greatest longitude and latitude, in degrees.
_GLOBE_DEG = (180.0, 90.0)
#: No feeder spans this many degrees, and none lies this near to 0° east, 0° north, which is at sea.
_REGION_DEG = 3.0
#: A greater coordinate, or one that is no number, is not a place.
_FARTHEST = 1e12
#: The point (0, 0) stands for "unknown" if it is this many times the others' extent from them.
_STRAY_EXTENTS = 5.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Coordinates:
    """The points of some or all buses of a feeder. They play no part in any calculation.

    Args:
        bus: The labels of the buses that have a point.
        x, y: Their coordinates, to the east and to the north, both in the same unit.
        is_lon_lat: Whether `x` is the longitude and `y` the latitude, in degrees. Default: False.

    Example:
        >>> points = oidg.Coordinates(bus=[1, 2], x=[0, 300], y=[0, 40])
        >>> points.of_buses([2, 3]).tolist()
        [[300.0, 40.0], [nan, nan]]
    """

    bus: tuple[Label, ...]
    x: Floats
    y: Floats
    is_lon_lat: bool = False

    def __post_init__(self) -> None:
        labels = label_column("bus", self.bus)
        object.__setattr__(self, "bus", labels)
        object.__setattr__(self, "is_lon_lat", as_flag("is_lon_lat", self.is_lon_lat))
        for name in ("x", "y"):
            column = number_column(name, getattr(self, name), len(labels))
            object.__setattr__(self, name, check_column(name, column, lambda k: f"bus {labels[k]}"))
        if len(set(labels)) < len(labels):
            raise FeederError("A bus has coordinates twice. Give each bus one point.")
        if self.is_lon_lat and not _are_on_the_globe(np.column_stack([self.x, self.y])):
            raise FeederError(
                "A longitude is beyond ±180° or a latitude beyond ±90°. Swap the two, or give them "
                "as x and y."
            )

    @classmethod
    def of_points(
        cls, points: Iterable[tuple[Label, float, float]], *, stated_lon_lat: bool = False
    ) -> "Coordinates | None":
        """The coordinates in a file that does not say what they are, or None if it has none.

        They are taken as longitude and latitude if they could be those of one feeder on land. With
        `stated_lon_lat`, they only have to lie on the globe. Placeholders are left out.
        """
        rows = [row for row in points if abs(row[1]) + abs(row[2]) < _FARTHEST]
        xy = np.array([row[1:] for row in rows], dtype=np.float64).reshape(-1, 2)
        is_kept = xy.any(axis=1)
        if not is_kept.any():
            return None
        extent, distance = np.ptp(xy[is_kept], axis=0).max(), abs(xy[is_kept]).max(axis=1).min()
        is_kept |= not distance > _STRAY_EXTENTS * extent > 0
        xy = xy[is_kept]
        is_regional = np.ptp(xy, axis=0).max() < _REGION_DEG < distance and (xy % 1).any()
        return cls(
            bus=tuple(rows[row][0] for row in np.flatnonzero(is_kept)),
            x=xy[:, 0],
            y=xy[:, 1],
            is_lon_lat=bool(stated_lon_lat or is_regional) and _are_on_the_globe(xy),
        )

    def of_buses(self, labels: Iterable[Label]) -> Floats:
        """The x and y of the buses with these `labels`, by (bus, 2), or NaN for one without."""
        row_of = {label: row for row, label in enumerate(self.bus)}
        points = np.column_stack([np.append(self.x, np.nan), np.append(self.y, np.nan)])
        return points[[row_of.get(label, -1) for label in labels]]


def _are_on_the_globe(xy: Floats) -> bool:
    return bool((abs(xy) <= _GLOBE_DEG).all())
