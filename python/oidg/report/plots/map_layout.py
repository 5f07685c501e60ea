"""Place a feeder's buses at their coordinates for the one-line diagram."""

import numpy as np

from oidg.model.feeder import Feeder
from oidg.model.values import Floats

#: With points for a smaller share of the buses, a map would hide most of the feeder.
_LEAST_SHARE = 0.1
#: The map is scaled to at most this many units across, however short its usual branch is.
_MOST_UNITS = 300.0


def map_points(feeder: Feeder) -> Floats | None:
    """By (bus row, 2), each bus's x and y. It is None if the feeder has too few coordinates.

    The lower left corner is (0, 0), and a usual branch is 1 long, as on the schematic's grid. A bus
    without coordinates, such as a customer's service, is put on the nearest bus that feeds it.
    """
    if feeder.coordinates is None:
        return None
    points = feeder.coordinates.of_buses(feeder.buses.label) @ np.array([1, 1j])
    is_known, parents = ~np.isnan(points), feeder.parent_index
    if is_known.mean() < _LEAST_SHARE:
        return None
    if feeder.coordinates.is_lon_lat:
        points.real *= np.cos(np.radians(points[is_known].imag.mean()))
    fed = feeder.depth_first[parents[feeder.depth_first] >= 0].tolist()
    for row in fed:
        if np.isnan(points[row]):
            points[row] = points[parents[row]]
    # What is still missing lies next to a source, and is put on a bus that it feeds.
    for row in reversed(fed):
        if np.isnan(points[parents[row]]):
            points[parents[row]] = points[row]
    for row in fed:
        if np.isnan(points[row]):
            points[row] = points[parents[row]]
    lengths = abs(points[fed] - points[parents[fed]])
    if np.isnan(points).any() or not lengths.any():
        return None
    xy = np.column_stack([points.real - points.real.min(), points.imag - points.imag.min()])
    return np.asarray(xy / max(np.median(lengths[lengths > 0]), xy.max() / _MOST_UNITS))
