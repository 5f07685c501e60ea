"""The paper's indices of what a plan changes."""

import math
from dataclasses import dataclass

from oidg.analysis.evaluation.state import State


@dataclass(frozen=True, kw_only=True)
class Indices:
    """Improvements in per cent; negative where the plan makes things worse, None if undefined.

    They are of active loss (`alr`), reactive loss (`rlr`), λmax (`sli`), VP (`vpi`) and VSI
    (`vsim`). `nbvv` is the number of buses outside the voltage limits with the plan.
    """

    alr: float | None
    rlr: float | None
    sli: float | None
    vpi: float | None
    vsim: float | None
    nbvv: int | None

    @classmethod
    def between(cls, before: State, after: State) -> "Indices":
        """What changes from one state to the other."""
        return cls(
            alr=_percent(before.p_loss_mw, after.p_loss_mw, better=-1),
            rlr=_percent(before.q_loss_mvar, after.q_loss_mvar, better=-1),
            sli=_percent(before.lambda_max, after.lambda_max, better=1),
            vpi=_percent(before.vp, after.vp, better=-1),
            vsim=_percent(before.vsi, after.vsi, better=1),
            nbvv=after.nbvv,
        )


def _percent(before: float | None, after: float | None, *, better: int) -> float | None:
    if not before or after is None or not math.isfinite(before + after):
        return None
    return 100 * (better * after - better * before) / before
