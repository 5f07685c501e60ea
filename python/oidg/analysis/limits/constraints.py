"""Which limits a plan breaks, and which it only just keeps."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from oidg.model.dg import DG
from oidg.model.documents import fields_of
from oidg.model.feeder import Feeder
from oidg.model.limits import LIMIT_TOLERANCE
from oidg.model.penetration import PenetrationCap
from oidg.model.values import Label

Kind = Literal[
    "v_min",
    "v_max",
    "thermal",
    "penetration",
    "site",
    "size",
    "pf",
    "collapse",
    "lambda_max",
    "headroom",
    "loss",
]

#: A limit binds if the plan is this close to it.
BINDING_MARGIN = 1e-6

_SUBJECTS: dict[Kind, str] = {
    "v_min": "Voltage",
    "v_max": "Voltage",
    "thermal": "Flow",
    "penetration": "Total DG size",
    "site": "The number of units",
    "size": "Unit size",
    "pf": "Power factor",
    "collapse": "The load factor",
    "lambda_max": "λmax",
    "headroom": "Headroom",
    "loss": "The loss",
}


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """One limit at one place, and the plan's value there. `branch` is (from_bus, to_bus).

    Over a profile, `step` is where the limit is tightest, and `when` says that in words.
    """

    kind: Kind
    value: float
    limit: float
    unit: str = ""
    bus: Label | None = None
    branch: tuple[Label, Label] | None = None
    is_upper: bool = True
    step: int | None = None
    when: str = ""
    #: On an unbalanced feeder, such as "3", or "1-2" between two phases.
    phase: str | None = None

    @property
    def excess(self) -> float:
        """How far the value is beyond the limit, in `unit`; negative within it."""
        return self.value - self.limit if self.is_upper else self.limit - self.value

    @property
    def severity(self) -> float:
        """The excess on one scale for all kinds: in pu for a voltage, else as a fraction."""
        return self.excess / self.limit if self.unit != "pu" and self.limit > 0 else self.excess

    @property
    def place(self) -> str:
        """Where the limit applies, such as "bus 18" or "branch 1-2"; "" for the whole plan."""
        phase = f" (phase {self.phase})" if self.phase else ""
        if self.branch is not None:
            return "branch {}-{}".format(*self.branch) + phase
        return "" if self.bus is None else f"bus {self.bus}{phase}"

    def __str__(self) -> str:
        if self.kind == "collapse":
            return "The power flow has no solution {}.".format(self.when or "at today's load")
        unit = f" {self.unit}".rstrip()
        subject = "Current" if self.unit == "kA" else _SUBJECTS[self.kind]
        subject += f" at {self.place}" if self.place else ""
        subject += f" {self.when}".rstrip()
        if abs(self.severity) <= BINDING_MARGIN and self.severity <= LIMIT_TOLERANCE:
            side = "upper" if self.is_upper else "lower"
            return f"{subject} is at its {side} limit of {self.limit:.5g}{unit}."
        side = "above" if self.value > self.limit else "below"
        return (
            f"{subject} is {self.value:.5g}{unit}, {abs(self.excess):.3g}{unit} {side} "
            f"its limit of {self.limit:.5g}{unit}."
        )

    def to_dict(self) -> dict[str, Any]:
        """The constraint as it stands in JSON."""
        return fields_of(self) | {"excess": self.excess, "message": str(self)}


def plan_constraints(
    feeder: Feeder, dgs: tuple[DG, ...], cap: PenetrationCap
) -> Iterator[Constraint]:
    """The penetration cap, each unit that draws power, and each bus with too many units."""
    if dgs and math.isfinite(cap.total):
        total = sum(dg.s_mva for dg in dgs)
        yield Constraint(kind="penetration", value=total, limit=cap.total, unit=cap.unit)
    for dg in dgs:
        if dg.p_mw < 0:
            yield Constraint(
                kind="size", value=dg.p_mw, limit=0.0, unit="MW", bus=dg.bus, is_upper=False
            )
    for row, count in Counter(feeder.bus_index(dg.bus) for dg in dgs).items():
        allowed = int(feeder.parent_index[row] >= 0)
        if count > allowed:
            yield Constraint(kind="site", value=count, limit=allowed, bus=feeder.buses.label[row])
