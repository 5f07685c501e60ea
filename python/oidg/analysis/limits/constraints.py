"""`Constraint`: one limit that a plan violates or only just keeps, as results report it."""

from dataclasses import dataclass
from typing import Any, Literal

from oidg.model.documents import fields_of
from oidg.model.limits import LIMIT_TOLERANCE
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
    "reactive",
]

#: A limit binds if the plan is this close to it, on the scale of `Constraint.severity`.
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
    "reactive": "Reactive power",
}


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """One limit at one place, and the plan's value there.

    Attributes:
        kind: What is limited, such as "v_min", "v_max", "thermal" or "penetration". "collapse"
            means that the power flow has no solution.
        value, limit: The plan's value and the limit on it, both in `unit`.
        unit: Such as "pu", "MVA" or "kA"; "" for a pure number.
        bus, branch: Where the limit applies: a bus label, or (from_bus, to_bus). Both are None for
            a limit on the whole plan.
        is_upper: Whether the limit is an upper one.
        step, when: Over several time steps, the one at which the limit is tightest, as a number and
            in words.
        phase: On an unbalanced feeder, the phase, such as "3", or "1-2" between two phases.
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
