"""Estimates of how large a unit each bus can take, and the steps at which they are least."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from oidg.analysis.steps.operating_points import Steps
from oidg.model.unit_kind import UnitKind
from oidg.model.values import Floats, Ints
from oidg.solvers.interface import HostedUnit

#: Steps times buses that are estimated at once, which bounds the memory.
_CHUNK_SIZE = 1_000_000


def _chunks(steps: Steps, unit: HostedUnit) -> Iterator[tuple[range, NDArray[np.float32]]]:
    length = 1 + _CHUNK_SIZE // len(steps.table.feeder.buses)
    for first in range(0, len(steps), length):
        some = range(first, min(first + length, len(steps)))
        yield some, steps.solver.capacities(unit, steps.table.stated, some)


def least_estimates(steps: Steps, kind: UnitKind) -> Floats:
    """By bus, over all criteria and steps, at the power factor that allows most; inf where
    nothing limits a unit."""
    units = (HostedUnit(kind.active, ratio) for ratio in dict.fromkeys(kind.ratios))
    least = [[sizes.min(axis=(0, 2)) for _, sizes in _chunks(steps, unit)] for unit in units]
    return np.array(np.min(least, axis=1).max(axis=0), dtype=np.float64)


def tightest_steps(steps: Steps, unit: HostedUnit, count: int) -> tuple[Ints, Floats]:
    """By (criterion, bus, rank): the `count` steps with the least estimates, and those."""
    kept_steps = kept_sizes = None
    for some, sizes in _chunks(steps, unit):
        numbers = np.broadcast_to(np.array(some, dtype=np.int32), sizes.shape)
        if kept_steps is not None and kept_sizes is not None:
            numbers, sizes = np.dstack([kept_steps, numbers]), np.dstack([kept_sizes, sizes])
        least = np.argpartition(sizes, min(count, sizes.shape[2]) - 1)[:, :, :count]
        kept_steps, kept_sizes = (np.take_along_axis(x, least, axis=2) for x in (numbers, sizes))
    assert kept_steps is not None and kept_sizes is not None  # a profile has a step
    order = np.argsort(kept_sizes, kind="stable")
    ranked_steps, ranked_sizes = (np.take_along_axis(x, order, 2) for x in (kept_steps, kept_sizes))
    return ranked_steps.astype(np.int64), ranked_sizes.astype(np.float64)
