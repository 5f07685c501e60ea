"""The PV curve: every bus's voltage as the load grows to the nose."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from oidg.analysis.flows.nose import lambda_max
from oidg.analysis.flows.nose_warnings import has_fading_loads
from oidg.analysis.flows.power_flow import try_power_flow, with_settled_taps
from oidg.io.loading import FeederLike, as_feeder
from oidg.model.dg import DG, as_plan
from oidg.model.errors import InputError, NoSolutionError
from oidg.model.feeder import Feeder
from oidg.model.values import Floats, Label, as_count
from oidg.solvers.injections import Injections

_NOSE_TOLERANCE = 1e-9
_MOST_POINTS = 10_000


@dataclass(frozen=True, kw_only=True, eq=False)
class PVCurve:
    """The stable half of the curve. `v_pu` is (points, buses); its last point is the nose."""

    feeder: Feeder
    lambda_max: float
    load_factor: Floats = field(repr=False)
    v_pu: Floats = field(repr=False)

    @property
    def load_mw(self) -> Floats:
        """The total nominal load at each point."""
        return self.load_factor * self.feeder.p_load_mw

    @property
    def weakest_bus(self) -> Label:
        """The bus with the lowest voltage at the nose."""
        return self.feeder.buses.label[int(self.v_pu[-1].argmin())]


def pv_curve(feeder: FeederLike, dgs: Iterable[DG] | None = (), *, points: int = 40) -> PVCurve:
    """Solve from no load up to λmax, with the points closer together near the nose.

    Light loads at which the feeder cannot export its generation are left out. Regulators stay
    where they settle at today's load, and of an unbalanced bus this has the lowest phase.
    """
    feeder, plan = as_feeder(feeder), as_plan(dgs)
    points = as_count("points", points, least=2, most=_MOST_POINTS)
    nose = lambda_max(feeder, plan, method="bisection", tol=_NOSE_TOLERANCE)
    if math.isinf(nose):
        remedy = "Use --load-model power." if has_fading_loads(feeder) else "Give it load."
        raise InputError(f"{feeder.name} never collapses, so it has no PV curve. {remedy}")
    held = with_settled_taps(feeder, Injections.of(feeder, plan))
    factors = nose * (1 - np.linspace(1, 0, points) ** 2)
    flows = [flow for factor in factors if (flow := try_power_flow(held, plan, float(factor)))]
    if not flows:
        raise NoSolutionError(f"{feeder.name} has a solution only at the nose, λ = {nose:.6g}.")
    return PVCurve(
        feeder=feeder,
        lambda_max=nose,
        load_factor=np.array([flow.load_factor for flow in flows]),
        v_pu=np.array([flow.v_pu for flow in flows]),
    )
