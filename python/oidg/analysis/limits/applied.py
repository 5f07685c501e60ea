"""Which limits applied to a result, and where each came from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from oidg.analysis.limits.table import LimitTable
from oidg.model.documents import fields_of
from oidg.model.values import Floats

Origin = Literal["default", "given", "feeder"]
_ORIGINS = {"default": "default", "given": "as given", "feeder": "the feeder's own"}


@dataclass(frozen=True, kw_only=True)
class AppliedLimit:
    """A summary of the limits of one kind and one origin that applied to a result.

    Attributes:
        kind: "v_min" and "v_max" are voltage limits, in pu. "power" is a rating in MVA, and
            "current" is a current rating, given as MVA at the rated voltage. "loading" is the share
            of a rating that may be used, where that is not 1. "v_tolerance" and
            "loading_tolerance" are the tolerances, in pu and as a share of a rating.
        origin: "default", "given" by the user, or "feeder" for the feeder's own.
        least, most: The lowest and the highest of these limits.
        count: The number of buses or branches that have them.
        is_everywhere: Whether those are all the buses, or all the closed branches.
    """

    kind: Literal[
        "v_min", "v_max", "power", "current", "loading", "v_tolerance", "loading_tolerance"
    ]
    origin: Origin
    least: float
    most: float
    count: int
    is_everywhere: bool

    @property
    def is_tolerance(self) -> bool:
        """Whether this is a tolerance on the other limits."""
        return self.kind.endswith("tolerance")

    def __str__(self) -> str:
        factor = 100 if self.kind.startswith("loading") else 1
        span = " to ".join(dict.fromkeys(f"{factor * x:.4g}" for x in (self.least, self.most)))
        what, one, many = {
            "v_min": (f"at least {span} pu", "at 1 bus", "at {} buses"),
            "v_max": (f"at most {span} pu", "at 1 bus", "at {} buses"),
            "power": (f"ratings of {span} MVA", "on 1 branch", "on {} branches"),
            "current": ("current ratings", "on 1 branch", "on {} branches"),
            "loading": (f"loading up to {span} %", "on 1 branch", "on {} branches"),
            "v_tolerance": (f"a tolerance of {span} pu", "", ""),
            "loading_tolerance": (f"a tolerance of {span} % of a rating", "", ""),
        }[self.kind]
        where = "" if self.is_everywhere else f" {one if self.count == 1 else many}"
        origin = "" if self.is_tolerance else f" ({_ORIGINS[self.origin]})"
        return f"{what}{where.format(self.count)}{origin}"

    def to_dict(self) -> dict[str, Any]:
        """The limits as they stand in JSON."""
        return fields_of(self) | {"message": str(self)}


def applied_limits(table: LimitTable) -> tuple[AppliedLimit, ...]:
    """Summarise a table's voltage limits, its closed branches' ratings, and any tolerances."""
    return tuple(
        AppliedLimit(
            kind=kind,
            origin=origin,
            least=float(values[applies].min()),
            most=float(values[applies].max()),
            count=int(applies.sum()),
            is_everywhere=bool(applies.all()),
        )
        for kind, origin, values, applies in _groups(table)
        if applies.any()
    )


def _groups(table: LimitTable) -> Iterator[tuple[Any, Origin, Floats, Any]]:
    """Each kind and origin, with the limits by bus or branch, and a mask of where they apply."""
    feeder, limits = table.feeder, table.limits
    for kind, v_pu in (("v_min", table.v_min_pu), ("v_max", table.v_max_pu)):
        name, is_limited = f"{kind}_pu", (v_pu > 0) & np.isfinite(v_pu)
        is_own = v_pu != getattr(limits, name)
        if limits.feeder_limits and not limits.is_given(name):
            is_own |= (v_pu == getattr(feeder.buses, name)) & (feeder.parent_index >= 0)
        yield kind, "feeder", v_pu, is_limited & is_own
        yield kind, "given" if limits.is_given(name) else "default", v_pu, is_limited & ~is_own
    closed, is_given = feeder.branches.in_service, limits.is_given("s_max_mva")
    ratings_mva = limits.ratings_mva(feeder)[closed]
    rated_v_pu, shares = (column[closed] for column in limits.end_ratings(feeder))
    is_rated, is_current = np.isfinite(ratings_mva), rated_v_pu.any(axis=1)
    yield "power", "given" if is_given else "feeder", ratings_mva, is_rated & ~is_current
    yield "current", "feeder", ratings_mva, is_rated & is_current
    yield "loading", "feeder", shares.min(axis=1), is_rated & (shares.min(axis=1) != 1)
    for kind, tolerance, count in (
        ("v_tolerance", table.tolerances.v_pu, len(feeder.buses)),
        ("loading_tolerance", table.tolerances.loading, len(is_rated) * is_rated.any()),
    ):
        yield kind, "given", np.full(count, tolerance), np.full(count, tolerance > 0)
