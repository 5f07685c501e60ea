"""A distributed generation unit."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from oidg.model.errors import InputError
from oidg.model.values import Label, as_label, as_number


@dataclass(frozen=True)
class DG:
    """A unit with fixed output. Positive power is supplied to the feeder.

    Negative `p_mw`, as of a charging battery, can be analysed, but breaks a plan's size limit.
    """

    bus: Label
    p_mw: float
    q_mvar: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "bus", as_label(self.bus))
        where = f"of the DG at bus {self.bus}"
        object.__setattr__(self, "p_mw", as_number(f"p_mw {where}", self.p_mw))
        object.__setattr__(self, "q_mvar", as_number(f"q_mvar {where}", self.q_mvar))

    @classmethod
    def parse(cls, text: str) -> "DG":
        """Read BUS:MW or BUS:MW:MVAR. A label with a colon in it needs the long form."""
        bus, *sizes = text.rsplit(":", 2)
        try:
            p_mw, *q_mvar = map(float, sizes)
        except ValueError:
            raise InputError(
                f"{text!r} is not a DG. Write BUS:MW or BUS:MW:MVAR, as in 61:1.8:0.9."
            ) from None
        if p_mw < 0:
            raise InputError(
                f"{text!r} has negative MW. Give a unit's output as a positive number."
            )
        return cls(bus.strip(), p_mw, *q_mvar)

    @property
    def s_mva(self) -> float:
        """Apparent power."""
        return math.hypot(self.p_mw, self.q_mvar)

    @property
    def pf(self) -> float:
        """Power factor, without sign. It is 1 for a unit of size zero."""
        return abs(self.p_mw) / self.s_mva if self.s_mva else 1.0

    def to_dict(self) -> dict[str, Label | float]:
        """The unit as it stands in JSON."""
        return {"bus": self.bus, "p_mw": self.p_mw, "q_mvar": self.q_mvar, "pf": self.pf}


def as_plan(dgs: Iterable[DG] | DG | None) -> tuple[DG, ...]:
    """The units of a plan, checked to be units."""
    if dgs is None:
        return ()
    plan = tuple(dgs) if isinstance(dgs, Iterable) else (dgs,)
    for dg in plan:
        if not isinstance(dg, DG):
            raise InputError(f"A plan is a list of oidg.DG(bus, p_mw, q_mvar), not of {dg!r}.")
    return plan


def typed_dg(dg: DG) -> str:
    """A unit as BUS:MW:MVAR, to the last digit."""
    return f"{dg.bus}:{dg.p_mw!r}:{dg.q_mvar!r}"
