"""Hosting capacity: how large one unit can be at each bus, and what stops it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack

import numpy as np

from oidg.analysis.evaluation.base_case import BaseCase
from oidg.analysis.hosting.places import violated_places
from oidg.analysis.hosting.search import CapacitySearch
from oidg.analysis.limits.applied import AppliedLimit, applied_limits
from oidg.analysis.limits.constraints import Constraint
from oidg.analysis.options import HOSTING, HostingOptions
from oidg.analysis.shown import Shown
from oidg.analysis.steps.warnings import generation_warnings, hunting_warnings
from oidg.io.loading import FeederLike
from oidg.model.documents import document_header, jsonable
from oidg.model.errors import InputError, NoSolutionError, listing
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits
from oidg.model.options import Settings, checked, settings_of, takes_options
from oidg.model.progress import ignore_progress
from oidg.model.sites import Sites
from oidg.model.unit_kind import UnitKind
from oidg.model.values import Floats, Label
from oidg.solvers.injections import NO_PLAN
from oidg.solvers.interface import HostedUnit

#: The options that limit the unit itself, in the order of the fields of `HostedUnit`.
_OWN_LIMITS = ("max_v_change_pu", "max_export_mw")


@dataclass(frozen=True, kw_only=True)
class BusCapacity:
    """The largest unit that one bus can take, and the limit that sets its size.

    Attributes:
        bus: The label of the bus.
        p_mw, q_mvar: The unit's power at full output, in MW and Mvar. `p_mw` is inf if nothing
            limits it.
        limit: What a larger unit would violate: "v_max", "v_min", "thermal", "v_change" or
            "export". It is "collapse" if the power flow would have no solution, and "none" if
            nothing limits the unit.
        at_bus, at_branch: Where that limit applies: a bus label, or (from_bus, to_bus).
        step: The time step at which it is reached; None without a profile or a light load.
        time: When that step starts, if the profile has times.
        when: That step in words, such as "at light load".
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
    """The hosting capacity of each bus. `print` shows a summary.

    Each capacity is for a unit at that bus alone, so the capacities cannot be added up.

    Attributes:
        feeder: The feeder, which includes any existing units.
        buses: A `BusCapacity` for each site, in the order of the bus table.
        applied_limits: Which limits applied, and where each came from.
        excused: The limits that are violated without the unit, and only had to get no worse.
        is_exhaustive: Whether every bus was checked at every time step. Otherwise, most were
            checked only at the steps that an estimate found tightest.
        settings: The keywords that repeat the result.
        warnings: What is easily missed about the inputs, each with its remedy.
    """

    feeder: Feeder
    buses: tuple[BusCapacity, ...]
    applied_limits: tuple[AppliedLimit, ...]
    excused: tuple[Constraint, ...]
    is_exhaustive: bool
    settings: Mapping[str, Any]
    warnings: tuple[str, ...] = ()

    @property
    def p_mw(self) -> Floats:
        """The capacities in MW, by the rows of `feeder.buses`; NaN at a bus that is not a site."""
        p_mw = np.full(len(self.feeder.buses), np.nan)
        p_mw[[self.feeder.bus_index(bus.bus) for bus in self.buses]] = [b.p_mw for b in self.buses]
        return p_mw

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        names = ("buses", "applied_limits", "excused", "is_exhaustive", "settings", "warnings")
        return {**document_header(self.feeder), **{n: jsonable(getattr(self, n)) for n in names}}


@takes_options(HOSTING)
def hosting_capacity(feeder: FeederLike, **options: Unpack[HostingOptions]) -> HostingCapacity:
    """For each bus alone, find the largest unit that keeps the limits at every step.

    The unit grows from zero until it violates a limit. A limit that is violated without the unit
    counts only if the unit makes it worse.

    Args:
        feeder: A `Feeder`, or anything that `load_feeder` reads without options.

    Returns:
        A `HostingCapacity`. Its `buses` give each capacity in MW, with the limit that sets it.

    Example:
        >>> result = oidg.hosting_capacity("case69", candidates=[27], light_load=0.3)
        >>> round(result.buses[0].p_mw, 2), result.buses[0].limit
        (2.22, 'v_max')
    """
    settings = checked(HOSTING, options)
    kind, limits = _fixed_kind(settings), settings["limits"] or Limits()
    unit = HostedUnit(
        1.0,
        kind.ratios[0],
        *(math.inf if settings[key] is None else settings[key] for key in _OWN_LIMITS),
    )
    base_case = BaseCase.of(feeder, settings | {"limits": replace(limits, excuse_breaches=True)})
    sites = Sites.of(base_case.feeder, settings["candidates"], settings["exclude"])
    _check(base_case, sites)
    progress = settings["progress"] or ignore_progress
    search = CapacitySearch(base_case.steps, np.sort(sites.rows), unit, progress)
    search.run()
    understood = base_case.settings() | kind.settings() | sites.settings() | {"limits": limits}
    return HostingCapacity(
        feeder=base_case.feeder,
        buses=tuple(_capacities(base_case, search, unit)),
        applied_limits=applied_limits(base_case.table),
        excused=base_case.excused,
        is_exhaustive=search.is_exhaustive,
        settings=settings_of(HOSTING, settings | understood),
        warnings=tuple(_warnings(base_case, search)),
    )


def _warnings(base_case: BaseCase, search: CapacitySearch) -> Iterator[str]:
    steps, feeder = base_case.steps, base_case.feeder
    yield from feeder.warnings + (steps.profile.warnings if steps.profile else ())
    yield from generation_warnings(steps)
    if without_unit := hunting_warnings(steps, NO_PLAN, steps.before):
        yield from without_unit
    elif (rows := search.sites[search.hunts]).size:
        buses = listing(feeder.buses.label[row] for row in rows)
        yield (
            f"With a unit of the full capacity at bus {buses}, some controls never settle. "
            "Evaluate that unit to see which."
        )


def _fixed_kind(settings: Settings) -> UnitKind:
    dg_type = settings["dg_type"]
    kind = None if dg_type == 2 else UnitKind.of(dg_type, settings["pf"], None, None)
    if kind is None or kind.has_free_ratio:
        raise InputError(
            "Hosting capacity is of a unit that supplies P at a fixed power factor, such as --pf "
            "0.95."
        )
    return kind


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
    """The capacity of each site, with the limit that is violated most just above it."""
    steps, labels = base_case.steps, base_case.feeder.buses.label
    places = violated_places(steps, search, unit)
    for site, (row, step) in enumerate(
        zip(search.sites.tolist(), search.binding_step.tolist(), strict=True)
    ):
        p_mw = float(search.feasible[site])
        if math.isinf(p_mw):
            yield BusCapacity(
                bus=labels[row],
                p_mw=p_mw,
                q_mvar=unit.reactive and p_mw * unit.reactive,
                limit="none",
            )
            continue
        limit: Any = str(search.limit[site])
        at_bus, at_branch = places[site]
        yield BusCapacity(
            bus=labels[row],
            p_mw=p_mw,
            q_mvar=p_mw * unit.reactive + 0.0,
            limit=limit,
            at_bus=at_bus,
            at_branch=at_branch,
            step=step if base_case.has_steps else None,
            time=steps.time_of(step),
            when=steps.when(step),
        )
