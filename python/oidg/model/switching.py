"""The switching operations that lead from one configuration of a feeder to another."""

from dataclasses import dataclass, field
from typing import Any

from oidg.model.documents import fields_of
from oidg.model.feeder import Feeder
from oidg.model.values import Label

Pairs = tuple[tuple[Label, Label], ...]


@dataclass(frozen=True, kw_only=True)
class Switching:
    """The branches that must be switched to reach a new configuration.

    Attributes:
        to_close, to_open: The branches to close and to open, each as (from_bus, to_bus).
        today: The feeder before the switching.
    """

    to_close: Pairs
    to_open: Pairs
    today: Feeder = field(repr=False)

    @classmethod
    def between(cls, today: Feeder, switched: Feeder) -> "Switching":
        """The operations that turn the feeder `today` into the feeder `switched`.

        They start from the switch states in the input data, which need not have been radial.
        """
        branches, now = today.branches, switched.branches.in_service
        before = branches.closed_in_data
        return cls(
            to_close=branches.pairs(now & ~before),
            to_open=branches.pairs(before & ~now),
            today=today,
        )

    @property
    def operations(self) -> int:
        """How many branches change their state."""
        return len(self.to_close) + len(self.to_open)

    def __str__(self) -> str:
        """The operations in words, such as "close 21-8 and 9-15; open 7-8 and 14-15"."""
        clauses = []
        for verb, pairs in (("close", self.to_close), ("open", self.to_open)):
            if pairs:
                *others, last = (f"{start}-{end}" for start, end in pairs)
                clauses.append(f"{verb} {', '.join(others)}{' and ' if others else ''}{last}")
        return "; ".join(clauses) or "switch nothing"

    def to_dict(self) -> dict[str, Any]:
        """The switching as it stands in JSON."""
        return fields_of(self) | {"operations": self.operations, "message": str(self)}
