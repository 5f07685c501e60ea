"""Notes on a balanced feeder whose loops are solved as they are (`--meshed`)."""

from collections.abc import Iterator

import numpy as np

from oidg.io.parallel import parallel_groups
from oidg.model.errors import listing
from oidg.model.feeder import Feeder
from oidg.model.values import Floats

#: Phase shifters and sources differ by a few degrees, and vector groups by 30 or more.
_LARGE_ANGLE_DEG = 15.0


def loop_notes(feeder: Feeder) -> Iterator[str]:
    """Name the parallel branches, and the loops whose phase shifts do not cancel."""
    branches, rows = feeder.branches, np.flatnonzero(feeder.closes_loop)
    angle_deg = _angles_without_current(feeder)[feeder.branch_ends[rows]]
    across_deg = angle_deg[:, 0] - branches.shift_deg[rows] - angle_deg[:, 1]
    across_deg = abs((across_deg + 180) % 360 - 180)
    if (is_large := across_deg > _LARGE_ANGLE_DEG).any():
        yield (
            f"The phase shifts and the sources' angles leave up to {across_deg.max():.3g}° across "
            f"branch {listing(map(branches.name, rows[is_large].tolist()))}, so a large current "
            "circulates. Check the transformers' vector groups."
        )
    if groups := parallel_groups(branches):
        names = listing(branches.name(group[0]) for group in groups)
        yield f"Parallel branches are each solved as a branch of their own: {names}."


def _angles_without_current(feeder: Feeder) -> Floats:
    """By bus, the angle in degrees that its source and the shifts in the spanning tree give it."""
    angle_deg = np.zeros(len(feeder.buses))
    for source in feeder.sources:
        angle_deg[feeder.bus_index(source.bus)] = source.angle_deg
    for bus in feeder.depth_first.tolist():
        if (branch := feeder.parent_branch[bus]) >= 0:
            lag_deg = feeder.branches.shift_deg[branch]
            lag_deg *= 1 if feeder.branch_ends[branch, 1] == bus else -1
            angle_deg[bus] = angle_deg[feeder.parent_index[bus]] - lag_deg
    return angle_deg
