"""Finds the branches that carry a unit's power to the source.

They get no tolerance in a hosting study: the unit must not make an overload on its own way worse.
"""

from collections.abc import Iterator

import numpy as np

from oidg.analysis.flows.power_flow import with_settled_controls
from oidg.model.feeder import Feeder
from oidg.model.values import Floats, Ints
from oidg.solvers import solver_for
from oidg.solvers.injections import NO_PLAN, Injections

#: On a meshed feeder, a branch counts if it carries more than this share of the unit's power.
_LEAST_SHARE = 0.1
#: Those shares are measured with a unit of this share of the feeder's load, but no less than this.
_PROBE_SHARE, _LEAST_PROBE_MW = 1e-3, 1e-5


def supply_branches(feeder: Feeder, sites: Ints) -> tuple[Ints, Ints]:
    """The supply branches of each of these bus rows, in the form of `Tolerances.supply`.

    `sites` must be in rising order. Any other bus gets an empty list.
    """
    lists = list(_by_share(feeder, sites) if feeder.meshed else _by_path(feeder, sites))
    counts = np.zeros(len(feeder.buses) + 1, dtype=np.int64)
    counts[sites + 1] = [len(rows) for rows in lists]
    return counts.cumsum(), np.concatenate([counts[:0], *lists])


def _by_path(feeder: Feeder, sites: Ints) -> Iterator[Ints]:
    parents = feeder.parent_index.tolist()
    for bus in sites.tolist():
        path = []
        while parents[bus] >= 0:
            path.append(bus)
            bus = parents[bus]
        yield feeder.parent_branch[path]


def _by_share(feeder: Feeder, sites: Ints) -> Iterator[Ints]:
    # A tap that moved for the probe would shift far more power than the probe has.
    solver = solver_for(with_settled_controls(feeder, NO_PLAN))
    probe_mw = max(_PROBE_SHARE * abs(feeder.p_load_mw), _LEAST_PROBE_MW)

    def flows_mva(plan: Injections) -> Floats | None:
        flow = solver.power_flow(plan, 1.0)
        return None if flow is None else np.array([flow["p_from_mw"], flow["q_from_mvar"]])

    before = flows_mva(NO_PLAN)
    for bus in sites.tolist():
        after = flows_mva(Injections([bus], [probe_mw], [0.0]))
        if before is None or after is None:  # the shares are unknown, so no branch is spared
            yield np.arange(len(feeder.branches))
        else:
            yield np.flatnonzero(np.hypot(*(after - before)) > _LEAST_SHARE * probe_mw)
