"""Where each bus goes in a drawing. Time grows with the number of buses, and nothing recurses.

A tree is cut into runs: from each bus, its run goes on towards the farthest end, and every other
branch starts a lateral. A run is one horizontal line, and x counts the branches from the source.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from oidg.model.feeder import Feeder
from oidg.model.values import Ints


class Layout(NamedTuple):
    """By bus row, a point on a grid. No two buses share one, and no two branches cross."""

    x: Ints
    y: Ints


def runs_of(feeder: Feeder) -> list[list[int]]:
    """The bus rows of each run from its start outwards. Runs follow the order of the bus table."""
    parents, order = feeder.parent_index.tolist(), feeder.depth_first.tolist()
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
    """Put each source's tree below the last, with its laterals above and below its main run."""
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
    """The rows of one tree, and their heights above its main run.

    Each lateral goes just outside all that is drawn over its stretch. The far laterals go first,
    so the way from a lateral back to its own run is always clear.
    """

    def laterals_of(run: list[int]) -> list[list[int]]:
        """With the first to be drawn last: the farthest, and of those the shortest."""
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


def diagram_inches(feeder: Feeder) -> float:
    """The height that gives each line of the drawing its room."""
    return 1.5 + 0.27 * (int(np.ptp(lay_out(feeder).y)) + 1)
