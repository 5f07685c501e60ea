"""How far a feeder is from collapse, where it is weakest, and where DG would help most."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from oidg.analysis.evaluation.base_case import BaseCase
from oidg.analysis.flows.hunting import hunting_warning
from oidg.analysis.flows.nose import as_tolerance, lambda_max
from oidg.analysis.flows.nose_warnings import about_nose
from oidg.analysis.flows.power_flow import try_power_flow
from oidg.analysis.flows.pv_curve import PVCurve, pv_curve
from oidg.analysis.flows.sensitivity import sensitivities
from oidg.analysis.flows.studied import studied_plan
from oidg.analysis.limits.applied import AppliedLimit, applied_limits
from oidg.analysis.limits.constraints import Constraint
from oidg.analysis.limits.first_limit import FirstLimit, LoadScan
from oidg.analysis.options import LOADABILITY, LoadabilityOptions
from oidg.analysis.shown import Shown
from oidg.io.loading import FeederLike, as_feeder
from oidg.model.dg import DG
from oidg.model.documents import document_header, jsonable
from oidg.model.feeder import Feeder
from oidg.model.options import checked, takes_options
from oidg.model.values import Label
from oidg.solvers.injections import Injections
from oidg.solvers.interface import DEFAULT_TOLERANCE, Method


@dataclass(frozen=True)
class WeakBus:
    """A bus and its voltage at the nose."""

    bus: Label
    v_nose_pu: float


@dataclass(frozen=True)
class Site:
    """A bus, and how fast λmax rises with power supplied there."""

    bus: Label
    lambda_per_mw: float
    lambda_per_mvar: float


@dataclass(frozen=True, kw_only=True)
class Loadability(Shown):
    """How far a feeder is from voltage collapse. `print` shows a summary.

    Attributes:
        feeder: The feeder as it was passed in.
        dgs: All units that were added to `feeder`: those of the plan, and the `existing` ones.
        method: How λmax was found.
        lambda_max: The largest factor on all loads at which the power flow has a solution.
        first_limit: The first voltage or thermal limit to be violated as the load grows.
        weakest_buses: The buses with the lowest voltage at the nose, each as `bus` and `v_nose_pu`.
        best_sites: The buses where one more MW raises λmax most, each as `bus`, `lambda_per_mw` and
            `lambda_per_mvar`.
        curve: The `PVCurve`, or None for a feeder that never collapses.
        tol: How far below the true nose `lambda_max` may be.
        applied_limits: Which limits applied, and where each came from.
        excused: The limits that are violated without the plan, and may stay so.
        weakest_node: The node of the load with the lowest voltage at the nose. It is None on a
            balanced radial feeder with constant-power loads.
        nose_warnings: Reasons to be careful with λmax, each in one sentence.
        existing: The units among `dgs` that are there without the plan too.
    """

    feeder: Feeder
    dgs: tuple[DG, ...]
    method: Method
    lambda_max: float
    first_limit: FirstLimit
    weakest_buses: tuple[WeakBus, ...] = ()
    best_sites: tuple[Site, ...] = ()
    curve: PVCurve | None = None
    tol: float = DEFAULT_TOLERANCE
    applied_limits: tuple[AppliedLimit, ...] = ()
    excused: tuple[Constraint, ...] = ()
    weakest_node: str | None = None
    nose_warnings: tuple[str, ...] = ()
    existing: tuple[DG, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the feeder's reader could not vouch for."""
        return self.feeder.warnings

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints. Its PV curve is that of the weakest bus."""
        names = (
            "dgs",
            "method",
            "lambda_max",
            "first_limit",
            "weakest_buses",
            "best_sites",
            "tol",
            "applied_limits",
            "excused",
            "weakest_node",
            "nose_warnings",
            "warnings",
            "existing",
        )
        curve = self.curve and {
            "bus": self.curve.weakest_bus,
            "load_factor": self.curve.load_factor,
            "load_mw": self.curve.load_mw,
            "v_pu": self.curve.v_pu[:, self.feeder.bus_index(self.curve.weakest_bus)],
        }
        own = {name: getattr(self, name) for name in names} | {"pv_curve": curve}
        return {**document_header(self.feeder), **jsonable(own)}


@takes_options(LOADABILITY)
def loadability(
    feeder: FeederLike, dgs: Iterable[DG] | None = (), **options: Unpack[LoadabilityOptions]
) -> Loadability:
    """Find how much more load the feeder can carry, where it is weakest, and where DG helps most.

    Args:
        feeder: A `Feeder`, or anything that `load_feeder` reads without options.

    Returns:
        A `Loadability` with λmax, the `first_limit` to be violated as the load grows, the
        `weakest_buses`, the `best_sites` for more DG, and the PV `curve`.

    Example:
        >>> result = oidg.loadability("case69", top=1)
        >>> round(result.lambda_max, 3), result.weakest_buses[0].bus
        (3.212, 65)
    """
    settings, given = checked(LOADABILITY, {"dgs": dgs, **options}), as_feeder(feeder)
    base_case, method, top = BaseCase.of(given, settings), settings["method"], settings["top"]
    feeder, table = base_case.feeder, base_case.table
    plan = studied_plan(feeder, settings)
    injections = Injections.of(feeder, plan)
    nose = lambda_max(feeder, plan, method=method, tol=settings["tol"])
    result = Loadability(
        feeder=given,
        dgs=plan + base_case.existing,
        existing=base_case.existing,
        method=method,
        lambda_max=nose,
        first_limit=LoadScan(table, injections, lambda_max(feeder, plan)).first_limit(),
        tol=as_tolerance(settings["tol"], method),
        applied_limits=applied_limits(table),
        excused=table.excused,
        **about_nose(feeder, injections, nose),
    )
    if feeder.has_acting_controls:
        hunting = hunting_warning(try_power_flow(feeder, plan, 1.0))
        result = replace(result, nose_warnings=result.nose_warnings + hunting)
    if math.isinf(nose):
        return result
    curve, slopes = pv_curve(feeder, plan), sensitivities(feeder, plan)
    labels, at_nose = feeder.buses.label, curve.v_pu[-1]
    weakest = np.argsort(at_nose, kind="stable")[:top]
    return replace(
        result,
        weakest_buses=tuple(WeakBus(labels[row], float(at_nose[row])) for row in weakest),
        best_sites=tuple(
            Site(labels[row], float(slopes.lambda_per_mw[row]), float(slopes.lambda_per_mvar[row]))
            for row in map(feeder.bus_index, slopes.best_sites(top))
        ),
        curve=curve,
    )
