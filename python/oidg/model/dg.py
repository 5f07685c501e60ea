"""A distributed generation unit. The same object stands for a new unit and for an existing one."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from oidg.model.errors import InputError
from oidg.model.options import Syntax
from oidg.model.values import Label, as_label, as_number

#: These characters would be ambiguous in BUS:MW:MVAR@SERIES, or in a list of units.
SERIES_NAME = re.compile(r"[^\s:@,]+")


@dataclass(frozen=True, repr=False)
class DG:
    """A generating unit: where it is connected, how large it is, and which series it follows.

    Args:
        bus: The label of its bus.
        p_mw: Its active power at full output, in MW. Positive power is supplied to the feeder. A
            negative value, as of a charging battery, can be analysed, but counts as a violation
            in a plan.
        q_mvar: The reactive power that it supplies at full output, in Mvar. Default: 0.
        follows: The series of a profile that scales its P and Q at each time step: "output",
            "constant" (full output at every step), or a name in the profile's `outputs`. Default:
            a new unit follows "output", and an existing unit the profile's `generation`. Without
            a profile, every unit runs at full output.

    Example:
        >>> oidg.DG(61, p_mw=1.2, q_mvar=0.9).s_mva
        1.5
        >>> oidg.DG.parse("18:0.4@output")
        DG(bus='18', p_mw=0.4, q_mvar=0.0, follows='output')
    """

    bus: Label
    p_mw: float
    q_mvar: float = 0.0
    follows: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bus", as_label(self.bus))
        where = f"of the DG at bus {self.bus}"
        object.__setattr__(self, "p_mw", as_number(f"p_mw {where}", self.p_mw))
        object.__setattr__(self, "q_mvar", as_number(f"q_mvar {where}", self.q_mvar))
        if self.follows is not None:
            object.__setattr__(self, "follows", as_series_name(self.follows))

    @classmethod
    def parse(cls, text: str) -> DG:
        """The unit that a `text` such as "61:1.8", "61:1.8:0.9" or "61:1.8@wind" describes.

        The form is BUS:MW[:MVAR][@SERIES]. If the bus's label holds a colon, MVAR must be given.
        """
        unit, at_sign, series = text.rpartition("@")
        has_series = at_sign and ":" not in series  # otherwise the @ is part of the bus's label
        bus, *sizes = (unit if has_series else text).rsplit(":", 2)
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
        return cls(bus.strip(), p_mw, *q_mvar, follows=series.strip() if has_series else None)

    def __repr__(self) -> str:
        follows = "" if self.follows is None else f", follows={self.follows!r}"
        return f"DG(bus={self.bus!r}, p_mw={self.p_mw!r}, q_mvar={self.q_mvar!r}{follows})"

    @property
    def s_mva(self) -> float:
        """The apparent power at full output, in MVA."""
        return math.hypot(self.p_mw, self.q_mvar)

    @property
    def pf(self) -> float:
        """The power factor, without sign. It is 1 for a unit of size zero."""
        return abs(self.p_mw) / self.s_mva if self.s_mva else 1.0

    def to_dict(self) -> dict[str, Label | float]:
        """The unit as it stands in JSON. `follows` is there only if it was given."""
        plain = {"bus": self.bus, "p_mw": self.p_mw, "q_mvar": self.q_mvar, "pf": self.pf}
        return plain if self.follows is None else plain | {"follows": self.follows}


def as_series_name(name: object) -> str:
    """The name of a series of output, in lower case."""
    if not (isinstance(name, str) and SERIES_NAME.fullmatch(name)):
        raise InputError(
            f"{name!r} cannot be the name of a series. Use one word, such as 'output' or 'wind'."
        )
    return name.lower()


def as_plan(dgs: Iterable[DG] | DG | None) -> tuple[DG, ...]:
    """The given units as a tuple. It raises if anything among them is not a `DG`."""
    if dgs is None:
        return ()
    plan = tuple(dgs) if isinstance(dgs, Iterable) else (dgs,)
    for dg in plan:
        if not isinstance(dg, DG):
            raise InputError(f"A plan is a list of oidg.DG(bus, p_mw, q_mvar), not of {dg!r}.")
    return plan


def typed_dg(dg: DG) -> str:
    """The text from which `DG.parse` makes this very unit again."""
    return f"{dg.bus}:{dg.p_mw!r}:{dg.q_mvar!r}" + ("" if dg.follows is None else f"@{dg.follows}")


def _parsed_units(units: Iterable[object]) -> list[DG]:
    parsed = []
    for unit in units:
        if not isinstance(unit, str | DG):
            raise InputError(f'Write each unit as "BUS:MW:MVAR", such as "61:1.8:0.9": {unit!r}.')
        parsed.append(DG.parse(unit) if isinstance(unit, str) else unit)
    return parsed


#: How an option that lists units is typed and stored.
UNITS = Syntax(list[str], from_plain=_parsed_units, to_plain=lambda dgs: list(map(typed_dg, dgs)))
