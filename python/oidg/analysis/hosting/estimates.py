"""Quick estimates of how large a unit each bus can take, and of the time steps that limit it.

The solver estimates a size for every criterion, bus and step, from one power flow for each step. A
criterion is one kind of limit: v_min, v_max, thermal, v_change or export. This module reduces those
estimates over the steps, a chunk of steps at a time. On a meshed feeder they are those of its
spanning tree, which can take many times less. They are always for a three-phase unit without a
control.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from oidg.analysis.steps.operating_points import Steps
from oidg.model.feeder import Feeder
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.sites import Sites
from oidg.model.unit_kind import UnitKind
from oidg.model.unit_phases import MOST_PHASES
from oidg.model.values import Floats, Ints
from oidg.solvers.equipment import Catalogue, Equipment
from oidg.solvers.injections import InjectionBatch
from oidg.solvers.interface import HostedUnit, Runs

#: The most steps × buses that are estimated at once, which bounds the memory.
_CHUNK_SIZE = 1_000_000
#: Where an estimate is poor, it is doubled from at least this size, and at most this often.
_LEAST_START_MW, _MOST_DOUBLINGS = 1e-3, 30
#: The loop of one phase and its return has about this many times the positive-sequence impedance.
_RETURN_PATH_FACTOR = 2.0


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


def least_estimates(steps: Steps, kind: UnitKind, sites: Sites) -> Floats:
    """By site, the least estimated size over all criteria and steps; inf if nothing limits it.

    If the kind has a range of power factors, the end of that range that allows more is taken.
    """
    feeder = steps.table.feeder
    units = (HostedUnit(kind.active, ratio) for ratio in dict.fromkeys(kind.ratios))
    if feeder.meshed or sites.control or (unbalance_factors(feeder, sites) > 1).any():
        doubled = [_doubled_while_feasible(steps, unit, sites) for unit in units]
        return np.asarray(np.max(doubled, axis=0))
    least = [
        [sizes.min(axis=(0, 2)) for _, sizes in estimated_chunks(steps, unit, steps.output)]
        for unit in units
    ]
    return np.array(np.min(least, axis=1).max(axis=0), dtype=np.float64)[sites.rows]


def unbalance_factors(feeder: Feeder, sites: Sites) -> Floats:
    """By site, about how many times more its unit changes a voltage than a three-phase one would.

    Fewer phases carry more current each, and that current also returns through earth or a neutral.
    """
    counts = sites.phase_counts(feeder)
    return np.where(counts < MOST_PHASES, _RETURN_PATH_FACTOR * MOST_PHASES / counts, 1.0)


def _doubled_while_feasible(steps: Steps, unit: HostedUnit, sites: Sites) -> Floats:
    """By site, the least estimate, doubled for as long as the power flow at its step allows that.

    So it is at least half of the true capacity. A search without a cap needs that, because it
    bounds the sizes by a small multiple of these estimates.
    """
    feeder, (ranked, sizes) = steps.table.feeder, tightest_steps(steps, unit, steps.output, 1)
    tightest = sizes[:, sites.rows, 0].argmin(axis=0), sites.rows, 0
    step, least = ranked[tightest], sizes[tightest] / unbalance_factors(feeder, sites)
    growing, catalogue = np.flatnonzero(np.isfinite(least)), Catalogue.for_sites(feeder, sites)
    check = steps.table.check._replace(excuse=steps.table.tolerances)
    for _ in range(_MOST_DOUBLINGS):
        if not growing.size:
            break
        tried = np.maximum(2 * least[growing], _LEAST_START_MW)
        plans = single_units(sites, catalogue, unit, growing, tried)
        runs = Runs.of_pairs(plans, np.arange(len(growing)), step[growing], steps.outputs)
        holds = steps.run(runs, check).violation <= LIMIT_TOLERANCE
        growing = growing[holds]
        least[growing] = tried[holds]
    least[growing] = np.inf  # as where a volt-watt curve curtails whatever is too much
    return np.asarray(least)


def single_units(
    sites: Sites, catalogue: Catalogue | None, unit: HostedUnit, site: Ints, size_mw: Floats
) -> InjectionBatch:
    """For each k, a plan of one unit of `size_mw[k]` at the site numbered `site[k]`."""
    sizes, equipment = size_mw[:, None], None
    if catalogue is not None and catalogue.at_site is not None:
        equipment = Equipment(catalogue, catalogue.at_site[site, None], sizes)
    return InjectionBatch(
        sites.rows[site, None], sizes * unit.active, sizes * unit.reactive, equipment
    )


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
