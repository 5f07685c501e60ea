"""How a long calculation reports its progress to the caller."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Progress:
    """A report that is passed to the `progress` function of a long calculation.

    Attributes:
        stage: What is being done, such as "Polishing".
        fraction: How much of the stage is done, from 0 to 1, or None if that cannot be known.
        detail: Further text, such as the number of power flows so far.
    """

    stage: str
    fraction: float | None = None
    detail: str = ""


ProgressCallback: TypeAlias = Callable[[Progress], None]


def ignore_progress(_: Progress) -> None:
    """Do nothing. This is the callback when the caller gives none."""
