"""The cap on the total size of the new units."""

import math
from dataclasses import dataclass

from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.values import as_number

#: A bare number above this is far more likely a percentage than a multiple of the load.
_LARGEST_BARE_FRACTION = 4.0


class _Checked(float):
    """A fraction that is known to be meant, so that a result's settings can be passed in again."""


def as_penetration(value: float | str) -> float:
    """A fraction of the load, from 0.6, "0.6" or "60%"."""
    if isinstance(value, _Checked):
        return value
    if isinstance(value, str):
        text = value.strip()
        try:
            number = float(text.removesuffix("%"))
        except ValueError:
            raise InputError(
                f"penetration must be a fraction (0.6) or a percentage (60%), not {value!r}."
            ) from None
        if text.endswith("%"):
            return _Checked(as_number("penetration", number / 100, above=0))
        value = number
    fraction = as_number("penetration", value, above=0)
    if fraction > _LARGEST_BARE_FRACTION:
        raise InputError(
            f"A penetration of {fraction:g} is {fraction:g} times the load. For {fraction:g} % "
            f"write {fraction / 100:g} or {fraction:g}%; if you mean it, write {100 * fraction:g}%."
        )
    return fraction


def typed_penetration(fraction: float) -> str:
    """A penetration as a user must type it: a large one is only accepted as a percentage."""
    return f"{100 * fraction!r}%" if fraction > _LARGEST_BARE_FRACTION else repr(fraction)


@dataclass(frozen=True)
class PenetrationCap:
    """The most that the units' apparent powers may add up to, in `unit`."""

    total: float
    unit: str
    #: As a share of the load; inf if there is no cap.
    fraction: float

    @classmethod
    def of(cls, feeder: Feeder, fraction: float, *, unity_pf: bool) -> "PenetrationCap":
        """The paper's rule: a share of the active load at unity pf, else of the apparent load."""
        p_mw, q_mvar = feeder.p_load_mw, feeder.q_load_mvar
        load, unit = (max(p_mw, 0.0), "MW") if unity_pf else (math.hypot(p_mw, q_mvar), "MVA")
        return cls(fraction if math.isinf(fraction) else fraction * load, unit, fraction)
