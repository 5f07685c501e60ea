"""`hosting_capacity`: how large one unit or one load can be at each bus, and what stops it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any, Unpack

import numpy as np

from oidg.analysis.evaluation.base_case import BaseCase
from oidg.analysis.flows.solved_units import curtailed_mw
from oidg.analysis.hosting.by_step import StepLimits, curtailed_size
from oidg.analysis.hosting.places import Place, violated_places
from oidg.analysis.hosting.result import BusCapacity, HostingCapacity
from oidg.analysis.hosting.search import CapacitySearch
from oidg.analysis.hosting.study import HostingStudy
from oidg.analysis.limits.applied import applied_limits
from oidg.analysis.options import HOSTING, HostingOptions
from oidg.analysis.steps.warnings import generation_warnings, hunting_warnings
from oidg.io.loading import FeederLike
from oidg.model.dg import DG
from oidg.model.errors import listing
from oidg.model.options import checked, takes_options
from oidg.model.progress import ignore_progress
from oidg.model.values import Floats
from oidg.solvers.injections import NO_PLAN
from oidg.solvers.interface import Runs

#: Existing violations count as blocking a capacity that is below this share of the feeder's load.
_LITTLE_ROOM_SHARE = 0.1


@takes_options(HOSTING)
def hosting_capacity(feeder: FeederLike, **options: Unpack[HostingOptions]) -> HostingCapacity:
    """For each bus alone, find the largest unit or new load that keeps the limits at every step.

    The unit grows from zero until it first violates a limit. A limit that is violated without the
    unit counts only if the unit makes it worse, by more than any tolerance.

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
    study, progress = HostingStudy(feeder, settings), settings["progress"] or ignore_progress
    base_case, trials = study.base_case, study.trials
    search, by_step, binding_steps = CapacitySearch(trials), None, None
    if settings["by_step"] or settings["curtail"] is not None:
        by_step = StepLimits(trials, (trials.output > 0) | settings["by_step"])
        by_step.run(progress)
        # A unit with a control keeps its whole rating at part output, so its limits do not scale.
        if settings["control"] is None:
            binding_steps = by_step.binding_steps(trials.output)
    search.run(progress, binding_steps)
    places = violated_places(trials, search)
    buses = tuple(_capacities(study, search, places))
    if by_step and settings["curtail"] is not None:
        buses = tuple(_curtailed(study, buses, by_step, settings["curtail"]))
    if settings["control"] is not None:
        buses = tuple(_controlled(study, search, buses))
    return HostingCapacity(
        feeder=base_case.feeder,
        buses=buses,
        applied_limits=applied_limits(base_case.table),
        excused=base_case.excused,
        is_exhaustive=(by_step is None or by_step.is_exhaustive)
        and (binding_steps is not None or search.is_exhaustive),
        settings=study.settings,
        warnings=tuple(_warnings(base_case, search)),
        blocked=_blocked(study, search.feasible, places),
        unchecked=study.unchecked,
        # A step of light load comes last, and is not one of the profile's.
        limits_by_step=by_step.p_mw[: len(base_case.profile or ())]
        if by_step and settings["by_step"]
        else None,
        _threads=base_case.threads,
    )


def _blocked(study: HostingStudy, sizes_mw: Floats, places: list[Place]) -> str | None:
    """A message if existing violations leave little or no room at some buses."""
    is_small = sizes_mw < _LITTLE_ROOM_SHARE * abs(study.base_case.feeder.p_load_mw)
    tight = [place for place in compress(places, is_small) if place.already_at_limit]

    def where(count: int) -> str:
        return "" if count == len(places) else f" at {count} of {len(places)} buses"

    on_own_way, sentences = sum(place.is_supply for place in tight), []
    if len(tight) > on_own_way and not study.base_case.limits.has_tolerances:
        sentences.append(
            f"The capacity{where(len(tight) - on_own_way)} is set by a limit that is violated, or "
            "nearly so, today. --rules utility allows a small tolerance on such limits."
        )
    if on_own_way:
        sentences.append(
            f"There is no room{where(on_own_way)}, because a branch on the way to the source is "
            "overloaded today. Such a branch gets no tolerance, even with --rules utility."
        )
    return " ".join(sentences) or None


