"""A point for every bus of a feeder that has coordinates for only some of them."""

import numpy as np

from oidg.model.feeder import Feeder
from oidg.model.values import Bools, Floats


def bus_points(feeder: Feeder) -> tuple[Floats, Bools]:
    """Return each bus's x and y by (bus row, 2), and by bus whether that point is its own.

    A bus without coordinates, such as a customer's service, is put on the nearest bus that feeds
    it. The points are NaN in a source's tree that has no coordinates at all.
    """
    if feeder.coordinates is None:
        return np.full((len(feeder.buses), 2), np.nan), np.zeros(len(feeder.buses), dtype=bool)
    points, parents = feeder.coordinates.of_buses(feeder.buses.label), feeder.parent_index
    is_own = ~np.isnan(points[:, 0])
    fed = feeder.depth_first[parents[feeder.depth_first] >= 0].tolist()
    for row in fed:
        if np.isnan(points[row, 0]):
            points[row] = points[parents[row]]
    # What is still missing lies next to a source, and is put on a bus that it feeds.
    for row in reversed(fed):
        if np.isnan(points[parents[row], 0]):
            points[parents[row]] = points[row]
    for row in fed:
        if np.isnan(points[row, 0]):
            points[row] = points[parents[row]]
    return points, is_own
