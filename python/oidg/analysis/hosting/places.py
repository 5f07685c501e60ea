"""Finds the bus or the branch where a unit just above its hosting capacity violates its limit."""

from typing import TypeAlias

import numpy as np

from oidg.analysis.hosting.search import CapacitySearch
from oidg.analysis.limits.table import LimitTable
from oidg.analysis.steps.operating_points import Steps
from oidg.model.values import Floats, Label
from oidg.solvers.injections import NO_PLAN, InjectionBatch, Injections
from oidg.solvers.interface import NO_GRADIENTS, HostedUnit, Quantity

#: A bus, and a branch as its two buses. At most one of them is given.
Place: TypeAlias = tuple[Label | None, tuple[Label, Label] | None]
_NOWHERE: Place = None, None


def violated_places(steps: Steps, search: CapacitySearch, unit: HostedUnit) -> list[Place]:
    """By site, the bus or branch whose limit sets its capacity. A step's sites are one batch."""
    places = [_NOWHERE] * len(search.sites)
    has_place = np.isfinite(search.infeasible) & (search.limit != "collapse")
    for step in np.unique(search.binding_step[has_place]).tolist():
        point, sites = steps.point(step), np.flatnonzero(has_place & (search.binding_step == step))
        table, p_mw = point.table, search.infeasible[sites, None]
        too_large = InjectionBatch(search.sites[sites, None], p_mw, p_mw * unit.reactive)
        plans = point.batch_injections(too_large)
        needs_before = (search.limit[sites] == "v_change").any()
        before = table.solver.readings(NO_PLAN, 1.0, NO_GRADIENTS) if needs_before else None
        for row, readings in enumerate(table.solver.batch_readings(plans, steps.threads)):
            site, limit = sites[row], search.limit[sites[row]]
            if limit == "export":
                plan = Injections(*(column[row].tolist() for column in plans))
                places[site] = _exporting_source(table, plan), None
            elif readings is not None and limit == "v_change" and before:
                places[site] = _most_changed_bus(table, readings - before.values), None
            elif readings is not None:
                near = table.constraints(table.margins_of(readings))
                places[site] = next(((c.bus, c.branch) for c in near if c.kind == limit), _NOWHERE)
    return places


def _most_changed_bus(table: LimitTable, changes: Floats) -> Label:
    monitored = table.solver.monitored
    row = (abs(changes) * (monitored.quantity == Quantity.VOLTAGE)).argmax()
    return table.feeder.buses.label[int(monitored.bus[row])]


def _exporting_source(table: LimitTable, plan: Injections) -> Label:
    """The source that a unit's power flows back into. Of several, it is the one that gets most."""
    feeder = table.feeder
    if feeder.meshed and (flow := table.solver.power_flow(plan, 1.0)):
        into_branches = np.column_stack([flow["p_from_mw"], flow["p_to_mw"]])
        supplied_mw = np.bincount(
            feeder.branch_ends.ravel(), into_branches.ravel(), len(feeder.buses)
        )
        sources = np.flatnonzero(feeder.parent_index < 0)
        return feeder.buses.label[int(sources[supplied_mw[sources].argmin()])]
    row = plan.buses[0]
    while feeder.parent_index[row] >= 0:
        row = feeder.parent_index[row]
    return feeder.buses.label[row]