def _warnings(base_case: BaseCase, search: CapacitySearch) -> Iterator[str]:
    steps, feeder = base_case.steps, base_case.feeder
    yield from steps.input_warnings
    yield from generation_warnings(steps)
    if without_unit := hunting_warnings(steps, NO_PLAN, steps.before):
        yield from without_unit
    elif (rows := search.sites[search.hunts]).size:
        buses = listing(feeder.buses.label[row] for row in rows)
        yield (
            f"With a unit of the full capacity at bus {buses}, some controls never settle. "
            "Evaluate that unit to see which."
        )


def _capacities(
    study: HostingStudy, search: CapacitySearch, places: list[Place]
) -> Iterator[BusCapacity]:
    """The capacity of each site, with the limit that is violated most just above it."""
    base_case, steps = study.base_case, study.base_case.steps
    limits = search.limits.tolist()
    for site, (row, place) in enumerate(zip(search.sites.tolist(), places, strict=True)):
        p_mw, step = float(search.feasible[site]), int(search.binding_step[site])
        timing: dict[str, Any] = {}
        if base_case.has_steps and math.isfinite(p_mw):
            timing = {"step": step, "time": steps.time_of(step), "when": steps.when(step)}
        yield BusCapacity(
            bus=base_case.feeder.buses.label[row],
            p_mw=p_mw,
            q_mvar=_q_mvar(study, p_mw),
            limit=limits[site],
            at_bus=place.at_bus,
            at_branch=place.at_branch,
            already_at_limit=place.already_at_limit,
            uses_tolerance=place.uses_tolerance,
            phases=study.trials.sites.phases[site],
            **timing,
        )


def _controlled(
    study: HostingStudy, search: CapacitySearch, buses: tuple[BusCapacity, ...]
) -> Iterator[BusCapacity]:
    """The capacities, each with what its control does at the step where its limit is reached."""
    trials, step = study.trials, search.binding_step
    sizes_mw = np.where(np.isfinite(search.feasible), search.feasible, 0.0)
    plans = trials.injections(np.arange(len(buses)), step, sizes_mw)
    figures = trials.steps.run(Runs(plans, step, reads_units=True)).units
    assert figures is not None  # the solver of a study with a control gives them
    for bus, available_mw, (p_mw, q_mvar, _) in zip(
        buses, plans.p_mw[:, 0].tolist(), figures[:, -1].tolist(), strict=True
    ):
        if math.isfinite(bus.p_mw):
            unit = DG(bus.bus, bus.p_mw, bus.q_mvar, control=trials.sites.control)
            lost_mw = float(curtailed_mw(available_mw, p_mw))
            yield replace(bus, q_mvar=q_mvar + 0.0, rating_mva=unit.rated_mva, curtailed_mw=lost_mw)
        else:
            yield bus


def _curtailed(
    study: HostingStudy, firm: tuple[BusCapacity, ...], by_step: StepLimits, share: float
) -> Iterator[BusCapacity]:
    """The capacities of units that may lose this share of their energy."""
    output, hours = study.trials.output, study.base_case.steps.hours
    for bus, limits_mw in zip(firm, by_step.p_mw.T, strict=True):
        # The firm capacity is found more closely than the limits by step.
        p_mw = max(curtailed_size(limits_mw, output, hours, share), bus.p_mw)
        yield replace(bus, p_mw=p_mw, q_mvar=_q_mvar(study, p_mw), firm_p_mw=bus.p_mw)


def _q_mvar(study: HostingStudy, p_mw: float) -> float:
    """The Mvar that a unit of this size supplies, or that such a load draws."""
    q_per_p = study.trials.unit.reactive / study.trials.unit.active
    return q_per_p * p_mw + 0.0 if q_per_p else 0.0  # adding 0 turns -0.0 into 0.0
