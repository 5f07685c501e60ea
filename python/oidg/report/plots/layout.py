"""Place a feeder's buses on a grid for the one-line diagram.

The tree is cut into runs, which are unbranched paths of buses. At each bus, the run continues
towards the farthest end, and every other branch starts a new run, called a lateral. The main run
starts at the source. Each run is drawn as one horizontal line, and a bus's x is the number of
branches between it and the source. A "row" is a bus's index in the bus table.

The time taken grows with the number of buses, and there is no recursion, so deep feeders work.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from oidg.model.feeder import Feeder
from oidg.model.values import Floats, Ints
from oidg.report.plots.map_layout import map_points

#: The height in inches of a square map, and the least and the greatest of any map.
_MAP_INCHES, _LEAST_MAP_INCHES, _MOST_MAP_INCHES = 6.0, 3.0, 8.0
#: An arc bulges by this share of its length, but by no more than `_MOST_BULGE` steps of the grid.
_BULGE_SHARE, _MOST_BULGE = 0.3, 0.45
_POINTS_OF_AN_ARC = 17


class Layout(NamedTuple):
    """Each bus's point, by row. On the grid, no two buses share a point and no branches cross."""

    x: Ints | Floats
    y: Ints | Floats


def runs_of(feeder: Feeder) -> list[list[int]]:
    """Cut the feeder into runs, and return the bus rows of each from its start outwards.

    The runs are sorted by the row of their first bus.
    """
    parents, order = feeder.parent_index.tolist(), feeder.depth_first.tolist()
    # For each bus, `reach` counts the branches to the farthest end below it, and `onward` is the
    # child that leads there. Of equal children, the one with the lowest row is taken.
    reach, onward = [0] * len(parents), [-1] * len(parents)
    for row in reversed(order):
        parent = parents[row]
        if parent >= 0 and (reach[row] + 1, -row) > (reach[parent], -onward[parent]):
            reach[parent], onward[parent] = reach[row] + 1, row
    runs = []
    for start, parent in enumerate(parents):
        if parent < 0 or onward[parent] != start:
            runs.append([start])
            while (row := onward[runs[-1][-1]]) >= 0:
                runs[-1].append(row)
    return runs


def lay_out(feeder: Feeder) -> Layout:
    """Place all buses. Each source's tree goes below the one before it.

    A tree's laterals lie both above and below its main run.
    """
    parents = feeder.parent_index.tolist()
    depths = [0] * len(parents)
    for row in feeder.depth_first.tolist():
        depths[row] = depths[parents[row]] + 1 if parents[row] >= 0 else 0
    laterals: defaultdict[int, list[list[int]]] = defaultdict(list)
    for run in runs_of(feeder):
        laterals[parents[run[0]]].append(run)
    y = np.zeros(len(parents), dtype=np.int64)
    free = 0
    for main in laterals[-1]:
        rows, heights = _heights(main, laterals, depths)
        y[rows] = free + heights - heights.max()
        free = int(y[rows].min()) - 2
    return Layout(np.array(depths, dtype=np.int64), y)


def _heights(
    main: list[int], laterals: dict[int, list[list[int]]], depths: list[int]
) -> tuple[list[int], Ints]:
    """The bus rows of one tree, and the y of each relative to the main run.

    `laterals` holds the runs that branch off each bus, and `depths` holds each bus's x. A skyline
    on each side of the main run records how far out the drawing reaches at each x. A lateral goes
    just outside the skyline over its stretch of x, and one that leaves the main run takes the side
    where that is nearer. The laterals farthest from the source are placed first, so the vertical
    line from a lateral back to its parent run never crosses another.
    """

    def laterals_of(run: list[int]) -> list[list[int]]:
        """A run's laterals, in reverse order of placing: the farthest and shortest comes last."""
        return [
            lateral
            for row in run
            for lateral in sorted(laterals.get(row, ()), key=len, reverse=True)
        ]

    def stretch(run: list[int]) -> slice:
        return slice(depths[run[0]] - 1, depths[run[-1]] + 1)

    skylines = {side: np.zeros(len(main), dtype=np.int64) for side in (-1, 1)}
    rows, heights = list(main), [0] * len(main)
    for first in reversed(laterals_of(main)):
        side = min(skylines, key=lambda side: skylines[side][stretch(first)].max())
        waiting = [first]
        while waiting:
            run = waiting.pop()
            covered = skylines[side][stretch(run)]
            covered[:] = height = int(covered.max()) + 1
            rows += run
            heights += [side * height] * len(run)
            waiting += laterals_of(run)
    return rows, np.array(heights, dtype=np.int64)


def loop_arcs(feeder: Feeder, layout: Layout) -> Floats:
    """An arc for each branch that closes a loop, with shape (arc, point, xy).

    A straight line would hide behind the tree where both buses lie on one run.
    """
    ends = feeder.branch_ends[feeder.closes_loop]
    start, end = (layout.x + 1j * layout.y)[ends.T, None]
    along, chord = np.linspace(0, 1, _POINTS_OF_AN_ARC), end - start
    bulge = 1j * np.minimum(_BULGE_SHARE, _MOST_BULGE / abs(chord))
    points = start + chord * (along + 4 * along * (1 - along) * bulge)
    return np.stack([points.real, points.imag], axis=-1)


def diagram_inches(feeder: Feeder) -> float:
    """The height of the figure, in inches, that leaves room for the map or each horizontal line."""
    if (points := map_points(feeder)) is not None:
        width, height = points.max(axis=0) + 1
        return float(np.clip(_MAP_INCHES * height / width, _LEAST_MAP_INCHES, _MOST_MAP_INCHES))
    return 1.5 + 0.27 * (int(np.ptp(lay_out(feeder).y)) + 1)
