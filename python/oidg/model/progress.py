"""How long work tells its caller where it is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Progress:
    """`fraction` of the stage is done, or None if that cannot be known."""

    stage: str
    fraction: float | None = None
    detail: str = ""


ProgressCallback: TypeAlias = Callable[[Progress], None]


def ignore_progress(_: Progress) -> None:
    """The callback of a caller who does not ask."""
