"""What is switched to get from one configuration to another."""

from dataclasses import dataclass, field
from typing import Any

from oidg.model.documents import fields_of
from oidg.model.feeder import Feeder
from oidg.model.values import Label

Pairs = tuple[tuple[Label, Label], ...]


@dataclass(frozen=True, kw_only=True)
class Switching:
    """The branches `to_close` and `to_open`, as pairs of buses. `today` is the feeder before."""

    to_close: Pairs
    to_open: Pairs
    today: Feeder = field(repr=False)

    @classmethod
    def between(cls, today: Feeder, switched: Feeder) -> "Switching":
        """From the state that the data give, which need not have been radial."""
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
        """Such as "close 21-8 and 9-15; open 7-8 and 14-15"."""
        steps = []
        for verb, pairs in (("close", self.to_close), ("open", self.to_open)):
            if pairs:
                *others, last = (f"{start}-{end}" for start, end in pairs)
                steps.append(f"{verb} {', '.join(others)}{' and ' if others else ''}{last}")
        return "; ".join(steps) or "switch nothing"

    def to_dict(self) -> dict[str, Any]:
        """The switching as it stands in JSON."""
        return fields_of(self) | {"operations": self.operations, "message": str(self)}
