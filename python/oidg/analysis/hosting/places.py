"""Finds the bus or the branch where a unit just above its hosting capacity violates its limit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oidg.analysis.hosting.search import CapacitySearch
from oidg.analysis.hosting.supply import supply_branches
from oidg.analysis.hosting.trials import Trials
from oidg.analysis.limits.table import LimitTable
from oidg.model.values import Floats, Ints, Label
from oidg.solvers.injections import InjectionBatch, Injections
from oidg.solvers.interface import Quantity, Tolerances

#: A unit of this size is no more than the resolution of the search.
_RESOLUTION_MW = 2e-4


class Place(NamedTuple):
    """Where a limit is violated. All fields but the last are those of `BusCapacity`."""

    at_bus: Label | None = None
    at_branch: tuple[Label, Label] | None = None
    already_at_limit: bool = False
    uses_tolerance: bool = False
    #: Whether it is a branch that carries the unit's power, which gets no tolerance.
    is_supply: bool = False


def violated_places(trials: Trials, search: CapacitySearch) -> list[Place]:
    """By site, the bus or branch whose limit sets its capacity."""
    steps, limits = trials.steps, search.limits
    places, feeder = [Place()] * len(limits), steps.table.feeder
    if (sites := np.flatnonzero(limits == "v_change")).size:
        flows = trials.solve(sites, search.binding_step[sites], search.infeasible[sites]).flows
        rows = steps.table.solver.monitored.bus[np.nan_to_num(flows.v_change_at).astype(np.int64)]
        for site, row in zip(sites, rows, strict=True):
            places[site] = Place(feeder.buses.label[row])
    is_read = np.isin(limits, ("v_min", "v_max", "thermal", "export"))
    for step in np.unique(search.binding_step[is_read]).tolist():
        point, sites = steps.point(step), np.flatnonzero(is_read & (search.binding_step == step))
        plans = trials.injections(sites, search.binding_step[sites], search.infeasible[sites])
        found = _places_at_step(trials, point.table, plans, limits[sites].tolist())
        for site, place in zip(sites, found, strict=True):
            places[site] = place
    return places


def _places_at_step(
    trials: Trials, table: LimitTable, plans: InjectionBatch, limits: list[str]
) -> Iterator[Place]:
    """For each plan, the worst place of its own kind of limit. The plans are one batch."""
    buses = plans.buses[:, 0]
    starts, supply = (trials.check.excuse or Tolerances()).supply
    if not starts.size:  # the trials needed none, as no branch has a tolerance
        overloading = np.unique(buses[np.array(limits) == "thermal"])
        starts, supply = supply_branches(table.feeder, overloading)
    for number, readings in enumerate(table.solver.batch_readings(plans, trials.steps.threads)):
        if limits[number] == "export":
            yield Place(_exporting_source(table, plans.plan(number)))
        elif readings is None:
            yield Place()
        else:
            own_supply = supply[starts[buses[number]] : starts[buses[number] + 1]]
            own_supply = own_supply if limits[number] == "thermal" else own_supply[:0]
            place = _worst_place(table, readings, limits[number], own_supply)
            if place.is_supply and abs(plans.p_mw[number, 0]) > _RESOLUTION_MW:
                # There was room on this branch, or the unit has reversed its flow.
                place = place._replace(already_at_limit=False)
            yield place


def _worst_place(table: LimitTable, readings: Floats, limit: str, supply: Ints) -> Place:
    is_voltage = table.monitored.quantity == Quantity.VOLTAGE
    is_of_kind = (
        ~is_voltage if limit == "thermal" else is_voltage & (table.is_upper == (limit == "v_max"))
    )
    margins, is_supply = table.margins_of(readings), np.isin(table.monitored.branch, supply)
    if supply.size:
        margins = np.where(is_supply, table.without_tolerances.margins_of(readings), margins)
    row = int(np.where(is_of_kind, margins, np.inf).argmin())
    worst = table.constraint(row, margins[row])
    is_near, is_own = bool(table.is_near_before[row]), bool(is_supply[row])
    uses_tolerance = is_near and not is_own and any(table.tolerances[:2])
    return Place(worst.bus, worst.branch, is_near, uses_tolerance, is_own)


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
