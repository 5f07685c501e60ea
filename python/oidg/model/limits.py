"""The limits that the user asks for, and how they combine with the feeder's own."""

from collections.abc import Iterable
from dataclasses import InitVar, dataclass, replace
from typing import Any

import numpy as np

from oidg.model.documents import fields_of
from oidg.model.errors import InputError
from oidg.model.feeder import Feeder
from oidg.model.options import SWITCH, Option, Panel, declared, with_arguments
from oidg.model.values import Floats, as_choice, as_flag, as_number, not_in_per_cent

#: How far a voltage (in pu) or a loading (as a fraction) may pass its limit by rounding alone.
LIMIT_TOLERANCE = 1e-9
HIGHEST_V_PU = 2.0
_SIDES = ("v_min_pu", "v_max_pu")
#: What the utility rules take for each of these that the user does not give.
UTILITY_V_MAX_PU, UTILITY_LIGHT_LOAD = 1.05, 0.3
UTILITY_V_TOLERANCE_PU, UTILITY_LOADING_TOLERANCE = 0.005, 0.03
#: The name among `defaults` of an upper voltage limit that the utility rules have set.
_UTILITY_V_MAX = "utility_v_max_pu"
#: A tolerance above these is surely meant in per cent.
_LARGEST_TOLERANCES = {"v_tolerance_pu": 0.1, "loading_tolerance": 0.99}


