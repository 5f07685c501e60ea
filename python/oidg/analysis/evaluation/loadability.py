"""How far a feeder is from collapse, where it is weakest, and where DG would help most."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oidg.analysis.flows.nose import Method, as_tolerance, lambda_max
from oidg.analysis.flows.nose_warnings import about_nose
from oidg.analysis.flows.pv_curve import PVCurve, pv_curve
from oidg.analysis.flows.sensitivity import sensitivities
from oidg.analysis.limits.applied import AppliedLimit, applied_limits
from oidg.analysis.limits.constraints import Constraint
from oidg.analysis.limits.first_limit import FirstLimit, LoadScan
from oidg.analysis.limits.table import LimitTable
from oidg.analysis.shown import Shown
from oidg.io.loading import FeederLike, as_feeder
from oidg.model.dg import DG, as_plan
from oidg.model.documents import document_header, jsonable
from oidg.model.feeder import Feeder
from oidg.model.limits import Limits, as_limits
from oidg.model.values import Label, as_count
from oidg.solvers.interface import DEFAULT_TOLERANCE, Injections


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
    """How far a feeder is from collapse. A feeder that never collapses has no curve."""

    feeder: Feeder
    dgs: tuple[DG, ...]
    method: Method
    lambda_max: float
    first_limit: FirstLimit
    weakest_buses: tuple[WeakBus, ...] = ()
    best_sites: tuple[Site, ...] = ()
    curve: PVCurve | None = None
    #: How far below the true nose `lambda_max` may be.
    tol: float = DEFAULT_TOLERANCE
    applied_limits: tuple[AppliedLimit, ...] = ()
    excused: tuple[Constraint, ...] = ()
    #: As in `State`.
    weakest_node: str | None = None
    nose_warnings: tuple[str, ...] = ()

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
        )
        curve = self.curve and {
            "bus": self.curve.weakest_bus,
            "load_factor": self.curve.load_factor,
            "load_mw": self.curve.load_mw,
            "v_pu": self.curve.v_pu[:, self.feeder.bus_index(self.curve.weakest_bus)],
        }
        own = {name: getattr(self, name) for name in names} | {"pv_curve": curve}
        return {**document_header(self.feeder), **jsonable(own)}


def loadability(
    feeder: FeederLike,
    dgs: Iterable[DG] | None = (),
    *,
    method: Method = "nose",
    tol: float | None = None,
    limits: Limits | None = None,
    top: int = 5,
) -> Loadability:
    """λmax with the first limit, the PV curve, and the `top` weakest buses and best sites."""
    feeder, top = as_feeder(feeder), as_count("top (--top)", top, least=0)
    plan, table = feeder.with_own_labels(as_plan(dgs)), LimitTable(feeder, as_limits(limits))
    nose = lambda_max(feeder, plan, method=method, tol=tol)
    first = LoadScan(table, Injections.of(feeder, plan), lambda_max(feeder, plan)).first_limit()
    result = Loadability(
        feeder=feeder,
        dgs=plan,
        method=method,
        lambda_max=nose,
        first_limit=first,
        tol=as_tolerance(tol, method),
        applied_limits=applied_limits(table),
        excused=table.excused,
        **about_nose(feeder, Injections.of(feeder, plan), nose),
    )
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
