"""Quick estimates of how large a unit each bus can take, and of the time steps that limit it.

The solver estimates a size for every criterion, bus and step, from one power flow for each step. A
criterion is one kind of limit: v_min, v_max, thermal, v_change or export. This module reduces those
estimates over the steps, a chunk of steps at a time. On a meshed feeder they are those of its
spanning tree, which can take many times less.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from oidg.analysis.steps.operating_points import Steps
from oidg.model.feeder import Feeder
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.unit_kind import UnitKind
from oidg.model.values import Floats, Ints
from oidg.solvers.injections import InjectionBatch
from oidg.solvers.interface import HostedUnit, Runs

#: The most steps × buses that are estimated at once, which bounds the memory.
_CHUNK_SIZE = 1_000_000
#: On a meshed feeder, an estimate is doubled from at least this size, and at most this often.
_LEAST_START_MW, _MOST_DOUBLINGS = 1e-3, 30


def estimated_chunks(
    steps: Steps, unit: HostedUnit, output: Floats
) -> Iterator[tuple[range, NDArray[np.float32]]]:
    """Each chunk of steps, with its estimated sizes by (criterion, bus, step).

    `output` is by step, the share of its size that the unit supplies. Where that is 0, no size has
    a limit.
    """
    length = 1 + _CHUNK_SIZE // len(steps.table.feeder.buses)
    for first in range(0, len(steps), length):
        chunk = range(first, min(first + length, len(steps)))
        sizes, shares = steps.solver.capacities(unit, steps.table.check, chunk), output[chunk]
        sizes /= np.where(shares > 0, shares, 1).astype(np.float32)
        sizes[:, :, shares <= 0] = np.inf
        yield chunk, sizes


def least_estimates(steps: Steps, kind: UnitKind) -> Floats:
    """By bus, the least estimated size over all criteria and steps; inf if nothing limits it.

    If the kind has a range of power factors, the end of that range that allows more is taken.
    """
    units = (HostedUnit(kind.active, ratio) for ratio in dict.fromkeys(kind.ratios))
    if steps.table.feeder.meshed:
        return np.asarray(np.max([_doubled_while_feasible(steps, unit) for unit in units], axis=0))
    least = [
        [sizes.min(axis=(0, 2)) for _, sizes in estimated_chunks(steps, unit, steps.output)]
        for unit in units
    ]
    return np.array(np.min(least, axis=1).max(axis=0), dtype=np.float64)


def _doubled_while_feasible(steps: Steps, unit: HostedUnit) -> Floats:
    """By bus, the least estimate, doubled for as long as the power flow at its step allows that.

    So it is at least half of the true capacity. A search without a cap needs that, because it
    bounds the sizes by a small multiple of these estimates.
    """
    feeder, (ranked, sizes) = steps.table.feeder, tightest_steps(steps, unit, steps.output, 1)
    tightest = sizes[:, :, 0].argmin(axis=0), np.arange(len(feeder.buses)), 0
    step, least = ranked[tightest], np.asarray(sizes[tightest])
    rows = np.flatnonzero(np.isfinite(least) & feeder.has_all_phases)
    check = steps.table.check._replace(excuse=steps.table.tolerances)
    for _ in range(_MOST_DOUBLINGS):
        if not rows.size:
            break
        tried = np.maximum(2 * least[rows], _LEAST_START_MW)[:, None]
        plans = InjectionBatch(rows[:, None], tried * unit.active, tried * unit.reactive)
        runs = Runs.of_pairs(plans, np.arange(len(rows)), step[rows], steps.outputs)
        holds = steps.run(runs, check).violation <= LIMIT_TOLERANCE
        rows = rows[holds]
        least[rows] = tried[holds, 0]
    return least


def path_impedances(feeder: Feeder) -> Floats:
    """By bus, the magnitude of the impedance from its source, in pu of voltage for each MVA."""
    branches, path = feeder.branches, np.zeros(len(feeder.buses), dtype=np.complex128)
    for row in feeder.depth_first.tolist():
        if (parent := feeder.parent_index[row]) >= 0:
            branch = feeder.parent_branch[row]
            path[row] = path[parent] + complex(branches.r_pu[branch], branches.x_pu[branch])
    return np.asarray(abs(path) / feeder.base_mva)


def tightest_steps(
    steps: Steps, unit: HostedUnit, output: Floats, count: int
) -> tuple[Ints, Floats]:
    """The `count` steps with the smallest estimated sizes, and those sizes.

    Both arrays are by (criterion, bus, rank), with the smallest size first.
    """
    kept_steps = kept_sizes = None
    for chunk, sizes in estimated_chunks(steps, unit, output):
        step_numbers = np.broadcast_to(np.array(chunk, dtype=np.int32), sizes.shape)
        if kept_steps is not None and kept_sizes is not None:
            step_numbers, sizes = (
                np.dstack([kept_steps, step_numbers]),
                np.dstack([kept_sizes, sizes]),
            )
        least = np.argpartition(sizes, min(count, sizes.shape[2]) - 1)[:, :, :count]
        kept_steps, kept_sizes = (
            np.take_along_axis(x, least, axis=2) for x in (step_numbers, sizes)
        )
    assert kept_steps is not None and kept_sizes is not None  # a profile has a step
    order = np.argsort(kept_sizes, kind="stable")
    ranked_steps, ranked_sizes = (np.take_along_axis(x, order, 2) for x in (kept_steps, kept_sizes))
    return ranked_steps.astype(np.int64), ranked_sizes.astype(np.float64)
