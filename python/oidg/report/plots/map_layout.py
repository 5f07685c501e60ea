"""Place a feeder's buses at their coordinates for the one-line diagram."""

import numpy as np

from oidg.model.feeder import Feeder
from oidg.model.values import Floats
from oidg.report.map.points import bus_points

#: With points for a smaller share of the buses, a map would hide most of the feeder.
_LEAST_SHARE = 0.1
#: The map is scaled to at most this many units across, however short its usual branch is.
_MOST_UNITS = 300.0


def map_points(feeder: Feeder) -> Floats | None:
    """By (bus row, 2), each bus's x and y. It is None if the feeder has too few coordinates.

    The lower left corner is (0, 0), and a usual branch is 1 long, as on the schematic's grid.
    """
    xy, is_own = bus_points(feeder)
    if feeder.coordinates is None or is_own.mean() < _LEAST_SHARE:
        return None
    points, parents = xy @ np.array([1, 1j]), feeder.parent_index
    if feeder.coordinates.is_lon_lat:
        points.real *= np.cos(np.radians(points[is_own].imag.mean()))
    fed = np.flatnonzero(parents >= 0)
    lengths = abs(points[fed] - points[parents[fed]])
    if np.isnan(points).any() or not lengths.any():
        return None
    xy = np.column_stack([points.real - points.real.min(), points.imag - points.imag.min()])
    return np.asarray(xy / max(np.median(lengths[lengths > 0]), xy.max() / _MOST_UNITS))
