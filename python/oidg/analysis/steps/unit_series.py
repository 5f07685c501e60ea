"""What each unit supplies over the time steps of a profile, once its control has acted."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from oidg.analysis.flows.solved_units import curtailed_mw, identity_of
from oidg.analysis.steps.operating_points import Steps
from oidg.model.dg import DG
from oidg.model.values import Floats
from oidg.solvers.injections import power_at


@dataclass(frozen=True, kw_only=True, eq=False)
class UnitSeries:
    """One unit at every time step. What its control sets is NaN at a step without a solution.

    Attributes:
        dg: The unit.
        is_existing: Whether it belongs to the feeder, and not to the plan.
        p_mw, q_mvar: By step, what it supplies, in MW and Mvar.
        curtailed_mw: By step, how much of the available power its control holds back, in MW.
        energy_mwh, curtailed_mwh: The energy that it supplies, and that it holds back, in MWh.
    """

    dg: DG
    is_existing: bool
    p_mw: Floats = field(repr=False)
    q_mvar: Floats = field(repr=False)
    curtailed_mw: Floats = field(repr=False)
    energy_mwh: float
    curtailed_mwh: float

    @property
    def q_range_mvar(self) -> tuple[float, float]:
        """The least and the most Mvar that it supplies at any step."""
        return float(np.fmin.reduce(self.q_mvar)), float(np.fmax.reduce(self.q_mvar))

    def to_dict(self) -> dict[str, Any]:
        """The totals as they stand in JSON, without the arrays."""
        names = ("is_existing", "energy_mwh", "curtailed_mwh", "q_range_mvar")
        own = {name: getattr(self, name) for name in names}
        return identity_of(self.dg) | own | {"rating_mva": self.dg.rated_mva}


def unit_series(steps: Steps, dgs: tuple[DG, ...], figures: Floats | None) -> Iterator[UnitSeries]:
    """The units of a plan, and then the feeder's separate units.

    `figures` are `Extremes.units` at every step. They are None if no unit has a control.
    """
    existing, of_plan = steps.table.feeder.separate_units, steps.injections_of(dgs)
    plan_mw, plan_mvar = power_at(of_plan, steps.outputs)
    for number, dg in enumerate((*dgs, *existing)):
        is_existing = number >= len(dgs)
        # The solver lists the existing units first.
        place = number - len(dgs) if is_existing else number + len(existing)
        available_mw, q_mvar = (
            steps.injections.available_to(place)
            if is_existing
            else (plan_mw[:, number], plan_mvar[:, number])
        )
        p_mw = available_mw
        if dg.control is not None and figures is not None:
            p_mw, q_mvar = figures[:, place, 0], figures[:, place, 1] + 0.0
        lost_mw = curtailed_mw(available_mw, p_mw)
        yield UnitSeries(
            dg=dg,
            is_existing=is_existing,
            p_mw=p_mw,
            q_mvar=q_mvar,
            curtailed_mw=lost_mw,
            energy_mwh=float(np.nansum(p_mw * steps.hours)),
            curtailed_mwh=float(np.nansum(lost_mw * steps.hours)),
        )
