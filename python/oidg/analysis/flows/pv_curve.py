"""The PV curve: every bus's voltage as the load grows to the nose."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from oidg.analysis.flows.nose import lambda_max
from oidg.analysis.flows.nose_warnings import has_voltage_dependent_loads
from oidg.analysis.flows.power_flow import try_power_flow, with_settled_controls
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
    """The upper, stable half of the PV curve of every bus. Its last point is the nose.

    Attributes:
        feeder: The feeder that was solved.
        lambda_max: The load factor at the nose.
        load_factor: By point, the factor on all loads, in rising order.
        v_pu: By (point, bus), the voltage in pu. An unbalanced bus gives its lowest phase.
    """

    feeder: Feeder
    lambda_max: float
    load_factor: Floats = field(repr=False)
    v_pu: Floats = field(repr=False)

    @property
    def load_mw(self) -> Floats:
        """By point, the total nominal load in MW."""
        return self.load_factor * self.feeder.p_load_mw

    @property
    def weakest_bus(self) -> Label:
        """The bus with the lowest voltage at the nose."""
        return self.feeder.buses.label[int(self.v_pu[-1].argmin())]


def pv_curve(feeder: FeederLike, dgs: Iterable[DG] | None = (), *, points: int = 40) -> PVCurve:
    """Trace the voltage of every bus as the load grows from zero to λmax.

    The points lie closer together near the nose. Light loads at which the feeder cannot export its
    generation are left out. Regulators and capacitors stay where they settle at today's load.

    Args:
        feeder: A `Feeder`, or anything that `load_feeder` reads without options.
        dgs: The units of the plan, as a list of `DG`. Default: none.
        points: The number of load factors to solve, from 2 to 10,000. Default: 40.

    Returns:
        A `PVCurve` with the load factors, and the voltages in pu by (point, bus).

    Raises:
        InputError: If the feeder never collapses, so that the curve has no end.

    Example:
        >>> curve = oidg.pv_curve("case69")
        >>> curve.v_pu.shape, curve.weakest_bus, round(curve.lambda_max, 3)
        ((40, 69), 65, 3.212)
    """
    feeder, plan = as_feeder(feeder), as_plan(dgs)
    points = as_count("points", points, least=2, most=_MOST_POINTS)
    nose = lambda_max(feeder, plan, method="bisection", tol=_NOSE_TOLERANCE)
    if math.isinf(nose):
        remedy = (
            "Use --load-model power." if has_voltage_dependent_loads(feeder) else "Give it load."
        )
        raise InputError(f"{feeder.name} never collapses, so it has no PV curve. {remedy}")
    held = with_settled_controls(feeder, Injections.of(feeder, plan))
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
