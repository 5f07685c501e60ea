"""Hosting capacity: how large one unit can be at each bus, and what stops it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from oidg.analysis.evaluation.base_case import BaseCase
from oidg.analysis.hosting.search import CapacitySearch
from oidg.analysis.limits.applied import AppliedLimit, applied_limits
from oidg.analysis.limits.constraints import Constraint
from oidg.analysis.limits.table import NO_GRADIENTS
from oidg.analysis.shown import Shown
from oidg.analysis.steps.operating_points import OperatingPoint
from oidg.io.loading import FeederLike
from oidg.io.profiles import ProfileLike
from oidg.model.dg import DG
from oidg.model.documents import document_header, jsonable
from oidg.model.errors import InputError, NoSolutionError
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits, as_limits
from oidg.model.progress import ProgressCallback, ignore_progress
from oidg.model.sites import Sites
from oidg.model.unit_kind import UnitKind
from oidg.model.values import Floats, Label, as_number
from oidg.solvers.interface import NO_PLAN, HostedUnit, Injections, Quantity
from oidg.solvers.threads import as_threads

#: A change that is given as a bare number above this is surely in per cent.
_LARGEST_CHANGE_PU = 0.5


@dataclass(frozen=True, kw_only=True)
class BusCapacity:
    """The largest unit at one bus, and the `limit` that stops it at `at_bus` or `at_branch`.

    `p_mw` is inf where the limit is "none". `step` is None without a profile or light load.
    """

    bus: Label
    p_mw: float
    q_mvar: float
    limit: Literal["v_max", "v_min", "thermal", "v_change", "export", "collapse", "none"]
    at_bus: Label | None = None
    at_branch: tuple[Label, Label] | None = None
    step: int | None = None
    time: str | None = None
    when: str = ""


@dataclass(frozen=True, kw_only=True)
class HostingCapacity(Shown):
    """The capacity of each bus alone, in the order of the bus table. They do not add up.

    `excused` are the limits that are broken without the unit, and only may not get worse. Unless
    `is_exhaustive`, each bus was solved only at the steps that an estimate found tightest.
    """

    feeder: Feeder
    buses: tuple[BusCapacity, ...]
    applied_limits: tuple[AppliedLimit, ...]
    excused: tuple[Constraint, ...]
    is_exhaustive: bool
    settings: Mapping[str, Any]

    @property
    def p_mw(self) -> Floats:
        """By the rows of `feeder.buses`; NaN at a bus that is no site."""
        p_mw = np.full(len(self.feeder.buses), np.nan)
        p_mw[[self.feeder.bus_index(bus.bus) for bus in self.buses]] = [b.p_mw for b in self.buses]
        return p_mw

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        names = ("buses", "applied_limits", "excused", "is_exhaustive", "settings")
        return {**document_header(self.feeder), **{n: jsonable(getattr(self, n)) for n in names}}


def hosting_capacity(
    feeder: FeederLike,
    *,
    pf: float = 1.0,
    dg_type: int | None = None,
    limits: Limits | None = None,
    max_v_change_pu: float | None = None,
    max_export_mw: float | None = None,
    light_load: float | None = None,
    profile: ProfileLike | None = None,
    candidates: Iterable[Label] | None = None,
    exclude: Iterable[Label] | None = None,
    existing: Iterable[DG] | None = (),
    threads: int | None = 1,
    progress: ProgressCallback | None = None,
) -> HostingCapacity:
    """For each bus alone, raise one unit from zero until a limit breaks at any step.

    A limit that is broken without the unit counts only if the unit makes it worse.

    Args:
        pf, dg_type: The unit's power factor. Type 4 supplies Q, and type 3 absorbs it.
        max_v_change_pu: The most that any voltage may change if the unit trips, such as 0.03.
        max_export_mw: The most that may flow back into any one source.
    """
    kind = UnitKind.of(dg_type, pf, None, None) if dg_type != 2 else None
    if kind is None or kind.pf == "optimal":
        raise InputError(
            "Hosting capacity is of a unit that supplies P at a fixed power factor, such as --pf "
            "0.95."
        )
    unit = HostedUnit(
        1.0,
        kind.ratios[0],
        _voltage_change(max_v_change_pu),
        math.inf
        if max_export_mw is None
        else as_number("max_export_mw (--max-export)", max_export_mw, least=0),
    )
    limits = as_limits(limits)
    base_case = BaseCase(
        feeder, replace(limits, excuse_breaches=True), existing, light_load, profile
    )
    steps, sites = base_case.steps, Sites(base_case.feeder, candidates, exclude)
    steps.threads = as_threads(threads)
    _check(base_case, sites)
    search = CapacitySearch(steps, np.sort(sites.rows), unit, progress or ignore_progress)
    search.run()
    settings: dict[str, Any] = {"pf": kind.pf, "dg_type": kind.dg_type, "limits": limits}
    settings |= {"max_v_change_pu": max_v_change_pu, "max_export_mw": max_export_mw}
    settings |= {"candidates": sites.candidates, "exclude": sites.exclude}
    settings |= {name: getattr(base_case, name) for name in ("light_load", "profile", "existing")}
    return HostingCapacity(
        feeder=base_case.feeder,
        buses=tuple(_capacities(base_case, search, unit)),
        applied_limits=applied_limits(base_case.table),
        excused=base_case.excused,
        is_exhaustive=search.is_exhaustive,
        settings=settings,
    )


def _voltage_change(value: float | None) -> float:
    name = "max_v_change_pu (--max-v-change)"
    change_pu = math.inf if value is None else as_number(name, value, above=0)
    if _LARGEST_CHANGE_PU < change_pu < math.inf:
        raise InputError(f"{name} is per unit: for {change_pu:g} %, give {change_pu / 100:g}.")
    return change_pu


def _check(base_case: BaseCase, sites: Sites) -> None:
    steps = base_case.steps
    if not sites.rows.size:
        raise InputError("No bus is left to take a unit. Allow at least one.")
    if not steps.output.any():
        raise InputError("The profile's output is 0 at every step, so no size has any effect.")
    for step in np.flatnonzero(np.isnan(steps.before.v_min_pu))[:1].tolist():
        raise NoSolutionError(
            f"Without any unit, {base_case.feeder.name} has no power flow solution "
            f"{steps.when(step) or 'at its load'}. Check that load."
        )


def _capacities(
    base_case: BaseCase, search: CapacitySearch, unit: HostedUnit
) -> Iterator[BusCapacity]:
    steps, labels = base_case.steps, base_case.feeder.buses.label
    violations = search.violations(np.arange(len(search.sites)), search.step, search.beyond)
    for site, (row, step) in enumerate(
        zip(search.sites.tolist(), search.step.tolist(), strict=True)
    ):
        p_mw = float(search.within[site])
        if math.isinf(p_mw):
            yield BusCapacity(
                bus=labels[row],
                p_mw=p_mw,
                q_mvar=unit.reactive and p_mw * unit.reactive,
                limit="none",
            )
            continue
        limit: Any = max(violations, key=lambda kind: violations[kind][site])
        limit, point = (
            "collapse" if math.isnan(violations[limit][site]) else limit,
            steps.point(step),
        )
        beyond = point.output * float(search.beyond[site])
        at_bus, at_branch = _place(
            point, Injections([row], [beyond], [beyond * unit.reactive]), limit
        )
        yield BusCapacity(
            bus=labels[row],
            p_mw=p_mw,
            q_mvar=p_mw * unit.reactive + 0.0,
            limit=limit,
            at_bus=at_bus,
            at_branch=at_branch,
            step=step if base_case.has_steps else None,
            time=steps.time_of(step),
            when=point.when,
        )


def _place(
    point: OperatingPoint, plan: Injections, limit: str
) -> tuple[Label | None, tuple[Label, Label] | None]:
    """The bus or the branch where a plan that is just too large breaks this kind of limit."""
    table, feeder = point.table, point.table.feeder
    if limit == "export":
        row = plan.buses[0]
        while feeder.parent_index[row] >= 0:
            row = feeder.parent_index[row]
        return feeder.buses.label[row], None
    if limit == "v_change":
        after, before = (table.solver.readings(each, 1.0, NO_GRADIENTS) for each in (plan, NO_PLAN))
        if after and before:
            monitored = table.solver.monitored
            change = abs(after.values - before.values) * (monitored.quantity == Quantity.VOLTAGE)
            return feeder.buses.label[monitored.bus[change.argmax()]], None
    margins = table.margins(plan)
    broken = (c for c in table.constraints(margins.values) if c.kind == limit) if margins else ()
    return next(((c.bus, c.branch) for c in broken), (None, None))