class _Default(float):
    """Marks a limit that the user did not give. It survives `replace`, `asdict` and pickling."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Limits:
    """The voltage and thermal limits that a plan must keep.

    A limit that you give replaces the feeder's own, at every bus or branch. So
    `Limits(v_min_pu=0.95)` is not equal to `Limits()`, which keeps a tighter limit of the feeder's.

    Args:
        defaults: The voltage limits that count as not given, although a value is passed. It lets
            `Limits(**limits.to_dict())` make equal limits. Default: none.

    Example:
        >>> oidg.evaluate("case69", limits=oidg.Limits(v_min_pu=0.9, s_max_mva=5)).feasible
        True
    """

    v_min_pu: float = Option(
        "--v-min PU",
        "The lowest voltage that any bus may have, in pu.",
        default=_Default(0.95),
        default_text="0.95, or the feeder's own if that is tighter",
        label="Lower voltage limit, pu",
        panel=Panel.LIMITS,
    ).as_field()
    v_max_pu: float = Option(
        "--v-max PU",
        "The highest voltage that any bus may have, in pu.",
        default=_Default(1.10),
        default_text="1.1, or the feeder's own if that is tighter",
        label="Upper voltage limit, pu",
        panel=Panel.LIMITS,
    ).as_field()
    s_max_mva: float | None = Option(
        "--s-max MVA",
        "One rating for every branch, in MVA.",
        default_text="the feeder's own ratings",
        label="Rating of every branch, MVA",
        panel=Panel.LIMITS,
    ).as_field()
    feeder_limits: bool = Option(
        "--feeder-limits",
        "Use the feeder's own limits, even where they are wider than the defaults.",
        SWITCH,
        default=False,
        label="The feeder's own limits alone",
        panel=Panel.LIMITS,
    ).as_field()
    excuse_breaches: bool = Option(
        "--excuse-breaches",
        "Accept a limit that is violated without the plan, as long as the plan makes it no worse.",
        SWITCH,
        default=False,
        label="Existing violations excused",
        panel=Panel.LIMITS,
    ).as_field()
    v_tolerance_pu: float | None = Option(
        "--v-tolerance PU",
        "Let a plan take a voltage this far beyond its value without the plan, in pu, even if that "
        "passes a limit. This also excuses existing violations.",
        default_text=f"none, or {UTILITY_V_TOLERANCE_PU} under the utility rules",
        label="Voltage tolerance, pu",
        panel=Panel.LIMITS,
    ).as_field()
    loading_tolerance: float | None = Option(
        "--loading-tolerance SHARE",
        "Let a plan add this share of a rating to a branch's flow, even if that overloads it. "
        "This also excuses existing violations.",
        default_text=f"none, or {UTILITY_LOADING_TOLERANCE} under the utility rules",
        label="Loading tolerance",
        panel=Panel.LIMITS,
    ).as_field()
    defaults: InitVar[Iterable[str]] = ()

    def __post_init__(self, defaults: Iterable[str]) -> None:
        named = [
            as_choice("Each of the defaults", name, (*_SIDES, _UTILITY_V_MAX)) for name in defaults
        ]
        is_utility = _UTILITY_V_MAX in named or not self.is_given("v_max_pu")
        for name, bound in zip(_SIDES, ({"least": 0}, {"above": 0}), strict=True):
            value, default = as_number(name, getattr(self, name), **bound), getattr(Limits, name)
            is_default = value == default and (name in named or not self.is_given(name))
            object.__setattr__(self, name, default if is_default else value)
        if is_utility and self.v_max_pu == UTILITY_V_MAX_PU:
            object.__setattr__(self, "v_max_pu", _Default(UTILITY_V_MAX_PU))
        for name in _LARGEST_TOLERANCES:
            object.__setattr__(self, name, _as_tolerance(name, getattr(self, name)))
        if self.s_max_mva is not None:
            object.__setattr__(self, "s_max_mva", as_number("s_max_mva", self.s_max_mva, above=0))
        for name in ("feeder_limits", "excuse_breaches"):
            object.__setattr__(self, name, as_flag(name, getattr(self, name)))
        highest = max(self.v_min_pu, self.v_max_pu)
        if highest > HIGHEST_V_PU:
            raise InputError(
                f"A voltage limit of {highest:g} pu is above {HIGHEST_V_PU:g}. "
                "Give it per unit: 0.95 for 95 %."
            )
        if self.v_min_pu >= self.v_max_pu:
            raise InputError(
                f"The lower voltage limit ({self.v_min_pu:g} pu) must be below the upper "
                f"({self.v_max_pu:g} pu)."
            )

    def __eq__(self, other: object) -> bool:
        return self.to_dict() == other.to_dict() if isinstance(other, Limits) else NotImplemented

    def __hash__(self) -> int:
        return hash((self.v_min_pu, self.v_max_pu, self.s_max_mva))

    def is_given(self, name: str) -> bool:
        """Whether the user gave the limit `name`: "v_min_pu", "v_max_pu" or "s_max_mva"."""
        return not isinstance(getattr(self, name), _Default | None)

    @property
    def has_tolerances(self) -> bool:
        """Whether either tolerance is set, even to 0."""
        return self.v_tolerance_pu is not None or self.loading_tolerance is not None

    @property
    def excuses(self) -> bool:
        """Whether a limit that is violated without the plan may stay violated."""
        return self.excuse_breaches or self.has_tolerances

    def under_utility_rules(self) -> "Limits":
        """These limits, with the values of the utility rules for all that the user did not give."""
        v_pu, loading = self.v_tolerance_pu, self.loading_tolerance
        return replace(
            self,
            v_max_pu=self.v_max_pu if self.is_given("v_max_pu") else _Default(UTILITY_V_MAX_PU),
            v_tolerance_pu=UTILITY_V_TOLERANCE_PU if v_pu is None else v_pu,
            loading_tolerance=UTILITY_LOADING_TOLERANCE if loading is None else loading,
        )

    def without_tolerances(self) -> "Limits":
        """These limits with tolerances of 0, so that an existing violation may not get worse."""
        return replace(self, v_tolerance_pu=0.0, loading_tolerance=0.0)

    def voltages_pu(self, feeder: Feeder) -> tuple[Floats, Floats]:
        """The lowest and the highest voltage that each bus of `feeder` may have, in pu."""
        lowest = -self._signed_limits(feeder, "v_min_pu", sign=-1, no_limit=0.0)
        highest = self._signed_limits(feeder, "v_max_pu", sign=1, no_limit=np.inf)
        for row in np.flatnonzero(lowest > highest)[:1]:
            raise InputError(
                f"At bus {feeder.buses.label[row]} the lower voltage limit ({lowest[row]:g} pu) is "
                f"above the upper ({highest[row]:g} pu). Correct the feeder's own limits, or "
                "replace them with both --v-min and --v-max."
            )
        return lowest, highest

    def _signed_limits(self, feeder: Feeder, name: str, *, sign: int, no_limit: float) -> Floats:
        """The lower or the upper voltage limit of each bus, multiplied by `sign`.

        The sign is -1 for the lower limits, so that on both sides the smaller number is the tighter
        limit. `no_limit` is the value by which the bus table says that a bus has no limit.
        """
        asked, is_source = sign * getattr(self, name), feeder.parent_index < 0
        # The feeder's own limits at a source are ignored, as files often use them only to fix the
        # source's voltage.
        own: Floats = sign * np.where(is_source, no_limit, getattr(feeder.buses, name))
        is_stated = own != sign * no_limit
        if self.is_given(name) or not is_stated.any():
            return np.full(len(own), asked)
        if self.feeder_limits:
            return np.where(is_stated | is_source, own, asked)
        return own.clip(max=asked)

    def ratings_mva(self, feeder: Feeder) -> Floats:
        """The rating in MVA that applies to each branch of `feeder`; inf where there is none."""
        if self.s_max_mva is None:
            return feeder.branches.rating_mva
        return np.full(len(feeder.branches), self.s_max_mva)

    def end_ratings(self, feeder: Feeder) -> tuple[Floats, Floats]:
        """The `rated_v_pu` and the `max_loading` that apply to the branches of `feeder`.

        Both have the shape (branches, 2), for the from end and the to end. `Branches` defines them.
        A rating given as `s_max_mva` always limits the power, and may be used in full.
        """
        rated_v_pu, max_loading = feeder.branches.rated_v_pu, feeder.branches.max_loading
        if self.s_max_mva is not None:
            return np.zeros_like(rated_v_pu), np.ones_like(max_loading)
        return rated_v_pu, max_loading if self.feeder_limits else max_loading.clip(max=1.0)

    def to_dict(self) -> dict[str, Any]:
        """The limits as they stand in JSON, and as the constructor takes them."""
        defaults = [name for name in _SIDES if not self.is_given(name)]
        if "v_max_pu" in defaults and self.v_max_pu == UTILITY_V_MAX_PU:
            defaults[-1] = _UTILITY_V_MAX
        return fields_of(self) | {"defaults": defaults}


Limits.__doc__ = with_arguments(Limits.__doc__, declared(Limits))


def _as_tolerance(key: str, value: float | None) -> float | None:
    if value is None:
        return None
    name = declared(Limits)[key].name(key)
    return not_in_per_cent(name, as_number(name, value, least=0), _LARGEST_TOLERANCES[key])


def as_limits(name: str, limits: Limits | None) -> Limits:
    """Return the value of the option `name`, or raise if it is not a `Limits`."""
    if not isinstance(limits, Limits):
        raise InputError(f"{name} must be an oidg.Limits, not {limits!r}.")
    return limits
