"""The indices by which the paper that oidg follows (see the README) states a plan's effect."""

import math
from dataclasses import dataclass

from oidg.analysis.evaluation.state import State


@dataclass(frozen=True, kw_only=True)
class Indices:
    """How much a plan improves the feeder, in per cent of the value without the plan.

    An index is negative if the plan makes things worse, and None if it is undefined.

    Attributes:
        alr: The reduction of the active loss.
        rlr: The reduction of the reactive loss.
        sli: The increase of the loadability, λmax.
        vpi: The reduction of the voltage profile index, `State.vp`.
        vsim: The increase of the voltage stability index, `State.vsi`.
        nbvv: The number of buses outside the voltage limits with the plan. This one is a count.
    """

    alr: float | None
    rlr: float | None
    sli: float | None
    vpi: float | None
    vsim: float | None
    nbvv: int | None

    @classmethod
    def between(cls, before: State, after: State) -> "Indices":
        """The indices of the change from the state `before` a plan to the state `after` it."""
        return cls(
            alr=_percent(before.p_loss_mw, after.p_loss_mw, better=-1),
            rlr=_percent(before.q_loss_mvar, after.q_loss_mvar, better=-1),
            sli=_percent(before.lambda_max, after.lambda_max, better=1),
            vpi=_percent(before.vp, after.vp, better=-1),
            vsim=_percent(before.vsi, after.vsi, better=1),
            nbvv=after.nbvv,
        )


def _percent(before: float | None, after: float | None, *, better: int) -> float | None:
    """The improvement in per cent. `better` is 1 if a rise is good, and -1 if a fall is."""
    if not before or after is None or not math.isfinite(before + after):
        return None
    return 100 * (better * after - better * before) / before
