"""What each unit supplies in a solved power flow, once its control has acted."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from oidg.model.dg import DG
from oidg.model.feeder import Feeder
from oidg.model.values import Floats

#: Less curtailment than this share of a unit's power is only rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class SolvedUnit:
    """One unit in a power flow.

    Attributes:
        dg: The unit, with the power that it has available.
        is_existing: Whether it belongs to the feeder, and not to the plan.
        p_mw, q_mvar: What it supplies, in MW and Mvar.
        v_pu: The voltage to which its control responds, in pu; None without a control.
        rating_mva: Its rating, in MVA.
        curtailed_mw: How much of the available power its control holds back, in MW.
    """

    dg: DG
    is_existing: bool
    p_mw: float
    q_mvar: float
    v_pu: float | None = None

    @property
    def rating_mva(self) -> float:
        """The rating that was given, or else the default one."""
        return self.dg.rated_mva

    @property
    def curtailed_mw(self) -> float:
        """The available MW less those that it supplies."""
        return float(curtailed_mw(self.dg.p_mw, self.p_mw))

    def to_dict(self) -> dict[str, Any]:
        """The unit as it stands in JSON."""
        names = ("is_existing", "p_mw", "q_mvar", "v_pu", "rating_mva", "curtailed_mw")
        return identity_of(self.dg) | {name: getattr(self, name) for name in names}


def identity_of(dg: DG) -> dict[str, Any]:
    """The keys of a JSON document that tell which unit some figures belong to."""
    return {"bus": dg.bus, "phases": dg.phases, "name": dg.name, "control": dg.control}


def curtailed_mw(available_mw: Floats | float, supplied_mw: Floats | float) -> Floats:
    """The power that is held back, without rounding error. It is NaN where nothing was solved."""
    lost_mw = np.subtract(available_mw, supplied_mw)
    return np.where(abs(lost_mw) <= _ROUNDING * np.abs(available_mw), 0.0, lost_mw)


def solved_units(
    feeder: Feeder, dgs: tuple[DG, ...], figures: Floats | None
) -> Iterator[SolvedUnit]:
    """The units of a plan, and then the feeder's separate units.

    `figures` are the solver's, as in `Extremes.units`. They are None if it knows no controls.
    """
    existing = len(feeder.separate_units)
    units = (*feeder.separate_units, *feeder.with_own_labels(dgs))
    for number in (*range(existing, len(units)), *range(existing)):
        dg, is_existing = units[number], number < existing
        if dg.control is None or figures is None:
            yield SolvedUnit(dg=dg, is_existing=is_existing, p_mw=dg.p_mw, q_mvar=dg.q_mvar)
        else:
            p_mw, q_mvar, v_pu = (figures[number] + 0.0).tolist()  # adding 0 turns -0.0 into 0.0
            yield SolvedUnit(dg=dg, is_existing=is_existing, p_mw=p_mw, q_mvar=q_mvar, v_pu=v_pu)
