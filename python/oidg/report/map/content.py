"""What a map shows, apart from how it is drawn. Arrays go by the rows of the feeder's tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from oidg.model.feeder import Feeder
from oidg.model.values import Bools, Floats

if TYPE_CHECKING:
    from matplotlib.colors import Normalize


class View(NamedTuple):
    """A quantity by which the reader can colour the feeder.

    `values` has NaN at a bus without a value, and inf at one that has no limit.
    """

    name: str
    unit: str
    values: Floats
    scale: "Normalize"
    #: The decimals of a value. If None, it gets up to four significant digits.
    decimals: int | None = None
    #: What an infinite value is called.
    infinite: str = "no limit"


class Mark(NamedTuple):
    """A symbol on some buses or branches. `kind` is its class in map.css, and `name` its legend."""

    kind: Literal["source", "existing", "unit", "outside", "close", "open"]
    name: str
    which: Bools


@dataclass(frozen=True, kw_only=True)
class FeederMap:
    """The content of one map. Sources and existing generation are marked on every map."""

    feeder: Feeder
    #: The first is shown when the page opens.
    views: Sequence[View]
    #: What the legend calls a bus without a value.
    no_value: str
    caption: str
    #: By bus row, the sentences that the reader gets on pointing at that bus.
    remarks: Mapping[int, Sequence[str]]
    #: By bus row, a short text that always stands beside the bus, such as a unit's size.
    labels: Mapping[int, str] = field(default_factory=dict)
    bus_marks: Sequence[Mark] = ()
    branch_marks: Sequence[Mark] = ()


def branch_values(feeder: Feeder, bus_values: Floats) -> Floats:
    """By branch, the lesser value of its two buses. It is NaN if one has none, or if it is open."""
    return np.where(feeder.branches.in_service, bus_values[feeder.branch_ends].min(axis=1), np.nan)
