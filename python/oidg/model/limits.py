"""The operating limits that a plan must keep at today's load."""

from dataclasses import dataclass

import numpy as np

from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.values import Floats, as_number

#: How far a voltage (in pu) or a loading (as a fraction) may pass its limit by rounding alone.
LIMIT_TOLERANCE = 1e-9
_HIGHEST_V_PU = 2.0


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Voltage and thermal limits. `s_max_mva`, if given, replaces every branch's own rating."""

    v_min_pu: float = 0.95
    v_max_pu: float = 1.10
    s_max_mva: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "v_min_pu", as_number("v_min_pu", self.v_min_pu, least=0))
        object.__setattr__(self, "v_max_pu", as_number("v_max_pu", self.v_max_pu, above=0))
        if self.s_max_mva is not None:
            object.__setattr__(self, "s_max_mva", as_number("s_max_mva", self.s_max_mva, above=0))
        highest = max(self.v_min_pu, self.v_max_pu)
        if highest > _HIGHEST_V_PU:
            raise InputError(
                f"A voltage limit of {highest:g} pu is above {_HIGHEST_V_PU:g}. "
                "Give it per unit: 0.95 for 95 %."
            )
        if self.v_min_pu >= self.v_max_pu:
            raise InputError(
                f"The lower voltage limit ({self.v_min_pu:g} pu) must be below the upper "
                f"({self.v_max_pu:g} pu)."
            )

    def ratings_mva(self, feeder: Feeder) -> Floats:
        """The rating that applies to each branch of a feeder; inf where there is none."""
        if self.s_max_mva is None:
            return feeder.branches.rating_mva
        return np.full(len(feeder.branches), self.s_max_mva)


def as_limits(limits: Limits | None) -> Limits:
    """The given limits, or the default ones."""
    if limits is None:
        return Limits()
    if not isinstance(limits, Limits):
        raise InputError(f"limits must be an oidg.Limits, not {limits!r}.")
    return limits
