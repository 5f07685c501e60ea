"""What a new unit may be: its type, power factor and size."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from oidg.model.errors import InputError
from oidg.model.inverter_control import Control
from oidg.model.values import Floats, as_count, as_number

_DEFAULT_PF_RANGE = (0.8, 1.0)
#: Keeps a size such as 0.3 from missing the third multiple of 0.1 by rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class UnitKind:
    """The paper's type of the new units, and the power factors that they may have.

    A search describes a unit by two variables, its size and its ratio. The unit supplies
    P = `active`·size and Q = ratio·size. So the size is in MW and the ratio is Q/P, except that
    type 2, which supplies only Q, is sized in Mvar and has the ratio 1.
    """

    dg_type: int
    pf: float | Literal["optimal"]
    pf_min: float | None = None
    pf_max: float | None = None

    @classmethod
    def of(
        cls, dg_type: int | None, pf: float | str | None, pf_min: float | None, pf_max: float | None
    ) -> "UnitKind":
        """Check these options against each other, and fill in those left out."""
        if dg_type is not None:
            dg_type = as_count("dg_type", dg_type, least=1, most=4)
        has_range = pf_min is not None or pf_max is not None
        if dg_type == 2:
            if has_range or pf not in (None, 0, "0", "0.0"):
                raise InputError("Type 2 supplies only Q, so it takes no power factor. Omit it.")
            return cls(dg_type=2, pf=0.0)
        if pf is None:
            pf = "optimal" if has_range or dg_type in (3, 4) else 1.0
        if isinstance(pf, str) and pf.strip().lower() == "optimal":
            low = _power_factor("pf_min", _DEFAULT_PF_RANGE[0] if pf_min is None else pf_min)
            high = _power_factor("pf_max", _DEFAULT_PF_RANGE[1] if pf_max is None else pf_max)
            if low > high:
                raise InputError(f"pf_min ({low:g}) must not be above pf_max ({high:g}).")
            kind = cls(dg_type=dg_type or 4, pf="optimal", pf_min=low, pf_max=high)
        elif has_range:
            raise InputError("pf_min and pf_max need pf 'optimal'. Omit them or the fixed pf.")
        else:
            fixed = _power_factor("pf", pf)
            kind = cls(dg_type=dg_type or (1 if fixed == 1 else 4), pf=fixed)
        if kind.dg_type == 1 and kind.pf != 1:
            raise InputError("Type 1 runs at unity power factor. For another, use type 3 or 4.")
        return kind

    @property
    def active(self) -> float:
        """The MW per unit of size: 1, or 0 for type 2."""
        return 0.0 if self.dg_type == 2 else 1.0

    @property
    def size_unit(self) -> str:
        """What a size is measured in."""
        return "Mvar" if self.dg_type == 2 else "MW"

    @cached_property
    def ratios(self) -> tuple[float, float]:
        """The least and the greatest Mvar per unit of size."""
        if self.dg_type == 2:
            return 1.0, 1.0
        ends = (self.pf_max, self.pf_min) if self.pf == "optimal" else (self.pf, self.pf)
        low, high = (math.tan(math.acos(pf or 1.0)) for pf in ends)
        return (0.0 - high, 0.0 - low) if self.dg_type == 3 else (low, high)

    @cached_property
    def leanest_ratio(self) -> float:
        """The ratio that takes the least apparent power for its size."""
        return min(self.ratios, key=abs)

    @property
    def has_free_ratio(self) -> bool:
        """Whether the search chooses the power factor."""
        return self.ratios[0] < self.ratios[1]

    def power(self, sizes: Floats, ratios: Floats) -> tuple[Floats, Floats]:
        """The MW and Mvar of units with these sizes and ratios, at full output."""
        return self.active * sizes, sizes * ratios

    def apparent(self, ratio: Floats | float) -> Floats:
        """The MVA per unit of size, for a unit with this ratio."""
        return np.hypot(self.active, ratio)

    def per_size(self, per_mw: Floats, per_mvar: Floats, ratios: Floats) -> Floats:
        """A function's derivative by a unit's size, from its derivatives by P and by Q."""
        return self.active * per_mw + ratios * per_mvar

    def check_control(self, control: Control | None) -> None:
        """Raise unless a study can choose the size of such a unit with this control."""
        if control is None:
            return
        if not self.active or (control.sets_q and self.pf != 1):
            cause = "sets each unit's Q" if control.sets_q else "limits P, which type 2 lacks"
            raise InputError(f"The control {control} {cause}. Leave out --pf and --dg-type.")
        if control.has_mvar_limits:
            raise InputError(
                "Limits in Mvar suit a unit of a known size, but this study chooses the size. "
                f"Give --control voltage:{control.v_set_pu:g}, whose limits grow with the unit."
            )
        if not control.has_default_rating:
            raise InputError(
                f"This study chooses the units' sizes, and no rating follows from a size with the "
                f"control {control}. Give a curve in shares of the whole rating, below ±1."
            )

    def settings(self) -> dict[str, Any]:
        """The options that give this kind again."""
        return asdict(self)


def _power_factor(name: str, value: float | str) -> float:
    try:
        number = as_number(name, float(value) if isinstance(value, str) else value)
    except ValueError:
        number = math.nan
    if not 0 < number <= 1:
        optimal = ", or 'optimal'" if name == "pf" else ""
        raise InputError(
            f"{name} must be a power factor above 0 and at most 1{optimal}, not {value!r}. "
            "For units that absorb Q use DG type 3, and for Q alone type 2."
        )
    return number


@dataclass(frozen=True, kw_only=True)
class SizeRange:
    """The sizes that a unit may have. With an `increment`, they are its whole multiples."""

    least: float
    most: float
    increment: float | None

    @classmethod
    def within(cls, least: float, most: float, increment: float | None) -> "SizeRange":
        """The sizes between two bounds. If there is none, `least` comes out above `most`."""
        if increment is not None:
            least = whole_increments(math.ceil(least / increment - _ROUNDING), increment)
            most = whole_increments(math.floor(most / increment + _ROUNDING), increment)
        return cls(least=least, most=most, increment=increment)

    def nearest(self, sizes: Floats) -> Floats:
        """These sizes, rounded to the nearest allowed multiple if there is an increment."""
        if self.increment is None:
            return sizes
        rounded = (np.rint(sizes / self.increment) * self.increment).round(12)
        return np.clip(rounded, self.least, self.most)


def whole_increments(count: int, increment: float) -> float:
    """`count` increments, without the rounding error that would print as 0.30000000000000004."""
    return round(count * increment, 12)
