"""The cap on the total size of the new units."""

import math
from dataclasses import dataclass

from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.options import Syntax
from oidg.model.unit_kind import UnitKind
from oidg.model.values import as_number, as_share

#: A bare number above this is far more likely a percentage than a multiple of the load.
_LARGEST_BARE_FRACTION = 4.0
#: How the command line of `evaluate` says that there is no cap.
NO_CAP = "none"


class _Checked(float):
    """A fraction that was given as a percentage, and so is accepted however large it is.

    This lets the settings of a result be passed in again.
    """


def as_penetration(value: float | str) -> float:
    """A fraction of the load, from 0.6, "0.6" or "60%"."""
    if isinstance(value, _Checked):
        return value
    fraction = as_number("penetration", as_share("penetration", value), above=0)
    if isinstance(value, str) and "%" in value:
        return _Checked(fraction)
    if fraction > _LARGEST_BARE_FRACTION:
        raise InputError(
            f"A penetration of {fraction:g} is {fraction:g} times the load. For {fraction:g} % "
            f"write {fraction / 100:g} or {fraction:g}%; if you mean it, write {100 * fraction:g}%."
        )
    return fraction


def _typed_penetration(fraction: float) -> str:
    """A penetration as a user must type it. A large one is accepted only as a percentage."""
    if math.isinf(fraction):
        return NO_CAP
    return f"{100 * fraction!r}%" if fraction > _LARGEST_BARE_FRACTION else repr(fraction)


def _in_per_cent(fraction: float) -> str:
    return NO_CAP if math.isinf(fraction) else f"{100 * fraction:.6g} %"


#: How an option that holds a penetration is typed and shown.
PENETRATION = Syntax(str, to_argument=_typed_penetration, to_cell=_in_per_cent)


@dataclass(frozen=True)
class PenetrationCap:
    """The most that the apparent powers of the new units may add up to.

    `total` is that amount in `unit`, and `fraction` is the same as a share of the load. Both are
    inf if there is no cap.
    """

    total: float
    unit: str
    fraction: float

    @classmethod
    def of(cls, feeder: Feeder, fraction: float, kind: UnitKind) -> "PenetrationCap":
        """The cap by the paper's rule, which depends on the kind of unit and not on one plan.

        For units that are fixed at unity power factor it is a share of the load's MW. For all
        others it is a share of the load's MVA, even if a plan happens to use no Q.
        """
        p_mw, q_mvar = feeder.p_load_mw, feeder.q_load_mvar
        load, unit = (max(p_mw, 0.0), "MW") if kind.pf == 1 else (math.hypot(p_mw, q_mvar), "MVA")
        return cls(fraction if math.isinf(fraction) else fraction * load, unit, fraction)
